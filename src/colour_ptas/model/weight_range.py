"""Extreme weights scaled by a power of two, so that sums do not overflow and fractions do not underflow."""

import numpy as np
from numpy.typing import NDArray

_HIGHEST_EXPONENT, _LOWEST_EXPONENT = 990, -500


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
