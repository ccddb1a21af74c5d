"""The light failures that the guard found, as a part of the mixture."""

import dataclasses
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime.portable_math import exp, log, log1p
from colour_ptas.tools.rare.experiment import Bits

_MAX_OVERLAPS = 2**24  # of error sets with listed ones, held at once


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
