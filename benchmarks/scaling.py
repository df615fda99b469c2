"""`python -m benchmarks.scaling [jobs] [catchments] [sizes]`: how whole runs scale.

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
from typing import Any

import numpy as np
import pandas as pd
import psutil

from benchmarks.processes import hydroda_run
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


def sizes() -> None:
    """Ten times the members, the horizon or the years. The last reads 4 and 40 hourly years."""
    with tempfile.TemporaryDirectory() as scratch:

        def hourly(years: int) -> dict[str, Any]:
            rain = np.random.default_rng(0).gamma(0.05, 2, 8766 * years).round(2)
            hours = pd.date_range("1980", periods=len(rain), freq="h", name="time")
            frame = pd.DataFrame({"P": rain, "PET": 0.05}, hours)
            frame.assign(**{"Q [mm]": (0.5 * frame.P.ewm(span=60).mean()).round(4)}).to_csv(
                path := f"{scratch}/{years}.csv"
            )
            model = {"parameters": {"x1": 300, "x2": 0, "x3": 50, "x4": 5}}
            periods = {"test": ["1981", str(1979 + years)]}
            return {
                "catchment": {"path": path},
                "periods": periods,
                "model": model,
                "forecast": {"every": 24},
            }

        pairs = {
            "100 to 1,000 members": ({}, {"ensemble_size": 1000}),
            "10 to 100 leads": ({}, {"forecast": {"horizon": 100}}),
            "4 to 40 hourly years": (hourly(4), hourly(40)),
        }
        for name, pair in pairs.items():
            costs = []
            for changes in pair:
                started = time.perf_counter()
                peak = hydroda_run(**changes) / 1e3
                costs.append((time.perf_counter() - started, peak))
            (short, small), (long, large) = costs
            print(
                f"{name}: {short:.1f} to {long:.1f} s: {long / short:.1f}×; {small:.0f} to "
                f"{large:.0f} MB"
            )


def main() -> None:
    measure(1, 1)  # compiles
    print(hardware())
    for benchmark in (jobs, catchments, sizes):
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            benchmark()


if __name__ == "__main__":
    main()
