"""Importance sampling from a mixture, with each failure weighed by the whole mixture's density.

That weight is the balance heuristic of Veach and Guibas. It is at most 1 over the share of plain sampling.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from colour_ptas.tools.rare.experiment import Bits, Experiment
from colour_ptas.tools.rare.guard import Guard
from colour_ptas.tools.rare.known_failures import KnownFailures
from colour_ptas.tools.rare.light_failures import LightFailures
from colour_ptas.tools.rare.proposals import Proposal, Proposals, Samples
from colour_ptas.tools.rare.tally import Tally

MixturePart = Proposal | KnownFailures | LightFailures | None
Mixture = dict[MixturePart, float]  # each part's share of the shots


class ImportanceSampler:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.proposals = experiment, Proposals(experiment)
        self.chunk, self.guard = experiment.chunk, Guard(experiment)

    def tally(self, mixture: Mixture, shots: int, rng: np.random.Generator, earlier_shots: int = 0) -> Tally:
        """Return a tally to add to that of some earlier shots. The mixture must be from `choose_mixture`."""
        total = Tally(shots)
        for known in (part for part in mixture if isinstance(part, KnownFailures)):
            before, after = known.unseen_error(earlier_shots), known.unseen_error(earlier_shots + shots)
            total += Tally(unseen_norm=math.sqrt(max(after - before, 0)) * math.sqrt(after + before))
        for _, weights in self.failures(mixture, shots, rng):
            total += Tally.of(0, weights)
        light = sum(len(part) for part in mixture if isinstance(part, LightFailures))
        return dataclasses.replace(total, **self.guard.coverage._asdict(), light_failures=light)

    def failures(
        self, mixture: Mixture, shots: int, rng: np.random.Generator
    ) -> Iterator[tuple[Bits, NDArray[np.float64]]]:
        """Draw independent error sets. Yield those that the decoder gets wrong, with their weights."""
        # NumPy would give any missing share to the last part, and the weights would then be wrong.
        if not math.isclose(sum(mixture.values()), 1):
            raise RuntimeError("A mixture's shares do not add up to 1. This is a bug in colour-ptas.")
        for start in range(0, shots, self.chunk):
            counts = rng.multinomial(min(self.chunk, shots - start), list(mixture.values()))
            drawn = [self._draw(part, count, rng) for part, count in zip(mixture, counts, strict=True)]
            errors, witnesses = map(np.concatenate, zip(*drawn, strict=True))
            fails = self.experiment.fails(errors)
            failed = Samples(errors[fails], witnesses[fails])
            yield failed.errors, 1 / self.mixture_density_ratios(mixture, failed, rng)

    def mixture_density_ratios(
        self, mixture: Mixture, samples: Samples, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        # Witnesses follow the proposal that has the largest share.
        parts = sorted(mixture, key=lambda part: -mixture[part])
        with np.errstate(over="ignore"):
            terms = np.array([[mixture[part]] for part in parts]) * self.density_ratios(parts, samples, rng)
            return np.asarray(terms.sum(axis=0))

    def density_ratios(
        self, parts: list[MixturePart], samples: Samples, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """Return a row for each part: each sample's density under it, over its true probability."""
        ratios = np.ones((len(parts), len(samples.errors)))
        proposals = {row: part for row, part in enumerate(parts) if isinstance(part, Proposal)}
        ratios[list(proposals)] = self.proposals.density_ratios(list(proposals.values()), samples, rng)
        for row, part in enumerate(parts):
            if isinstance(part, KnownFailures | LightFailures):
                ratios[row] = part.density_ratios(samples.errors)
        return ratios

    def _draw(self, part: MixturePart, count: int, rng: np.random.Generator) -> Samples:
        if isinstance(part, KnownFailures | LightFailures):
            return self.proposals.without_witnesses(part.draw(count, rng))
        return self.proposals.draw(part, count, rng)
