"""A model as the decoders see it. Error lines that flip the same things are merged into one *mechanism*.

Each mechanism is taken relative to its likelier state, so that no weight is negative.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from colour_ptas.model.error_lines import ErrorLines, read_dem
from colour_ptas.runtime.portable_math import exp, log1p

# exp(-x) is 0 in float64 from here on.
_UNDERFLOW = 750.0


@dataclass(frozen=True, eq=False)
class Model:
    """The mechanisms that a decoder may move out of their likelier state, and what that costs.

    A solver looks for a light ``x`` with ``checks @ x == syndrome ^ default_syndrome`` (mod 2). The
    prediction is then ``flips @ x ^ default_flips``.

    Attributes:
        checks: 0/1, shape ``(detectors, mechanisms)``.
        flips: 0/1, shape ``(observables, mechanisms)``.
        weights: ``|ln((1 - p) / p)|`` of each mechanism. Only one that `rewriting` added can be infinite.
        lines: The likeliest error line of each mechanism.
        mechanism_of_line: The mechanism that each line is part of, or -1 if it was left out.
        default_lines: The error lines that are marked while every mechanism is in its likelier state.
        default_syndrome: The detectors that those lines flip.
        default_flips: The observables that those lines flip.
        dropped_checks: The detectors of mechanisms that `without` left out. They still show the sectors.
        idle: Marks the detectors that `without_idle_detectors` left out of ``checks``, if there are any.
            It and ``default_syndrome`` keep an entry for every detector of the error lines.
        disjoint: Marks the Paulis of those qubits, if any, on which they exclude each other, as they can
            given a herald. Two of them are then no way to make the third. Only strips know this.
    """

    checks: scipy.sparse.csc_array
    flips: scipy.sparse.csc_array
    weights: NDArray[np.float64]
    lines: NDArray[np.int64]
    mechanism_of_line: NDArray[np.int64]
    default_lines: NDArray[np.bool_]
    default_syndrome: NDArray[np.bool_]
    default_flips: NDArray[np.bool_]
    dropped_checks: scipy.sparse.csc_array | None = None
    idle: NDArray[np.bool_] | None = None
    disjoint: NDArray[np.bool_] | None = None

    @property
    def num_detectors(self) -> int:
        return self.checks.shape[0]

    @property
    def num_observables(self) -> int:
        return self.flips.shape[0]

    @property
    def num_mechanisms(self) -> int:
        return self.checks.shape[1]

    def without(self, dropped: NDArray[np.bool_]) -> "Model":
        """Return the model with some mechanisms left out."""
        kept = ~dropped
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return replace(
            self,
            checks=self.checks[:, kept],
            flips=self.flips[:, kept],
            weights=self.weights[kept],
            lines=self.lines[kept],
            dropped_checks=self.checks[:, dropped],
            mechanism_of_line=renumbered[self.mechanism_of_line],
        )

    def without_idle_detectors(self) -> "Model":
        """Return the model without the detectors that no mechanism flips."""
        idle = np.bincount(self.checks.indices, minlength=self.num_detectors) == 0
        if not idle.any():
            return self
        kept = np.flatnonzero(~idle)
        dropped = None if self.dropped_checks is None else select_rows(self.dropped_checks, kept)
        return replace(self, checks=select_rows(self.checks, kept), dropped_checks=dropped, idle=idle)

    @classmethod
    def from_dem(cls, dem: stim.DetectorErrorModel) -> "Model":
        return cls.from_lines(read_dem(dem))

    @classmethod
    def from_mechanisms(
        cls,
        checks: scipy.sparse.csc_array,
        flips: scipy.sparse.csc_array,
        weights: NDArray[np.float64],
        disjoint: NDArray[np.bool_] | None = None,
    ) -> "Model":
        """Take columns that are already distinct, with non-negative weights, as they are."""
        lines = np.arange(len(weights))
        defaults = (np.zeros(size, dtype=bool) for size in (len(weights), checks.shape[0], flips.shape[0]))
        return replace(cls(checks, flips, weights, lines, lines, *defaults), disjoint=disjoint)

    @classmethod
    def from_lines(cls, lines: ErrorLines) -> "Model":
        """Merge lines with equal symptoms. Mechanisms with p = 0, p = 1 or no symptom are left out."""
        symptoms = scipy.sparse.vstack([lines.checks, lines.flips], format="csc")
        symptoms.sort_indices()
        group_of_line = equal_columns(symptoms)
        merged, likeliest = merge_lines(lines.log_odds[None], group_of_line)
        log_odds, marked = merged[0], likeliest[0]
        default_lines = np.zeros(len(group_of_line), dtype=bool)
        default_lines[marked[log_odds < 0]] = True
        kept = np.isfinite(log_odds) & (np.diff(symptoms.indptr)[marked] > 0)
        return cls(
            checks=lines.checks[:, marked[kept]],
            flips=lines.flips[:, marked[kept]],
            weights=np.abs(log_odds[kept]),
            lines=marked[kept],
            mechanism_of_line=np.where(kept, np.cumsum(kept) - 1, -1)[group_of_line],
            default_lines=default_lines,
            default_syndrome=parities(lines.checks, default_lines[None])[0],
            default_flips=parities(lines.flips, default_lines[None])[0],
        )


def parities(matrix: scipy.sparse.sparray, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return ``matrix @ row`` mod 2 for each row of ``chosen``."""
    # uint8 sums wrap at 256, which keeps their parity.
    return np.ascontiguousarray((matrix @ chosen.T.astype(np.uint8)).T & 1, dtype=bool)


