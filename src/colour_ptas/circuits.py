"""The triangular 6.6.6 colour code, and its code-capacity and phenomenological circuits."""

import math
import numbers
import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from colour_ptas.model.error_lines import MAX_ERRORS
from colour_ptas.model.triangle import face_nodes, triangle

CODE_CAPACITY_NOISES = ("bitflip", "depolarising")
PHENOMENOLOGICAL = "phenomenological"


def noise_name(name: object) -> str:
    """Return a noise's name in our spelling, so that "depolarizing" is as good as "depolarising"."""
    return str(name).replace("izing", "ising")


@dataclass(frozen=True, eq=False)
class TriangleCode:
    """The code of `code_capacity_circuit`, with that circuit's order of qubits and detectors.

    The X and the Z checks are alike, and so are the two logical operators. Under depolarising noise the
    circuit has every Z check, and then every X check.

    Attributes:
        check_matrix: Sparse uint8 ``(checks, qubits)``.
        logicals: uint8 ``(1, qubits)``: the logical operator that the circuit measures.
        coordinates: ``(qubits, 2)``: each qubit's ``QUBIT_COORDS``. The two axes meet at 60 degrees.
        check_coordinates: ``(checks, 2)``: the first two coordinates of each detector.
        colours: ``(checks,)``: 0, 1 or 2.
    """

    check_matrix: scipy.sparse.csr_array
    logicals: NDArray[np.uint8]
    coordinates: NDArray[np.int64]
    check_coordinates: NDArray[np.int64]
    colours: NDArray[np.int64]


def triangle_code(distance: int) -> TriangleCode:
    """Return the triangular 6.6.6 code of an odd distance, from 3 to 501.

    A decoder built from its matrix takes weights and erasures in the order of the qubits.

    >>> code = triangle_code(5)
    >>> code.check_matrix.shape, code.logicals.shape, code.coordinates.shape
    ((9, 19), (1, 19), (19, 2))
    """
    code = triangle(distance)
    logicals = (code.face_checks[None, :, 0] < 0).astype(np.uint8)
    return TriangleCode(
        code.check_matrix.tocsr(), logicals, _centres(code.faces), 3 * code.nodes, code.colours
    )


class Device(NamedTuple):
    """The arguments of `code_capacity_circuit` that make a device imperfect."""

    bias: float | None = None
    erasure: float = 0
    dead: float = 0
    dead_seed: int = 0

    @property
    def terms(self) -> dict[str, float]:
        """Return those that change the circuit."""
        terms = {} if self.bias is None else {"bias": self.bias}
        terms |= {"erasure": self.erasure} if self.erasure else {}
        return terms | ({"dead": self.dead, "dead_seed": self.dead_seed} if self.dead else {})

    def check(self, noise: str) -> None:
        for name, share in ("erasure", self.erasure), ("dead", self.dead):
            if not _is_number(share) or not 0 <= share <= 1:
                raise ValueError(f"{name} must be a number from 0 to 1, not {share!r}. Write 5% as 0.05.")
        if (
            not _is_number(self.dead_seed)
            or not isinstance(self.dead_seed, numbers.Integral)
            or self.dead_seed < 0
        ):
            raise ValueError(f"dead_seed must be a whole number, 0 or more, not {self.dead_seed!r}.")
        if self.bias is not None and (not _is_number(self.bias) or not 0 <= self.bias < math.inf):
            raise ValueError(f"bias must be a finite number, 0 or more, not {self.bias!r}.")
        if self.bias is not None and noise != "depolarising":
            raise ValueError(
                f"A bias shares p among X, Y and Z, so it needs depolarising noise, not {noise}."
            )
        if self.terms and noise not in CODE_CAPACITY_NOISES:
            raise ValueError(
                f"Erasures and dead qubits are generated at code capacity, not with {noise} noise."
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
) -> stim.Circuit:
    """Return a memory experiment with one layer of data noise and perfect measurements.

    Args:
        distance: An odd code distance, from 3 to 501.
        p: The probability of an error on each data qubit.
        noise: ``"bitflip"`` applies X, and has Z checks and one observable. ``"depolarising"``
            applies X, Y or Z with probability ``p / 3`` each, and has both kinds of check and two
            observables (logical Z, then X), so that every logical error counts. It may be spelt with a z.
        bias: With depolarising noise, the probability of Z over that of X or Y, which stay equal. The three
            still add up to ``p``, so 0.5 is no bias.
        erasure: The probability that ``HERALDED_ERASE`` hits each live qubit, on top of the other noise.
        dead: The share of qubits that are dead, rounded to a whole number of them. They are fully mixed,
            which is the same as measuring only the products of checks that avoid them.
        dead_seed: It picks the dead qubits.

    Detectors carry ``(x, y, 0, k)``, where ``k`` is Chromobius's basis and colour: 0 to 2 for X
    checks and 3 to 5 for Z checks. Heralds follow the checks, with ``k = -1``. stim orders the model's errors
    unlike the qubits: see `error_qubits`.

    >>> circuit = code_capacity_circuit(5, 0.05)
    >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
    (19, 9, 1)
    """
    if noise_name(noise) not in CODE_CAPACITY_NOISES:
        raise ValueError(f"noise must be 'bitflip' or 'depolarising', not {noise!r}.")
    noise = noise_name(noise)
    _check_p(p, noise)
    Device(bias, erasure, dead, dead_seed).check(noise)
    code = triangle(distance)
    num_qubits = len(code.faces)
    live, mixed = _live_and_dead(num_qubits, dead, dead_seed)
    heralded = live if erasure else []
    bases = "Z" if noise == "bitflip" else "ZX"
    checks = code.check_matrix.tocsr()
    supports = np.split(checks.indices, checks.indptr[1:-1])
    # A noiseless partner qubit lets logical X and Z be measured together.
    logical = [*code.side_faces(0), *([num_qubits] if noise == "depolarising" else [])]
    measurements = [
        "MPP " + " ".join("*".join(f"{basis}{qubit}" for qubit in support) for support in group)
        for group in (supports, [logical])
        for basis in bases
    ]
    per_round = len(bases) * (len(supports) + 1)

    def both_rounds(measurement: int) -> str:
        return f"rec[{measurement - 2 * per_round - len(heralded)}] rec[{measurement - per_round}]"

    lines = _qubit_coordinates(code.faces)
    channel = "X_ERROR" if noise == "bitflip" else "DEPOLARIZE1"
    if bias is None:
        layer = _applied(channel, [p], live)
    else:
        layer = _applied(
            "PAULI_CHANNEL_1", [round_as_stim(p * (part / (1 + bias))) for part in (0.5, 0.5, bias)], live
        )
    layer += _applied(channel, [0.5 if noise == "bitflip" else 0.75], mixed)
    layer += _applied("HERALDED_ERASE", [erasure], heralded)
    lines += [*measurements, "TICK", *layer, "TICK", *measurements]
    for index, basis in enumerate(bases):
        for node, ((x, y), colour) in enumerate(zip(3 * code.nodes, code.colours, strict=True)):
            kind = colour + 3 * (basis == "Z")
            lines.append(f"DETECTOR({x}, {y}, 0, {kind}) {both_rounds(index * len(supports) + node)}")
    for herald, (x, y) in enumerate(_centres(code.faces)[heralded]):
        lines.append(f"DETECTOR({x}, {y}, 0, -1) rec[{herald - per_round - len(heralded)}]")
    for index in range(len(bases)):
        lines.append(f"OBSERVABLE_INCLUDE({index}) {both_rounds(len(bases) * len(supports) + index)}")
    return stim.Circuit("\n".join(lines))


