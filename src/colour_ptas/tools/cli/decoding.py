"""What ``predict`` and ``count_mistakes`` share: a model, a decoder, and shots fed through it."""

import argparse
import contextlib
from collections.abc import Iterator

import numpy as np
import sinter
import stim
from numpy.typing import NDArray
from tqdm import tqdm

from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.model.shots import RefusedShot, pack, unpack
from colour_ptas.tools.cli import decoder_flags, shot_files
from colour_ptas.tools.cli.files import (
    STANDARD_STREAM,
    check_not_an_input,
    input_name,
    read_circuit_and_model,
)
from colour_ptas.tools.cli.messages import naming
from colour_ptas.tools.cli.shot_files import Bits, ShotLayout
from colour_ptas.tools.decoders.caveats import warn_of_caveats
from colour_ptas.tools.decoders.checked import CheckedDecoder, describe_error
from colour_ptas.tools.decoders.lookup import sinter_decoders
from colour_ptas.tools.points.grid import sinter_model

PROGRESS_DELAY = 1  # seconds


def add_arguments(parser: argparse.ArgumentParser, default_format: str) -> None:
    parser.add_argument("--dem", required=True, metavar="FILE", help="a detector error model, or a circuit")
    shot_files.add_shot_arguments(parser, default_format, "detection events (default: standard input)")
    parser.add_argument("--out", default=STANDARD_STREAM, metavar="FILE", help="(default: standard output)")
    decoder_flags.add_arguments(parser)
    decoder_flags.add_custom_argument(parser)


def check_files(args: argparse.Namespace, *more_inputs: str | None) -> None:
    """Fail on a slip in the file names before any time goes into building the decoder."""
    inputs = args.dem, shot_files.shots_path(args), *more_inputs
    shot_files.check_inputs(*inputs)
    check_not_an_input(args.out, *inputs)


def compile_decoder(args: argparse.Namespace) -> tuple[sinter.CompiledDecoder, ShotLayout]:
    decoder, is_ours = decoder_flags.sinter_decoder(args), args.decoder in (None, *sinter_decoders())
    # Another decoder gets a circuit's model as sinter would make it, with its errors decomposed.
    circuit, dem = read_circuit_and_model(args.dem, circuit_dem if is_ours else sinter_model)
    warn_of_caveats("ptas-ml" if "maximum_likelihood" in args else args.decoder, circuit, dem)
    with naming(input_name(args.dem)):
        compiled = (
            decoder.compile_decoder_for_dem(dem=dem) if is_ours else _Foreign(args.decoder, decoder, dem)
        )
    return compiled, ShotLayout(dem.num_detectors, dem.num_observables)


class _Foreign(sinter.CompiledDecoder):
    """A peer or a user's decoder, whose answers are checked and whose errors take one line."""

    def __init__(self, name: str, decoder: sinter.Decoder, dem: stim.DetectorErrorModel) -> None:
        self._name = name
        with self._blamed():
            self._decoder = CheckedDecoder(decoder, dem)

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        with self._blamed():
            predicted, discarded = self._decoder.decode(bit_packed_detection_event_data)
        if discarded is not None and discarded.any():
            raise ValueError(
                f"{self._name} discards a shot, which this command cannot say. Use compare or sweep."
            )
        return predicted

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, RefusedShot):
            raise
        except BaseException as error:  # A panic in Rust is no `Exception`.
            raise ValueError(f"{self._name} raised {' '.join(describe_error(error).split())}") from None


def predictions(
    args: argparse.Namespace, decoder: sinter.CompiledDecoder, model: ShotLayout
) -> Iterator[tuple[Bits, Bits]]:
    """Yield each batch's predicted flips, and the true flips that were appended to it, if any."""
    done, total = 0, shot_files.expected_shots(args, model)
    # disable=None shows the bar on a terminal only.
    with tqdm(total=total, unit=" shots", delay=PROGRESS_DELAY, leave=False, disable=None) as progress:
        for events, appended in shot_files.detection_batches(args, model):
            with naming(input_name(shot_files.shots_path(args))):
                try:
                    flips = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=pack(events))
                except RefusedShot as error:
                    raise type(error)(done + error.shot) from None
            yield unpack(flips, model.observables), appended
            done += len(events)
            progress.update(len(events))
