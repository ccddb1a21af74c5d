"""A user's error model, line by line: read from stim or from a check matrix, and held to the size limits.

A small circuit can have a huge model. If a qubit is measured again and again with no reset, an error flips
every later detector. So a circuit's model is first estimated in linear time: a fixed sample of single Pauli
errors goes through stim's flip simulator, and what they flip is counted.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import stim
from numpy.typing import ArrayLike, NDArray

from colour_ptas.runtime import portable_math

MAX_ERRORS = 1_000_000
MAX_DETECTORS = 1_000_000
MAX_OBSERVABLES = 10_000
MAX_QUBITS = 1_000_000
MAX_TARGETS = 20_000_000
# Above MAX_TARGETS, since it is held against an estimate, made before equal errors are merged.
MAX_FLIPS = 2 * MAX_TARGETS
# Local errors flip few detectors each. Past both of these, the graph of detectors is too dense to work on.
MAX_DETECTOR_PAIRS, MAX_PAIRS_PER_MECHANISM = 5_000_000, 50

_MIN_SAMPLES, _MAX_SAMPLES = 256, 2048
_SIMULATOR_BITS = 2**30
_PAULIS = {"X_ERROR": "X", "Y_ERROR": "Y", "Z_ERROR": "Z", "I_ERROR": "", "II_ERROR": ""}


@dataclass(frozen=True, eq=False)
class ErrorLines:
    """One column per error line, in the user's order.

    Attributes:
        checks: 0/1, shape ``(detectors, lines)``.
        flips: 0/1, shape ``(observables, lines)``.
        log_odds: ``ln((1 - p) / p)``; infinite where p is 0 or 1.
    """

    checks: scipy.sparse.csc_array
    flips: scipy.sparse.csc_array
    log_odds: NDArray[np.float64]


def read_dem(dem: stim.DetectorErrorModel) -> ErrorLines:
    """Read the error lines of ``dem.flattened()``."""
    check_stim_type(dem, stim.DetectorErrorModel)
    check_size(dem)
    probabilities: list[float] = []
    detectors: list[tuple[int, int]] = []
    observables: list[tuple[int, int]] = []
    for instruction in dem.flattened():
        if instruction.type == "error":
            for target in instruction.targets_copy():
                if not target.is_separator():
                    entries = observables if target.is_logical_observable_id() else detectors
                    entries.append((target.val, len(probabilities)))
            probabilities.append(instruction.args_copy()[0])
    return ErrorLines(
        _parity_matrix(detectors, (dem.num_detectors, len(probabilities))),
        _parity_matrix(observables, (dem.num_observables, len(probabilities))),
        _log_odds(np.array(probabilities, dtype=np.float64)),
    )


def circuit_dem(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Return a circuit's error model, with its errors whole."""
    check_stim_type(circuit, stim.Circuit)
    check_size(circuit)
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def read_check_matrix(
    check_matrix: Any, weights: ArrayLike | None, error_probabilities: ArrayLike | None, faults_matrix: Any
) -> ErrorLines:
    """Read one error line per column. As in PyMatching, ``faults_matrix`` defaults to the identity."""
    checks = _binary_matrix("The check matrix", check_matrix, MAX_DETECTORS)
    columns = checks.shape[1]
    if faults_matrix is None:
        flips = scipy.sparse.eye_array(columns, dtype=np.uint8, format="csc")
    else:
        flips = _binary_matrix("faults_matrix", faults_matrix, MAX_ERRORS)
    if flips.shape[1] != columns:
        raise ValueError(f"faults_matrix has {flips.shape[1]} columns, but the check matrix has {columns}.")
    if error_probabilities is None:
        return ErrorLines(checks, flips, _per_column("weights", 1.0 if weights is None else weights, columns))
    if weights is not None:
        raise ValueError("Give weights or error_probabilities, not both: each determines the other.")
    probabilities = _per_column("error_probabilities", error_probabilities, columns)
    outside = (probabilities < 0) | (probabilities > 1)
    if outside.any():
        column = np.argmax(outside)
        raise ValueError(f"error_probabilities[{column}] is {probabilities[column]}, outside 0 to 1.")
    return ErrorLines(checks, flips, _log_odds(probabilities))


