"""The points of a run, and the sinter task that each one stands for."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import sinter
import stim

from colour_ptas.circuits import Device, round_as_stim
from colour_ptas.model.triangle import MAX_DISTANCE
from colour_ptas.tools.decoders.custom import Origin
from colour_ptas.tools.points.memories import Memory, Variants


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
