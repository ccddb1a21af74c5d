"""exp and log from additions, products and quotients alone, so that every CPU gives the same bits.

NumPy picks its own versions by instruction set, and they differ in the last place. That is enough to turn
a tie between two corrections the other way. These are good to about two units in the last place.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike, NDArray

# ln 2 in two parts. The first has trailing zeros, so that its product with any exponent is exact.
LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
LN2 = LN2_HIGH + LN2_LOW
# exp(r) for |r| <= ln(2) / 2, and atanh(s) / s as a series in s^2 for |s| <= 1/3.
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(14))
ATANH_SERIES = tuple(1 / (2 * power + 1) for power in range(17))


def exp(x: ArrayLike) -> NDArray[np.float64]:
    x = np.clip(np.asarray(x, dtype=np.float64), -750, 750)
    doublings = np.rint(np.nan_to_num(x) / LN2)
    rest = x - doublings * LN2_HIGH - doublings * LN2_LOW
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(polyval(rest, EXP_SERIES), doublings.astype(np.int32))


def log(x: ArrayLike) -> NDArray[np.float64]:
    """For x >= 0. At 0 it is minus infinity, with no warning."""
    x = np.asarray(x, dtype=np.float64)
    ordinary = (x > 0) & (x < np.inf)
    mantissa, exponent = np.frexp(np.where(ordinary, x, 1))
    low = mantissa < math.sqrt(0.5)
    mantissa, exponent = np.where(low, 2 * mantissa, mantissa), exponent - low
    result = exponent * LN2_HIGH + (_twice_atanh((mantissa - 1) / (mantissa + 1)) + exponent * LN2_LOW)
    return np.where(ordinary, result, np.where(x == 0, -np.inf, np.where(x > 0, x, np.nan)))


def log1p(x: ArrayLike) -> NDArray[np.float64]:
    x = np.asarray(x, dtype=np.float64)
    small = abs(x) <= 0.5
    near = np.where(small, x, 0)
    return np.where(small, _twice_atanh(near / (2 + near)), log(1 + x))


def add_surprisals(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """Add two probabilities that are given as -ln p, and return the sum in the same form."""
    likelier = np.minimum(first, second)
    return likelier - log1p(exp(np.nan_to_num(likelier, posinf=0) - np.maximum(first, second)))


def _twice_atanh(s: NDArray[np.float64]) -> NDArray[np.float64]:
    """This is ln((1 + s) / (1 - s))."""
    with np.errstate(under="ignore"):
        return 2 * s * polyval(s * s, ATANH_SERIES)
