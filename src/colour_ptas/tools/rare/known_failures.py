"""Failures that importance sampling seldom draws: a search lists them, so that they can be drawn on purpose.

Matching decoders fail on a few light errors that lie along no short logical operator. Such a failure has a
huge weight, so a run that happens to miss them all looks precise, and is too low. Once listed, it is drawn
often and weighs little. But a search may not list them all. As in capture and recapture, two searches run.
What only one of them finds stands for what both have missed, and the error bar allows for that.
"""

import dataclasses
import heapq
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model.error_sets import total_weights
from colour_ptas.model.shots import pack, unpack
from colour_ptas.runtime.portable_math import exp, log, log1p
from colour_ptas.tools.rare.experiment import Bits, Experiment
from colour_ptas.tools.rare.proposals import Proposals

# The list goes to a worker with every batch, so its bytes are limited too.
_MAX_LISTED, _MAX_LISTED_BITS = 20_000, 2**24
_ROUND_SHOTS = 1024
# After so many shots, a search goes on only while some failure adds at least this share of the squared rate
# to the variance of a sample.
_MIN_SHOTS, _HARMLESS_VARIANCE = 20_000, 0.01
# On a large model that first number of shots is lowered, so that shots times mechanisms is about this.
_MIN_SHOTS_BITS = 2**22
_LEAST_PROBABILITY = 1e-290


