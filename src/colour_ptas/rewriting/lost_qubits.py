"""The qubits that one sector of a colour code has lost, found from its check matrix alone.

Any two checks of a whole colour code share an even number of qubits. So if the columns M are missing from H,
then H H^T = M M^T (mod 2), and factorising the left side gives them back. Those are the *noiseless* qubits.

Round a *dead* qubit, only sums of checks are measured. But each check, less that qubit, is still a set of
errors with no syndrome. The same factorisation of the overlaps of those sets gives the dead qubits. As many
of the sets become checks again. No shot has their values, and none is needed: the dead qubits explain any
values at no cost.

The factorisation is Lempel's ("Matrix Factorization over GF(2) and Trace-Orthogonal Bases of GF(2^n)", 1975).
"""

import functools
import heapq
import itertools
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from colour_ptas.model.gf2 import as_sums, matrix_of, members, shortest_basis, split, times

# A whole code has about two qubits for each check. Dead qubits raise that a little, and noisy rounds to
# three.
MAX_QUBITS_PER_CHECK = 2.45
# A qubit is in at most three checks, and merged ones raise that only near holes.
_MAX_MEAN_CHECKS_PER_QUBIT = 4
# A model past these limits is no planar code with holes, so the search gives up. They are the checks that one
# check overlaps oddly, the lost qubits near one check, and the errors near one merged check.
_MAX_ODD_OVERLAPS, _MAX_LOST_NEARBY, _MAX_WINDOW = 32, 128, 512
_LARGEST_CHECK = 8  # as in the 4.8.8 code

_BREAKOUTS = 12
# A lost qubit looks for its three partners among so many.
_MAX_PARTNERS = 16


class WholeSector(NamedTuple):
    """A sector with its lost qubits. Those come after the given ones, and the dead come last.

    Attributes:
        checks: 0/1, shape ``(checks, qubits)``.
        basis: 0/1, shape ``(checks, given detectors)``: the map of syndromes.
        dead: How many qubits are dead.
    """

    checks: scipy.sparse.csc_array
    basis: scipy.sparse.csc_array
    dead: int


def is_local(checks: scipy.sparse.csc_array) -> bool:
    """Say if errors and detectors are small enough for a flat code. Larger ones take quadratic time."""
    sizes = np.diff(checks.indptr)
    return bool(
        sizes.min() > 0
        and sizes.max() <= _MAX_ODD_OVERLAPS
        and np.bincount(checks.indices).max() <= _MAX_WINDOW
    )


def with_lost_qubits(checks: scipy.sparse.csc_array, flips: scipy.sparse.csc_array) -> WholeSector | None:
    """Return None unless each qubit ends in one to three checks.

    ``flips`` has the observables of the first qubits. It keeps a short logical from passing for a check.
    """
    detectors, given = checks.shape
    most = MAX_QUBITS_PER_CHECK * (detectors + 1)
    if given > most or (noiseless := _factorise(checks)) is None:
        return None
    checks = scipy.sparse.hstack([checks, noiseless.columns], format="csc")
    # Where checks overlap oddly all over, as in a surface code, the missing qubits are too many or too large.
    if checks.shape[1] > most or checks.nnz > _MAX_MEAN_CHECKS_PER_QUBIT * checks.shape[1]:
        return None
    silent, live = _silent_sets(checks, flips), checks.shape[1]
    shortest = shortest_basis(silent)
    if (dead := _factorise(matrix_of(shortest, live).T.tocsc())) is None:
        return None
    # With its dead qubits a set has its true size, so the choice of a basis is made again.
    in_basis = matrix_of(filter(None, as_sums(silent, shortest)), len(shortest)).T
    its_dead = members(times(in_basis, dead.columns).T)
    whole = shortest_basis(
        [own | {live + qubit for qubit in more} for own, more in zip(silent, its_dead, strict=True)]
    )
    spanning = [*map(frozenset, members(checks.T)), *(shortest[pivot] for pivot in dead.pivots)]
    sums = as_sums([frozenset(qubit for qubit in own if qubit < live) for own in whole], spanning)
    if len(whole) != len(spanning) or None in sums:  # The detectors and the pivots must be a basis too.
        return None
    qubits = live + dead.columns.shape[1]
    code = Untangler(whole, list(filter(None, sums)), qubits)
    if not code.untangle([range(given, live), range(live, qubits)]):
        return None
    basis = matrix_of(code.terms, len(spanning)).T.tocsc()[:, :detectors]
    return WholeSector(matrix_of(code.rows_of, len(whole)), basis, dead.columns.shape[1])


