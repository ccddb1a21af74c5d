"""Turn ``--decoders`` and ``--custom_decoders_module_function`` into the decoders of a run."""

import os
import pickle
import warnings
from collections.abc import Sequence

from colour_ptas.tools.decoders.checked import AnyDecoder
from colour_ptas.tools.decoders.custom import Origin, load_custom
from colour_ptas.tools.decoders.lookup import find_decoder, is_known_name

DECODERS = ("ptas", "restriction", "concat-mwpm")
PEERS = ("chromobius",)  # if installed


def chosen_decoders(names: Sequence[str] | None, entries: Sequence[str]) -> dict[str, Origin | None]:
    """Check each name, and return it with its origin if it is the user's own."""
    offers: dict[str, list[tuple[Origin, AnyDecoder]]] = {}
    for entry in dict.fromkeys(entries):
        origin, decoders = load_custom(entry, os.getcwd())
        for name, decoder in decoders.items():
            offers.setdefault(name, []).append((origin, decoder))
    chosen: dict[str, Origin | None] = {}
    for name in names or [*DECODERS, *filter(_is_usable, PEERS), *offers]:
        if name in offers:
            chosen[name] = _only_origin(name, offers[name])
        else:
            find_decoder(name, custom_names=list(offers))
            chosen[name] = None
    return chosen


def _only_origin(name: str, offers: list[tuple[Origin, AnyDecoder]]) -> Origin | None:
    """Results are stored under a decoder's name, so a name must mean one decoder."""
    (origin, decoder), *others = offers
    for other_origin, other in others:
        if not _are_alike(decoder, other):
            raise ValueError(f"{origin.entry} and {other_origin.entry} both give {name!r}. Rename one.")
    if not _is_usable(name):
        return origin
    if not _are_alike(decoder, find_decoder(name)):
        raise ValueError(
            f"{origin.entry} gives {name!r}, which already names another decoder, and their results would "
            f"be added together. Rename yours, for example to {'my-' + name!r}."
        )
    return None


def _are_alike(first: AnyDecoder, second: AnyDecoder) -> bool:
    try:
        return first is second or pickle.dumps(first) == pickle.dumps(second)
    except Exception:  # an object can refuse to pickle in any way
        return False


def _is_usable(name: str) -> bool:
    """Say whether a name means a decoder here. A peer that is installed but does not load gets a warning."""
    if not is_known_name(name):
        return False
    try:
        find_decoder(name)
    except ValueError as error:
        warnings.warn(f"{error} The run goes on without it.", stacklevel=1)
        return False
    return True
