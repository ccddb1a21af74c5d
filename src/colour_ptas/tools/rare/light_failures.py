"""The failures among no error, single errors and pairs, found by decoding them all.

A bug can make a decoder fail on one such set. That set then carries the whole rate, and lies along no
logical, so neither the proposals nor a search would be likely to meet it.
"""

import dataclasses
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime.portable_math import exp, log, log1p
from colour_ptas.tools.rare.experiment import Bits, Experiment

# Pairs are taken among this many of the likeliest mechanisms, so there are at most 499,500.
MAX_PAIRED_MECHANISMS = 1000


def covered_weights(experiment: Experiment) -> tuple[int, ...]:
    """The numbers of errors of which `find_light_failures` decodes every set."""
    return (0, 1, 2) if experiment.model.num_mechanisms <= MAX_PAIRED_MECHANISMS else (0, 1)


@dataclasses.dataclass(frozen=True, eq=False)
class LightFailures:
    """As a proposal, it draws one of its sets: half of the time alone, and otherwise on top of plain noise.

    The first half suits a decoder that is wrong on one syndrome. The second, which is Karp and Luby's sampler
    for a union of events, suits one that stays wrong whatever happens elsewhere.

    Attributes:
        members: The two mechanisms of each set, in order. The index past the last mechanism stands for none.
        weights: Each mechanism's ``ln(q / p)``.
    """

    members: NDArray[np.int32]
    weights: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.members)

    def lightest(self, count: int) -> Bits:
        order = np.argsort(self._sums(self.weights), kind="stable")
        return _error_sets(self.members[order[:count]], len(self.weights))

    def draw(self, count: int, rng: np.random.Generator) -> Bits:
        alone = rng.binomial(count, 0.5)
        chosen = [
            rng.choice(len(self), size, p=chances)
            for size, (chances, _) in ((alone, self._alone), (count - alone, self._with_noise))
        ]
        errors = _error_sets(self.members[np.concatenate(chosen)], len(self.weights))
        errors[alone:] |= rng.random(errors[alone:].shape) < exp(self._log_p)
        return errors

    def density_ratios(self, errors: Bits) -> NDArray[np.float64]:
        """Add up the ways to draw each error set: as it is listed, or from any listed set that it holds."""
        rows = scipy.sparse.csr_array(np.column_stack([errors, np.ones(len(errors), dtype=bool)]))
        held = (rows @ self._matrix).multiply(rows).sum(axis=1)
        # Each row ends with the index for none, which so fills the places of missing members.
        starts, stops = rows.indptr[:-1], rows.indptr[1:]
        first, second = rows.indices[starts], rows.indices[np.minimum(starts + 1, stops - 1)]
        is_listed = (stops - starts <= 3) & (self._matrix[first, second] > 0) if len(errors) else held
        return (exp(log(is_listed) - self._alone[1]) + exp(log(held) - self._with_noise[1])) / 2

    @cached_property
    def _alone(self) -> tuple[NDArray[np.float64], float]:
        return _normalised((self._log_p + self.weights).sum() - self._sums(self.weights))

    @cached_property
    def _with_noise(self) -> tuple[NDArray[np.float64], float]:
        return _normalised(self._sums(self._log_p))

    @cached_property
    def _log_p(self) -> NDArray[np.float64]:
        return -self.weights - log1p(exp(-self.weights))

    @cached_property
    def _matrix(self) -> scipy.sparse.csr_array:
        size = len(self.weights) + 1
        return scipy.sparse.csr_array((np.ones(len(self)), tuple(self.members.T)), shape=(size, size))

    def _sums(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.append(values, 0)[self.members].sum(axis=1))


def find_light_failures(experiment: Experiment) -> LightFailures:
    weights = experiment.model.weights
    none = len(weights)
    paired = np.sort(np.argsort(weights, kind="stable")[:MAX_PAIRED_MECHANISMS])
    singles = np.column_stack([np.arange(none + 1), np.full(none + 1, none)])
    pairs = paired[np.column_stack(np.triu_indices(len(paired), 1))]
    members = np.concatenate([singles, pairs]).astype(np.int32)
    chunks = np.split(members, range(experiment.chunk, len(members), experiment.chunk))
    failed = np.concatenate([experiment.fails(_error_sets(chunk, none)) for chunk in chunks])
    return LightFailures(members[failed], weights)


def _error_sets(members: NDArray[np.int32], num_mechanisms: int) -> Bits:
    errors = np.zeros((len(members), num_mechanisms + 1), dtype=bool)
    np.put_along_axis(errors, members, True, axis=1)
    return errors[:, :-1].copy()


def _normalised(log_chances: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """Return each chance over their sum, and the log of that sum, which may be too small for a double."""
    relative = exp(log_chances - log_chances.max())
    return relative / relative.sum(), float(log_chances.max() + log(relative.sum()))
