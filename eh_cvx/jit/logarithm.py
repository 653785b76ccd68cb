"""Logarithms that vectorise.

A call to the C library's log keeps a loop scalar, and logarithms are most of the solver's work.
These split x into 2^e·m with m near 1 and sum the series of 2·atanh((m − 1)/(m + 1)).
They agree with the library's to a few units in the last place.
"""

import math

import numpy as np

from eh_cvx.jit import fused_kernel, small_kernel, vector_kernel
from eh_cvx.model.values import Floats

LN2 = math.log(2.0)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_BIAS, _MANTISSA_BITS = 1023, 2**52 - 1

_FACTORS = 512
"""So many mantissas can be multiplied without overflow."""

SHALLOW = 1e-2
"""A mean of ln(1 + x) below which the 1 would take too many of the digits of x."""


@small_kernel
def log(x: float) -> float:
    """ln x, for a positive normal x."""
    exponent, mantissa = _split(x)
    return exponent * LN2 + _log_near_one(mantissa - 1.0)


@small_kernel
def log1p(x: float) -> float:
    """ln(1 + x), for x ≥ 0, exact to rounding for tiny x too."""
    exponent, mantissa = _split(1.0 + x)
    return exponent * LN2 + _log_near_one(x if exponent == 0 else mantissa - 1.0)


@vector_kernel
def log_sum(values: Floats, offset: float) -> float:
    """Σ ln(offset + x), for positive normal terms. Their exponents add and mantissas multiply."""
    total = 0.0
    for start in range(0, len(values), _FACTORS):
        part, product, exponent = values[start : start + _FACTORS], 1.0, 0
        for i in range(len(part)):
            bits = np.float64(offset + part[i]).view(np.int64)
            exponent += int(bits >> 52) & 0x7FF
            product *= np.int64(bits & _MANTISSA_BITS | _BIAS << 52).view(np.float64)
        total += math.log(product) + (exponent - _BIAS * len(part)) * LN2
    return total


@vector_kernel
def log1p_sum(values: Floats) -> float:
    """Σ ln(1 + x), for x ≥ 0, however small."""
    total = log_sum(values, 1.0)
    if total < SHALLOW * len(values):
        total = 0.0
        for i in range(len(values)):
            total += log1p(values[i])
    return total


@small_kernel
def _split(x: float) -> tuple[float, float]:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    return float(np.int32(exponent)), float(np.int64(bits - (exponent << 52)).view(np.float64))


@fused_kernel
def _log_near_one(offset: float) -> float:
    s = offset / (2.0 + offset)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (1 / 3 + z * (1 / 5)) + z2 * (1 / 7 + z * (1 / 9))
    high = (1 / 11 + z * (1 / 13)) + z2 * (1 / 15 + z * (1 / 17))
    return 2.0 * (s + s * z * (low + z4 * (high + z4 * (1 / 19))))
