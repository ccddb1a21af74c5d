"""The flags that choose a model and the decoders, whether ours, a peer's or the user's own."""

import argparse
import dataclasses
import os
import pickle
import warnings
from collections.abc import Sequence
from typing import Any

import sinter

from colour_ptas.ladder.options import NAMED_OPTIONS, Options
from colour_ptas.plugin import PtasDecoder
from colour_ptas.tools.decoders import custom, lookup
from colour_ptas.tools.decoders.checked import AnyDecoder
from colour_ptas.tools.decoders.custom import Origin, load_custom
from colour_ptas.tools.decoders.lookup import find_decoder, is_known_name, load_decoder

OPTIONS = tuple(field.name for field in dataclasses.fields(Options))

DECODERS = ("ptas", "restriction", "concat-mwpm")
PEERS = ("chromobius",)  # if installed


def add_model_argument(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    model = parser.add_mutually_exclusive_group(required=required)
    model.add_argument("model", nargs="?", metavar="FILE", help="a circuit or a detector error model")
    model.add_argument("--dem", "--circuit", metavar="FILE", help="the same, as a flag")


def model_path(args: argparse.Namespace) -> str:
    return args.dem if args.model is None else args.model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Options that are not given stay out of `args`, so that the decoder's own defaults apply.
    group = parser.add_argument_group(
        "the decoder, by name or by options", argument_default=argparse.SUPPRESS
    )
    group.add_argument("--decoder", metavar="NAME", default=None, help="a sinter name (default: ptas)")
    group.add_argument(
        "--epsilon", type=float, help=f"aim within 1 + epsilon of the minimum (default: {Options.epsilon})"
    )
    group.add_argument("--strict", action="store_true", help="work on each shot until that is proved")
    group.add_argument("--portals", type=int, metavar="M", help="run the paper's scheme at this power of two")
    group.add_argument(
        "--offsets",
        type=_count_or_all,
        metavar="N|all",
        help=f"offsets to try with --portals (default: {Options.offsets})",
    )
    group.add_argument("--maximum_likelihood", action="store_true", help="pick the likeliest logical class")


def add_custom_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        custom.FLAG,
        nargs="+",
        action="extend",
        default=[],
        metavar="MODULE:FUNCTION",
        help="your decoders: a function that returns {name: sinter.Decoder}; MODULE may be in this folder",
    )


def sinter_decoder(args: argparse.Namespace) -> sinter.Decoder:
    given = _given(args)
    if args.decoder is None:
        if "offsets" in given and "portals" not in given:
            raise ValueError("--offsets has no effect without --portals.")
        return PtasDecoder(**given)
    if given:
        raise ValueError(
            f"A name fixes a decoder's options. Give --decoder or --{next(iter(given))}, not both."
        )
    origin = chosen_decoders([args.decoder], getattr(args, "custom_decoders_module_function", []))[
        args.decoder
    ]
    return lookup.sinter_decoder(load_decoder(args.decoder, origin))


def options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments for ``Decoder``."""
    sinter_decoder(args)  # This refuses unknown names, and flags that do not go together.
    if args.decoder is None:
        return dataclasses.asdict(Options(**_given(args)))
    # The audit differs from ptas only in what it counts in a sweep.
    name = "ptas" if args.decoder == "ptas-audit" else args.decoder
    if name not in NAMED_OPTIONS:
        raise ValueError(
            f"{name} is a baseline or another's decoder. This command needs one of the ptas decoders."
        )
    return dataclasses.asdict(NAMED_OPTIONS[name])


def _given(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in OPTIONS if name in args}


def _count_or_all(text: str) -> int | str:
    if text != "all" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a number or 'all', not {text!r}")
    return text if text == "all" else int(text)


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
