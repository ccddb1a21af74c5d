"""Each class's likelihood, with effort that follows the shot.

A run can get stuck, and then finds a class far less likely than it is. No run finds one much likelier. So
each class keeps about its largest likelihood, and is dropped only once two independent runs have put it well
behind. Dearer stages take the classes that are left.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.runtime import portable_math
from colour_ptas.strips.runs import Odds, Run, Sweeper, Sweepers


class Stage(NamedTuple):
    """A run, and how far a class must then trail to be dropped, in typical weights times sqrt(qubits)."""

    run: Run
    margin: float = np.inf


# For spins of 2 and of 4 values. With 2, the first stage settles shots far below the threshold. The last
# stage takes only close calls, and shots on which two runs have differed.
STAGES = {
    2: (
        Stage(Run((2, 2), (1.33,)), margin=0.25),
        Stage(Run((2, 2, 3, 3, 3), (1.1, 1.25, 1.45, 1.8)), margin=0.02),
        Stage(Run((2, 3, 3, 3, 4), (1.15, 1.35, 1.65, 2.0))),
    ),
    4: (
        Stage(Run((1, 2, 2), (1.5, 2.0)), margin=0.015),
        Stage(Run((1, 2, 2, 2, 2), (1.15, 1.35, 1.7, 2.1))),
    ),
}
# With Y errors, each sector first runs alone, and drops a class that trails by so many typical weights.
_SECTOR_LEAD = 8
# Noise counts as strongly biased if one sector's errors are this many times rarer than the other's.
_BIAS = 10
# A class that leads only because the true one is stuck holds a long string of errors, which two runs seldom
# lay alike. So no class is dropped unless both runs give the leader the same likelihood, to so many typical
# weights.
_AGREEMENT = 0.6
# A later stage is the more exact, so it replaces an earlier one unless its log is lower by more than this.
_STUCK = 2.0
# Single-precision floats cannot hold the odds of errors much heavier than this, so their weights are scaled
# down.
_HEAVIEST = 10.0

Estimates = tuple[NDArray[np.float64], NDArray[np.bool_]]


def log_likelihoods(
    sweepers: Sweepers, errors: NDArray[np.uint8], weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return ln(likelihood / the largest) of each class, given errors in class 0 and `value_weights`."""
    odds = Odds.of(weights, 0, _HEAVIEST)
    if sweepers.code.values == 2:
        return _run_stages(sweepers.whole, STAGES[2], errors, odds)[0]
    apart, is_open = _sectors_apart(sweepers.of_sector, errors, odds)
    return np.where(is_open, _run_stages(sweepers.whole, STAGES[4], errors, odds, is_open)[0], apart)


def _sectors_apart(sweeper: Sweeper, errors: NDArray[np.uint8], odds: Odds) -> Estimates:
    """Each sector's probabilities are true ones, given half of the syndrome, and cost a tenth as much."""
    chances, least = odds.odds.astype(np.float64), _SECTOR_LEAD / math.sqrt(errors.shape[1])
    stages = tuple(Stage(run, max(margin, least)) for run, margin in STAGES[2][:-1])
    bits: list[NDArray] = [errors >> np.uint8(sector) & np.uint8(1) for sector in (0, 1)]
    flipped = [(chances[:, :, 1 + s] + chances[:, :, 3]) / (1 + chances[:, :, 2 - s]) for s in (0, 1)]
    marginals = [_binary_odds(each) for each in flipped]
    logs, is_open = zip(*(_run_stages(sweeper, stages, bits[s], marginals[s]) for s in (0, 1)), strict=True)

    # Under strong bias, the rare sector's errors are all but known. Given them, the other sector has spins of
    # two values, which can afford messages of higher order.
    for rare, common in ((0, 1), (1, 0)):
        is_rare = _BIAS * flipped[rare].sum(axis=1) < flipped[common].sum(axis=1)
        only_common = ~_contested(is_open[rare]).any(axis=1) & _contested(is_open[common]).any(axis=1)
        if len(shots := np.flatnonzero(is_rare & only_common)):
            arguments = bits[rare][shots], marginals[rare].of_shots(shots), is_open[rare][shots]
            known = sweeper.run(stages[-1].run, 0, *arguments, walk_back=True)[1][:, :, None] << rare
            pairs = np.take_along_axis(odds.of_shots(shots).odds, known ^ np.array([0, 1 << common]), axis=2)
            given = pairs[:, :, 1] / pairs[:, :, 0].astype(np.float64)
            found = _run_stages(
                sweeper,
                STAGES[2],
                bits[common][shots] ^ (given > 1),
                _binary_odds(given),
            )[0]
            logs[common][shots] = found
            is_open[common][shots] = np.arange(found.shape[1]) == found.argmax(axis=1, keepdims=True)
    both = (logs[1][:, :, None] + logs[0][:, None]).reshape(len(errors), -1) * odds.stretch[:, None]
    return both, (is_open[1][:, :, None] & is_open[0][:, None]).reshape(len(errors), -1)


def _binary_odds(flipped: NDArray[np.float64]) -> Odds:
    """Take each qubit's odds of its less likely value."""
    weights = abs(portable_math.log(flipped))
    return Odds.of(np.stack([np.zeros_like(weights), weights], axis=2), 0, _HEAVIEST)


def _run_stages(
    sweeper: Sweeper,
    stages: tuple[Stage, ...],
    errors: NDArray[np.uint8],
    odds: Odds,
    is_open: NDArray[np.bool_] | None = None,
) -> Estimates:
    """Return the logs of the classes that start open, and which of them no stage has dropped."""
    is_open = np.ones((len(errors), sweeper.num_classes), dtype=bool) if is_open is None else is_open
    logs, typical = np.where(is_open & ~_contested(is_open), 0, -np.inf), odds.typical[:, None]
    for number, (run, margin) in enumerate(stages):
        contested, lead = _contested(is_open), margin * math.sqrt(errors.shape[1]) * typical
        first = sweeper.run(run, 2 * number, errors, odds, contested)[0]
        logs[contested] = np.maximum(first, logs[contested] - _STUCK)

        repeated = contested & (contested & _trails(logs, lead)).any(axis=1, keepdims=True)
        second = sweeper.run(run, 2 * number + 1, errors, odds, repeated)[0]
        logs[repeated] = np.maximum(second, logs[repeated])

        difference = np.full(logs.shape, np.inf)
        difference[repeated] = abs(second - first[repeated[contested]])
        of_leader = np.take_along_axis(difference, logs.argmax(axis=1, keepdims=True), axis=1)
        is_open = is_open & ~(_trails(logs, lead) & (of_leader < _AGREEMENT * typical))
    return (logs - logs.max(axis=1, keepdims=True)) * odds.stretch[:, None], is_open


def _contested(is_open: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return is_open & (is_open.sum(axis=1, keepdims=True) > 1)


def _trails(logs: NDArray[np.float64], lead: NDArray[np.float64]) -> NDArray[np.bool_]:
    return logs < logs.max(axis=1, keepdims=True) - lead
