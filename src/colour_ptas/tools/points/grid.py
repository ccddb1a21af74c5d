"""The points of a run. A *point* is one decoder on one circuit, which is generated or comes from a file."""

import contextlib
import dataclasses
import functools
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import sinter
import stim

from colour_ptas.circuits import (
    CODE_CAPACITY_NOISES,
    PHENOMENOLOGICAL,
    Device,
    checked_phenomenological_rounds,
    code_capacity_circuit,
    phenomenological_circuit,
    round_as_stim,
)
from colour_ptas.model.triangle import MAX_DISTANCE
from colour_ptas.superdense import GATE_NOISES, checked_superdense_rounds, superdense_circuit
from colour_ptas.tools.decoders.custom import Origin

NOISES = (*CODE_CAPACITY_NOISES, PHENOMENOLOGICAL, *GATE_NOISES)


class Memory(NamedTuple):
    """One circuit of a grid. Code capacity has no ``rounds``, and only noisy gates have a ``basis``."""

    distance: int
    p: float
    noise: str
    rounds: int | None
    device: Device = Device()
    basis: str | None = None

    def circuit(self) -> stim.Circuit:
        if self.basis:
            return superdense_circuit(
                self.distance, self.p, rounds=self.rounds, noise=self.noise, basis=self.basis
            )
        options: dict[str, Any] = self.device.terms
        if self.rounds is None:
            return code_capacity_circuit(self.distance, self.p, noise=self.noise, **options)
        noise = "bitflip" if self.noise == PHENOMENOLOGICAL else self.noise
        return phenomenological_circuit(self.distance, self.p, self.rounds, noise=noise, **options)

    @property
    def metadata(self) -> dict[str, int | float | str]:
        """The terms of the circuit's file name. Their order is part of sinter's strong id."""
        rounds = {} if self.rounds is None else {"r": self.rounds}
        basis = {} if self.basis is None else {"basis": self.basis}
        return {"d": self.distance, "p": self.p, "noise": self.noise, **rounds, **basis, **self.device.terms}


class Variants(NamedTuple):
    """The axes of a grid other than distance, p and noise. A noise ignores those that it does not have."""

    rounds: Sequence[int] | None = None
    bases: Sequence[str] | None = None
    devices: Sequence[Device] = (Device(),)

    def memories(self, distance: int, noise: str, probabilities: Sequence[float]) -> Iterator[Memory]:
        """Yield every combination. A bad value raises a `ValueError` before any large circuit is built."""
        bases = sorted(set(self.bases or "X")) if noise in GATE_NOISES else [None]
        # Either every device has noisy measurements, or none has.
        counts, has_rounds = list[int | None]([None]), self.devices[0].has_rounds(noise)
        if has_rounds:
            counts = [
                self._checked(distance, count, noise) for count in sorted(set(self.rounds or [distance]))
            ]
        for p in probabilities:
            Memory(3, p, noise, 1 if has_rounds else None, basis=bases[0]).circuit()
        for rounds, basis, device, p in itertools.product(counts, bases, self.devices, probabilities):
            yield Memory(distance, p, noise, rounds, device, basis)

    def _checked(self, distance: int, rounds: int, noise: str) -> int:
        if noise in GATE_NOISES:
            return checked_superdense_rounds(distance, rounds)
        return min(
            checked_phenomenological_rounds(distance, rounds, noise, device) for device in self.devices
        )


class GridPoint(NamedTuple):
    """One decoder on one circuit of the grid."""

    decoder: str
    noise: str
    distance: int
    p: float
    rounds: int | None = None
    origin: Origin | None = None  # of a custom decoder
    device: Device = Device()
    basis: str | None = None

    def __str__(self) -> str:
        rest = "".join(f", {key}={value}" for key, value in list(self.metadata.items())[3:])
        return f"{self.decoder} at d={self.distance}, p={self.p:g}, {self.noise}{rest}"

    @property
    def memory(self) -> Memory:
        return Memory(self.distance, self.p, self.noise, self.rounds, self.device, self.basis)

    @property
    def metadata(self) -> dict[str, int | float | str]:
        return self.memory.metadata

    def circuit(self) -> stim.Circuit:
        return self.memory.circuit()

    def task(self) -> sinter.Task:
        return _task(self, *_built(self.memory))


