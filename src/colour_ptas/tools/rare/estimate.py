"""The public estimate of a failure rate."""

import sinter

from colour_ptas.tools.decoders.arguments import checked_shot_count, random_stream
from colour_ptas.tools.decoders.caveats import warn_of_sampled_model
from colour_ptas.tools.rare.experiment import Experiment, Source
from colour_ptas.tools.rare.pilot import choose_mixture
from colour_ptas.tools.rare.sampler import ImportanceSampler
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
    the result lists. Then it draws errors that hold one of the failures among those, or lie partly
    along a logical operator. It weighs each failure by its true probability over its chance of being drawn.
    Samples are independent, and each has the true rate as its mean.

    Args:
        model: A stim circuit or detector error model: a planar colour code, or any whose exact DP fits.
            A shot fails if any observable is predicted wrongly. Errors are drawn from a circuit's error
            model, with a warning if that only approximates the circuit.
        decoder: One of our sinter names, an installed peer's, one of sinter's own such as ``pymatching``,
            or a `sinter.Decoder`.
        shots: The samples for the estimate. By default it takes 50,000 at a time, until there are 1,000
            effective failures (about 3%) or 1,000,000 shots. A pilot run, which picks how they are drawn,
            adds about 45,000, or on long runs up to 60% of the limit.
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
    sampler = ImportanceSampler(Experiment(model, decoder))
    warn_of_sampled_model(model)
    mixture, tally = choose_mixture(sampler, limit, rng), Tally()
    while tally.shots < limit and tally.effective_failures < ENOUGH_EFFECTIVE_FAILURES:
        tally += sampler.tally(mixture, _STEP_SHOTS if shots is None else limit, rng, tally.shots)
    return tally.estimate()
