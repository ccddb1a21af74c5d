"""The two sectors of a code with Y errors, each in a contest of its own.

Spins of four values afford only short chains. A sector alone has spins of two values, and costs a tenth as
much. Its probabilities are true ones, given half of the syndrome, so it can drop a class that trails far.

Under strong bias the sectors are nearly independent, and short chains lose more than leaving out the other
sector does. Each sector is then finished on long chains, given the other's correction. Any two of X, Y and Z
can serve as the sectors' Paulis, so this holds for a bias towards Y too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.contest import FAR_LEAD, STAGES, Contest, Stage, true_odds
from colour_ptas.methods.strips.nets import Nets
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.runs import LAST_CAP, Odds, Sweeper
from colour_ptas.runtime import portable_math

# A sector alone takes the first two stages, and drops only a class that trails far.
_STAGES_ALONE = tuple(stage._replace(least_lead=FAR_LEAD) for stage in STAGES[2][:2])
# Sectors count as independent if the squared correlation of every qubit's two bits is below this. It is 1/4
# under depolarising noise, and about 1 / (4 bias) under biased noise.
_MAX_CORRELATION = 0.025
# A bit whose variance is under this share of the noisiest qubit's hardly flips, so it counts as independent.
_LEAST_VARIANCE = 1e-9
# Doubles hold the product of two such variances.
_MAX_WEIGHT = 300.0
# Each row lists the values in one basis: no error, each sector's Pauli, and both. A row is its own inverse.
_BASES = np.array([[0, 1, 2, 3], [0, 1, 3, 2], [0, 3, 2, 1]], dtype=np.uint8)


class _Sector(NamedTuple):
    """For each class of one sector: ln(likelihood / the largest), whether it is open, and a correction."""

    logs: NDArray[np.float64]
    is_open: NDArray[np.bool_]
    corrections: NDArray[np.uint8]


class Sectors:
    """Methods take qubit values in class 0 of each shot."""

    def __init__(self, code: PlanarCode, nets: Nets) -> None:
        self.sweeper, self._nets = Sweeper(code, 2), nets

    def corrections(
        self, errors: NDArray[np.uint8], weights: NDArray[np.float64], is_wanted: NDArray[np.bool_]
    ) -> tuple[NDArray[np.intp], NDArray[np.uint8]]:
        """Return the wanted shots whose sectors are independent, and their corrections in each class."""
        # Weights in some other unit than log odds are scaled up until they reach the last cap.
        largest = weights.max(axis=(1, 2), keepdims=True)
        odds = true_odds(weights / np.where(largest > 0, np.minimum(largest / LAST_CAP, 1), 1))
        shots = np.flatnonzero(np.broadcast_to(is_wanted & _bases_for(_chances(odds)[0])[1], len(errors)))
        if not len(shots):
            return shots, np.empty((0, len(self.sweeper.logicals) ** 2, errors.shape[1]), np.uint8)
        sectors, bases = self._hold(errors[shots], _chances(odds.of_shots(shots))[0])
        first, second = _by_class([each.corrections for each in sectors], bases)
        return shots, first * bases[:, 1, None, None] ^ second * bases[:, 2, None, None]

    def compare(self, errors: NDArray[np.uint8], odds: Odds) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return each class's ln(likelihood / the largest), and whether it is still open."""
        chances, stretch = _chances(odds)
        sectors, bases = self._hold(errors, chances)
        logs = np.add(*_by_class([each.logs for each in sectors], bases)) * stretch[:, None]
        return logs, np.logical_and(*_by_class([each.is_open for each in sectors], bases))

    def _hold(
        self, errors: NDArray[np.uint8], chances: NDArray[np.float64]
    ) -> tuple[list[_Sector], NDArray[np.uint8]]:
        """Hold both sectors' contests. Return their results, and the basis of each row of ``chances``."""
        bases, is_independent = _bases_for(chances)
        chances = np.take_along_axis(chances, bases[:, None], axis=2)
        paulis = (errors & np.uint8(1)) * bases[:, [1]] ^ (errors >> np.uint8(1)) * bases[:, [2]]
        bits: list[NDArray] = [paulis >> np.uint8(sector) & np.uint8(1) for sector in (0, 1)]
        flipped = [(chances[:, :, 1 + s] + chances[:, :, 3]) / (1 + chances[:, :, 2 - s]) for s in (0, 1)]
        sectors = [self._contest(bits[s], flipped[s], _STAGES_ALONE) for s in (0, 1)]

        for own, other in ((0, 1), (1, 0)):
            if len(shots := np.flatnonzero(is_independent & (sectors[own].is_open.sum(axis=1) > 1))):
                known = sectors[other].corrections[shots, sectors[other].logs[shots].argmax(axis=1), :, None]
                values = known << other ^ np.array([0, 1 << own])
                pairs = np.take_along_axis(chances[shots % len(chances)], values, axis=2)
                starts, own_odds = sectors[own].corrections[shots], pairs[:, :, 1] / pairs[:, :, 0]
                given = self._contest(bits[own][shots], own_odds, STAGES[2][1:], starts)
                is_leader = np.arange(given.logs.shape[1]) == given.logs.argmax(axis=1, keepdims=True)
                for table, finished in zip(sectors[own], given._replace(is_open=is_leader), strict=True):
                    np.asarray(table)[shots] = finished
        return sectors, bases

    def _contest(
        self,
        bits: NDArray[np.uint8],
        flipped: NDArray[np.float64],
        stages: tuple[Stage, ...],
        starts: NDArray[np.uint8] | None = None,
    ) -> _Sector:
        """``flipped`` has each qubit's odds of a flip. The contest takes those of its less likely value."""
        weights, likelier = abs(portable_math.log(flipped)), flipped > 1
        odds = true_odds(np.stack([np.zeros_like(weights), weights], axis=2))
        contest = Contest(self.sweeper, self._nets, bits ^ likelier, odds)
        if starts is not None:
            contest.start_from(np.arange(len(bits)), starts ^ likelier[:, None], are_light=False)
        contest.hold(stages)
        return _Sector(contest.logs, contest.is_open, contest.corrections ^ likelier[:, None])


