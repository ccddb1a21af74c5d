"""The size of a circuit's error model, estimated in linear time without building it.

Where a qubit is measured again and again with no reset, an error flips every later detector, and the model
is quadratic in the circuit. So follow a fixed sample of single Pauli errors through the circuit, each in an
instance of stim's flip simulator, and count what they flip.
"""

import random
from collections.abc import Iterator

import numpy as np
import stim

_MIN_SAMPLES, _MAX_SAMPLES = 256, 2048
_SIMULATOR_BITS = 2**30
_PAULIS = {"X_ERROR": "X", "Y_ERROR": "Y", "Z_ERROR": "Z", "I_ERROR": "", "II_ERROR": ""}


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
