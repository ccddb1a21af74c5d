"""Predict each shot's observable flips from its detection events, as `pymatching predict` does."""

import argparse
import contextlib
import os
from typing import BinaryIO

import numpy as np
import sinter
from numpy.typing import NDArray

from colour_ptas.decoder import Decoder, decode_with_gaps
from colour_ptas.ladder.ladder import Question
from colour_ptas.tools.cli import decoder_flags, decoding
from colour_ptas.tools.cli.files import STANDARD_STREAM, check_not_an_input, input_name, read_model, replacing
from colour_ptas.tools.cli.messages import naming
from colour_ptas.tools.cli.shot_files import ShotLayout, add_format_argument, encode_observables, shots_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    decoding.add_arguments(parser, default_format="b8")
    add_format_argument(parser, "--out_format", "01")
    parser.add_argument(
        "--gaps_out",
        metavar="FILE",
        help="write each shot's complementary gap, one a line: exact where the DP fits, else an estimate",
    )


def run(args: argparse.Namespace) -> None:
    decoding.check_files(args)
    with contextlib.ExitStack() as stack:
        out = stack.enter_context(replacing(args.out))
        if args.gaps_out is None:
            decoder, model = decoding.compile_decoder(args)
        else:
            _check_gaps_path(args)
            decoder, model = _compile_with_gaps(args, stack.enter_context(replacing(args.gaps_out)))
        for flips, _ in decoding.predictions(args, decoder, model):
            out.write(encode_observables(flips, args.out_format))
            out.flush()


def _check_gaps_path(args: argparse.Namespace) -> None:
    check_not_an_input(args.gaps_out, args.dem, shots_path(args))
    paths = ("/dev/stdout" if path == STANDARD_STREAM else path for path in (args.out, args.gaps_out))
    if len(set(map(os.path.realpath, paths))) == 1:
        raise ValueError("--out and --gaps_out are the same file. Give each its own.")


def _compile_with_gaps(args: argparse.Namespace, gaps: BinaryIO) -> tuple[sinter.CompiledDecoder, ShotLayout]:
    options, dem = decoder_flags.options(args), read_model(args.dem)
    with naming(input_name(args.dem)):
        decoder = Decoder.from_detector_error_model(dem, **options)
    return _WritingGaps(decoder, gaps), ShotLayout(dem.num_detectors, dem.num_observables)


class _WritingGaps(sinter.CompiledDecoder):
    def __init__(self, decoder: Decoder, file: BinaryIO) -> None:
        self._decoder, self._file = decoder, file

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        question = Question.FLIPS | Question.GAP
        flips, gaps = decode_with_gaps(self._decoder, bit_packed_detection_event_data, question)
        self._file.write("".join(f"{gap!r}\n" for gap in gaps.tolist()).encode())
        self._file.flush()
        return flips