def check_stim_type(value: object, *expected: type) -> None:
    """Refuse any other type. A fork of stim has classes of the same names, so those get their module."""
    if isinstance(value, expected):
        return
    names, found = [each.__name__ for each in expected], type(value).__name__
    if found in names:
        found = (
            f"the {found} of the module {type(value).__module__}. Convert it with stim.{found}(str(...)), "
            "which works if it holds only instructions that stim knows"
        )
    raise ValueError(f"Expected a stim.{' or stim.'.join(names)}, not {found}.")


def check_size(source: stim.DetectorErrorModel | stim.Circuit) -> None:
    """Refuse a model or circuit that is past the limits, without expanding its repeat blocks."""
    # First, because stim's own counts wrap around at 2^64.
    _check_limit("instructions and targets once repeat blocks are expanded", _length(source), MAX_TARGETS)
    if isinstance(source, stim.Circuit):
        _check_limit("qubits", source.num_qubits, MAX_QUBITS)
    else:
        _check_limit("errors", source.num_errors, MAX_ERRORS)
    _check_limit("detectors", source.num_detectors, MAX_DETECTORS)
    _check_limit("observables", source.num_observables, MAX_OBSERVABLES)
    if isinstance(source, stim.Circuit):
        _check_flips(source)


def check_sparse(checks: scipy.sparse.csc_array) -> None:
    pairs = int((np.diff(checks.indptr).astype(np.int64) ** 2).sum())
    if pairs > (limit := max(MAX_DETECTOR_PAIRS, MAX_PAIRS_PER_MECHANISM * checks.shape[1])):
        raise ValueError(
            f"The model's errors link {pairs:,} pairs of detectors; the limit is {limit:,}. "
            "This decoder is built for local noise, whose errors flip a few detectors each."
        )


def _check_flips(circuit: stim.Circuit) -> None:
    paulis = count_paulis(circuit)
    if paulis * (circuit.num_detectors + circuit.num_observables) <= MAX_FLIPS:
        return
    try:
        flips = estimate_flips(circuit, paulis)
    except IndexError as error:  # stim's error for a record before the first measurement
        raise ValueError(str(error)) from None
    if flips > MAX_FLIPS:
        raise ValueError(
            f"The circuit's error model would be too large: its {paulis:,} Pauli errors flip about {flips:,} "
            f"detectors and observables in all; the limit is {MAX_FLIPS:,}. If a qubit is measured "
            "repeatedly with no reset, have each detector compare a result with the one before."
        )


def _length(source: stim.DetectorErrorModel | stim.Circuit) -> int:
    total, shift, blocks = 0, 0, [(source, 1)]
    while blocks and total <= MAX_TARGETS:
        block, repeats = blocks.pop()
        total += repeats
        for index in range(len(block)):
            if total > MAX_TARGETS:
                break
            item = block[index]
            if isinstance(item, stim.DemRepeatBlock | stim.CircuitRepeatBlock):
                blocks.append((item.body_copy(), repeats * item.repeat_count))
            else:
                targets = item.targets_copy()
                total += repeats * (1 + len(targets))
                if isinstance(item, stim.DemInstruction) and item.type == "shift_detectors":
                    shift += repeats * targets[0]
    if total <= MAX_TARGETS:
        _check_limit("detectors in shifts", shift, MAX_DETECTORS)
    return total


def as_array(name: str, values: ArrayLike) -> NDArray:
    """Return a caller's argument as an array, or say which argument is ragged."""
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(f"Expected {name} as one array, but its rows differ in length.") from error