class _Factors(NamedTuple):
    """Columns with the same overlaps as some rows. On the ``pivots``, their rank is the number of those."""

    columns: scipy.sparse.csc_array
    pivots: list[int]


def _factorise(rows: scipy.sparse.csc_array) -> _Factors | None:
    """Take the smallest columns first. A check with one qubit missing has that qubit as its odd overlaps."""
    overlaps, sizes = times(rows, rows.T), np.diff(rows.tocsr().indptr).tolist()
    odd = {row: set(others) for row, others in enumerate(members(overlaps)) if others}
    columns: list[set[int]] = []
    columns_at: defaultdict[int, set[int]] = defaultdict(set)
    pivots: list[int] = []

    def priority(row: int) -> tuple[bool, bool, int, int, int]:
        # The odd overlaps of a check with one qubit left are that qubit, and not a missing one.
        return sizes[row] == 1, row not in odd[row], len(odd[row]), -sizes[row], row

    def keep(column: set[int]) -> None:
        for row in column:
            columns_at[row].add(len(columns))
        columns.append(column)

    def take(place: int) -> set[int]:
        column, columns[place] = columns[place], set()
        for row in column:
            columns_at[row].remove(place)
        return column

    queue = sorted(map(priority, odd))
    while queue:
        entry = heapq.heappop(queue)
        if not odd[pivot := entry[-1]] or entry != priority(pivot):
            continue
        if len(first := set(odd[pivot])) > _MAX_ODD_OVERLAPS:
            return None
        if pivot in first:
            second, terms = first, [(first, first)]
            pivots.append(pivot)
            keep(first)
        else:
            # No column has these overlaps alone. Lempel's step turns an earlier column into three.
            partner = min(first, key=priority)
            second = set(odd[partner])
            terms, shifts = [(first, second), (second, first)], (first, second, first ^ second)
            near = sorted(set[int]().union(*(columns_at[row] for row in first | second)))
            if len(near) > _MAX_LOST_NEARBY:
                return None
            costs = [
                sum(len(columns[place] ^ shift) ** 3 for shift in shifts) - len(columns[place]) ** 3
                for place in near
            ]
            earlier = take(near[np.argmin(costs)]) if near else set()
            pivots += [pivot, partner]
            for shift in shifts:
                keep(earlier ^ shift)
        for changed, change in terms:
            for row in changed:
                odd[row] ^= change
        for row in first | second:
            heapq.heappush(queue, priority(row))
    return _Factors(matrix_of(filter(None, columns), rows.shape[0]), sorted(pivots))


def _silent_sets(checks: scipy.sparse.csc_array, flips: scipy.sparse.csc_array) -> list[frozenset[int]]:
    """Return short sets that flip nothing.

    They are the checks, and then the sets near each place that a whole code would not have: a
    noiseless qubit, one with a single check or over three, or two checks that share over two qubits.
    """
    columns_of, rows_of = members(checks.T), members(checks)
    with_flips = members(scipy.sparse.vstack([checks[:, : flips.shape[1]], flips]))
    found = dict.fromkeys(map(frozenset, columns_of))
    unusual = [
        rows for column, rows in enumerate(rows_of) if len(rows) not in (2, 3) or column >= len(with_flips)
    ]
    shared = scipy.sparse.triu(checks.astype(np.int64) @ checks.T, k=1, format="coo")
    centres = set[int]().union(*unusual, *(ends[shared.data > 2].tolist() for ends in shared.coords))

    def around(rows: Iterable[int]) -> set[int]:
        return {other for row in rows for column in columns_of[row] for other in rows_of[column]}

    # A check that no detector holds any more lies round a qubit, and not round a row.
    middles = {(row,) for row in around(centres)} | {
        tuple(rows_of[column])
        for row in around(centres)
        for column in columns_of[row]
        if len(rows_of[column]) < 3
    }
    for middle in sorted(middles):
        window = sorted({column for row in around(middle) for column in columns_of[row]})
        if len(window) > _MAX_WINDOW:
            continue
        symptoms = (
            with_flips if window[-1] < len(with_flips) else rows_of
        )  # The last qubits have no known flips.
        bit_of: defaultdict[int, int] = defaultdict(itertools.count(len(window)).__next__)
        tagged = [
            sum(1 << bit_of[row] for row in symptoms[column]) | 1 << place
            for place, column in enumerate(window)
        ]
        for silent in _shortened(split(tagged, -1 << len(window))[1]):
            if silent.bit_count() <= _LARGEST_CHECK:
                found[frozenset(column for place, column in enumerate(window) if silent >> place & 1)] = None
    return list(found)


