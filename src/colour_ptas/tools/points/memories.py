"""The memory experiments that the commands can generate, by the name of their noise."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import stim

from colour_ptas.circuits import (
    CODE_CAPACITY_NOISES,
    PHENOMENOLOGICAL,
    Device,
    checked_phenomenological_rounds,
    code_capacity_circuit,
    phenomenological_circuit,
)
from colour_ptas.superdense import GATE_NOISES, checked_superdense_rounds, superdense_circuit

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
        if self.rounds is None:
            return code_capacity_circuit(self.distance, self.p, noise=self.noise, **self.device._asdict())
        return phenomenological_circuit(self.distance, self.p, self.rounds)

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
        has_gates, counts = noise in GATE_NOISES, list[int | None]([None])
        if noise not in CODE_CAPACITY_NOISES:
            check = checked_superdense_rounds if has_gates else checked_phenomenological_rounds
            counts = [check(distance, count) for count in sorted(set(self.rounds or [distance]))]
        bases = sorted(set(self.bases or "X")) if has_gates else [None]
        for p in probabilities:
            Memory(3, p, noise, counts[0] and 1, basis=bases[0]).circuit()
        for rounds, basis, device, p in itertools.product(counts, bases, self.devices, probabilities):
            yield Memory(distance, p, noise, rounds, device, basis)