def _check_limit(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(f"The model has at least {count:,} {what}; the limit is {limit:,}.")


def _log_odds(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    return portable_math.log(1 - probabilities) - portable_math.log(probabilities)


def _parity_matrix(entries: list[tuple[int, int]], shape: tuple[int, int]) -> scipy.sparse.csc_array:
    """Entries that are listed twice cancel, as they do across a ``^`` separator."""
    rows, columns = np.array(entries, dtype=np.int64).reshape(-1, 2).T
    matrix = scipy.sparse.csc_array((np.ones(len(rows), dtype=np.uint8), (rows, columns)), shape=shape)
    matrix.data &= 1
    matrix.eliminate_zeros()
    return matrix


def _binary_matrix(name: str, matrix: Any, max_rows: int) -> scipy.sparse.csc_array:
    if not scipy.sparse.issparse(matrix):
        matrix = as_array(name.lower(), matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a 2D array of 0s and 1s, not {matrix.dtype} {matrix.shape}.")
    _check_limit("rows", matrix.shape[0], max_rows)
    _check_limit("errors", matrix.shape[1], MAX_ERRORS)
    matrix = scipy.sparse.csc_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (matrix.data != 1).any():
        raise ValueError(f"{name} must hold only 0s and 1s, but holds {matrix.data[matrix.data != 1][0]}.")
    return matrix.astype(np.uint8)


def _per_column(name: str, values: ArrayLike, columns: int) -> NDArray[np.float64]:
    array = as_array(name, values)
    if array.dtype.kind not in "iuf" or array.shape not in ((), (columns,)):
        raise ValueError(f"{name} must be a number or {columns} numbers, not {array.dtype} {array.shape}.")
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN.")
    return np.broadcast_to(array, columns).astype(np.float64)


def count_paulis(circuit: stim.Circuit) -> int:
    """Count the single-qubit Pauli errors of the noise channels, with repeat blocks expanded."""
    total, blocks = 0, [(circuit, 1)]
    while blocks:
        block, repeats = blocks.pop()
        for item in block:
            if isinstance(item, stim.CircuitRepeatBlock):
                blocks.append((item.body_copy(), repeats * item.repeat_count))
            elif paulis := _paulis(item):
                total += repeats * len(paulis) * len(item.targets_copy())
    return total


def estimate_flips(circuit: stim.Circuit, num_paulis: int) -> int:
    """Estimate the detectors and observables that those errors flip, summed over the errors."""
    rows = 2 * circuit.num_qubits + circuit.num_measurements + circuit.num_detectors
    samples = min(num_paulis, _MAX_SAMPLES, max(_MIN_SAMPLES, _SIMULATOR_BITS // rows))
    probe = _Probe(circuit, sorted(random.Random(0).sample(range(num_paulis), samples), reverse=True))
    # A stack, since blocks may nest deeper than Python recurses.
    running = [probe.run(circuit)]
    while running:
        if (body := next(running[-1], None)) is None:
            running.pop()
        else:
            running.append(probe.run(body))
    simulator = probe.simulator
    flips = simulator.get_detector_flips(bit_packed=True), simulator.get_observable_flips(bit_packed=True)
    return sum(int(np.bitwise_count(part).sum()) for part in flips) * num_paulis // samples


class _Probe:
    """Runs a circuit with no noise but one picked error in each instance. ``picks`` is in falling order."""

    def __init__(self, circuit: stim.Circuit, picks: list[int]) -> None:
        self.simulator = stim.FlipSimulator(
            batch_size=len(picks), num_qubits=circuit.num_qubits, disable_stabilizer_randomization=True
        )
        self._picks, self._passed = picks, 0

    def run(self, block: stim.Circuit) -> Iterator[stim.Circuit]:
        """Run a block, yielding each pass of an inner block that holds a pick, for the caller to run."""
        for index, item in enumerate(block):
            if isinstance(item, stim.CircuitRepeatBlock):
                yield from self._repeat(item.body_copy(), item.repeat_count)
                continue
            self.simulator.do(block[index : index + 1].without_noise())
            if paulis := _paulis(item):
                targets, first = item.targets_copy(), self._passed
                self._passed += len(paulis) * len(targets)
                while self._picks and self._picks[-1] < self._passed:
                    target, pauli = divmod(self._picks.pop() - first, len(paulis))
                    if (qubit := targets[target].qubit_value) is not None:
                        self.simulator.set_pauli_flip(
                            paulis[pauli], qubit_index=qubit, instance_index=len(self._picks)
                        )

    def _repeat(self, body: stim.Circuit, left: int) -> Iterator[stim.Circuit]:
        each, quiet = count_paulis(body), body.without_noise()
        while left:
            skipped = min(left, (self._picks[-1] - self._passed) // each) if each and self._picks else left
            self.simulator.do(quiet * skipped)
            self._passed += each * skipped
            left -= skipped
            if left:
                yield body
                left -= 1


def _paulis(instruction: stim.CircuitInstruction) -> str:
    """The Paulis to try on each target. A noisy result flips only the detectors that list it."""
    gate = stim.gate_data(instruction.name)
    is_measurement = gate.produces_measurements and not gate.name.startswith("HERALDED")
    if not gate.is_noisy_gate or is_measurement or not any(instruction.gate_args_copy()):
        return ""
    return _PAULIS.get(gate.name, "XYZ")
