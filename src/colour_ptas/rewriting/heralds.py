"""Find a model's heralds: the detectors that say that one qubit was hit, where a check gives a parity.

Apart from the herald itself, each of its errors flips what a Pauli on that qubit flips, or nothing at all.
That remainder of an error's symptom is called its *rest* here.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model import Model
from colour_ptas.model.gf2 import members
from colour_ptas.model.lattice import neighbours
from colour_ptas.runtime.wording import counted

# Each herald of a qubit doubles the table of its weights.
MAX_HERALDS_PER_QUBIT = 4
# An error that flips more possible heralds than this is not local noise. Skipping it keeps the search linear.
_MAX_CANDIDATES_PER_ERROR = 16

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
    rests, paulis = {}, {}
    for row in _candidates(model, np.bincount(model.checks.indices, minlength=model.num_detectors) <= 4):
        own = dict(errors.rests(row))
        if (span := _span(set(own))) and errors.could_herald(set(own)):
            rests[row], paulis[row] = own, span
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


def cautions(model: Model) -> list[str]:
    """Warn of heralds whose errors seem to have the probabilities that hold once the herald has fired.

    Such a herald has an error with p = 1/2. Each of its errors also exists without the herald, and is rarer
    there. So none fires the herald alone, as one of an erasure's does. A dead qubit's checks differ too.
    """
    errors = _Errors(model)

    def is_conditional(row: int) -> bool:
        twins = ((errors.find(rest), own) for rest, own in errors.rests(row))
        return all(twin >= 0 and model.weights[twin] > model.weights[own] for twin, own in twins)

    if not (
        rows := list(filter(is_conditional, _candidates(model, _rows_of(model.checks, model.weights == 0))))
    ):
        return []
    return [
        f"The model seems to have {counted(len(rows), 'conditional herald')}, such as D{rows[0]}: its errors "
        "have p = 1/2 and none fires it alone, which is how deltakit writes leakage. The model is decoded as "
        "it is written, so a herald that fires counts as a sure error, and far more shots fail than need to. "
        "Remove the heralds and their errors from the model, and pass them to Decoder.decode_batch as the "
        "mask 'erasures'. Or write the leakage with stim's HERALDED_ERASE."
    ]


def _candidates(model: Model, is_marked: NDArray[np.bool_]) -> list[int]:
    """Return the marked detectors, but for those of an error that flips too many of them."""
    is_crowded = model.checks.T @ is_marked.astype(np.int64) > _MAX_CANDIDATES_PER_ERROR
    return list(np.flatnonzero(is_marked & ~_rows_of(model.checks, is_crowded)).tolist())


def _rows_of(matrix: scipy.sparse.csc_array, columns: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.bincount(matrix[:, columns].indices, minlength=matrix.shape[0]) > 0


def _span(symptoms: set[Symptom]) -> list[Symptom] | None:
    """Return all sums of these symptoms, in the order of a qubit's values, unless there are over four."""
    span = [Symptom()]
    for symptom in sorted(symptoms, key=lambda each: (len(each), sorted(each))):
        if symptom not in span:
            span += [symptom ^ other for other in span]
    return span if len(span) <= 4 else None


class _Errors:
    """A model's symptoms, read only where they are needed. No question scans a detector's neighbours."""

    def __init__(self, model: Model) -> None:
        self._num_detectors, sizes = model.num_detectors, np.diff(model.checks.indptr)
        self._columns = scipy.sparse.vstack([model.checks, model.flips], format="csc").sorted_indices()
        self._rows = self._columns.tocsr()
        self._has_large_error = _rows_of(self._columns, sizes >= 3)
        self._triples = neighbours(model.checks[:, sizes == 3])

    def rests(self, row: int) -> Iterator[tuple[Symptom, int]]:
        """Yield what else each mechanism of a detector flips, and the mechanism."""
        starts, rows = self._columns.indptr, self._columns.indices
        for mechanism in self._rows.indices[self._rows.indptr[row] : self._rows.indptr[row + 1]].tolist():
            yield Symptom(rows[starts[mechanism] : starts[mechanism + 1]].tolist()) - {row}, mechanism

    def find(self, symptom: Symptom) -> int:
        return self._mechanism_with.get(tuple(sorted(symptom)), -1)

    def could_herald(self, rests: set[Symptom]) -> bool:
        """Say if a detector differs from any check, even one at a corner or beside a hole.

        ``rests`` has what else each of its errors flips.
        """
        paulis = rests - {Symptom()}
        if all(self.find(pauli) >= 0 for pauli in paulis) or (len(paulis) == 1 and len(rests) == 2):
            return True
        if len(rests) < 3:
            return False
        # What is left of a corner's qubits lies in one sector, and so within some error of three detectors.
        flipped = self._detectors(Symptom().union(*paulis))
        return len(flipped) != 2 or self._triples[tuple(flipped)] < 2

    def must_herald(self, rests: set[Symptom]) -> bool:
        """The end of a repetition code could be a herald too. Only a true one leaves a colour code behind."""
        if any(len(self._detectors(rest)) >= 3 for rest in rests):
            return True
        has_plain_errors = all(self.find(rest) >= 0 for rest in rests if rest)
        return has_plain_errors and any(self._has_large_error[row] for rest in rests for row in rest)

    @functools.cached_property
    def _mechanism_with(self) -> dict[tuple[int, ...], int]:
        return {tuple(rows): mechanism for mechanism, rows in enumerate(members(self._columns))}

    def _detectors(self, symptom: Symptom) -> list[int]:
        return [row for row in symptom if row < self._num_detectors]
