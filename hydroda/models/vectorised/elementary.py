"""exp and log without a branch or a library call, so that loops over members still vectorise."""

import numpy as np

from hydroda.compiled import inlined

# A float64 is a sign bit, an 11-bit exponent (biased by 1023) and a 52-bit mantissa.
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_MANTISSA_MASK = (1 << _MANTISSA_BITS) - 1
_BITS_OF_ONE, _BITS_OF_SQRT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
_BITS_OF_2_POW_52 = 0x4330000000000000
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which is left in the lowest bits
_LN2, _LOG2_E = 0.6931471805599453, 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # split so that n·high is exact


@inlined
def exp(x: float) -> float:
    """The exponential, to rounding error. x is clipped to between −700 and 700.

    With x = n·ln 2 + r and n whole, exp(x) = 2ⁿ·exp(r), and exp(r) is a short Taylor series.
    """
    x = min(max(x, -700.0), 700.0)
    shifted = x * _LOG2_E + _ROUNDER
    n = shifted - _ROUNDER
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    tail = 1 / 5040 + r * (
        1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600))))
    )
    series = 1 + r * (
        1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * tail)))))
    )
    bits_of_2_pow_n = (np.float64(shifted).view(np.int64) << _MANTISSA_BITS) + _BITS_OF_ONE
    return series * np.int64(bits_of_2_pow_n).view(np.float64)


@inlined
def log(x: float) -> float:
    """The natural logarithm, to rounding error. An x below 1e-300 counts as 1e-300.

    With x = 2ⁿ·m and m between √½ and √2, log(x) = n·ln 2 + 2·artanh(s), where s = (m − 1)/(m + 1)
    is small enough for a short Taylor series.
    """
    bits = np.float64(max(x, 1e-300)).view(np.int64) + (_BITS_OF_ONE - _BITS_OF_SQRT_HALF)
    offset_exponent = np.int64((bits >> _MANTISSA_BITS) | _BITS_OF_2_POW_52).view(np.float64)
    n = offset_exponent - (2.0**52 + _EXPONENT_BIAS)
    mantissa = np.int64((bits & _MANTISSA_MASK) + _BITS_OF_SQRT_HALF).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    return n * _LN2 + 2 * s * (1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail)))))
