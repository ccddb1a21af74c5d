"""The superdense colour-code memory of Gidney and Jones (arXiv 2312.08813), with noisy gates.

Qubits lie on a square grid. Each face has two ancillas side by side, and each of those touches up to three of
the face's data qubits. The ancillas start as a Bell pair. The data's Z parity is added to the pair, and then
its X parity, and a Bell measurement reads both. The last round runs backwards, and also measures the data.
"""

import collections
import itertools
import numbers
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import stim

from colour_ptas.circuits import checked_rounds
from colour_ptas.model.error_lines import MAX_ERRORS
from colour_ptas.model.triangle import triangle

BASES = ("X", "Z")
# A round adds at most this many errors to the model for each data qubit.
_ERRORS_PER_QUBIT = 64

_Place = tuple[int, int]
_Pairs = list[tuple[_Place, _Place]]


class _Noise(NamedTuple):
    """Each noise's probability, in units of p. Two-qubit gates and measured qubits are depolarised at p.

    Attributes:
        single: The depolarisation of a qubit that idles, or has a one-qubit gate.
        waiting: The further depolarisation of a qubit that idles while others are measured or reset.
        reset: The chance that a reset leaves the wrong state.
        measurement: The chance that a result is wrong.
        uses_cz: Whether the only two-qubit gate is CZ, and resets and measurements are in the Z basis.
    """

    single: float
    waiting: float
    reset: float
    measurement: float
    uses_cz: bool


_NOISES = {"si1000": _Noise(0.1, 2, 2, 5, uses_cz=True), "uniform": _Noise(1, 0, 1, 1, uses_cz=False)}
GATE_NOISES = tuple(_NOISES)


def superdense_circuit(
    distance: int, p: float, *, rounds: int | None = None, noise: str = "si1000", basis: str = "X"
) -> stim.Circuit:
    """Return the superdense memory of Gidney and Jones (arXiv 2312.08813), in which every gate is noisy.

    Args:
        distance: The odd distance of the triangular 6.6.6 code, from 3. The circuit's own is smaller.
        p: The strength of the noise: at most 0.2 for ``"si1000"``, and 0.75 for ``"uniform"``.
        rounds: How often the checks are measured, by default ``distance``. The circuit may have at most about
            1,000,000 errors.
        noise: ``"uniform"`` gives every CX gate, reset, measurement and idle step an error with probability
            ``p``. ``"si1000"`` models a superconducting device with CZ gates: ``p`` for those, ``p / 10`` for
            other gates and idle steps, ``2 p`` for a reset, ``5 p`` for a wrong result, and a further ``2 p``
            for a qubit that waits while others are measured or reset.
        basis: ``"X"`` or ``"Z"``: the basis in which the data are prepared and measured.

    Detectors carry ``(x, y, round, k)``, with ``k`` as in `code_capacity_circuit`. Probabilities are rounded
    to the six digits that stim prints.

    >>> circuit = superdense_circuit(5, 0.001)
    >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
    (37, 90, 1)
    """
    if not isinstance(noise, str) or noise not in _NOISES:
        raise ValueError(f"noise must be 'si1000' or 'uniform', not {noise!r}.")
    if not isinstance(basis, str) or basis not in BASES:
        raise ValueError(f"basis must be 'X' or 'Z', not {basis!r}.")
    largest = min(0.75, 1 / _NOISES[noise].measurement)
    if not isinstance(p, numbers.Real) or not 0 <= float(p) <= largest:
        raise ValueError(f"p must be a number from 0 to {largest} for {noise} noise, not {p!r}.")
    rounds = checked_superdense_rounds(triangle(distance).distance, rounds)
    write = _Rounds(_Grid(int(distance)), _NOISES[noise], float(p), basis)
    circuit = write.coordinates() + write.round(is_first=True, is_last=rounds == 1)
    if rounds > 1:
        circuit += write.round(is_first=False, is_last=False) * (rounds - 2)
        circuit += write.round(is_first=False, is_last=True)
    return circuit


