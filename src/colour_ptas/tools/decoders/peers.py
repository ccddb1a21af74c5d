"""Other people's decoders, under their own sinter names and with their authors' settings."""

import contextlib
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import sinter

from colour_ptas.tools.decoders.bplsd import BpLsd


class _Peer(NamedTuple):
    module: str
    prefix: str  # of all its sinter names
    decoders: Callable[[Any], dict[str, sinter.Decoder]]
    extra: str = "peers"  # that installs it
    needs: str = ""  # a sentence on what the extra alone does not ensure

    def load(self) -> dict[str, sinter.Decoder]:
        offered = self.decoders(importlib.import_module(self.module))
        return {name: decoder for name, decoder in offered.items() if name.startswith(self.prefix)}


_TESSERACT_PLATFORMS = " The extra has Tesseract only on x86-64 Linux and Apple silicon."

# A name belongs to the first peer whose prefix it has.
_PEERS = (
    _Peer("chromobius", "chromobius", lambda module: module.sinter_decoders()),
    _Peer(
        "multi_pass_sinter_decoders",
        "tesseract-long-beam-multipass",
        lambda module: module.get_sinter_decoders(),
        needs=_TESSERACT_PLATFORMS
        + " It needs Python 3.12 or later, and a tesseract-decoder from October 2026 or later.",
    ),
    _Peer(
        "tesseract_decoder",
        "tesseract",
        lambda module: module.make_tesseract_sinter_decoders_dict(),
        needs=_TESSERACT_PLATFORMS,
    ),
    _Peer(
        "mwpf",
        "mw_parity_factor",
        lambda _: sinter.BUILT_IN_DECODERS,
        needs=" On Arm Linux the extra leaves it out: install Rust, and run pip install mwpf.",
    ),
    _Peer("stimbposd", "bposd", lambda module: module.sinter_decoders()),
    _Peer("ldpc", "bplsd", lambda _: {"bplsd": BpLsd()}),
    _Peer("relay_bp.stim", "relay-bp", lambda module: module.sinter_decoders(), "relay"),
)
PEER_PREFIXES = tuple(peer.prefix for peer in _PEERS)


def installed_peers() -> dict[str, sinter.Decoder]:
    """Return the decoders of every peer that is installed."""
    found: dict[str, sinter.Decoder] = {}
    for peer in _PEERS:
        with contextlib.suppress(ImportError):
            found |= peer.load()
    return found


def peer_family(name: str) -> dict[str, sinter.Decoder]:
    """Return the decoders of the peer that a name points to, if any, and import no other peer."""
    for peer in _PEERS:
        if name.startswith(peer.prefix):
            try:
                return peer.load()
            except ImportError as error:
                raise ValueError(
                    f"The decoder {name!r} is not installed ({error}). Install the {peer.extra} extra: "
                    f"in a clone of colour-ptas, run pip install '.[{peer.extra}]'.{peer.needs}"
                ) from error
    return {}
