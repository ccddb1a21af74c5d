"""Extreme weights scaled by a power of two, so that sums do not overflow and fractions do not underflow."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model import Model
from colour_ptas.model.shots import ShotWeights

_HIGHEST_EXPONENT, _LOWEST_EXPONENT = 990, -500


class WeightRange:
    """The scaling of a model's weights or, if there are any, of each shot's own.

    Attributes:
        weights: The shots' scaled weights, or None for those of `in_range` (model).
    """

    def __init__(self, model: Model, weights: ShotWeights) -> None:
        self._true = model.weights[None] if weights is None else weights
        largest = np.frexp(self._true.max(axis=1, initial=0, where=self._true < np.inf))[1]
        self._exponents = np.clip(largest, _LOWEST_EXPONENT, _HIGHEST_EXPONENT) - largest
        self._scaled = np.ldexp(self._true, self._exponents[:, None]) if self._exponents.any() else self._true
        self.weights = None if weights is None else self._scaled

    @classmethod
    def of_shots(cls, model: Model, weights: ShotWeights) -> ShotWeights:
        return None if weights is None else cls(model, weights).weights

    @classmethod
    def in_range(cls, model: Model) -> Model:
        return dataclasses.replace(model, weights=cls(model, None)._scaled[0])

    def unscaled(self, totals: NDArray[np.float64]) -> NDArray[np.float64]:
        with np.errstate(over="ignore"):
            return np.ldexp(totals, -self._exponents)

    def unscaled_excess(self, excess: NDArray[np.float64]) -> NDArray[np.float64]:
        """Allow too for the last bits that tiny weights lose where huge ones force a scaling down."""
        if not (self._exponents < 0).any():
            return self.unscaled(excess)
        changed = self._true != (restored := np.ldexp(self._scaled, -self._exponents[:, None]))
        lost = np.subtract(self._true, restored, out=np.zeros(restored.shape), where=changed)
        return self.unscaled(excess) + abs(lost).sum(axis=1)
