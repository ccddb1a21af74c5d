"""Unequal weights rounded down to 16-bit steps, and a bound on what the rounding hides.

In steps, let column ``i`` weigh ``q_i + r_i``, with ``q_i`` whole. For any rate, a set whose rounded weight
is ``Q`` truly weighs between ``Q`` and ``Q + rate * Q + sum_i max(0, r_i - rate * q_i)``. So it is lighter
than any rival whose rounded weight is above that. Saturation only lowers a rival's rounded weight.
The size of a step decides how many shots are left in doubt, and never an answer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import typical_weight
from colour_ptas.runtime.jit import helper, kernel

SATURATED_STEPS = 2**16 - 1
_FEWEST_TYPICAL_STEPS = 256
# So that no set of unsaturated weight overflows on doubles.
_HEAVIEST_TYPICAL = 1e290
# Far more than the error of a sum of doubles, so that the doubles order two sets as exact sums would.
_MARGIN = 0.25


class Slack(NamedTuple):
    """The bound for each row of weights: one row for all shots, one for each, or none if nothing is rounded.

    Attributes:
        rate: The part of the bound that grows with a set's rounded weight.
        extra: The part that does not.
        lightest: The least rounded weight of a column.
    """

    rate: float
    extra: NDArray[np.float64]
    lightest: NDArray[np.float64]


NO_SLACK = Slack(0.0, np.zeros(0), np.zeros(0))


def round_down(weights: NDArray[np.float64]) -> tuple[NDArray[np.uint16], Slack]:
    """Return the costs, off and on, and the slack of weights of shape ``(1 or shots, columns)``."""
    rows, columns = weights.shape
    # Leave room for errors on a sixth of the columns, which is past the threshold.
    typical_steps = max(SATURATED_STEPS / (columns / 6 + 8), _FEWEST_TYPICAL_STEPS)
    per_weight = typical_steps / min(typical_weight(weights[0])[1], _HEAVIEST_TYPICAL)
    costs = np.zeros((rows, columns, 2), dtype=np.uint16)
    slack = Slack(1 / typical_steps, np.empty(rows), np.empty(rows))
    _round_rows(np.require(weights, np.float64, ["C", "W"]), per_weight, costs, slack)
    return costs, slack


@kernel
def _round_rows(weights: NDArray[np.float64], per_weight: float, costs: NDArray, slack: Slack) -> None:
    for row in range(len(weights)):
        extra, lightest = _MARGIN, SATURATED_STEPS
        for column in range(weights.shape[1]):
            steps = min(weights[row, column] * per_weight, SATURATED_STEPS)
            whole = int(steps)
            costs[row, column, 1] = whole
            extra += max(steps - whole - slack.rate * whole, 0.0)
            lightest = min(lightest, whole)
        slack.extra[row], slack.lightest[row] = extra, lightest


@helper
def ceiling(slack: Slack, row: int, rounded: float) -> float:
    """More than the true weight, in steps, of any set with this unsaturated rounded weight."""
    return rounded + slack.rate * rounded + slack.extra[row]


def in_doubt(roots: NDArray[np.uint16], slack: Slack) -> NDArray[np.bool_]:
    """Return the shots whose lightest class could be another without rounding."""
    by_class = np.ascontiguousarray(roots.T)  # NumPy is slow along short rows
    ceilings = by_class.min(axis=0) * (1 + slack.rate) + slack.extra
    return (by_class <= ceilings).sum(axis=0) > 1
