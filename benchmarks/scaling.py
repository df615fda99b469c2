"""`python -m benchmarks.scaling [jobs] [catchments]`: how whole runs scale.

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
LIGHT = ("model.snow=none", "forecast.every=5", "output.forecasts=none")


def measure(catchments: int, jobs: int, settings: tuple[str, ...] = ()) -> tuple[float, float]:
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
        command += [
            f"--set={setting}"
            for setting in (f"catchment.table={table}", "assimilator=enkf", *settings)
        ]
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


def jobs() -> None:
    alone, pair = measure(48, 1)[0], measure(48, 2)[0]
    print(f"48 catchments: {alone:.1f} s with 1 job, {pair:.1f} s with 2: {alone / pair:.2f}×")


def catchments() -> None:
    few, many = measure(48, 2, LIGHT), measure(480, 2, LIGHT)
    print(f"48 to 480 catchments: {few[0]:.1f} to {many[0]:.1f} s: {many[0] / few[0]:.1f}×")
    print(f"Peak memory: {few[1]:.0f} to {many[1]:.0f} MB: {many[1] / few[1] - 1:+.0%}")


def main() -> None:
    measure(1, 1)  # compiles
    print(hardware())
    for benchmark in (jobs, catchments):
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            benchmark()


if __name__ == "__main__":
    main()
