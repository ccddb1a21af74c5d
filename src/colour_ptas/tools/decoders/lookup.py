"""Find a decoder by its name."""

import difflib
from collections.abc import Sequence

import sinter

from colour_ptas.tools.decoders.checked import AnyDecoder
from colour_ptas.tools.decoders.custom import Origin
from colour_ptas.tools.decoders.peers import PEER_NAMES, installed_peer_names, peer_family
from colour_ptas.tools.named_decoders import sinter_decoders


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
