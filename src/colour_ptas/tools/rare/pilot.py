"""The pilot run, which picks a mixture. Its samples stay out of the estimate, which so has no bias.

A sample's second moment sums, over failures, their true probability over the mixture's density ratio.
That is convex in the shares (He and Owen, "Optimal mixture weights in multiple importance sampling", 2014).
"""

import functools

import numpy as np
from numpy.typing import NDArray

from colour_ptas.runtime.portable_math import exp, log
from colour_ptas.tools.rare.experiment import Bits
from colour_ptas.tools.rare.known_failures import list_failures
from colour_ptas.tools.rare.light_failures import find_light_failures
from colour_ptas.tools.rare.proposals import BOUNDED, LEAST_TOTAL
from colour_ptas.tools.rare.sampler import ImportanceSampler, Mixture, MixturePart
from colour_ptas.tools.rare.tally import Tally

# Each stage draws from the mixture that those before it chose. The run ends once it has seen enough.
_STAGES = (2**10, 2**12, 2**14, 2**16, 2**18)
_ENOUGH_EFFECTIVE_FAILURES = 100
_MAX_SHARE_OF_SHOTS = 0.25
_MAX_LISTING_SHOTS = 2**20
# Each failure that is kept costs a pass of the DP for every candidate.
_KEPT_FAILURES = 200
# So does each part of the mixture, for every failure of the estimate.
_MAX_FITTED_PARTS, _MIN_FITTED_SHARE = 3, 0.1
_FITTING_ROUNDS = 200
# The bounds on the weights in docs/internals.md rest on these shares, which no fit can lower.
_PLAIN_SHARE, _BOUNDED_SHARE, _LIGHT_SHARE, _DEFENSIVE_SHARE, _KNOWN_SHARE = 0.05, 0.05, 0.1, 0.15, 0.08


def choose_mixture(sampler: ImportanceSampler, shots: int, rng: np.random.Generator) -> Mixture:
    """Return a mixture for an estimate from this many shots."""
    proposals = sampler.proposals
    parts: list[MixturePart] = [None, *proposals.candidates]
    fixed: Mixture = {None: _PLAIN_SHARE}
    if BOUNDED in parts:
        fixed[BOUNDED] = _BOUNDED_SHARE
    if light := find_light_failures(sampler.experiment):
        parts.append(light)
        fixed[light] = _LIGHT_SHARE
    mixture: Mixture = dict.fromkeys(parts, 1 / len(parts))
    for part in proposals.defensive:
        fixed[part] = fixed.get(part, 0) + _DEFENSIVE_SHARE
    if len(parts) == 1:  # Plain sampling is all that there is, so there are no shares to fit.
        return mixture
    seen, kept = Tally(), []
    for size in _STAGES:
        has_enough = seen.effective_failures >= _ENOUGH_EFFECTIVE_FAILURES
        if has_enough or size > max(_MAX_SHARE_OF_SHOTS * shots, _STAGES[1]):
            break
        seen += Tally(size)
        for errors, weights in sampler.failures(mixture, size, rng):
            seen += Tally.of(0, weights)
            kept.append((errors, weights))
            kept = [_resampled(*map(np.concatenate, zip(*kept, strict=True)), rng=rng)]
        if len(kept[0][0]):
            mixture = _fit(sampler, fixed, parts, *kept[0])
    if seen.failures and seen.estimate().rate < LEAST_TOTAL:
        raise ValueError(
            f"The failure rate is below {LEAST_TOTAL:g}, which is too small to estimate. Use a larger p."
        )
    if not seen.weight_sum or not proposals.candidates:
        return mixture
    budget = min(int(_MAX_SHARE_OF_SHOTS * shots), _MAX_LISTING_SHOTS)
    others = {part: share * (1 - _KNOWN_SHARE) for part, share in mixture.items()}
    density_ratios = functools.partial(sampler.mixture_density_ratios, others)
    known = list_failures(
        sampler.experiment, proposals, density_ratios, kept[0][0], seen.estimate().rate, budget, rng
    )
    return mixture if known is None else others | {known: _KNOWN_SHARE}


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
) -> Mixture:
    """Add to the fixed shares those that give these weighted failures the least second moment."""
    mixture, free = fixed.copy(), 1 - sum(fixed.values())
    ratios = np.nan_to_num([sampler.density_ratios(part, errors) for part in parts])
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
