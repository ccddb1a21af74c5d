"""Each class's likelihood, from a contest at the true odds. With Y errors, each sector first goes alone."""

import math

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.contest import Contest, Stage
from colour_ptas.methods.strips.nets import Nets
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.runs import Odds, Run, Sweeper
from colour_ptas.runtime import portable_math

# For spins of 2 and of 4 values. With 2, the first stage settles shots far below the threshold. The last
# stages take only close calls, and shots on which runs have differed.
STAGES = {
    2: (
        Stage(Run((2, 2), (1.33,)), margin=0.2, needs_agreement=False),
        Stage(Run((2, 2, 3, 3, 3), (1.1, 1.25, 1.45, 1.8)), margin=0.02),
        *[Stage(Run((2, 3, 3, 3, 4), (1.15, 1.35, 1.65, 2.0)))] * 2,
    ),
    4: (
        Stage(Run((1, 2, 2), (1.5, 2.0)), margin=0.015),
        *[Stage(Run((1, 2, 2, 2, 2), (1.15, 1.35, 1.7, 2.1)))] * 2,
    ),
}
# With Y errors, each sector first takes so many stages alone, and drops a class that trails by so many
# typical weights.
_SECTOR_STAGES, _SECTOR_LEAD = 2, 8
# Noise counts as strongly biased if one sector's errors are this many times rarer than the other's.
_BIAS = 10
# Single-precision floats cannot hold the odds of errors much heavier than this, so their weights are scaled
# down.
_HEAVIEST = 10.0


class Likelihoods:
    def __init__(self, code: PlanarCode, sweeper: Sweeper, nets: Nets) -> None:
        self._sweeper, self._nets = sweeper, nets
        self._sector_sweeper = sweeper if code.values == 2 else Sweeper(code, 2)

    def compile(self) -> None:
        errors = np.zeros_like(self._sweeper.logicals[:1])
        for sweeper in (self._sector_sweeper, self._sweeper):
            weights = np.ones((*errors.shape, sweeper.values))
            weights[:, :, 0] = 0
            odds = Odds.of(weights, _HEAVIEST, _HEAVIEST)
            Contest(sweeper, self._nets, errors, odds).hold(STAGES[sweeper.values][:1])

    def logs(self, errors: NDArray[np.uint8], weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return ln(likelihood / the largest) of each class, given errors in class 0 and `value_weights`."""
        odds = Odds.of(weights, 0, _HEAVIEST)
        if self._sweeper.values == 2:
            return Contest(self._sweeper, self._nets, errors, odds).hold(STAGES[2]).logs
        apart, is_open = self._sectors_apart(errors, odds)
        together = Contest(self._sweeper, self._nets, errors, odds, is_open).hold(STAGES[4]).logs
        return np.where(is_open, together, apart)

    def _sectors_apart(
        self, errors: NDArray[np.uint8], odds: Odds
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return each class's log, and whether it is still open.

        Each sector's probabilities are true ones, given half of the syndrome, and cost a tenth as much.
        """
        chances, least = odds.odds.astype(np.float64), _SECTOR_LEAD / math.sqrt(errors.shape[1])
        stages = tuple(
            stage._replace(margin=max(stage.margin, least)) for stage in STAGES[2][:_SECTOR_STAGES]
        )
        bits: list[NDArray] = [errors >> np.uint8(sector) & np.uint8(1) for sector in (0, 1)]
        flipped = [(chances[:, :, 1 + s] + chances[:, :, 3]) / (1 + chances[:, :, 2 - s]) for s in (0, 1)]
        sectors = [self._sector_contest(bits[s], flipped[s]).hold(stages) for s in (0, 1)]
        logs, is_open = [each.logs for each in sectors], [each.is_open.copy() for each in sectors]

        # Under strong bias, the rare sector's errors are all but known. Given them, the other sector has
        # spins of two values, which can afford messages of higher order.
        for rare, common in ((0, 1), (1, 0)):
            is_rare = _BIAS * flipped[rare].sum(axis=1) < flipped[common].sum(axis=1)
            only_common = ~sectors[rare].contested.any(axis=1) & sectors[common].contested.any(axis=1)
            if len(shots := np.flatnonzero(is_rare & only_common)):
                known = sectors[rare].corrections[shots, sectors[rare].leaders[shots], :, None] << rare
                pairs = np.take_along_axis(
                    odds.of_shots(shots).odds, known ^ np.array([0, 1 << common]), axis=2
                )
                given = pairs[:, :, 1] / pairs[:, :, 0].astype(np.float64)
                found = self._sector_contest(bits[common][shots] ^ (given > 1), given).hold(STAGES[2]).logs
                logs[common][shots] = found
                is_open[common][shots] = np.arange(found.shape[1]) == found.argmax(axis=1, keepdims=True)
        both = (logs[1][:, :, None] + logs[0][:, None]).reshape(len(errors), -1) * odds.stretch[:, None]
        return both, (is_open[1][:, :, None] & is_open[0][:, None]).reshape(len(errors), -1)

    def _sector_contest(self, errors: NDArray[np.uint8], flipped: NDArray[np.float64]) -> Contest:
        """``flipped`` has each qubit's odds of a flip. The contest takes those of its less likely value."""
        weights = abs(portable_math.log(flipped))
        odds = Odds.of(np.stack([np.zeros_like(weights), weights], axis=2), 0, _HEAVIEST)
        return Contest(self._sector_sweeper, self._nets, errors, odds)
