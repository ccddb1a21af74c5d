"""Which qubit each error of a circuit's model acts on."""

import numpy as np
import stim
from numpy.typing import NDArray

from colour_ptas.model.error_lines import circuit_dem


def error_qubits(circuit: stim.Circuit) -> NDArray[np.int64]:
    """Return the qubit of each error of ``Decoder.from_stim_circuit(circuit)``, or -1 if no single one.

    stim sorts errors by what they flip, so they are not in the order of the qubits, even if they are as many.
    With a column of ``mask`` for each qubit, pass ``erasures=mask[:, error_qubits(circuit)]``.

    A wrong measurement has no single qubit. Nor has an error on two, or one that several qubits can cause.
    NumPy reads -1 as the last column, so if there are such errors, first append a column for them.

    >>> import colour_ptas
    >>> error_qubits(colour_ptas.code_capacity_circuit(3, 0.1)).tolist()
    [2, 0, 4, 3, 5, 1, 6]
    """
    dem = circuit_dem(circuit).flattened()
    qubit_of = {}
    for error in circuit.explain_detector_error_model_errors():
        qubits = {qubit for place in error.circuit_error_locations for qubit in _qubits(place)}
        if len(qubits) == 1:
            qubit_of[frozenset(str(term.dem_target) for term in error.dem_error_terms)] = qubits.pop()
    symptoms = (frozenset(map(str, line.targets_copy())) for line in dem if line.type == "error")
    return np.array([qubit_of.get(symptom, -1) for symptom in symptoms], dtype=np.int64)


def _qubits(place: stim.CircuitErrorLocation) -> list[int]:
    if place.instruction_targets.gate.startswith("HERALDED"):
        return [each.gate_target.value for each in place.instruction_targets.targets_in_range]
    return [each.gate_target.value for each in place.flipped_pauli_product] or [-1]