def phenomenological_circuit(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    """Return a Z memory in which each round flips data qubits, and then measures the Z checks.

    Args:
        distance: An odd code distance, from 3 to 501.
        p: The probability that a data qubit flips in a round, and that a check's result is wrong. The last
            round's results are perfect, so one round is code capacity.
        rounds: The number of rounds, by default ``distance``. The circuit may have at most 1,000,000 errors.

    Detectors carry ``(x, y, round, k)``, with ``k`` as in `code_capacity_circuit`.

    >>> circuit = phenomenological_circuit(5, 0.02)
    >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
    (19, 45, 1)
    >>> phenomenological_circuit(5, 0.02, rounds=2).num_detectors
    18
    """
    _check_p(p, PHENOMENOLOGICAL)
    code = triangle(distance)
    rounds = checked_phenomenological_rounds(code.distance, rounds)
    checks = code.check_matrix.tocsr()
    supports = np.split(checks.indices, checks.indptr[1:-1])
    products = " ".join("*".join(f"Z{qubit}" for qubit in support) for support in supports)
    qubits, count = " ".join(map(str, range(len(code.faces)))), len(supports)

    def one_round(*, first: bool, last: bool) -> stim.Circuit:
        measure = "MPP" if last else f"MPP({float(p)!r})"
        lines = ["TICK", f"X_ERROR({float(p)!r}) {qubits}", "TICK", f"{measure} {products}"]
        for node, ((x, y), colour) in enumerate(zip(3 * code.nodes, code.colours, strict=True)):
            before = "" if first else f" rec[{node - 2 * count}]"
            lines.append(f"DETECTOR({x}, {y}, 0, {colour + 3}) rec[{node - count}]{before}")
        return stim.Circuit("\n".join([*lines, "SHIFT_COORDS(0, 0, 1)"]))

    circuit = stim.Circuit("\n".join([*_qubit_coordinates(code.faces), f"R {qubits}"]))
    circuit += one_round(first=True, last=rounds == 1)
    if rounds > 1:
        circuit += one_round(first=False, last=False) * (rounds - 2) + one_round(first=False, last=True)
    logical = "*".join(f"Z{qubit}" for qubit in code.side_faces(0))
    return circuit + stim.Circuit(f"MPP {logical}\nOBSERVABLE_INCLUDE(0) rec[-1]")


def checked_phenomenological_rounds(distance: int, rounds: int | None) -> int:
    qubits = (3 * distance**2 + 1) // 4
    checks = qubits // 2
    return checked_rounds(distance, rounds, (MAX_ERRORS + checks) // (qubits + checks))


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


def _check_p(p: float, noise: str) -> None:
    largest = 0.75 if noise == "depolarising" else 1  # stim has no error model for over-mixing
    if not isinstance(p, numbers.Real) or not 0 <= float(p) <= largest:
        raise ValueError(f"p must be a number from 0 to {largest} for {noise} noise, not {p!r}.")


def _qubit_coordinates(faces: NDArray[np.int64]) -> list[str]:
    return [f"QUBIT_COORDS({x}, {y}) {q}" for q, (x, y) in enumerate(_centres(faces))]


def _centres(faces: NDArray[np.int64]) -> NDArray[np.int64]:
    """Coordinates are tripled, so that the centres of faces are whole numbers too."""
    return np.sum(face_nodes(faces), axis=1)
