"""A local search that rewrites a whole colour code until each qubit is in at most three checks.

It lowers the sum over qubits of a penalty times the cube of their number of checks. Where it is stuck, the
penalties of crowded qubits rise (Morris, "The Breakout Method for Escaping from Local Minima", 1993). Both of
its steps keep every overlap of two checks even:

- Add one check to another.
- Add the sum of four lost qubits to each of them, if all are noiseless or all are dead.
"""

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Iterable, Sequence

_BREAKOUTS = 12
# A lost qubit looks for its three partners among so many.
_MAX_PARTNERS = 16


class Untangler:
    """Takes the qubits of each check, the terms whose sum it is, and how many qubits there are.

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
