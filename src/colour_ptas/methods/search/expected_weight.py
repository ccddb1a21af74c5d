"""The weight to expect of an error with a given number of defects, by linear regression on exact moments.

With ``s`` the sum of ``-log(1 - 2p)`` over some mechanisms, an odd number of them happen with probability
``(1 - exp(-s)) / 2``. That gives the means and covariances of all detectors.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime import portable_math

_TINY = 1e-12


class ExpectedWeight(NamedTuple):
    """An error weighs about ``intercept + slope * defects``, with this standard deviation about that line."""

    intercept: float
    slope: float
    deviation: float

    @classmethod
    def of(cls, checks: scipy.sparse.csc_array, log_odds: NDArray[np.float64]) -> "ExpectedWeight":
        """Each mechanism happens independently, and weighs its finite, non-negative ``log_odds``."""
        checks, odds = checks.astype(np.float64), portable_math.exp(-log_odds)
        p, spread = odds / (1 + odds), odds / (1 + odds) ** 2
        rates = -portable_math.log(np.maximum(1 - 2 * p, _TINY))
        of_row = checks @ rates
        shared = (checks.multiply(rates) @ checks.T).tocoo()
        both = of_row[shared.row] + of_row[shared.col]
        variance = (portable_math.exp(2 * shared.data - both) - portable_math.exp(-both)).sum() / 4
        bias = portable_math.exp(-of_row)
        covariance = (log_odds * spread * portable_math.exp(rates) * (bias @ checks)).sum()
        slope = covariance / max(variance, _TINY)
        intercept = (p * log_odds).sum() - slope * (1 - bias).sum() / 2
        return cls(intercept, slope, np.sqrt(max((spread * log_odds**2).sum() - slope * covariance, 0)))
