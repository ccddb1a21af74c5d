"""Heralds: detectors that say that a qubit was hit, where a check gives a parity."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model import Model


def find_heralds(model: Model, detectors: NDArray[np.int64]) -> list[int]:
    """Return the heralds among these distinct detectors, judged by what else their mechanisms flip.

    Those other symptoms are all errors that also happen unheralded, or else they are the Paulis of one
    qubit in the bulk. A check has several faces, and what is left of a face without it is no error.
    """
    checks = model.checks[detectors]
    symptoms = scipy.sparse.vstack([checks, model.flips], format="csc")
    columns = [frozenset(column.tolist()) for column in np.split(symptoms.indices, symptoms.indptr[1:-1])]
    errors, rows = set(columns), checks.tocsr()
    in_bulk, heralds = np.diff(checks.indptr) >= 3, []
    for row, mechanisms in enumerate(np.split(rows.indices, rows.indptr[1:-1])):
        others = {columns[mechanism] - {row} for mechanism in mechanisms} - {frozenset()}
        if _is_bulk_qubit(others, len(detectors)):
            heralds.append(row)
        elif others and others <= errors:
            # The end of a repetition code and a Steane code's checks get here too. Only a herald
            # leaves a colour code behind: a face of three checks that it has no part in.
            nearby = rows[[check for check in set().union(*others) if check < len(detectors)]].indices
            if any(row not in columns[mechanism] for mechanism in nearby[in_bulk[nearby]]):
                heralds.append(row)
    return detectors[heralds].tolist()


def _is_bulk_qubit(symptoms: set[frozenset[int]], num_detectors: int) -> bool:
    """Whether these are one Pauli or all three, on a qubit that is in three checks."""
    if len(symptoms) not in (1, 3) or any(a ^ b not in symptoms for a in symptoms for b in symptoms - {a}):
        return False
    return any(sum(row < num_detectors for row in symptom) >= 3 for symptom in symptoms)
