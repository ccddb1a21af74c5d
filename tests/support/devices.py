"""One noise written in several ways, by plain linear algebra and with no help from the decoder."""

import numpy as np
import scipy.sparse
import stim

from colour_ptas import triangle_code


def triangle_matrices(distance):
    code = triangle_code(distance)
    return code.check_matrix.toarray(), code.logicals


def merged(checks, logicals, dead, rng):
    """Return the sums of checks, and the logicals, that avoid the dead qubits. Pivots are random."""
    checks, logicals = checks.copy(), logicals.copy()
    for qubit in np.flatnonzero(dead):
        if len(rows := np.flatnonzero(checks[:, qubit])):
            pivot = checks[rng.choice(rows)].copy()
            checks[rows] ^= pivot
            logicals[logicals[:, qubit] == 1] ^= pivot
    return checks[checks.any(axis=1)], logicals


def with_paulis(rows, sectors):
    """Return the matrix for bit flips, or with a block of columns for each of X, Z and Y."""
    paulis = [[1]] if sectors == 1 else [[1, 0, 1], [0, 1, 1]]
    return scipy.sparse.csr_array(scipy.sparse.kron(paulis, scipy.sparse.csr_array(rows)), dtype=np.uint8)


def dem_of(checks, flips, p):
    """Write a line for each column whose probability is not 0."""
    symptoms = scipy.sparse.vstack(
        [scipy.sparse.csr_array(checks), scipy.sparse.csr_array(flips)], format="csc"
    )
    symptoms.eliminate_zeros()
    names = [f"D{row}" for row in range(checks.shape[0])] + [f"L{row}" for row in range(flips.shape[0])]
    columns = np.split(symptoms.indices, symptoms.indptr[1:-1])
    lines = [
        f"error({float(own)!r}) {' '.join(names[row] for row in rows)}"
        for own, rows in zip(p, columns, strict=True)
        if own
    ]
    return stim.DetectorErrorModel(
        "\n".join([*lines, f"detector D{checks.shape[0] - 1}", f"logical_observable L{flips.shape[0] - 1}"])
    )


def times(matrix, rows):
    return (matrix @ rows.T.astype(np.uint8)).T % 2 == 1


def independent(p, sectors):
    """Return the probability of each of a qubit's independent errors, with 1 or 3 Paulis."""
    return p if sectors == 1 else (1 - np.sqrt(1 - 4 * p / 3)) / 2


def with_channel(circuit, channel, qubits):
    """Add a heralded channel to the noise of a code-capacity circuit. Its heralds come last."""
    before, layer, after = str(circuit).split("TICK\n")
    later = stim.Circuit(after).num_measurements
    shifted = stim.Circuit()
    for line in stim.Circuit(after):
        targets = [
            stim.target_rec(each.value - len(qubits))
            if each.is_measurement_record_target and each.value < -later
            else each
            for each in line.targets_copy()
        ]
        shifted.append(line.name, targets, line.gate_args_copy())
    heralds = "".join(f"DETECTOR rec[{place - len(qubits) - later}]\n" for place in range(len(qubits)))
    return stim.Circuit(
        f"{before}TICK\n{layer}{channel} {' '.join(map(str, qubits))}\nTICK\n{shifted}\n{heralds}"
    )


def running_sums(rounds, checks):
    """Return the matrix that turns a memory's differences in time into raw check values."""
    return scipy.sparse.csr_array(
        scipy.sparse.kron(np.tri(rounds), scipy.sparse.eye_array(checks)), dtype=np.uint8
    )


def surface_code(distance, paulis):
    """Return the rotated code, under one round of some Pauli errors."""
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=2, before_round_data_depolarization=0.1
    ).flattened()
    noisy = [place for place, line in enumerate(circuit) if line.name == "DEPOLARIZE1"]
    noise = stim.Circuit()
    for pauli in paulis:
        noise.append(f"{pauli}_ERROR", circuit[noisy[1]].targets_copy(), 0.1)
    circuit = circuit[: noisy[0]] + circuit[noisy[0] + 1 : noisy[1]] + noise + circuit[noisy[1] + 1 :]
    return circuit.detector_error_model()
