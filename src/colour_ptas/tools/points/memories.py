"""The memory experiments that the commands can generate, by the name of their noise."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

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
