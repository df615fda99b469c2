"""How every kernel is compiled."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from hydroda.arrays import Floats

F = TypeVar("F", bound=Callable[..., Any])

# Kernels take their members in multiples of this, so that none falls to a slow scalar tail.
LANES = 16

# Fused multiply-add is the only liberty taken, so NaN and infinity keep their meaning. NumPy's
# error model drops the test for division by zero, which would keep loops from vectorising.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}

_KERNELS: list[Any] = []
log = logging.getLogger("hydroda")


def _cached(function: F, **settings: Any) -> F:
    try:
        _KERNELS.append(numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # neither the installation nor the user's cache can be written
        _KERNELS.append(numba.njit(**settings)(function))
    return cast(F, _KERNELS[-1])


def kernel(function: F) -> F:
    """Compile on first call, and keep the machine code on disk."""
    return _cached(function, **_SETTINGS)


def reduction(function: F) -> F:
    """A kernel whose sums may be reordered, which lets them vectorise."""
    return _cached(function, **_SETTINGS | {"fastmath": {"contract", "reassoc"}})


def inlined(function: F) -> F:
    """A part of a kernel. The disk cache notices changes to the kernel's own file only."""
    only_inlined = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**only_inlined, **_SETTINGS)(function))


def nothing_compiled() -> bool:
    """Whether no kernel is in memory or on disk, so that workers will have to compile."""
    folders = {each.stats.cache_path for each in _KERNELS} - {None}
    kept = any(any(Path(folder).glob("*.nbi")) for folder in folders)
    return not (kept or any(each.signatures for each in _KERNELS))


@cache
def announce_compiling() -> None:
    later = "Later runs start faster."
    if not any(each.stats.cache_path for each in _KERNELS):
        later = "To keep them for later runs, set NUMBA_CACHE_DIR to a folder that you may write."
    log.info("Compiling the kernels that this run uses. %s", later)


class _Announcer(event.Listener):
    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"] in _KERNELS:
            announce_compiling()

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


@inlined
def spread(series: Floats, step: int, row: Floats) -> None:
    """Copy one step of `series[time, member]` to a padded row, repeating it if it is shared."""
    if series.shape[1] == 1:
        value = series[step, 0]
        for m in range(len(row)):
            row[m] = value
    else:
        for m in range(series.shape[1]):
            row[m] = series[step, m]
