"""Memories of a colour code with perfect gates, and the qubit on which each error of a circuit acts."""

import math
import numbers
import random
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray

from colour_ptas.codes import HEXAGONAL, TriangleCode, check_lattice, data_qubits, triangle_code
from colour_ptas.model.error_lines import MAX_ERRORS, circuit_dem

CODE_CAPACITY_NOISES = ("bitflip", "depolarising")
PHENOMENOLOGICAL = "phenomenological"
_BASES = {"bitflip": "Z", "depolarising": "ZX"}


def noise_name(name: object) -> str:
    """Return a noise's name in our spelling, so that "depolarizing" is as good as "depolarising"."""
    return str(name).replace("izing", "ising")


class Device(NamedTuple):
    """The arguments that shape a circuit, beside its distance, p, noise and rounds.

    A ``measurement`` of "p" follows the circuit's p.
    """

    bias: float | None = None
    erasure: float = 0
    dead: float = 0
    dead_seed: int = 0
    measurement: float | Literal["p"] | None = None
    lattice: str = HEXAGONAL

    @property
    def terms(self) -> dict[str, float | str]:
        """Return those that change the circuit."""
        defaults = self._field_defaults | {"dead_seed": None if self.dead else self.dead_seed}
        return {name: value for name, value in self._asdict().items() if value != defaults[name]}

    def has_rounds(self, noise: str) -> bool:
        return noise not in CODE_CAPACITY_NOISES or self.measurement is not None

    def check(self, noise: str) -> None:
        shares = {"erasure": self.erasure, "dead": self.dead}
        shares |= (
            {} if self.measurement is None or self.measurement == "p" else {"measurement": self.measurement}
        )
        for name, share in shares.items():
            if not _is_number(share) or not 0 <= share <= 1:
                raise ValueError(f"{name} must be a number from 0 to 1, not {share!r}. Write 5% as 0.05.")
        if (
            not _is_number(self.dead_seed)
            or not isinstance(self.dead_seed, numbers.Integral)
            or self.dead_seed < 0
        ):
            raise ValueError(f"dead_seed must be a whole number, 0 or more, not {self.dead_seed!r}.")
        if self.bias is not None and (not _is_number(self.bias) or not self.bias >= 0):
            raise ValueError(f"bias must be a number, 0 or more, not {self.bias!r}.")
        check_lattice(self.lattice)
        if self.bias is not None and noise != "depolarising":
            raise ValueError(
                f"A bias shares p among X, Y and Z, so it needs depolarising noise, not {noise}."
            )
        if self.dead and self.has_rounds(noise):
            raise ValueError("Dead qubits are generated at code capacity, and not with noisy measurements.")
        if self.terms and noise not in (*CODE_CAPACITY_NOISES, PHENOMENOLOGICAL):
            raise ValueError(
                f"The superdense memory, which has {noise} noise, takes no {next(iter(self.terms))} option."
            )


def code_capacity_circuit(
    distance: int,
    p: float,
    *,
    noise: str = "bitflip",
    bias: float | None = None,
    erasure: float = 0,
    dead: float = 0,
    dead_seed: int = 0,
    lattice: str = "6.6.6",
) -> stim.Circuit:
    """Return a memory experiment with one layer of data noise and perfect measurements.

    Args:
        distance: An odd code distance, from 3 to 501.
        p: The probability of an error on each data qubit.
        noise: ``"bitflip"`` applies X, and has Z checks and one observable. ``"depolarising"``
            applies X, Y or Z with probability ``p / 3`` each, and has both kinds of check and two
            observables (logical Z, then X), so that every logical error counts. It may be spelt with a z.
        bias: With depolarising noise, the probability of Z over that of X and Y together. X and Y stay
            equal, and the three add up to ``p``. So 0.5 is no bias, and ``math.inf`` leaves only Z.
        erasure: The probability that ``HERALDED_ERASE`` hits each live qubit, on top of the other noise.
        dead: The share of qubits that are dead, rounded to a whole number of them. They are fully mixed,
            which is the same as measuring only the products of checks that avoid them.
        dead_seed: It picks the dead qubits.
        lattice: ``"6.6.6"``, with (3 d^2 + 1) / 4 qubits, or ``"4.8.8"``, with (d^2 + 2 d - 1) / 2.

    Detectors carry ``(x, y, 0, k)``, where ``k`` is Chromobius's basis and colour: 0 to 2 for X
    checks and 3 to 5 for Z checks. Heralds follow the checks, with ``k = -1``. stim orders the model's errors
    unlike the qubits: see `error_qubits`.

    >>> circuit = code_capacity_circuit(5, 0.05)
    >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
    (19, 9, 1)
    """
    noise = _checked_noise(noise, p)
    Device(bias, erasure, dead, dead_seed).check(noise)
    code = triangle_code(distance, lattice=lattice)
    count, qubits = code.check_matrix.shape
    live, mixed = _live_and_dead(qubits, dead, dead_seed)
    heralded, bases = live if erasure else [], _BASES[noise]
    measurements = [f"MPP {_checks(code, basis)}" for basis in bases] + _logicals(code, bases)
    per_round = len(bases) * (count + 1)

    def both_rounds(measurement: int) -> str:
        return f"rec[{measurement - 2 * per_round - len(heralded)}] rec[{measurement - per_round}]"

    layer = _data_noise(noise, p, bias, live)
    layer += _data_noise(noise, 0.5 if noise == "bitflip" else 0.75, None, mixed)
    layer += _applied("HERALDED_ERASE", [erasure], heralded)
    lines = [*_qubit_coordinates(code), *measurements, "TICK", *layer, "TICK", *measurements]
    lines += [f"{detector} {both_rounds(index)}" for index, detector in enumerate(_detectors(code, bases))]
    lines += _heralds(code, heralded, per_round)
    for index in range(len(bases)):
        lines.append(f"OBSERVABLE_INCLUDE({index}) {both_rounds(len(bases) * count + index)}")
    return stim.Circuit("\n".join(lines))


