"""The files of shots that a command reads: their flags, their batches and their errors."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, Protocol

from colour_ptas.tools.cli.files import STANDARD_STREAM, input_name, reading
from colour_ptas.tools.cli.shot_formats import FORMATS, GROUP, Bits, Mismatch, ShotLayout, read_shots

APPENDED = "--in_includes_appended_observables"
BATCH_BITS = 1 << 20
MAX_BATCH = 4096


class Flags(Protocol):
    """A parser, or a group of its arguments."""

    def add_argument(self, *args: Any, **kwargs: Any) -> argparse.Action: ...


def add_shot_arguments(parser: Flags, default_format: str, in_help: str) -> None:
    parser.add_argument("--in", dest="shots", metavar="FILE", help=in_help)
    add_format_argument(parser, "--in_format", default_format)
    parser.add_argument(APPENDED, action="store_true", help="each shot ends with its true observable flips")


def add_format_argument(parser: Flags, flag: str, default: str) -> None:
    parser.add_argument(flag, choices=FORMATS, default=default, help=f"(default: {default})")


def shots_path(args: argparse.Namespace) -> str:
    return STANDARD_STREAM if args.shots is None else args.shots


def check_inputs(*paths: str | None) -> None:
    for path in paths:
        if path and path != STANDARD_STREAM:
            os.stat(path)
    if paths.count(STANDARD_STREAM) > 1:
        raise ValueError("Only one input can come from standard input. Name a file for the others.")
    if STANDARD_STREAM in paths and sys.stdin.isatty():
        raise ValueError("Standard input is a terminal. Name a file with --in, or pipe the data in.")


def batch_size(model: ShotLayout) -> int:
    """How many shots to hold at once."""
    return min(MAX_BATCH, GROUP * max(1, BATCH_BITS // (GROUP * max(1, model.bits))))


def detection_layout(args: argparse.Namespace, model: ShotLayout) -> ShotLayout:
    # dets labels its observables, and `stim detect` writes them without being asked.
    has_observables = args.in_includes_appended_observables or args.in_format == "dets"
    return model if has_observables else ShotLayout(model.detectors, 0)


def detection_batches(args: argparse.Namespace, model: ShotLayout) -> Iterator[tuple[Bits, Bits]]:
    """Yield the detection events in ``--in``, and the observable flips that come with them, if any."""
    layout = detection_layout(args, model)
    flags = "--in_format" if args.in_format == "dets" else f"--in_format and {APPENDED}"
    for bits in batches(shots_path(args), args.in_format, layout, batch_size(model), flags):
        yield bits[:, : model.detectors], bits[:, model.detectors :]


def batches(path: str, shot_format: str, layout: ShotLayout, size: int, flags: str) -> Iterator[Bits]:
    """Yield a file's shots. An error names the file, and the flags that may be wrong."""
    empty = True
    with reading(path) as file:
        try:
            for bits in read_shots(file, shot_format, layout, size):
                empty = False
                yield bits
        except Mismatch as error:
            advice = f"It was read as {shot_format}; check {flags}."
            raise ValueError(f"{input_name(path)}: {error} {advice}") from None
    # This is what a pipe holds when the command before it has failed.
    if empty:
        raise ValueError(f"{input_name(path)}: The file is empty: it holds no shots.")


def expected_shots(args: argparse.Namespace, model: ShotLayout) -> int | None:
    """The number of shots in ``--in``, where the file's size tells; for the progress bar only."""
    bits = detection_layout(args, model).bits
    bits_per_shot = {"b8": 8 * ((bits + 7) // 8), "ptb64": bits, "01": 8 * (bits + 1)}.get(args.in_format)
    if bits_per_shot and shots_path(args) != STANDARD_STREAM:
        with contextlib.suppress(OSError):
            shots, rest = divmod(8 * os.path.getsize(args.shots), bits_per_shot)
            return shots if shots and not rest else None
    return None