def checked_superdense_rounds(distance: int, rounds: int | None) -> int:
    return checked_rounds(distance, rounds, MAX_ERRORS // (_ERRORS_PER_QUBIT * (3 * distance**2 + 1) // 4))


class _Grid:
    """The qubits' places. Row ``y`` repeats a data qubit, an X ancilla, a Z ancilla and a data qubit.

    Attributes:
        data: The data qubits.
        ancillas: For each basis, the ancilla of each face that ends up holding that check.
    """

    def __init__(self, distance: int) -> None:
        height, width = 3 * (distance - 1) // 2, 2 * (distance - 1)
        # The sloping sides lose two columns in every three rows.
        self.data = [
            (x, y)
            for x in range(width + 1)
            for y in range(height + 1)
            if (x + 2 * y) % 4 in (0, 3) and 2 * y <= 3 * x and 2 * y <= 3 * (width - x) + 1
        ]
        self._is_data = set(self.data).__contains__
        lefts = ((x, y) for x in range(width) for y in range(height) if (x + 2 * y) % 4 == 1)
        faces = [(x, y) for x, y in lefts if len(self._beside((x, y)) + self._beside((x + 1, y))) >= 4]
        self.ancillas = {"X": faces, "Z": [(x + 1, y) for x, y in faces]}
        self._ancillas_of = collections.defaultdict[tuple[str, _Place], list[_Place]](list)
        for kind, ancillas in self.ancillas.items():
            for ancilla in ancillas:
                for qubit in self._beside(ancilla):
                    self._ancillas_of[kind, qubit].append(ancilla)

    def touching_oddly(self, kind: str, data: list[_Place]) -> list[_Place]:
        """Return the ancillas of one kind that touch an odd number of these data qubits."""
        counts = collections.Counter(ancilla for qubit in data for ancilla in self._ancillas_of[kind, qubit])
        return [ancilla for ancilla, count in counts.items() if count % 2]

    def face(self, ancilla: _Place) -> list[_Place]:
        """Return the data qubits of an ancilla's face."""
        x, y = ancilla
        return self._beside(ancilla) + self._beside((x - _outwards(ancilla), y))

    def gates(self) -> list[list[_Pairs]]:
        """Return the four steps of a forward round. A step has layers of pairs of a control and a target."""
        bell = [list(zip(self.ancillas["X"], self.ancillas["Z"], strict=True))]
        ancillas = self.ancillas["X"] + self.ancillas["Z"]
        inwards = [
            [(data, each) for each in ancillas if self._is_data(data := self._around(each)[layer])]
            for layer in range(3)
        ]
        return [bell, inwards, [[(target, control) for control, target in each] for each in inwards], bell]

    def _beside(self, ancilla: _Place) -> list[_Place]:
        return list(filter(self._is_data, self._around(ancilla)))

    @staticmethod
    def _around(ancilla: _Place) -> list[_Place]:
        x, y = ancilla
        return [(x, y + 1), (x + _outwards(ancilla), y), (x, y - 1)]


def _outwards(ancilla: _Place) -> int:
    """Return the step in x that leads away from the face's other ancilla."""
    return -1 if (ancilla[0] + 2 * ancilla[1]) % 4 == 1 else 1


class _Rounds:
    """Writes the rounds of one memory. Every round measures the ancillas in the same order."""

    def __init__(self, grid: _Grid, noise: _Noise, p: float, basis: str) -> None:
        self._grid, self._noise, self._p, self._basis = grid, noise, p, basis
        self._ancillas = grid.ancillas["X"] + grid.ancillas["Z"]
        self._numbers = {place: number for number, place in enumerate(sorted(grid.data + self._ancillas))}

    def coordinates(self) -> stim.Circuit:
        return stim.Circuit(
            "\n".join(f"QUBIT_COORDS{place} {number}" for place, number in self._numbers.items())
        )

    def round(self, *, is_first: bool, is_last: bool) -> stim.Circuit:
        grid = self._grid
        reset, measured = (self._ancillas + grid.data * with_data for with_data in (is_first, is_last))
        in_x = {*grid.ancillas["X"], *(grid.data if self._basis == "X" else [])}
        steps = [layers[::-1] for layers in grid.gates()[::-1]] if is_last else grid.gates()
        lines = [*self._reset(reset, in_x), "TICK"]
        # With CZ gates, a Hadamard turns each qubit before it is a target, and before it is read in X.
        # Between rounds the data stay as the last step of a forward round leaves them.
        turned = in_x & set(reset) | (set() if is_first else set(grid.data))
        for number, layers in enumerate(steps):
            targets = {target for pairs in layers for _, target in pairs}
            is_bell = number in (0, len(steps) - 1)
            wanted = targets | turned & set(grid.data) if is_bell else targets
            lines += self._hadamards(turned ^ wanted)
            turned = wanted
            for pairs in layers:
                lines += self._two_qubit_gates(pairs)
        lines += self._hadamards((turned ^ in_x) & set(measured))
        lines += [*self._measure(measured, in_x), *self._detectors(measured, is_first, is_last)]
        return stim.Circuit("\n".join([*lines, "SHIFT_COORDS(0, 0, 1)", "TICK"]))

    def _reset(self, qubits: list[_Place], in_x: set[_Place]) -> Iterator[str]:
        for basis, run in self._by_basis(qubits, in_x):
            yield from self._line(f"R{basis}", None, own := list(run))
            yield from self._line("Z_ERROR" if basis == "X" else "X_ERROR", self._noise.reset, own)
        yield from self._idle(qubits, self._noise.single, self._noise.waiting)

    def _measure(self, qubits: list[_Place], in_x: set[_Place]) -> Iterator[str]:
        for basis, own in self._by_basis(qubits, in_x):
            yield from self._line(f"M{basis}", self._noise.measurement, own)
        yield from self._line("DEPOLARIZE1", 1, qubits)
        yield from self._idle(qubits, self._noise.single, self._noise.waiting)

    def _by_basis(self, qubits: list[_Place], in_x: set[_Place]) -> Iterator[tuple[str, Iterator[_Place]]]:
        """Cut a list into runs of one basis, so that results keep its order."""
        return itertools.groupby(
            qubits, lambda qubit: "X" if qubit in in_x and not self._noise.uses_cz else "Z"
        )

    def _hadamards(self, qubits: set[_Place]) -> list[str]:
        if not self._noise.uses_cz:
            return []
        return [*self._line("H", None, sorted(qubits)), *self._idle([], self._noise.single), "TICK"]

    def _two_qubit_gates(self, pairs: _Pairs) -> Iterator[str]:
        qubits = [qubit for pair in pairs for qubit in pair]
        yield from self._line("CZ" if self._noise.uses_cz else "CX", None, qubits)
        yield from self._line("DEPOLARIZE2", 1, qubits)
        yield from self._idle(qubits, self._noise.single)
        yield "TICK"

    def _idle(self, busy: list[_Place], *strengths: float) -> Iterator[str]:
        for strength in filter(None, strengths):
            yield from self._line("DEPOLARIZE1", strength, sorted(self._numbers.keys() - busy))

    def _line(self, name: str, strength: float | None, qubits: Iterable[_Place]) -> Iterator[str]:
        if targets := " ".join(str(self._numbers[qubit]) for qubit in qubits):
            yield f"{name} {targets}" if strength is None else f"{name}({strength * self._p:.6g}) {targets}"

    def _detectors(self, measured: list[_Place], is_first: bool, is_last: bool) -> Iterator[str]:
        """The result of a Z ancilla says whether a forward round left an X on each data qubit beside it.

        A backward round leaves a Z on those beside each X ancilla that reads 1. Parities allow for both.
        """
        grid, basis = self._grid, self._basis
        now = {qubit: index - len(measured) for index, qubit in enumerate(measured)}
        before = {qubit: now[qubit] - len(self._ancillas) for qubit in self._ancillas}

        def results(kind: str, data: list[_Place], records: dict[_Place, int]) -> set[int]:
            """Return the results of one kind of ancilla that say whether these data's parity was flipped."""
            return {records[ancilla] for ancilla in grid.touching_oddly(kind, data)}

        def line(name: str, arguments: Iterable[int], records: Iterable[int]) -> str:
            targets = " ".join(f"rec[{record}]" for record in sorted(records))
            return f"{name}({', '.join(map(str, arguments))}) {targets}"

        def detector(kind: str, ancilla: _Place, time: int, records: set[int]) -> str:
            return line("DETECTOR", [*ancilla, time, ancilla[1] % 3 + 3 * (kind == "Z")], records)

        for kind in [basis] if is_first else BASES:
            for ancilla in grid.ancillas[kind]:
                earlier = set() if is_first else {before[ancilla]}
                if kind == "Z" and not is_first:
                    earlier ^= results("Z", grid.face(ancilla), before)
                yield detector(kind, ancilla, 0, {now[ancilla]} | earlier)
        logical = grid.data if basis == "X" else [(x, y) for x, y in grid.data if y == 0]
        if is_last:

            def parity(data: list[_Place]) -> set[int]:
                return {now[qubit] for qubit in data} | results("X", data if basis == "X" else [], now)

            for ancilla in grid.ancillas[basis]:
                yield detector(basis, ancilla, 1, parity(grid.face(ancilla)) ^ {now[ancilla]})
            yield line("OBSERVABLE_INCLUDE", [0], parity(logical))
        elif basis == "Z":
            yield line("OBSERVABLE_INCLUDE", [0], results("Z", logical, now))