def _by_class(tables: list[NDArray], bases: NDArray[np.uint8]) -> list[NDArray]:
    """Index each sector's table by the classes of the code, whose two parts add up as a value's bits do."""
    shots, count = np.arange(len(tables[0]))[:, None], tables[0].shape[1]
    high, low = np.divmod(np.arange(count**2), count)
    return [
        table[shots, low * (bases[:, [1]] >> sector & 1) ^ high * (bases[:, [2]] >> sector & 1)]
        for sector, table in enumerate(tables)
    ]


def _chances(odds: Odds) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the true odds as far as doubles can hold them, and the true weights over those in the result."""
    undone = np.minimum(odds.stretch, _MAX_WEIGHT / odds.weights.max(axis=(1, 2), initial=1))
    return portable_math.exp(-odds.weights * undone[:, None, None]), odds.stretch / undone


def _bases_for(chances: NDArray[np.float64]) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Return for each row a basis in which the sectors are independent, or else X and Z, and which it is."""
    none, x, z, y = np.moveaxis(chances, 2, 0)
    least = _LEAST_VARIANCE * (x + z + y).max(axis=1, keepdims=True)
    correlations = np.empty((len(_BASES), len(none)))
    for basis, (first, second, both) in enumerate([(x, z, y), (x, y, z), (y, z, x)]):
        # The covariance and the variances all lack the same factor, the square of the sum of the odds.
        variances = ((none + first) * (second + both) + least) * ((none + second) * (first + both) + least)
        correlations[basis] = ((none * both - first * second) ** 2 / variances).max(axis=1)
    is_independent = correlations.min(axis=0) < _MAX_CORRELATION
    return _BASES[correlations.argmin(axis=0) * is_independent], is_independent
