"""Timing hydroda beside a peer, in turns, so that both meet the same machine."""

import os
import platform
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hydroda.core.catchment import Catchment
from hydroda.readers.load import load
from hydroda.readers.source import CatchmentSource

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Comparison:
    task: str
    ours: str
    peer: str
    ratio: float


def best_times(*contenders: Callable[[], object], rounds: int) -> list[float]:
    """Each contender's shortest time in seconds. The caller has compiled them."""
    best = [float("inf")] * len(contenders)
    for _ in range(rounds):
        for index, contender in enumerate(contenders):
            started = time.perf_counter()
            contender()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def leaf_river() -> Catchment:
    return load(CatchmentSource(id="leaf_river", path=ROOT / "data/leaf_river.csv")).catchment


def keep_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, Python {platform.python_version()}"
