"""Each class's likelihood, from a contest at the true odds.

With Y errors, the sectors first go apart, and the classes that they leave open go on together. Under uneven
weights a run on both sectors is often stuck, so that contest starts from the corrections of the cold runs,
which merge the good pieces of several runs.
"""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.contest import STAGES, Contest, true_odds
from colour_ptas.methods.strips.corrections import ColdRuns
from colour_ptas.methods.strips.nets import Nets
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.runs import Sweeper
from colour_ptas.methods.strips.sectors import Sectors


class Likelihoods:
    def __init__(
        self, code: PlanarCode, sweeper: Sweeper, nets: Nets, sectors: Sectors | None, cold: ColdRuns
    ) -> None:
        self._code, self._sweeper, self._nets, self._sectors, self._cold = code, sweeper, nets, sectors, cold

    def compile(self) -> None:
        errors = np.zeros_like(self._sweeper.logicals[:1])
        for sweeper in [self._sweeper, *([self._sectors.sweeper] if self._sectors else [])]:
            weights = np.ones((*errors.shape, sweeper.values))
            weights[:, :, 0] = 0
            Contest(sweeper, self._nets, errors, true_odds(weights)).hold(STAGES[sweeper.values][:1])
        if self._sectors:
            is_possible = np.ones((1, len(self._code.logicals)), dtype=bool)
            self._cold.lightest(errors, np.ones((1, self._code.qubits.model.num_mechanisms)), is_possible)

    def logs(
        self, errors: NDArray[np.uint8], weights: NDArray[np.float64], is_possible: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Return ln of each class's likelihood, less a constant for each shot, given errors in class 0."""
        odds = true_odds(self._code.value_weights(weights, summed=True))
        if self._sectors is None:
            return Contest(self._sweeper, self._nets, errors, odds, is_possible).hold(STAGES[2]).logs
        apart, is_open = self._sectors.compare(errors, odds)
        is_open &= is_possible
        # If the sectors left only impossible classes open, they were wrong.
        is_open |= is_possible & ~is_open.any(axis=1, keepdims=True)
        contest = Contest(self._sweeper, self._nets, errors, odds, is_open)
        if len(shots := np.flatnonzero(odds.is_uneven & contest.contested.any(axis=1))):
            own = weights if len(weights) == 1 else weights[shots]
            chosen = self._cold.lightest(errors[shots], own, is_open[shots]).chosen
            values = self._code.values_of(chosen.reshape(-1, weights.shape[1]))
            contest.start_from(shots, values.reshape(*chosen.shape[:2], -1), are_light=True)
        return np.where(is_possible & ~is_open, apart, contest.hold(STAGES[4]).logs)
