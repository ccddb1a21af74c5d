"""Decode shots whose true flips are known and print `mistakes / shots`, as PyMatching does."""

import argparse
import itertools
import sys
import time
from collections.abc import Iterator

import numpy as np

from colour_ptas.tools.cli import decoding, shot_files
from colour_ptas.tools.cli.files import input_name, replacing
from colour_ptas.tools.cli.shot_files import Bits, ShotLayout


def add_arguments(parser: argparse.ArgumentParser) -> None:
    decoding.add_arguments(parser, default_format="01")
    parser.add_argument("--obs_in", metavar="FILE", help="each shot's true observable flips")
    shot_files.add_format_argument(parser, "--obs_in_format", "01")
    parser.add_argument("--time", action="store_true", help="print the decoding time on standard error")


def run(args: argparse.Namespace) -> None:
    if args.obs_in is None and not args.in_includes_appended_observables:
        raise ValueError(f"The true observable flips are missing. Give --obs_in or {shot_files.APPENDED}.")
    decoding.check_files(args, args.obs_in)
    with replacing(args.out) as out:
        decoder, model = decoding.compile_decoder(args)
        pairs = decoding.predictions(args, decoder, model)
        if args.obs_in is not None:
            pairs = _beside_obs_in(pairs, args, model)
        mistakes = shots = 0
        start = time.perf_counter()
        for predicted, true in pairs:
            mistakes += int((predicted != true).any(axis=1).sum())
            shots += len(predicted)
        microseconds = 1e6 * (time.perf_counter() - start)
        out.write(f"{mistakes} / {shots}\n".encode())
    if args.time:
        print(f"Total decoding time: {microseconds:.0f}us", file=sys.stderr)
        print(f"Decoding time per shot: {microseconds / shots:g}us", file=sys.stderr)


def _beside_obs_in(
    pairs: Iterator[tuple[Bits, Bits]], args: argparse.Namespace, model: ShotLayout
) -> Iterator[tuple[Bits, Bits]]:
    """Pair each batch of predictions with the same shots of ``--obs_in``."""
    layout, size = ShotLayout(0, model.observables), shot_files.batch_size(model)
    truths = shot_files.batches(args.obs_in, args.obs_in_format, layout, size, "--obs_in_format")
    done, ended = 0, np.empty((0, 0), dtype=bool)
    for predicted, true in itertools.zip_longest((flips for flips, _ in pairs), truths, fillvalue=ended):
        if len(predicted) != len(true):
            names = input_name(shot_files.shots_path(args)), input_name(args.obs_in)
            shorter, longer = names if len(predicted) < len(true) else names[::-1]
            shots = done + min(len(predicted), len(true))
            raise ValueError(f"{shorter}: The file ends after {shots} shots, but {longer} has more.")
        yield predicted, true
        done += len(true)