@dataclasses.dataclass(frozen=True, eq=False)
class KnownFailures:
    """As a proposal, it draws one of its error sets and at most one more error, each by its probability.

    A failure mostly survives an error elsewhere, and would keep its huge weight with it.

    Attributes:
        packed: The error sets, bit-packed.
        probabilities: The true probability of each.
        odds: Each mechanism's ``p / (1 - p)``.
        found_once_probabilities: The probabilities of the sets that only one of two searches found.
        found_once_weights: The weights that those would have if they were not listed.
    """

    packed: NDArray[np.uint8]
    probabilities: NDArray[np.float64]
    odds: NDArray[np.float64]
    found_once_probabilities: NDArray[np.float64]
    found_once_weights: NDArray[np.float64]

    def unseen_error(self, shots: int) -> float:
        """The root-mean-square error in a sum over some shots, if as much was missed as was found only once.

        Those above some weight count as never drawn, and the others add their variance. The least error over
        all such cuts is taken, so that a failure of negligible probability adds little, whatever its weight.
        """
        order, unit = np.argsort(self.found_once_weights, kind="stable"), self.probabilities.sum()
        chances, weights = self.found_once_probabilities[order] / unit, self.found_once_weights[order] / unit
        variance = np.append(0, np.cumsum(chances * weights))
        missed = np.append(np.cumsum(chances[::-1])[::-1], 0)
        return float(unit * np.sqrt((shots * variance + (shots * missed) ** 2).min()))

    def draw(self, count: int, rng: np.random.Generator) -> Bits:
        listed = self.packed[
            rng.choice(len(self.packed), count, p=self.probabilities / self.probabilities.sum())
        ]
        extra = rng.choice(len(self.odds) + 1, (count, 1), p=np.append(self.odds, 1) / (1 + self.odds.sum()))
        return unpack(listed, len(self.odds)) | (extra == np.arange(len(self.odds)))

    def density_ratios(self, errors: Bits) -> NDArray[np.float64]:
        """Add up the ways to draw each set: as it is listed, or from a listed one that lacks one error."""
        packed, (owners, members) = pack(errors), np.nonzero(errors)
        less_one = packed[owners]
        less_one[np.arange(len(owners)), members // 8] ^= (1 << members % 8).astype(np.uint8)
        # A listed set comes out unchanged if there is no extra error, or if that is one of its own.
        ways = self._is_listed(packed) * (1 + total_weights(errors, self.odds))
        ways += np.bincount(owners, self._is_listed(less_one), len(errors))
        return ways / (self.probabilities.sum() * (1 + self.odds.sum()))

    def _is_listed(self, packed: NDArray[np.uint8]) -> Bits:
        return np.fromiter(map(self._keys.__contains__, _keys(packed)), dtype=bool, count=len(packed))

    @cached_property
    def _keys(self) -> set[bytes]:
        return set(_keys(self.packed))


def list_failures(
    experiment: Experiment,
    proposals: Proposals,
    density_ratios: Callable[[Bits], NDArray[np.float64]],
    seeds: Bits,
    rate: float,
    max_shots: int,
    rng: np.random.Generator,
) -> KnownFailures | None:
    """Search twice, from different seeds, and list what either search finds.

    ``density_ratios`` is that of the rest of the mixture. Variances are judged against the rough ``rate``.
    """
    harmless, weights = -float(log(_HARMLESS_VARIANCE) + 2 * log(rate)), experiment.model.weights
    first, second = (
        _search(experiment, proposals, half, harmless, max_shots // 2, rng)
        for half in (seeds[::2], seeds[1::2])
    )
    found = first | second
    likely = (key for key in found if found[key].probability > _LEAST_PROBABILITY)
    if not (
        keys := heapq.nsmallest(
            min(_MAX_LISTED, _MAX_LISTED_BITS // len(weights)), likely, key=found.__getitem__
        )
    ):
        return None
    packed, probabilities = _rows(keys), np.array([found[key].probability for key in keys])
    found_once = np.flatnonzero(
        [(key in first) != (key in second) and found[key].rank < harmless for key in keys]
    )
    chunks = np.split(packed[found_once], range(_ROUND_SHOTS, len(found_once), _ROUND_SHOTS))
    ratios = np.concatenate([density_ratios(unpack(chunk, len(weights))) for chunk in chunks])
    return KnownFailures(packed, probabilities, exp(-weights), probabilities[found_once], 1 / ratios)


class _Failure(NamedTuple):
    rank: float  # minus the log of what it adds to a sample's variance, under a typical proposal
    probability: float


def _search(
    experiment: Experiment,
    proposals: Proposals,
    seeds: Bits,
    harmless: float,
    max_shots: int,
    rng: np.random.Generator,
) -> dict[bytes, _Failure]:
    """Go outwards from some failures, always beside the one that adds most to the variance."""
    weights, usual = experiment.model.weights, proposals.defensive[0]
    log_no_error = -float(log1p(exp(-weights)).sum())
    found: dict[bytes, _Failure] = {}
    waiting: list[tuple[float, bytes]] = []

    def add(failures: Bits) -> None:
        new = {key: index for index, key in enumerate(_keys(pack(failures))) if key not in found}
        failures = failures[list(new.values())]
        log_chances = log_no_error - total_weights(failures, weights)
        ranks = (
            log(proposals.density_ratios([usual], proposals.without_witnesses(failures), rng)[0])
            - log_chances
        )
        for key, rank, chance in zip(new, ranks.tolist(), exp(log_chances).tolist(), strict=True):
            found[key] = _Failure(rank, chance)
            heapq.heappush(waiting, (rank, key))

    add(seeds)
    shots, least = 0, min(_MIN_SHOTS, _MIN_SHOTS_BITS // len(weights))
    while waiting and (shots < least or (shots < max_shots and waiting[0][0] < harmless)):
        nearby: list[Bits] = []
        while waiting and sum(map(len, nearby)) < _ROUND_SHOTS:
            parent = unpack(_rows([heapq.heappop(waiting)[1]]), len(weights))[0]
            nearby.append(_nearby(experiment, parent, rng))
        errors = np.concatenate(nearby)
        add(errors[experiment.fails(errors)])
        shots += len(errors)
    return found


def _nearby(experiment: Experiment, errors: Bits, rng: np.random.Generator) -> Bits:
    """The error sets with one error taken out, or moved to a neighbour. Of very many, return some."""
    members = np.flatnonzero(errors)
    starts, stops = experiment.neighbours.indptr[members], experiment.neighbours.indptr[members + 1]
    counts = stops - starts
    entries = np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)
    some = rng.permutation(len(entries))[:_ROUND_SHOTS]
    leaving, entering = np.repeat(members, counts)[some], experiment.neighbours.indices[entries[some]]
    nearby, rows = np.tile(errors, (len(some), 1)), np.arange(len(some))
    nearby[rows, entering] ^= True
    nearby[rows, leaving] = False
    return nearby


def _keys(packed: NDArray[np.uint8]) -> list[bytes]:
    keys: list[bytes] = packed.view(f"V{packed.shape[1]}").ravel().tolist()
    return keys


def _rows(keys: list[bytes]) -> NDArray[np.uint8]:
    return np.frombuffer(b"".join(keys), dtype=np.uint8).reshape(len(keys), -1)
