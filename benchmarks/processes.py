"""Whole commands, with compiled code cached and an empty stage cache."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.timing import ROOT, Comparison, best_times

LEAF = ROOT / "data/leaf_river.csv"
TWENTY_YEARS = {
    "catchment": {"path": str(LEAF), "record": ["1957", "1976"]},
    "periods": {"calibration": ["1958", "1971"], "test": ["1972", "1976"]},
    "assimilator": "enkf",
}


def python(*arguments: str, config: dict[str, Any] | None = None) -> int:
    """Runs in a scratch folder, and returns its peak memory in kB."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(json.dumps(config), encoding="utf-8")
        environment = os.environ | {"HYDRODA_CACHE": folder}
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            raise RuntimeError(f"{' '.join(arguments)} failed on {config}")
        return usage.ru_maxrss


def hydroda_run(**changes: Any) -> int:
    return python("-m", "hydroda", "run", "config.yaml", "-j1", config=TWENTY_YEARS | changes)


def whole_run() -> Iterator[Comparison]:
    peer = partial(python, str(ROOT / "benchmarks/grsuite_script.py"), str(LEAF))
    mine, theirs = best_times(hydroda_run, peer, rounds=3)
    yield Comparison(
        "`hydroda run`, 20 years", f"{mine:.1f} s", f"grsuite script {theirs:.1f} s", theirs / mine
    )


def auto() -> Iterator[Comparison]:
    plain, best = best_times(hydroda_run, partial(hydroda_run, assimilator="auto"), rounds=2)
    yield Comparison(
        "That run with `auto`", f"{best:.1f} s", f"with `enkf` {plain:.1f} s", best / plain
    )
