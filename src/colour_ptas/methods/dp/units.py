"""The size of a model's weights: a typical one, a unit that may divide them all, and their safe range."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.runtime import portable_math

# Wide enough for the rounding in stim's probabilities and in our logarithms, and no wider.
RELATIVE_ROUNDING = 1e-13
_MAX_COUNT = 16  # A weight may be up to so many units, so that sums usually fit in a byte.
# Users write "never" as a huge weight. One counts as such if it is this far above the lightest weight, and
# also this many times the second percentile.
_NEVER_LOG_ODDS, _NEVER_FACTOR = 30, 16
LIGHTEST_TYPICAL = 1e-290  # so that a step does not underflow

_HIGHEST_EXPONENT, _LOWEST_EXPONENT = 990, -500


def whole_units(weights: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    """Return a unit and each weight's count of it; or 0 and the weights, if the least is no such unit.

    An infinite weight has an infinite count.
    """
    positive = weights[(weights > 0) & (weights < np.inf)]
    unit = float(positive.min()) if len(positive) else 1.0
    if (positive > (_MAX_COUNT + 0.5) * unit).any():
        return 0.0, weights
    whole = (abs(positive - unit * np.round(positive / unit)) <= RELATIVE_ROUNDING * positive).all()
    return (unit, np.round(weights / unit)) if whole else (0.0, weights)


def typical_weight(weights: NDArray[np.float64]) -> tuple[NDArray[np.bool_], float]:
    """Return which weights do not stand for "never", and their mean over the errors that happen."""
    positive = np.sort(weights[np.isfinite(weights) & (weights > 0)])
    if not len(positive):
        return weights == 0, 1.0
    limit = max(positive[0] + _NEVER_LOG_ODDS, _NEVER_FACTOR * positive[len(positive) // 50])
    positive = positive[positive <= limit]
    # The floor keeps a few near-free errors from setting the scale.
    likelihood = portable_math.exp(np.maximum(positive[0] - positive, -2))
    return weights <= limit, max(float((likelihood * positive).sum() / likelihood.sum()), LIGHTEST_TYPICAL)


class WeightRange:
    """Takes one row of weights for all shots, or one for each. It holds them ``true`` and ``scaled``."""

    def __init__(self, weights: NDArray[np.float64]) -> None:
        self.true = self.scaled = np.ascontiguousarray(weights)
        largest = np.frexp(weights.max(axis=1, initial=0, where=weights < np.inf))[1]
        self._exponents = np.clip(largest, _LOWEST_EXPONENT, _HIGHEST_EXPONENT) - largest
        if self._exponents.any():
            self.scaled = np.ldexp(self.true, self._exponents[:, None])

    def unscaled(self, totals: NDArray[np.float64]) -> NDArray[np.float64]:
        """``totals`` has a row for each shot."""
        with np.errstate(over="ignore"):
            return np.ldexp(totals.T, -self._exponents).T

    def unscaled_excess(self, excess: NDArray[np.float64]) -> NDArray[np.float64]:
        """Allow too for the last bits that tiny weights lose where huge ones force a scaling down."""
        if not (self._exponents < 0).any():
            return self.unscaled(excess)
        changed = self.true != (restored := self.unscaled(self.scaled))
        lost = np.subtract(self.true, restored, out=np.zeros(restored.shape), where=changed)
        return self.unscaled(excess) + abs(lost).sum(axis=1)