def _shortened(vectors: list[int]) -> list[int]:
    """Add vectors to each other while that shortens any."""
    has_gained = True
    while has_gained:
        has_gained = False
        for one, other in itertools.permutations(range(len(vectors)), 2):
            if (both := vectors[one] ^ vectors[other]).bit_count() < vectors[one].bit_count():
                vectors[one], has_gained = both, True
    return vectors


class Untangler:
    """A local search that rewrites a whole colour code until each qubit is in at most three checks.

    It lowers the sum over qubits of a penalty times the cube of their number of checks. Where it is stuck,
    the penalties of crowded qubits rise (Morris, "The Breakout Method for Escaping from Local Minima", 1993).
    One move adds a check to another. The other adds the sum of four lost qubits to each of them, if all are
    noiseless or all are dead. Both keep every overlap of two checks even.

    It takes the qubits of each check, the terms whose sum that check is, and the number of qubits.

    Attributes:
        terms: The terms of each check as it now stands.
        rows_of: The checks of each qubit.
    """

    def __init__(self, checks: Sequence[Iterable[int]], terms: Sequence[Iterable[int]], count: int) -> None:
        self._qubits_of, self.terms = list(map(set, checks)), list(map(set, terms))
        self._penalties = Counter[int]()
        self.rows_of: list[set[int]] = [set() for _ in range(count)]
        for row, qubits in enumerate(self._qubits_of):
            for qubit in qubits:
                self.rows_of[qubit].add(row)

    def untangle(self, lost: list[range]) -> bool:
        """``lost`` has the qubits of each kind. Say whether every qubit ends in one to three checks."""
        self._add_checks(set(range(len(self.terms))))
        for _ in range(_BREAKOUTS):
            crowded = self._crowded()
            near = self._qubits_near(crowded)
            for kind in lost:
                self._mix_lost_qubits({qubit for qubit in near if qubit in kind})
            self._add_checks(self._rows_near(near))
            self._penalties.update(self._crowded())
        if self._penalties:
            self._penalties.clear()
            self._add_checks(set(range(len(self.terms))))
        return all(self.rows_of) and not self._crowded()

    def _crowded(self) -> list[int]:
        return [qubit for qubit, rows in enumerate(self.rows_of) if len(rows) > 3]

    def _rows_near(self, qubits: Iterable[int]) -> set[int]:
        return {row for qubit in qubits for row in self.rows_of[qubit]}

    def _qubits_near(self, qubits: Iterable[int]) -> set[int]:
        return {qubit for row in self._rows_near(qubits) for qubit in self._qubits_of[row]}

    def _cost(self, qubit: int, size: int) -> int:
        """Return the change if a qubit were in so many checks."""
        return (1 + self._penalties[qubit]) * (size**3 - len(self.rows_of[qubit]) ** 3)

    def _toggle(self, row: int, qubit: int) -> None:
        self._qubits_of[row] ^= {qubit}
        self.rows_of[qubit] ^= {row}

    def _add_checks(self, waiting: set[int]) -> None:
        def cost(row: int, other: int) -> int:
            return sum(
                self._cost(qubit, len(self.rows_of[qubit] ^ {row})) for qubit in self._qubits_of[other]
            )

        while waiting:
            for row in sorted(waiting):
                waiting.remove(row)
                near = self._rows_near(self._qubits_of[row]) - {row}
                if near and (best := min((cost(row, other), other) for other in near))[0] < 0:
                    other = best[1]
                    self.terms[row] ^= self.terms[other]
                    for qubit in self._qubits_of[other]:
                        self._toggle(row, qubit)
                    waiting |= near | self._rows_near(self._qubits_of[other]) | {row}

    def _mix_lost_qubits(self, lost: set[int]) -> None:
        for first in sorted(lost):
            partners = sorted(self._qubits_near(self._qubits_near([first])) & lost - {first})
            for others in itertools.combinations(partners[:_MAX_PARTNERS], 3):
                four = first, *others
                total = functools.reduce(operator.xor, (self.rows_of[qubit] for qubit in four))
                if sum(self._cost(qubit, len(self.rows_of[qubit] ^ total)) for qubit in four) < 0:
                    for row, qubit in itertools.product(total, four):
                        self._toggle(row, qubit)
