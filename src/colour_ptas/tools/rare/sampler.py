"""Importance sampling from a mixture of proposals, and the pilot run that picks the mixture.

Each failure weighs its true probability over its density under the whole mixture, which is the balance
heuristic of Veach and Guibas. So no weight is above 1 over the share of plain sampling.

The pilot picks the shares that give its own failures the least second moment. That is a convex problem (He
and Owen, "Optimal mixture weights in multiple importance sampling", 2014). Its samples stay out of the
estimate, which therefore has no bias.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from colour_ptas.runtime.portable_math import exp, log
from colour_ptas.tools.rare.experiment import Bits, Experiment
from colour_ptas.tools.rare.guard import Guard, LightFailures
from colour_ptas.tools.rare.known_failures import KnownFailures, list_failures
from colour_ptas.tools.rare.proposals import BOUNDED, Proposal, Proposals, Samples
from colour_ptas.tools.rare.tally import Tally, check_rate

MixturePart = Proposal | KnownFailures | LightFailures | None
Mixture = dict[MixturePart, float]  # each part's share of the shots

# Each stage draws from the mixture that those before it chose. The run ends once it has seen enough.
_STAGES = (2**10, 2**12, 2**14, 2**16, 2**18)
_ENOUGH_EFFECTIVE_FAILURES = 100
_MAX_SHARE_OF_SHOTS = 0.25
_MAX_LISTING_SHOTS = 2**20
# Each failure that is kept costs a pass of the DP for every candidate.
_KEPT_FAILURES = 200
# So does each part of the mixture, for every failure of the estimate.
_MAX_FITTED_PARTS, _MIN_FITTED_SHARE = 3, 0.1
_FITTING_ROUNDS, _WITNESSES = 200, 4
# The bounds on the weights in docs/internals.md rest on these shares, which no fit can lower.
_PLAIN_SHARE, _BOUNDED_SHARE, _LIGHT_SHARE, _DEFENSIVE_SHARE, _KNOWN_SHARE = 0.05, 0.05, 0.1, 0.15, 0.08
_GUARDING, _FITTING, _LISTING = "checking light errors", "pilot run", "searching near failures"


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


@dataclasses.dataclass(frozen=True)
class Pilot:
    """A pilot run between two steps, for an estimate that ends at so many shots or effective failures.

    Attributes:
        phase: The name of its next step. It is empty once the ``mixture`` is chosen.
        parts: What the mixture may hold.
        fixed: The shares that no fit can lower.
        seen: The tally of its samples.
        kept: Some of their failures, with weights that stand for all.
    """

    shots: int
    failures: float
    phase: str = _GUARDING
    mixture: Mixture = dataclasses.field(default_factory=dict)
    parts: tuple[MixturePart, ...] = ()
    fixed: Mixture = dataclasses.field(default_factory=dict)
    stage: int = 0
    seen: Tally = dataclasses.field(default_factory=Tally)
    kept: tuple[tuple[Bits, NDArray[np.float64]], ...] = ()

    def advanced(self, sampler: ImportanceSampler, rng: np.random.Generator) -> "Pilot":
        if self.phase == _GUARDING:
            return self._guarded(sampler)
        return self._fitted(sampler, rng) if self.phase == _FITTING else self._listed(sampler, rng)

    def _guarded(self, sampler: ImportanceSampler) -> "Pilot":
        proposals = sampler.proposals
        parts: list[MixturePart] = [None, *proposals.defensive[:1], *proposals.candidates]
        fixed: Mixture = {None: _PLAIN_SHARE}
        if BOUNDED in parts:
            fixed[BOUNDED] = _BOUNDED_SHARE
        if light := sampler.guard.find_failures():
            parts.append(light)
            fixed[light] = _LIGHT_SHARE
        for part in proposals.defensive:
            fixed[part] = fixed.get(part, 0) + _DEFENSIVE_SHARE
        mixture: Mixture = dict.fromkeys(parts, 1 / len(set(parts)))
        # If plain sampling is all that there is, there are no shares to fit.
        phase = _FITTING if len(parts) > 1 else ""
        return dataclasses.replace(self, phase=phase, mixture=mixture, parts=tuple(mixture), fixed=fixed)

    def _fitted(self, sampler: ImportanceSampler, rng: np.random.Generator) -> "Pilot":
        seen, kept, mixture = self.seen + Tally(_STAGES[self.stage]), self.kept, self.mixture
        for errors, weights in sampler.failures(mixture, _STAGES[self.stage], rng):
            seen += Tally.of(0, weights)
            kept = (_resampled(*map(np.concatenate, zip(*kept, (errors, weights), strict=True)), rng=rng),)
        if len(kept[0][0]):
            mixture = _fit(sampler, self.fixed, list(self.parts), *kept[0], rng)
        enough = min(_ENOUGH_EFFECTIVE_FAILURES, self.failures / 2)
        later = [
            size
            for size in _STAGES[self.stage + 1 :]
            if size <= max(_MAX_SHARE_OF_SHOTS * self.shots, _STAGES[1])
        ]
        phase = _FITTING if later and seen.effective_failures < enough else _LISTING
        return dataclasses.replace(
            self, phase=phase, mixture=mixture, stage=self.stage + 1, seen=seen, kept=kept
        )

    def _listed(self, sampler: ImportanceSampler, rng: np.random.Generator) -> "Pilot":
        rate, proposals, known = self.seen.estimate().rate, sampler.proposals, None
        if self.seen.failures:
            check_rate(rate)
        others = {part: share * (1 - _KNOWN_SHARE) for part, share in self.mixture.items()}

        def density_ratios(errors: Bits) -> NDArray[np.float64]:
            return sampler.mixture_density_ratios(others, proposals.without_witnesses(errors), rng)

        if rate and proposals.candidates:
            budget = min(int(_MAX_SHARE_OF_SHOTS * self.shots), _MAX_LISTING_SHOTS)
            known = list_failures(
                sampler.experiment, proposals, density_ratios, self.kept[0][0], rate, budget, rng
            )
        mixture = self.mixture if known is None else others | {known: _KNOWN_SHARE}
        return Pilot(self.shots, self.failures, "", mixture)


def choose_mixture(sampler: ImportanceSampler, shots: int, rng: np.random.Generator) -> Mixture:
    """Return a mixture for an estimate from this many shots."""
    pilot = Pilot(shots, math.inf)
    while pilot.phase:
        pilot = pilot.advanced(sampler, rng)
    return pilot.mixture


def _resampled(
    errors: Bits, weights: NDArray[np.float64], *, rng: np.random.Generator
) -> tuple[Bits, NDArray[np.float64]]:
    """Russian roulette: a light failure is likely to be dropped, and stands for the others if it is not."""
    floor = weights.sum() / _KEPT_FAILURES
    stays = rng.random(len(weights)) * floor < weights
    return errors[stays], np.maximum(weights[stays], floor)


def _fit(
    sampler: ImportanceSampler,
    fixed: Mixture,
    parts: list[MixturePart],
    errors: Bits,
    weights: NDArray[np.float64],
    rng: np.random.Generator,
) -> Mixture:
    """Add to the fixed shares those that give these weighted failures the least second moment."""
    mixture, free = fixed.copy(), 1 - sum(fixed.values())
    # With witnesses, each of these is only an unbiased estimate of an error set's ratio.
    samples = sampler.proposals.without_witnesses(errors)
    draws = _WITNESSES if samples.witnesses.size else 1
    ratios = np.sum(
        [np.nan_to_num(sampler.density_ratios(parts, samples, rng)) / draws for _ in range(draws)], axis=0
    )
    # Only relative sizes matter. A weight over a ratio is near the rate squared, so logs keep it in range.
    log_weights = log(weights) - log(ratios.max(axis=0))
    weights, ratios = exp(log_weights - log_weights.max()), ratios / ratios.max(axis=0)
    base = (np.array([fixed.get(part, 0) for part in parts])[:, None] * ratios).sum(axis=0) + 1e-30
    shares = np.full(len(parts), 1 / len(parts))
    for _ in range(_FITTING_ROUNDS):
        # At the minimum, every part in use would gain as much from a larger share.
        density = base + free * (shares[:, None] * ratios).sum(axis=0)
        shares *= np.sqrt((ratios * (weights / density**2)).sum(axis=1))
        shares /= shares.sum()
    largest = np.argsort(-shares, kind="stable")[:_MAX_FITTED_PARTS]
    largest = largest[shares[largest] >= _MIN_FITTED_SHARE * shares.max()]
    for index in largest:
        share = free * float(shares[index] / shares[largest].sum())
        mixture[parts[index]] = mixture.get(parts[index], 0) + share
    return mixture
