"""exp, log and sums in forms that the compiler can vectorise.

numba calls the C library for `exp` and `log`, one value at a time. These polynomials are as
accurate (a few units in the last place) and run on four to eight values at once.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from xhhh4.kernels.jit import helper, inlined, reduction

_LN2 = 0.6931471805599453
# ln 2 split so that an exponent times the first part is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
# Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits.
_ROUNDER = 6755399441055744.0
_MANTISSA_BITS = np.uint64(52)
_ONE_BITS = np.uint64(1023 << 52)
_EXPONENT_MASK = np.uint64(0xFFF << 52)
_HALF_EXPONENT = np.uint64(1 << 51)
_SIGN_BIT = np.uint64(1 << 63)
_TWO_TO_52_BITS = np.uint64(1075 << 52)


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _bit_cast(signature: Any) -> Any:
    def cast(_context: Any, _value: Any) -> Any:
        return signature, _reinterpret

    return intrinsic(cast)


_bits = _bit_cast(types.uint64(types.float64))
_from_bits = _bit_cast(types.float64(types.uint64))

#: How many values one word of `above` covers.
WORD = 64


def _lowest_bit(_context: Any, _word: Any) -> Any:
    def count_zeros(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), count_zeros


lowest_bit: Any = intrinsic(_lowest_bit)


@inlined
def above(a: np.ndarray, b: np.ndarray) -> int:
    """A word whose bit k says that a[k] is not at most b[k].

    A loop over its bits takes no branch for each value, which the processor could not foresee.
    """
    word = 0
    for k in range(min(a.size, WORD)):
        word |= int(not a[k] <= b[k]) << k
    return word


@inlined
def exp(x: float) -> float:
    """e^x, with x limited to [-700, 700]."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * (1 / _LN2) + _ROUNDER
    whole = shifted - _ROUNDER
    r = (x - whole * _LN2_HIGH) - whole * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    return series * _from_bits((_bits(shifted) << _MANTISSA_BITS) + _ONE_BITS)


@inlined
def log_ratio(a: float, b: float, difference: float) -> float:
    """log(a / b) for positive a and b.

    `difference` is a - b as the caller knows it, which keeps full precision where a is close to b.
    """
    shift = (_bits(a) - _bits(b) + _HALF_EXPONENT) & _EXPONENT_MASK
    near = _from_bits(_bits(b) + shift)
    exponent = _from_bits(((shift ^ _SIGN_BIT) >> _MANTISSA_BITS) | _TWO_TO_52_BITS) - (
        4503599627370496.0 + 2048
    )
    gap = a - near
    s = (difference if exponent == 0 else gap) / (a + near)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (1 + s2 * (1 / 3)) + s4 * (1 / 5 + s2 * (1 / 7))
    middle = (1 / 9 + s2 * (1 / 11)) + s4 * (1 / 13 + s2 * (1 / 15))
    high = (1 / 17 + s2 * (1 / 19)) + s4 * (1 / 21)
    return exponent * _LN2 + 2 * s * (low + s8 * (middle + s8 * high))


@reduction
def total(a: np.ndarray) -> float:
    result = 0.0
    for t in range(a.size):
        result += a[t]
    return result


@reduction
def dot(a: np.ndarray, b: np.ndarray) -> float:
    result = 0.0
    for t in range(a.size):
        result += a[t] * b[t]
    return result


@reduction
def dot3(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> float:
    result = 0.0
    for t in range(a.size):
        result += a[t] * b[t] * c[t]
    return result


@helper
def fill(out: np.ndarray, value: float) -> None:
    for t in range(out.size):
        out[t] = value


@helper
def add_scaled(out: np.ndarray, factor: float, x: np.ndarray) -> None:
    for t in range(out.size):
        out[t] += factor * x[t]


@helper
def multiply(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for t in range(out.size):
        out[t] = a[t] * b[t]


@helper
def stirling(x: float) -> tuple[float, float, float]:
    """log Gamma(x) less Stirling's formula, and its first two derivatives."""
    value = first = second = 0.0
    # From 15 on the series is exact to rounding; smaller x are moved up by Gamma's recurrence.
    if x < 15:
        start, product = x, 1.0
        while x < 15:
            product *= x
            first -= 1 / x
            second += 1 / (x * x)
            x += 1
        log_x, log_start = math.log(x), math.log(start)
        value = (x - 0.5) * log_x - (start - 0.5) * log_start - (x - start) - math.log(product)
        first += log_x - log_start + 0.5 / start - 0.5 / x
        second += 1 / x - 1 / start + 0.5 / (x * x) - 0.5 / (start * start)
    series = stirling_series(1 / x)
    return value + series[0], first + series[1], second + series[2]


@inlined
def stirling_series(u: float) -> tuple[float, float, float]:
    """`stirling` of a large x, from u = 1 / x."""
    v = u * u
    return (
        u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v * (1 / 1680 - v * (1 / 1188))))),
        -v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v * (1 / 132))))),
        u * v * (1 / 6 - v * (1 / 30 - v * (1 / 42 - v * (1 / 30 - v * (5 / 66))))),
    )