def select_rows(matrix: scipy.sparse.csc_array, rows: NDArray) -> scipy.sparse.csc_array:
    """Keep sorted rows that include every non-empty one, in time that ignores the rest."""
    entries = matrix.data, np.searchsorted(rows, matrix.indices), matrix.indptr
    return scipy.sparse.csc_array(entries, shape=(len(rows), matrix.shape[1]))


def equal_columns(matrix: scipy.sparse.csc_array) -> NDArray[np.int64]:
    """Number the distinct columns of a matrix with sorted indices, in order of first appearance."""
    seen: dict[bytes, int] = {}
    spans = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    return np.array([seen.setdefault(matrix.indices[a:b].tobytes(), len(seen)) for a, b in spans], np.int64)


def merge_lines(
    log_odds: NDArray[np.float64], group_of_line: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """For each row of ``log_odds``, return each group's log odds of odd parity, and its likeliest line."""
    order = np.argsort(group_of_line, kind="stable")
    groups = group_of_line[order]
    merged, lowest = log_odds[:, order], log_odds[:, order]
    likeliest = np.tile(order, (len(log_odds), 1))
    rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
    # Each round merges neighbours in pairs, and so halves every group.
    right, step = np.flatnonzero(rank), 1
    while len(right):
        due = rank[right] & step != 0
        a, b, right = right[due] - step, right[due], right[~due]
        merged[:, a] = _odd_parity(merged[:, a], merged[:, b])
        likeliest[:, a] = np.where(lowest[:, b] < lowest[:, a], likeliest[:, b], likeliest[:, a])
        lowest[:, a] = np.minimum(lowest[:, a], lowest[:, b])
        step *= 2
    first = np.flatnonzero(rank == 0)
    return merged[:, first], likeliest[:, first]


def _odd_parity(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
    """The log odds that exactly one of two independent errors happens."""
    low, high = np.minimum(abs(a), abs(b)), np.maximum(abs(a), abs(b))
    total = np.minimum(low, _UNDERFLOW) + np.minimum(high, _UNDERFLOW)
    gap = high - np.where(np.isinf(low), 0, low)
    size = low + log1p(exp(-total)) - log1p(exp(-np.minimum(gap, _UNDERFLOW)))
    return np.sign(a) * np.sign(b) * np.maximum(size, 0)
