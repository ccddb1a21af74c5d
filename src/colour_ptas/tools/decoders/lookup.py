"""Find a decoder by its name, and check the decoder, shots and seed that a public tool is given."""

import dataclasses
import difflib
import numbers
from collections.abc import Sequence

import numpy as np
import sinter

from colour_ptas.ladder.options import NAMED_OPTIONS
from colour_ptas.plugin import PtasDecoder, _Audit
from colour_ptas.tools.baselines.sinter import ConcatMwpmDecoder, RestrictionDecoder
from colour_ptas.tools.decoders.checked import AnyDecoder, can_decode, can_sample
from colour_ptas.tools.decoders.custom import Origin
from colour_ptas.tools.decoders.peers import PEER_NAMES, installed_peer_names, peer_family


def sinter_decoders() -> dict[str, sinter.Decoder | sinter.Sampler]:
    """Return our decoders by name, for ``--custom_decoders_module_function colour_ptas:sinter_decoders``.

    >>> "ptas" in sinter_decoders()
    True
    """
    return {
        **{name: PtasDecoder(**dataclasses.asdict(options)) for name, options in NAMED_OPTIONS.items()},
        "ptas-audit": _Audit(),
        "restriction": RestrictionDecoder(),
        "concat-mwpm": ConcatMwpmDecoder(),
    }


def find_decoder(name: str, *, custom_names: Sequence[str] = ()) -> AnyDecoder:
    """Return our decoder, a peer's or sinter's own. ``custom_names`` are only for the error's advice."""
    ours = sinter_decoders()
    family = ours if name in ours else {**sinter.BUILT_IN_SAMPLERS, **peer_family(name)}
    if name in family:
        return family[name]
    known = list(dict.fromkeys([*custom_names, *ours, *installed_peer_names(), *family]))
    close = difflib.get_close_matches(name.lower(), [*known, *PEER_NAMES], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"No decoder is called {name!r}.{hint} The known ones are {', '.join(known)}.")


def is_known_name(name: str) -> bool:
    """Say whether a name is ours, an installed peer's or sinter's own, and import no peer."""
    return name in (*sinter_decoders(), *installed_peer_names(), *sinter.BUILT_IN_SAMPLERS)


def load_decoder(name: str, origin: Origin | None) -> AnyDecoder:
    """Find a point's decoder on a worker. The command has found it already, so a failure is no refusal."""
    try:
        return origin.load(name) if origin else find_decoder(name)
    except ValueError as error:
        raise ImportError(f"On a worker: {error}") from None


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
