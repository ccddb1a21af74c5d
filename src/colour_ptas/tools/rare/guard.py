"""The guard against light failures: small error sets that are all decoded before any sampling.

A bug can make a decoder fail on one error or two, and an approximation on a few short strings. Such a set
then carries the whole rate, but it is unlike the code's own failures, so sampling would never find it.
"""

import dataclasses
import functools
import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.gf2 import matrix_of
from colour_ptas.runtime.portable_math import exp, log, log1p
from colour_ptas.tools.rare.experiment import Bits, Experiment, neighbours_in
from colour_ptas.tools.rare.strings import string_errors

_MAX_OVERLAPS = 2**24  # of error sets with listed ones, held at once

# Up to this many mechanisms, every pair is decoded. A larger model's shots cost more, so it gets fewer pairs:
# of its likeliest mechanisms, and at most as many again of neighbours.
MAX_PAIRED_MECHANISMS = 1000
_MAX_NEIGHBOUR_PAIRS = 2**16
# A circuit has far more pairs of neighbours than fit in memory. Only about so many likely ones are ranked.
_MAX_RANKED_PAIRS = 2**24
# So many of the lightest strings that fail are made lighter still, an error at a time.
_SHRUNK = 16


@dataclasses.dataclass(frozen=True, eq=False)
class LightFailures:
    """As a proposal, it draws one of its sets: half of the time alone, and otherwise on top of plain noise.

    The first half suits a decoder that is wrong on one syndrome. The second, which is Karp and Luby's sampler
    for a union of events, suits one that stays wrong whatever happens elsewhere.

    Attributes:
        sets: 0/1, shape ``(sets, mechanisms)``. They are distinct.
        weights: Each mechanism's ``ln(q / p)``.
    """

    sets: scipy.sparse.csr_array
    weights: NDArray[np.float64]

    def __len__(self) -> int:
        return int(self.sets.shape[0])

    def lightest(self, count: int) -> Bits:
        return self._rows(np.argsort(self.sets @ self.weights, kind="stable")[:count])

    def draw(self, count: int, rng: np.random.Generator) -> Bits:
        alone = rng.binomial(count, 0.5)
        chosen = [
            rng.choice(len(self), size, p=chances)
            for size, (chances, _) in ((alone, self._alone), (count - alone, self._with_noise))
        ]
        errors = self._rows(np.concatenate(chosen))
        errors[alone:] |= rng.random(errors[alone:].shape) < exp(self._log_p)
        return errors

    def density_ratios(self, errors: Bits) -> NDArray[np.float64]:
        """Add up the ways to draw each error set: as it is listed, or from any listed set that it holds."""
        held, is_listed = self._matches(errors)
        return (exp(log(is_listed) - self._alone[1]) + exp(log(held) - self._with_noise[1])) / 2

    def is_listed(self, errors: Bits) -> Bits:
        return self._matches(errors)[1] > 0

    @property
    def probability(self) -> float:
        """The chance that the error is exactly one of the sets."""
        return float(exp(self._alone[1]))

    def _matches(self, errors: Bits) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Count the listed sets that each error set holds, and those that it equals."""
        held, is_listed = np.zeros((2, len(errors)))
        sizes, step = np.diff(self.sets.indptr), max(1, _MAX_OVERLAPS // len(self))
        for start in range(0, len(errors), step):
            some = scipy.sparse.csr_array(errors[start : start + step], dtype=np.int32)
            shared = (some @ self._by_mechanism).tocoo()
            rows, counts = (each[shared.data == sizes[shared.col]] for each in (shared.row, shared.data))
            own = np.diff(some.indptr)
            # The empty set shares nothing with any, yet all hold it.
            held[start : start + step] = np.bincount(rows, minlength=len(own)) + (not sizes.all())
            is_listed[start : start + step] = np.bincount(rows, counts == own[rows], len(own))
            is_listed[start : start + step] += (own == 0) & (not sizes.all())
        return held, is_listed

    @cached_property
    def _alone(self) -> tuple[NDArray[np.float64], float]:
        return _normalised((self._log_p + self.weights).sum() - self.sets @ self.weights)

    @cached_property
    def _with_noise(self) -> tuple[NDArray[np.float64], float]:
        return _normalised(self.sets @ self._log_p)

    @cached_property
    def _log_p(self) -> NDArray[np.float64]:
        return -self.weights - log1p(exp(-self.weights))

    @cached_property
    def _by_mechanism(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(self.sets.T, dtype=np.int32)

    def _rows(self, rows: NDArray[np.intp]) -> Bits:
        return np.asarray(self.sets[rows].toarray(), dtype=bool)


def _normalised(log_chances: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """Return each chance over their sum, and the log of that sum, which may be too small for a double."""
    relative = exp(log_chances - log_chances.max())
    return relative / relative.sum(), float(log_chances.max() + log(relative.sum()))


class Coverage(NamedTuple):
    """See `FailureRate`."""

    covered_weights: tuple[int, ...]
    covered_pairs: int
    covered_strings: int


class Guard:
    """Its sets depend on the model alone."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._weights = experiment, experiment.model.weights

    @functools.cached_property
    def coverage(self) -> Coverage:
        weights = (0, 1, 2) if len(self._weights) <= MAX_PAIRED_MECHANISMS else (0, 1)
        return Coverage(weights, len(self._pairs), len(self._strings))

    def find_failures(self) -> LightFailures:
        count = len(self._weights)
        pairs = np.ones(self._pairs.size, bool), self._pairs.ravel(), np.arange(0, self._pairs.size + 1, 2)
        few = scipy.sparse.vstack(
            [
                scipy.sparse.eye_array(count + 1, count, dtype=bool),
                scipy.sparse.csr_array(pairs, shape=(len(self._pairs), count)),
            ],
            format="csr",
        )
        few = few[self._experiment.fails_on_rows(few)]
        strings = self._shrunk(self._failing(self._strings))
        return LightFailures(scipy.sparse.vstack([few, self._as_rows(strings)], format="csr"), self._weights)

    @functools.cached_property
    def _pairs(self) -> NDArray[np.int64]:
        count, likeliest_first = len(self._weights), np.argsort(self._weights, kind="stable")
        paired = np.sort(likeliest_first[: MAX_PAIRED_MECHANISMS**2 // max(count, MAX_PAIRED_MECHANISMS)])
        checks, likely = self._experiment.model.checks, likeliest_first
        while (np.bincount(checks[:, likely].indices) ** 2).sum() > _MAX_RANKED_PAIRS:
            likely = likely[: len(likely) // 2]
        likely = np.sort(likely)
        near = likely[np.column_stack(scipy.sparse.triu(neighbours_in(checks[:, likely]), 1, "coo").coords)]
        near = near[~np.isin(near, paired).all(axis=1)]
        near = near[np.argsort(self._weights[near].sum(axis=1), kind="stable")[:_MAX_NEIGHBOUR_PAIRS]]
        return np.concatenate([paired[np.column_stack(np.triu_indices(len(paired), 1))], near])

    @functools.cached_property
    def _strings(self) -> list[tuple[int, ...]]:
        """Sets of one error or two are left to the other lists, so that no set is in two."""
        found = (
            tuple(component.mechanisms[own].tolist())
            for component, qubits in self._experiment.planar
            for own in string_errors(qubits)
        )
        return [each for each in dict.fromkeys(found) if len(each) > 2]

    def _shrunk(self, strings: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        found, waiting = dict.fromkeys(strings), strings
        while waiting := sorted(waiting, key=lambda each: self._weights[list(each)].sum())[:_SHRUNK]:
            less_one = (itertools.combinations(each, len(each) - 1) for each in waiting if len(each) > 3)
            waiting = self._failing(
                [each for each in dict.fromkeys(itertools.chain(*less_one)) if each not in found]
            )
            found |= dict.fromkeys(waiting)
        return list(found)

    def _failing(self, sets: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        return list(itertools.compress(sets, self._experiment.fails_on_rows(self._as_rows(sets))))

    def _as_rows(self, sets: list[tuple[int, ...]]) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(matrix_of(sets, len(self._weights)).T, dtype=bool)
