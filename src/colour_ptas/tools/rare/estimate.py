"""The public estimate of a failure rate."""

import sinter

from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.tools.decoders.caveats import warn_of_sampled_model
from colour_ptas.tools.decoders.lookup import checked_shot_count, random_stream
from colour_ptas.tools.rare.experiment import Experiment, Source
from colour_ptas.tools.rare.sampler import ImportanceSampler, choose_mixture
from colour_ptas.tools.rare.splitting import Splitter
from colour_ptas.tools.rare.tally import FailureRate, Tally

# By default, sampling goes on in steps until it reaches either limit.
ENOUGH_EFFECTIVE_FAILURES, MAX_SHOTS = 1_000, 1_000_000
_STEP_SHOTS = 50_000


def estimate_failure_rate(
    model: Source,
    decoder: str | sinter.Decoder = "ptas",
    *,
    shots: int | None = None,
    seed: int | None = None,
) -> FailureRate:
    """Estimate how often a decoder fails, even where that is far too rare to sample plainly.

    It first decodes every single error, many pairs and some short strings, which `shots` does not count and
    the result lists. On a planar colour code or a small model, it then uses importance sampling: it draws
    errors that lie partly along a logical operator, and weighs each failure by its true probability over its
    chance of being drawn. On any other model it uses splitting: it finds failures under stronger noise, and
    follows them as the noise is lowered. Both methods have the true rate as their mean.

    Args:
        model: A stim circuit or detector error model. A shot fails if any observable is predicted wrongly.
            Errors are drawn from a circuit's error model, with a warning if that only approximates the
            circuit.
        decoder: One of our sinter names, an installed peer's, one of sinter's own such as ``pymatching``,
            or a `sinter.Decoder`.
        shots: The error sets to decode for the estimate. By default it goes on until there are 1,000
            effective failures (about 3%) or 1,000,000 shots. Importance sampling adds a pilot run of about
            45,000, or on long runs up to 60% of the limit. Splitting finishes its last replica.
        seed: Makes the result repeatable, if the decoder is.

    Raises:
        ValueError: An argument is invalid, the model is past a limit, the decoder refuses it, or the
            rate is below 1e-200.

    >>> import colour_ptas
    >>> circuit = colour_ptas.code_capacity_circuit(7, 0.001)
    >>> estimate = colour_ptas.estimate_failure_rate(circuit, "ptas", seed=1)
    >>> f"{estimate.rate:.1e}", estimate.reliable, estimate.covered_weights
    ('3.4e-09', True, (0, 1, 2))
    """
    limit, rng = MAX_SHOTS if shots is None else checked_shot_count(shots), random_stream(seed)
    sampler, tally = sampler_for(Experiment(model, decoder)), Tally()
    warn_of_sampled_model(model)
    mixture = {} if isinstance(sampler, Splitter) else choose_mixture(sampler, limit, rng)
    while tally.shots < limit and (shots or tally.effective_failures < ENOUGH_EFFECTIVE_FAILURES):
        if isinstance(sampler, Splitter):
            tally += sampler.replica(rng)
        else:
            tally += sampler.tally(mixture, _STEP_SHOTS if shots is None else limit, rng, tally.shots)
    return tally.estimate()


def sampler_for(experiment: Experiment) -> ImportanceSampler | Splitter:
    """Importance sampling is far more precise, but it needs a way to draw logical operators."""
    try:
        return ImportanceSampler(experiment)
    except TooWide:
        return Splitter(experiment)
