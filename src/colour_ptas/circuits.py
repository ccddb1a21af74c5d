"""Code-capacity and phenomenological circuits for the triangular 6.6.6 colour code."""

import numbers
from collections.abc import Sequence

import numpy as np
import stim

from colour_ptas.model.error_lines import MAX_ERRORS
from colour_ptas.model.triangle import face_nodes, triangle

CODE_CAPACITY_NOISES = ("bitflip", "depolarising")
PHENOMENOLOGICAL = "phenomenological"
NOISES = (*CODE_CAPACITY_NOISES, PHENOMENOLOGICAL)


def noise_name(name: object) -> str:
    """Return a noise's name in our spelling, so that "depolarizing" is as good as "depolarising"."""
    return str(name).replace("izing", "ising")


def code_capacity_circuit(distance: int, p: float, *, noise: str = "bitflip") -> stim.Circuit:
    """Return a memory experiment with one layer of data noise and perfect measurements.

    Args:
        distance: An odd code distance, from 3 to 501.
        p: The probability of an error on each data qubit.
        noise: ``"bitflip"`` applies X, and has Z checks and one observable. ``"depolarising"``
            applies X, Y or Z with probability ``p / 3`` each, and has both kinds of check and two
            observables (logical Z, then X), so that every logical error counts. It may be spelt with a z.

    Detectors carry ``(x, y, 0, k)``, where ``k`` is Chromobius's basis and colour: 0 to 2 for X
    checks and 3 to 5 for Z checks.

    >>> circuit = code_capacity_circuit(5, 0.05)
    >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
    (19, 9, 1)
    """
    if noise_name(noise) not in CODE_CAPACITY_NOISES:
        raise ValueError(f"noise must be 'bitflip' or 'depolarising', not {noise!r}.")
    noise = noise_name(noise)
    _check_p(p, noise)
    code = triangle(distance)
    num_qubits = len(code.faces)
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
        return f"rec[{measurement - 2 * per_round}] rec[{measurement - per_round}]"

    lines = _qubit_coordinates(code.faces)
    channel = "X_ERROR" if noise == "bitflip" else "DEPOLARIZE1"
    layer = f"{channel}({float(p)!r}) " + " ".join(map(str, range(num_qubits)))
    lines += [*measurements, "TICK", layer, "TICK", *measurements]
    for index, basis in enumerate(bases):
        for node, ((x, y), colour) in enumerate(zip(3 * code.nodes, code.colours, strict=True)):
            kind = colour + 3 * (basis == "Z")
            lines.append(f"DETECTOR({x}, {y}, 0, {kind}) {both_rounds(index * len(supports) + node)}")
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
    rounds = distance if rounds is None else rounds
    if not isinstance(rounds, numbers.Integral) or isinstance(rounds, bool):
        raise ValueError(f"rounds must be an integer, not {rounds!r}.")
    rounds = int(rounds)
    _check_rounds(int(distance), rounds)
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


def memory_circuit(distance: int, p: float, noise: str, rounds: int | None) -> stim.Circuit:
    """Return the circuit for any of `NOISES`, with ``rounds`` from `round_counts`."""
    if rounds is None:
        return code_capacity_circuit(distance, p, noise=noise)
    return phenomenological_circuit(distance, p, rounds)


def round_counts(distance: int, noise: str, wanted: Sequence[int] | None) -> Sequence[int | None]:
    """Return the checked numbers of rounds to build: the distance by default, and None for code capacity."""
    if noise != PHENOMENOLOGICAL:
        return [None]
    counts = sorted(set(wanted or [distance]))
    for rounds in counts:
        _check_rounds(distance, rounds)
    return counts


def circuit_metadata(distance: int, p: float, noise: str, rounds: int | None) -> dict[str, int | float | str]:
    """Return the terms of a circuit's file name. Their order is part of sinter's strong id."""
    return {"d": distance, "p": p, "noise": noise, **({} if rounds is None else {"r": rounds})}


def _check_p(p: float, noise: str) -> None:
    largest = 0.75 if noise == "depolarising" else 1  # stim has no error model for over-mixing
    if not isinstance(p, numbers.Real) or not 0 <= float(p) <= largest:
        raise ValueError(f"p must be a number from 0 to {largest} for {noise} noise, not {p!r}.")


def _check_rounds(distance: int, rounds: int) -> None:
    qubits = (3 * distance**2 + 1) // 4
    checks = qubits // 2
    most = (MAX_ERRORS + checks) // (qubits + checks)
    if not 1 <= rounds <= most:
        raise ValueError(
            f"Rounds must be from 1 to {most:,} at distance {distance}, not {rounds}: "
            f"a model may have {MAX_ERRORS:,} errors."
        )


def _qubit_coordinates(faces: np.ndarray) -> list[str]:
    # Coordinates are tripled, so that the centres of faces are whole numbers too.
    return [f"QUBIT_COORDS({x}, {y}) {q}" for q, (x, y) in enumerate(face_nodes(faces).sum(axis=1))]
