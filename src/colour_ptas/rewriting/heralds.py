"""Heralds: detectors that say that a qubit was hit, where a check gives a parity.

Without the herald, each of its errors is a Pauli on that one qubit, or nothing.
"""

import functools
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse

from colour_ptas.model import Model

# Each herald of a qubit doubles the table of its weights.
MAX_HERALDS_PER_QUBIT = 4

# Detectors, and then observables, which are numbered after them.
Symptom = frozenset[int]


class HeraldedQubit(NamedTuple):
    """Mechanisms are listed by the value that they give the qubit, with -1 for none.

    Attributes:
        symptoms: What each of its two or four values flips.
        plain: Its mechanisms that have no herald.
        heralded: The mechanisms of each of its heralds, by detector.
    """

    symptoms: list[Symptom]
    plain: list[int]
    heralded: dict[int, list[int]]


def find_heralded_qubits(model: Model) -> list[HeraldedQubit]:
    """Return nothing unless the heralds fall into separate qubits, which those of noisy gates do not."""
    errors = _Errors(model)
    rests = {
        row: errors.rests(row)
        for row in np.flatnonzero(np.diff(errors.rows.indptr)[: model.num_detectors] <= 4).tolist()
    }
    paulis = {
        row: span for row, own in rests.items() if (span := _span(set(own))) and errors.could_herald(set(own))
    }
    uses = Counter(mechanism for row in paulis for mechanism in rests[row].values())
    paulis = {
        row: span for row, span in paulis.items() if all(uses[each] == 1 for each in rests[row].values())
    }
    if not any(errors.must_herald(set(rests[row])) for row in paulis):
        return []
    qubits: list[HeraldedQubit] = []
    qubit_with: dict[Symptom, HeraldedQubit] = {}
    for row in sorted(paulis, key=lambda row: -len(paulis[row])):
        span = paulis[row]
        if not (known := [qubit_with[pauli] for pauli in span[1:] if pauli in qubit_with]):
            qubits.append(HeraldedQubit(span, list(map(errors.find, span)), {}))
            qubit_with.update(dict.fromkeys(span[1:], qubits[-1]))
        qubit = known[0] if known else qubits[-1]
        if not set(span) <= set(qubit.symptoms) or len(qubit.heralded) == MAX_HERALDS_PER_QUBIT:
            return []
        qubit.heralded[row] = [rests[row].get(pauli, -1) for pauli in qubit.symptoms]
    return qubits


def _span(symptoms: set[Symptom]) -> list[Symptom] | None:
    """Return all sums of these symptoms, in the order of a qubit's values, unless there are over four."""
    span = [Symptom()]
    for symptom in sorted(symptoms, key=lambda each: (len(each), sorted(each))):
        if symptom not in span:
            span += [symptom ^ other for other in span]
    return span if len(span) <= 4 else None


class _Errors:
    """A model's symptoms, read only where they are needed."""

    def __init__(self, model: Model) -> None:
        self._detectors = model.num_detectors
        columns = scipy.sparse.vstack([model.checks, model.flips], format="csc")
        self.rows = columns.tocsr()
        self._symptom = functools.cache(
            lambda column: Symptom(
                columns.indices[columns.indptr[column] : columns.indptr[column + 1]].tolist()
            )
        )

    def rests(self, row: int) -> dict[Symptom, int]:
        """Return the mechanisms of a detector, by what else they flip."""
        return {self._symptom(mechanism) - {row}: mechanism for mechanism in self._mechanisms(row)}

    def find(self, symptom: Symptom) -> int:
        near = self._mechanisms(min(symptom)) if symptom else []
        return next((mechanism for mechanism in near if self._symptom(mechanism) == symptom), -1)

    def could_herald(self, rests: set[Symptom]) -> bool:
        """Whether a detector with these rests is unlike a check, even one at a corner or beside a hole."""
        paulis = rests - {Symptom()}
        if all(self.find(pauli) >= 0 for pauli in paulis) or (len(paulis) == 1 and len(rests) == 2):
            return True
        if len(rests) < 3:
            return False
        # What is left of a corner's qubits lies in one sector, and so within some error of three detectors.
        flipped = {row for pauli in paulis for row in pauli if row < self._detectors}
        near = map(self._symptom, self._mechanisms(min(flipped)) if len(flipped) == 2 else [])
        return sum(flipped < symptom and self._size(symptom) == 3 for symptom in near) < 2

    def must_herald(self, rests: set[Symptom]) -> bool:
        """The end of a repetition code could be a herald too. Only a true one leaves a colour code behind."""
        if any(self._size(rest) >= 3 for rest in rests):
            return True
        near = (each for rest in rests for row in rest for each in self._mechanisms(row))
        has_plain_errors = all(self.find(rest) >= 0 for rest in rests if rest)
        return has_plain_errors and any(self._size(self._symptom(each)) >= 3 for each in near)

    def _mechanisms(self, row: int) -> list[int]:
        return list(self.rows.indices[self.rows.indptr[row] : self.rows.indptr[row + 1]].tolist())

    def _size(self, symptom: Symptom) -> int:
        return sum(row < self._detectors for row in symptom)