class FilePoint(NamedTuple):
    """One decoder on a user's circuit. It carries the circuit's text, since a worker may not see the file."""

    decoder: str
    name: str
    metadata: dict[str, Any]
    text: str
    origin: Origin | None = None

    def __str__(self) -> str:
        return f"{self.decoder} on {self.name}"

    def circuit(self) -> stim.Circuit:
        return stim.Circuit(self.text)

    def task(self) -> sinter.Task:
        return _task(self, *_parsed(self.text))


AnyPoint: TypeAlias = GridPoint | FilePoint


@dataclasses.dataclass(frozen=True)
class Quota:
    """A point is done once it has this many shots, or this many errors."""

    shots: int
    errors: int

    def left_after(self, total: Any) -> "Quota":
        """``total`` has the ``shots`` and ``errors`` so far."""
        return Quota(self.shots - total.shots, self.errors - total.errors)

    @property
    def is_met(self) -> bool:
        return self.shots <= 0 or self.errors <= 0


def grid_points(
    decoders: Iterable[str],
    noises: Iterable[str],
    distances: Iterable[int],
    probabilities: Iterable[float],
    variants: Variants,
) -> list[GridPoint]:
    """Check the axes of a grid and return its points, without repeats and with small codes first."""
    # A circuit holds six digits of p once it is saved or sent to a worker, so the metadata does too.
    probabilities = sorted(set(map(round_as_stim, probabilities)))
    distances, noises = sorted(set(distances)), list(dict.fromkeys(noises))
    decoders = list(dict.fromkeys(decoders))
    check_distances(distances)
    for p in probabilities:
        if not 0 < p <= 0.5 and not (p == 0 and all(map(_has_other_noise, variants.devices))):
            raise ValueError(f"A probability must be above 0 and at most 0.5, not {p:g}. Write 5% as 0.05.")
    return [
        GridPoint(decoder, **memory._asdict())
        for distance in distances
        for noise in noises
        for memory in variants.memories(distance, noise, probabilities)
        for decoder in decoders
    ]


def _has_other_noise(device: Device) -> bool:
    return bool(device.erasure) or device.measurement not in (None, 0, "p")


def check_distances(distances: Iterable[int]) -> None:
    for distance in distances:
        if distance % 2 == 0 or not 3 <= distance <= MAX_DISTANCE:
            raise ValueError(f"A distance must be an odd integer from 3 to {MAX_DISTANCE}, not {distance}.")


def outdated_ids(
    rows: Iterable[Any], points: Iterable[AnyPoint], is_of: Callable[[Any, sinter.Task], bool]
) -> set[str]:
    """Return the ids of rows that have a point's metadata but another circuit, whatever their decoder."""
    stored = sinter.group_by(rows, key=lambda row: json.dumps(row.json_metadata, sort_keys=True))
    outdated = set()
    for point in points:
        # Points that differ only in their decoder share a circuit, so the first of them checks all its rows.
        for row in stored.pop(json.dumps(point.metadata, sort_keys=True), []):
            if not is_of(row, point._replace(decoder=row.decoder).task()):
                outdated.add(row.strong_id)
    return outdated


def sinter_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Derive the model as sinter does, so that strong ids equal those of `sinter collect`."""
    for options in ({"decompose_errors": True}, {}):
        with contextlib.suppress(ValueError):
            return circuit.detector_error_model(approximate_disjoint_errors=True, **options)
    return circuit.detector_error_model(approximate_disjoint_errors=True, flatten_loops=True)


def _task(point: AnyPoint, circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> sinter.Task:
    return sinter.Task(
        circuit=circuit, detector_error_model=dem, decoder=point.decoder, json_metadata=point.metadata
    )


@functools.lru_cache(maxsize=1)  # neighbouring points differ only in their decoder
def _built(memory: Memory) -> tuple[stim.Circuit, stim.DetectorErrorModel]:
    circuit = memory.circuit()
    return circuit, sinter_model(circuit)


@functools.lru_cache(maxsize=1)
def _parsed(text: str) -> tuple[stim.Circuit, stim.DetectorErrorModel]:
    circuit = stim.Circuit(text)
    return circuit, sinter_model(circuit)
