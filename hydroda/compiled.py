"""How every kernel is compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from hydroda.arrays import Floats

F = TypeVar("F", bound=Callable[..., Any])

# Kernels take their members in multiples of this, so that none falls to a slow scalar tail.
LANES = 16

# Fused multiply-add is the only liberty taken, so NaN and infinity keep their meaning. NumPy's
# error model drops the test for division by zero, which would keep loops from vectorising.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


def _cached(function: F, **settings: Any) -> F:
    try:
        return cast(F, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # neither the installation nor the user's cache can be written
        return cast(F, numba.njit(**settings)(function))


def kernel(function: F) -> F:
    """Compile on first call, and keep the machine code on disk."""
    return _cached(function, **_SETTINGS)


def reduction(function: F) -> F:
    """A kernel whose sums may be reordered, which lets them vectorise."""
    return _cached(function, **_SETTINGS | {"fastmath": {"contract", "reassoc"}})


def ever_compiled(compiled: Any) -> bool:
    """Whether this kernel is in memory or on disk."""
    folder = compiled.stats.cache_path
    return bool(
        compiled.signatures or (folder and any(Path(folder).glob(f"*.{compiled.__name__}-*.nbi")))
    )


def inlined(function: F) -> F:
    """A part of a kernel. The disk cache notices changes to the kernel's own file only."""
    only_inlined = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**only_inlined, **_SETTINGS)(function))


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
