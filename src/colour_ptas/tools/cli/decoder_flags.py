"""The flags that choose a model and a decoder."""

import argparse
import dataclasses
from typing import Any

import sinter

from colour_ptas.ladder.options import NAMED_OPTIONS, Options
from colour_ptas.plugin import PtasDecoder
from colour_ptas.tools.cli.chosen_decoders import chosen_decoders
from colour_ptas.tools.decoders import arguments, custom
from colour_ptas.tools.decoders.lookup import load_decoder

OPTIONS = tuple(field.name for field in dataclasses.fields(Options))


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
    return arguments.sinter_decoder(load_decoder(args.decoder, origin))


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
