"""`python -m benchmarks.scaling`: whole runs on 48 and 480 catchments, with 1 job and with 2.

The catchments are those of the standard experiment under new ids, and every run has an empty cache.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.timing import ROOT, hardware

DATA = (ROOT / os.environ.get("HYDRODA_TEST_DATA", "../shared") / "data/camels_fr").resolve()
SETTINGS = ("assimilator=enkf", "model.snow=none", "forecast.every=5", "output.forecasts=none")


def measure(catchments: int, jobs: int) -> tuple[float, float]:
    """Seconds, and the peak in MB of the memory that all its processes hold together."""
    with (DATA / "catchments.csv").open(encoding="utf-8") as file:
        ids = [row["id"] for row in csv.DictReader(file)]
    with tempfile.TemporaryDirectory() as scratch:
        rows = [f"c{n},{DATA / ids[n % len(ids)]}.csv" for n in range(catchments)]
        (table := Path(scratch, "all.csv")).write_text(
            "\n".join(["id,path", *rows]), encoding="utf-8"
        )
        command = [
            sys.executable,
            "-m",
            "hydroda",
            "run",
            str(ROOT / "benchmarks/standard.yaml"),
            f"-j{jobs}",
        ]
        command += [f"--set={setting}" for setting in (f"catchment.table={table}", *SETTINGS)]
        environment = os.environ | {"HYDRODA_CACHE": str(Path(scratch, "cache"))}
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(
            command,
            cwd=scratch,
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.25)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} ended with {process.returncode}")
        return time.perf_counter() - started, peak / 1e6


def main() -> None:
    measure(1, 1)  # compiles
    print(
        f"{hardware()}\n\n| Catchments | Jobs | Seconds | Peak MB |\n| ---: | ---: | ---: | ---: |"
    )
    results = []
    for catchments, jobs in ((48, 1), (48, 2), (480, 2)):
        results.append(measure(catchments, jobs))
        print(
            f"| {catchments} | {jobs} | {results[-1][0]:.1f} | {results[-1][1]:.0f} |", flush=True
        )
    alone, pair, many = results
    print(f"\nTwo jobs are {alone[0] / pair[0]:.2f}× as fast as one. Ten times the catchments take")
    print(f"{many[0] / pair[0]:.1f}× the time, and {many[1] / pair[1] - 1:.0%} more memory.")


if __name__ == "__main__":
    main()
