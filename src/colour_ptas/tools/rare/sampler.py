"""Importance sampling from a mixture, with each failure weighed by the whole mixture's density.

That weight is the balance heuristic of Veach and Guibas. It is at most 1 over the share of plain sampling.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from colour_ptas.tools.rare.experiment import Bits, Experiment
from colour_ptas.tools.rare.known_failures import KnownFailures
from colour_ptas.tools.rare.light_failures import LightFailures, covered_weights
from colour_ptas.tools.rare.proposals import Proposal, Proposals
from colour_ptas.tools.rare.tally import Tally

MixturePart = Proposal | KnownFailures | LightFailures | None
Mixture = dict[MixturePart, float]  # each part's share of the shots


class ImportanceSampler:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.proposals = experiment, Proposals(experiment)
        self.chunk = experiment.chunk

    def tally(self, mixture: Mixture, shots: int, rng: np.random.Generator, earlier_shots: int = 0) -> Tally:
        """Return a tally to add to that of some earlier shots. The mixture must be from `choose_mixture`."""
        total = Tally(shots)
        for known in (part for part in mixture if isinstance(part, KnownFailures)):
            before, after = known.unseen_error(earlier_shots), known.unseen_error(earlier_shots + shots)
            total += Tally(unseen_norm=math.sqrt(max(after - before, 0)) * math.sqrt(after + before))
        for _, weights in self.failures(mixture, shots, rng):
            total += Tally.of(0, weights)
        light = sum(len(part) for part in mixture if isinstance(part, LightFailures))
        return dataclasses.replace(
            total, covered_weights=covered_weights(self.experiment), light_failures=light
        )

    def failures(
        self, mixture: Mixture, shots: int, rng: np.random.Generator
    ) -> Iterator[tuple[Bits, NDArray[np.float64]]]:
        """Draw independent error sets. Yield those that the decoder gets wrong, with their weights."""
        # NumPy would give any missing share to the last part, and the weights would then be wrong.
        if not math.isclose(sum(mixture.values()), 1):
            raise RuntimeError("A mixture's shares do not add up to 1. This is a bug in colour-ptas.")
        for start in range(0, shots, self.chunk):
            counts = rng.multinomial(min(self.chunk, shots - start), list(mixture.values()))
            errors = np.concatenate(
                [self._draw(part, count, rng) for part, count in zip(mixture, counts, strict=True)]
            )
            failed = errors[self.experiment.fails(errors)]
            yield failed, 1 / self.mixture_density_ratios(mixture, failed)

    def mixture_density_ratios(self, mixture: Mixture, errors: Bits) -> NDArray[np.float64]:
        total = np.zeros(len(errors))
        for part, share in mixture.items():
            with np.errstate(over="ignore"):
                total += share * self.density_ratios(part, errors)
        return total

    def density_ratios(self, part: MixturePart, errors: Bits) -> NDArray[np.float64]:
        if isinstance(part, KnownFailures | LightFailures):
            return part.density_ratios(errors)
        return self.proposals.density_ratios(part, errors)

    def _draw(self, part: MixturePart, count: int, rng: np.random.Generator) -> Bits:
        if isinstance(part, KnownFailures | LightFailures):
            return part.draw(count, rng)
        return self.proposals.draw(part, count, rng)