def phenomenological_circuit(
    distance: int,
    p: float,
    rounds: int | None = None,
    *,
    measurement: float | None = None,
    noise: str = "bitflip",
    bias: float | None = None,
    erasure: float = 0,
    lattice: str = "6.6.6",
) -> stim.Circuit:
    """Return a memory in which each round applies noise to the data qubits, and then measures the checks.

    Args:
        distance: An odd code distance, from 3 to 501.
        p: The probability of an error on each data qubit, in each round.
        rounds: The number of rounds, by default ``distance``. The circuit may have at most 1,000,000 errors.
        measurement: The probability that a check's result is wrong, by default ``p``. The last round's
            results are perfect, so one round is code capacity.
        noise: As in `code_capacity_circuit`, and so are ``bias``, ``erasure`` and ``lattice``. Qubits can be
            erased in every round.

    Detectors carry ``(x, y, round, k)``, with ``k`` as in `code_capacity_circuit`.

    >>> circuit = phenomenological_circuit(5, 0.02)
    >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
    (19, 45, 1)
    >>> phenomenological_circuit(5, 0.02, rounds=2, noise="depolarising", measurement=0.01).num_detectors
    36
    """
    noise = _checked_noise(noise, p, PHENOMENOLOGICAL)
    (device := Device(bias, erasure, measurement=measurement, lattice=lattice)).check(noise)
    code, wrong = triangle_code(distance, lattice=lattice), p if measurement in (None, "p") else measurement
    rounds = checked_phenomenological_rounds(distance, rounds, noise, device)
    qubits, bases = list(range(len(code.coordinates))), _BASES[noise]
    heralded, count = qubits if erasure else [], len(bases) * len(code.colours)
    products = " ".join(_checks(code, basis) for basis in bases)
    layer = _data_noise(noise, p, bias, qubits) + _applied("HERALDED_ERASE", [erasure], heralded)
    logicals = [
        f"{measured}\nOBSERVABLE_INCLUDE({index}) rec[-1]"
        for index, measured in enumerate(_logicals(code, bases))
    ]
    # A reset fixes the Z checks and the Z observable. With X checks too, a perfect round must do that.
    is_reset = bases == "Z"
    start = [f"R {' '.join(map(str, qubits))}"] if is_reset else [*logicals, f"MPP {products}"]

    def one_round(*, first: bool, last: bool) -> stim.Circuit:
        lines = ["TICK", *layer, "TICK", f"MPP {products}" if last else f"MPP({float(wrong)!r}) {products}"]
        for index, detector in enumerate(_detectors(code, bases)):
            before = "" if first and is_reset else f" rec[{index - 2 * count - len(heralded)}]"
            lines.append(f"{detector} rec[{index - count}]{before}")
        return stim.Circuit("\n".join([*lines, *_heralds(code, heralded, count), "SHIFT_COORDS(0, 0, 1)"]))

    circuit = stim.Circuit("\n".join([*_qubit_coordinates(code), *start]))
    circuit += one_round(first=True, last=rounds == 1)
    if rounds > 1:
        circuit += one_round(first=False, last=False) * (rounds - 2) + one_round(first=False, last=True)
    return circuit + stim.Circuit("\n".join(logicals))


