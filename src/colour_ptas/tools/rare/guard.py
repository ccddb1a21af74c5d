"""The guard against light failures: error sets that are all decoded before any sampling.

A bug can make a decoder fail on one error or two, and an approximation on a few short strings. Such a set
then carries the whole rate, and lies along no logical, so the proposals would never draw it.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.rewriting.sets import matrix_of
from colour_ptas.tools.rare.experiment import Experiment, neighbours_in
from colour_ptas.tools.rare.light_failures import LightFailures
from colour_ptas.tools.rare.strings import string_errors

# Up to this many mechanisms, every pair is decoded. A larger model's shots cost more, so it gets fewer pairs:
# of its likeliest mechanisms, and at most as many again of neighbours.
MAX_PAIRED_MECHANISMS = 1000
_MAX_NEIGHBOUR_PAIRS = 2**16
# A circuit has far more pairs of neighbours than fit in memory. Only about so many likely ones are ranked.
_MAX_RANKED_PAIRS = 2**24
# So many of the lightest strings that fail are made lighter still, an error at a time.
_SHRUNK = 16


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
