"""exp and log without a branch or a library call, so that loops over members still vectorise."""

import numpy as np

from hydroda.compiled import inlined

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding it leaves a small whole number in the lowest bits
_ONE, _ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD  # the bits of 1 and of √½


@inlined
def exp(x: float) -> float:
    """To rounding error, for x between −700 and 700."""
    x = min(max(x, -700.0), 700.0)
    shifted = x * 1.4426950408889634 + _ROUNDER
    r = (x - (shifted - _ROUNDER) * _LN2_HIGH) - (shifted - _ROUNDER) * _LN2_LOW
    tail = 1 / 5040 + r * (
        1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600))))
    )
    series = 1 + r * (
        1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * tail)))))
    )
    return series * np.int64((np.float64(shifted).view(np.int64) << 52) + _ONE).view(np.float64)


@inlined
def log(x: float) -> float:
    """To rounding error, for x of 1e-300 or more; what is smaller counts as that."""
    bits = np.float64(max(x, 1e-300)).view(np.int64) + (_ONE - _ROOT_HALF)
    power = np.int64((bits >> 52) | 0x4330000000000000).view(np.float64) - (2.0**52 + 1023)
    rest = np.int64((bits & 0xFFFFFFFFFFFFF) + _ROOT_HALF).view(np.float64)
    s = (rest - 1) / (rest + 1)
    z = s * s
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    return power * 0.6931471805599453 + 2 * s * (
        1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail))))
    )
