"""One circuit's shots, given to several decoders in turn.

Shots come in numbered *blocks*, each with a seed of its own, so they do not depend on who draws them.
"""

import secrets
import time
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.decoder import Decoder, has_exact_likelihoods
from colour_ptas.ladder.joint_classes import MAX_CLASS_OBSERVABLES
from colour_ptas.model.shots import unpack
from colour_ptas.tools.comparison.results import Counts
from colour_ptas.tools.decoders.caveats import approximation
from colour_ptas.tools.decoders.checked import LARGEST_CALL, CheckedDecoder, can_decode

BLOCK_SHOTS = LARGEST_CALL


class Block(NamedTuple):
    """``disagreements`` has the packed events and true flips of the shots on which predictions differ."""

    counts: dict[str, Counts]
    errors: dict[str, BaseException]
    disagreements: tuple[NDArray[np.uint8], NDArray[np.uint8]]


class SharedShots:
    """Add the reference first.

    Attributes:
        is_exact: Whether class probabilities are exact, or None if there are none.
    """

    def __init__(self, circuit: stim.Circuit, dem: stim.DetectorErrorModel, *, expected: bool) -> None:
        self._circuit, self._dem = circuit, dem
        self.decoders: dict[str, CheckedDecoder] = {}
        self._judge, self.is_exact = _judge(circuit, dem) if expected else (None, None)

    def add(self, name: str, decoder: sinter.Decoder) -> None:
        if not can_decode(decoder):
            raise ValueError("A sinter.Sampler takes its own shots, and a comparison needs a sinter.Decoder.")
        self.decoders[name] = CheckedDecoder(decoder, self._dem)

    def run(self, seed: tuple[int, ...], shots: int) -> Block:
        """An error of the reference is raised. Any other decoder that breaks is dropped, and listed."""
        (state,) = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        sampler = self._circuit.compile_detector_sampler(seed=int(state))
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        counts, errors, differs = {}, dict[str, BaseException](), np.zeros(shots, dtype=bool)
        answers = list(self._answers(events, errors))
        chances = None
        if self._judge:
            chances = self._judge.class_probabilities(
                events, bit_packed_shots=True, exact=bool(self.is_exact)
            )
        _, first, first_kept, _ = answers[0]
        for name, predicted, kept, seconds in answers:
            fails, first_fails, both_kept = (
                (predicted != flips).any(axis=1),
                (first != flips).any(axis=1),
                kept & first_kept,
            )
            disputed = both_kept & (predicted != first).any(axis=1)
            differs |= disputed
            paired = (
                int(np.count_nonzero(both_kept & each))
                for each in (fails & first_fails, fails & ~first_fails, ~fails & first_fails)
            )
            counts[name] = Counts(shots, int((~kept).sum()), int((fails & kept).sum()), seconds, *paired)
            if chances is not None:
                own, reference = (self._chance_of(chances, each) for each in (predicted, first))
                counts[name] = counts[name].with_chances(
                    chances[kept], own[kept], reference[kept], disputed[kept]
                )
        return Block(counts, errors, (events[differs], flips[differs]))

    def _answers(
        self, events: NDArray[np.uint8], errors: dict[str, BaseException]
    ) -> Iterator[tuple[str, NDArray[np.uint8], NDArray[np.bool_], float]]:
        for place, (name, decoder) in enumerate(list(self.decoders.items())):
            own, start = events.copy(), time.perf_counter()  # A decoder may write to its input.
            try:
                predicted, discarded = decoder.decode(own)
            except BaseException as error:  # A panic in Rust is no `Exception`.
                if place == 0 or isinstance(error, KeyboardInterrupt):
                    raise
                errors[name] = error
                del self.decoders[name]
                continue
            seconds = time.perf_counter() - start
            yield (
                name,
                predicted.copy(),
                np.ones(len(own), bool) if discarded is None else ~discarded,
                seconds,
            )

    def _chance_of(self, chances: NDArray[np.float64], predicted: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Return the probability that each shot's prediction is right."""
        classes = unpack(predicted, self._dem.num_observables) @ (1 << np.arange(self._dem.num_observables))
        return chances[np.arange(len(chances)), classes]


def stream_of(circuit: stim.Circuit, seed: int | None) -> tuple[int, int]:
    """Return the start of each block's seed. Two circuits get independent shots from one seed."""
    return secrets.randbits(64) if seed is None else seed, zlib.crc32(str(circuit).encode())


def _judge(circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> tuple[Decoder | None, bool | None]:
    """Return a decoder that has class probabilities, and whether they are exact for the circuit."""
    if dem.num_observables > MAX_CLASS_OBSERVABLES:
        return None, None
    try:
        judge = Decoder.from_detector_error_model(dem, maximum_likelihood="approximate")
    except ValueError:
        return None, None
    return judge, not approximation(circuit) and has_exact_likelihoods(judge)
