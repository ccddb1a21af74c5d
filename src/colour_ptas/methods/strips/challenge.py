"""A second opinion on the class that leads, from a look at its whole correction.

A run can get stuck, and then finds its class far less likely than it is. A few errors at the corner where it
starts are enough, at any distance, so no number of runs is safe. But if a correction is in the wrong class,
then it and the true error add up to a logical operator that lies mostly on the correction. So the cheapest
logical of each other class is added to the leader's correction. The sum is a correction in that class, and
it seeds a run that cannot be stuck in the same way.
"""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.nets import Nets
from colour_ptas.methods.strips.runs import STEPS, Odds

# A leader is in doubt if a net has at most this share of its weight off the correction. Below a half, the net
# lightens the correction at once. Dense noise hides a part of the overlap: wrong leaders have reached 0.68.
_DOUBTFUL_SHARE = 0.69


class Challengers:
    """The cheapest logical that moves each of some corrections to each other class.

    Args:
        nets: The code's nets.
        corrections: Shape ``(shots, qubits)``: the leaders' corrections.
        leaders: Their classes.
        odds: The odds of a batch.
        shots: Each correction's shot in that batch.

    Attributes:
        excess: Shape ``(shots, classes)``: how much heavier the logical makes the correction, in typical
            weights. It is infinite for the leader itself, and where no logical was found.
        is_close: Whether the logical lies so far on the correction that its class needs a seeded run.
    """

    def __init__(
        self,
        nets: Nets,
        corrections: NDArray[np.uint8],
        leaders: NDArray[np.intp],
        odds: Odds,
        shots: NDArray[np.intp],
    ) -> None:
        self._corrections = corrections
        self._nets, totals = nets.cheapest(corrections, odds.steps, shots % len(odds.steps))
        # A logical is one net or the sum of two, such as an X and a Z string. Class 0 has the empty net.
        classes, rows = np.arange(totals.shape[1]), np.arange(len(shots))[:, None]
        totals[~self._nets.any(axis=2) & (classes > 0), 0] = np.inf
        self._moves = leaders[:, None] ^ classes
        pairs = totals[:, None] + totals[rows[:, :, None], self._moves[:, :, None] ^ classes]
        self._first_nets = pairs[..., 0].argmin(axis=2)
        off, whole = np.moveaxis(pairs[rows, classes, self._first_nets], 2, 0)
        off[self._moves == 0] = np.inf
        self.excess, self.is_close = (2 * off - whole) / STEPS, off <= _DOUBTFUL_SHARE * whole

    def seeds(self, rows: NDArray[np.intp], classes: NDArray[np.intp]) -> NDArray[np.uint8]:
        """Return the corrections of some rows, each moved to a class."""
        first = self._first_nets[rows, classes]
        return (
            self._corrections[rows]
            ^ self._nets[rows, first]
            ^ self._nets[rows, first ^ self._moves[rows, classes]]
        )
