"""Say at which gate, on which qubits and in which round the errors of a worst case happen."""

import re
from collections.abc import Sequence

import stim

from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.runtime.wording import counted

_HEADS = ["error", "round", "tick", "gate", "fault", "flips"]
_UNKNOWN = "-"


def explain_errors(circuit: stim.Circuit, indices: Sequence[int]) -> str:
    """Return a table with a row for each of these error lines of the circuit's flattened model.

    Several faults can flip the same detectors and observables. The row shows the one that stim picks.
    """
    lines = [line for line in circuit_dem(circuit).flattened() if line.type == "error"]
    if not indices:
        return "  The decoder fails with no error at all."
    if max(indices) >= len(lines):
        raise ValueError(
            f"The worst case names error {max(indices)}, but the model has {counted(len(lines), 'error')}."
        )
    wanted = stim.DetectorErrorModel()
    for index in indices:
        wanted.append(lines[index])
    # stim blames the noise of an MPAD on the gate before it. Without that noise, the error gets no place.
    circuit = stim.Circuit(re.sub(r"(?m)^ *MPAD(\[.*?\])?\(.*?\)", "MPAD", str(circuit)))
    # stim returns the errors in an order of its own.
    explained = {
        frozenset(str(term.dem_target) for term in error.dem_error_terms): error
        for error in circuit.explain_detector_error_model_errors(
            dem_filter=wanted, reduce_to_one_representative_error=True
        )
    }
    rows = [_HEADS]
    for index in indices:
        flips = [str(target) for target in lines[index].targets_copy()]
        error = explained[frozenset(flips)]
        rows.append([str(index), _round(error), *_place(error), " ".join(flips)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _round(error: stim.ExplainedError) -> str:
    """A circuit has no rounds of its own, but by convention a detector's third coordinate is its round."""
    times = [term.coords[2] for term in error.dem_error_terms if len(term.coords) > 2]
    return f"{min(times):g}" if times else _UNKNOWN


def _place(error: stim.ExplainedError) -> list[str]:
    """Return the tick, the gate with its qubits, and the fault."""
    if not error.circuit_error_locations:
        return [_UNKNOWN] * 3
    location = error.circuit_error_locations[0]
    instruction = location.instruction_targets
    targets = [target.gate_target for target in instruction.targets_in_range]
    gate = str(stim.CircuitInstruction(instruction.gate, targets, instruction.args))
    paulis = [target.gate_target for target in location.flipped_pauli_product]
    faults = ["*".join(f"{pauli.pauli_type}{pauli.value}" for pauli in paulis)] if paulis else []
    if instruction.gate.startswith("HERALDED"):
        faults.append("heralded")
    elif location.flipped_measurement is not None:
        faults.append(f"measurement {location.flipped_measurement.record_index} flipped")
    return [str(location.tick_offset), gate, ", ".join(faults)]
