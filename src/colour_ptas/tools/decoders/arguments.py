"""The arguments that the public tools share: a decoder, a number of shots and a seed."""

import numbers

import numpy as np
import sinter

from colour_ptas.tools.decoders.checked import can_decode, can_sample
from colour_ptas.tools.decoders.lookup import find_decoder


def checked_shot_count(shots: object) -> int:
    is_number = isinstance(shots, numbers.Real) and not isinstance(shots, bool)
    if not is_number or not 1 <= shots <= 10**15 or shots % 1:  # type: ignore[operator]
        raise ValueError(f"shots must be a whole number from 1 to 1e15, not {shots!r}.")
    return int(shots)  # type: ignore[call-overload]


def checked_seed(seed: object) -> int | None:
    if seed is None:
        return None
    if not isinstance(seed, numbers.Integral) or isinstance(seed, bool) or int(seed) < 0:
        raise ValueError(f"seed must be None or a whole number, 0 or more, not {seed!r}.")
    return int(seed)


def random_stream(seed: object) -> np.random.Generator:
    return np.random.default_rng(checked_seed(seed))


def sinter_decoder(decoder: object) -> sinter.Decoder:
    found = find_decoder(decoder) if isinstance(decoder, str) else decoder
    if can_sample(found) and not can_decode(found):
        raise ValueError(
            "A sinter.Sampler takes its own shots, and this needs a sinter.Decoder, which can be "
            "given chosen ones. colour-ptas sweep takes both."
        )
    if isinstance(found, type) or not can_decode(found):
        raise ValueError(
            f"decoder must be a sinter name, such as 'ptas', or a sinter.Decoder object, not {decoder!r}."
        )
    return found