def checked_phenomenological_rounds(distance: int, rounds: int | None, noise: str, device: Device) -> int:
    qubits, sectors = data_qubits(distance, device.lattice), 2 if noise == "depolarising" else 1
    # A herald comes alone, or with any error that the qubit can have.
    per_qubit, checks = 2**sectors - 1 + 2**sectors * bool(device.erasure), sectors * (qubits // 2)
    return checked_rounds(distance, rounds, (MAX_ERRORS + checks) // (per_qubit * qubits + checks))


def checked_rounds(distance: int, rounds: int | None, most: int) -> int:
    """Return the rounds, which by default are the distance. ``most`` of them fit in a model."""
    rounds = distance if rounds is None else rounds
    if not isinstance(rounds, numbers.Integral) or isinstance(rounds, bool):
        raise ValueError(f"rounds must be an integer, not {rounds!r}.")
    if not 1 <= rounds <= most:
        allowed = f"must be from 1 to {most:,}" if most else "must be at least 1, and even 1 is too many"
        raise ValueError(
            f"Rounds {allowed} at distance {distance}, not {rounds}: a model may have {MAX_ERRORS:,} errors."
        )
    return int(rounds)


def round_as_stim(p: float) -> float:
    """Keep the six digits that stim prints."""
    return float(f"{p:.6g}")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _live_and_dead(qubits: int, share: float, seed: int) -> tuple[list[int], list[int]]:
    # Of Python's and NumPy's methods, this one is promised to give the same numbers in every release.
    uniform = random.Random(int(seed)).random
    order, count = sorted(range(qubits), key=lambda _: uniform()), round(share * qubits)
    return sorted(order[count:]), sorted(order[:count])


def _applied(channel: str, probabilities: Iterable[float], qubits: list[int]) -> list[str]:
    arguments = ", ".join(repr(float(p)) for p in probabilities)
    return [f"{channel}({arguments}) {' '.join(map(str, qubits))}"] if qubits else []


def _checked_noise(noise: object, p: float, bitflip_name: str = "bitflip") -> str:
    if (name := noise_name(noise)) not in CODE_CAPACITY_NOISES:
        raise ValueError(f"noise must be 'bitflip' or 'depolarising', not {noise!r}.")
    largest = 0.75 if name == "depolarising" else 1  # stim has no error model for over-mixing
    if not isinstance(p, numbers.Real) or not 0 <= float(p) <= largest:
        shown = bitflip_name if name == "bitflip" else name
        raise ValueError(f"p must be a number from 0 to {largest} for {shown} noise, not {p!r}.")
    return name


def _data_noise(noise: str, p: float, bias: float | None, qubits: list[int]) -> list[str]:
    if bias is None:
        return _applied("X_ERROR" if noise == "bitflip" else "DEPOLARIZE1", [p], qubits)
    shares = [0, 0, 1] if bias == math.inf else [part / (1 + bias) for part in (0.5, 0.5, bias)]
    return _applied("PAULI_CHANNEL_1", [round_as_stim(p * share) for share in shares], qubits)


def _product(basis: str, qubits: Iterable[int]) -> str:
    return "*".join(f"{basis}{qubit}" for qubit in qubits)


def _checks(code: TriangleCode, basis: str) -> str:
    supports = np.split(code.check_matrix.indices, code.check_matrix.indptr[1:-1])
    return " ".join(_product(basis, support) for support in supports)


def _logicals(code: TriangleCode, bases: str) -> list[str]:
    """A noiseless partner qubit lets logical X and Z be measured together."""
    support = [*np.flatnonzero(code.logicals).tolist(), *[len(code.coordinates)] * (len(bases) - 1)]
    return [f"MPP {_product(basis, support)}" for basis in bases]


def _detectors(code: TriangleCode, bases: str) -> list[str]:
    """Return the start of each check's ``DETECTOR`` line."""
    places = list(zip(code.check_coordinates, code.colours, strict=True))
    return [
        f"DETECTOR({x}, {y}, 0, {colour + 3 * (basis == 'Z')})"
        for basis in bases
        for (x, y), colour in places
    ]


def _heralds(code: TriangleCode, heralded: list[int], later_results: int) -> list[str]:
    first = -later_results - len(heralded)
    return [
        f"DETECTOR({x}, {y}, 0, -1) rec[{first + herald}]"
        for herald, (x, y) in enumerate(code.coordinates[heralded])
    ]


def _qubit_coordinates(code: TriangleCode) -> list[str]:
    return [f"QUBIT_COORDS({x}, {y}) {qubit}" for qubit, (x, y) in enumerate(code.coordinates)]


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
