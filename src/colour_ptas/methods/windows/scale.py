"""Weights rounded down to the whole numbers that the windows add, and bounds taken back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import LIGHTEST_TYPICAL, typical_weight, whole_units
from colour_ptas.methods.windows.multipliers import ONE

HEAVIEST = 12 * ONE
# Makes sure that a rounded product of doubles is not above the true one.
_DOWN = 1 - 2.0**-50


class Scale(NamedTuple):
    """One row per shot, or one row for all.

    Attributes:
        steps: Each column's weight in steps, never rounded up.
        step: The weight of a step.
        steps_per_unit: Where all weights are multiples of a unit, its steps; otherwise 1.
    """

    steps: NDArray[np.int16]
    step: NDArray[np.float64]
    steps_per_unit: NDArray[np.int64]

    @classmethod
    def of(cls, weights: NDArray[np.float64]) -> "Scale":
        steps, step, per_unit = zip(*map(_scale_row, weights), strict=True)
        return cls(np.array(steps), np.array(step), np.array(per_unit))

    def for_shots(self, shots: NDArray[np.intp]) -> "Scale":
        if len(self.step) == 1:
            return self
        return Scale(self.steps[shots], self.step[shots], self.steps_per_unit[shots])

    def round_up(self, bounds: NDArray[np.int64]) -> NDArray[np.float64]:
        """Turn bounds in steps into weights. The minimum is a whole number of units, if there are any."""
        return -(-bounds // self.steps_per_unit) * self.steps_per_unit * self.step


def _scale_row(weights: NDArray[np.float64]) -> tuple[NDArray[np.int16], float, int]:
    ordinary, typical = typical_weight(weights)
    unit, counts = whole_units(np.where(ordinary, weights, 0))
    capped = np.minimum(weights, 2 * HEAVIEST / ONE * max(typical, unit))
    if unit >= LIGHTEST_TYPICAL:
        per_unit = round(ONE * unit / typical) if unit <= typical * 2 else ONE
        # Rounding a huge weight down to whole units lowers the minimum, and leaves it a whole number of them.
        steps, step = np.where(ordinary, counts, np.floor(capped / unit * _DOWN)) * per_unit, unit / per_unit
    else:
        per_unit, step = 1, typical / ONE
        steps = np.floor(capped / step * _DOWN)
    return np.minimum(steps, HEAVIEST).astype(np.int16), step, per_unit
