"""Draw one shot and its correction: a random shot, one that you give, or a decoder's worst case."""

import argparse
import io
import os

import numpy as np
import scipy.special
import stim
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from colour_ptas.decoder import Decoder
from colour_ptas.model import Model, error_lines, parities
from colour_ptas.model.shots import UnexplainedShot
from colour_ptas.scheme.parameters import check_portals
from colour_ptas.tools.cli import decoder_flags, shot_files, stored_case
from colour_ptas.tools.cli.files import check_not_an_input, input_name, read_model, replacing
from colour_ptas.tools.cli.messages import naming
from colour_ptas.tools.cli.shot_files import Bits, ShotLayout
from colour_ptas.tools.drawing import shot as drawing
from colour_ptas.tools.drawing.worst_case import draw_worst_case

DOTS_PER_INCH = 110
_SHOT_FLAGS = "seed", "hide_true_error", "defects", "shots", "shot", "tree", "tree_offset"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    decoder_flags.add_model_argument(parser, required=False)
    parser.add_argument("--out", required=True, metavar="FILE", help="a .png, .pdf or .svg file")
    parser.add_argument("--title", help="plain text to put above the picture")
    shot = parser.add_argument_group("the shot (default: a random one)")
    shot.add_argument("--seed", type=int, help="which random shot (default: 0)")
    shot.add_argument("--hide_true_error", action="store_true", help="leave out a random shot's true error")
    shot.add_argument("--defects", type=int, nargs="*", metavar="DETECTOR", help="the detectors that fired")
    shot_files.add_shot_arguments(shot, "01", "take the shot from this file of detection events")
    shot.add_argument("--shot", type=int, metavar="N", help="which shot of --in, from 0 (default: 0)")
    tree = parser.add_argument_group("the rhombus tree (drawn whenever the decoder has portals)")
    tree.add_argument("--tree", type=int, metavar="M", help="draw it at this M; the decoder is unchanged")
    tree.add_argument("--tree_offset", type=int, nargs=2, metavar=("X", "Y"), help="each from -L to -1")
    stored_case.add_arguments(parser)
    decoder_flags.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    path = decoder_flags.model_path(args)
    if path is None and args.worst_case is None:
        raise argparse.ArgumentError(
            None, "give a circuit or a detector error model to draw on, or --worst_case"
        )
    picture_format = _picture_format(args.out)
    shot_files.check_inputs(path, args.shots, args.worst_case)
    check_not_an_input(args.out, path, args.shots, args.worst_case)
    with replacing(args.out) as out:
        figure = _shot_figure(args, path) if args.worst_case is None else _worst_case_figure(args, path)
        # Some formats seek as they write, which a pipe cannot do.
        drawn = io.BytesIO()
        figure.savefig(drawn, format=picture_format, dpi=DOTS_PER_INCH)
        out.write(drawn.getvalue())


def _worst_case_figure(args: argparse.Namespace, path: str | None) -> Figure:
    for name in (*_SHOT_FLAGS, *decoder_flags.OPTIONS):
        if (value := getattr(args, name, None)) is not None and value is not False:
            raise ValueError(f"--{name.replace('shots', 'in')} has no effect with --worst_case.")
    circuit, decoder, case = stored_case.read_case(args, path)
    with naming(input_name(args.worst_case)):
        return draw_worst_case(circuit, decoder, case, args.title)


def _shot_figure(args: argparse.Namespace, path: str) -> Figure:
    for name in (*stored_case.SELECTORS, "largest_ratio"):
        if name != "decoder" and (value := getattr(args, name)) is not None and value is not False:
            raise ValueError(f"--{name} picks a case from --worst_case, so it needs that flag.")
    options = decoder_flags.options(args)
    portals = options["portals"] if args.tree is None else check_portals(args.tree)
    if args.tree_offset is not None and portals is None:
        raise ValueError("--tree_offset places the rhombus tree, so it needs --tree or --portals.")
    _check_shot_flags(args)
    dem = read_model(path)
    syndrome, errors = _shot(args, dem)
    with naming(input_name(path)):
        drawing.find_lattice(Model.from_dem(dem))  # Refuse an undrawable model before building a decoder.
        decoder = Decoder.from_detector_error_model(dem, **options)
    try:
        return drawing.draw(
            decoder,
            syndrome,
            true_errors=None if args.hide_true_error else errors,
            portals=portals,
            offset=None if args.tree_offset is None else tuple(args.tree_offset),
            title=args.title,
        )
    except UnexplainedShot:
        if args.shots is None:
            raise ValueError(f"{input_name(path)}: No set of its errors gives these defects.") from None
        raise ValueError(f"{input_name(args.shots)}: {UnexplainedShot(args.shot or 0)}") from None


def _check_shot_flags(args: argparse.Namespace) -> None:
    if sum(source is not None for source in (args.seed, args.defects, args.shots)) > 1:
        raise ValueError("--seed, --defects and --in each choose the shot. Give only one.")
    if args.shot is not None and args.shots is None:
        raise ValueError("--shot picks a shot from --in. For another random shot, use --seed.")
    if min(args.shot or 0, args.seed or 0) < 0:
        raise ValueError("--shot and --seed cannot be negative.")


def _picture_format(path: str) -> str:
    extension = os.path.splitext(path)[1][1:].lower() or "png"
    # pgf would hand the title to LaTeX.
    if extension == "pgf" or extension not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path}: Pictures cannot be saved as .{extension}. Use .png, .pdf or .svg.")
    return extension


def _shot(args: argparse.Namespace, dem: stim.DetectorErrorModel) -> tuple[Bits, Bits | None]:
    """Return the syndrome, and the true errors if they are known."""
    if args.defects is not None:
        for detector in args.defects:
            if not 0 <= detector < dem.num_detectors:
                raise ValueError(f"--defects has {detector}, but detectors are 0 to {dem.num_detectors - 1}.")
        return np.isin(np.arange(dem.num_detectors), args.defects), None
    if args.shots is not None:
        wanted, done = args.shot or 0, 0
        for events, _ in shot_files.detection_batches(
            args, ShotLayout(dem.num_detectors, dem.num_observables)
        ):
            if wanted < done + len(events):
                return events[wanted - done], None
            done += len(events)
        raise ValueError(f"{input_name(args.shots)}: There is no shot {wanted}; the last is shot {done - 1}.")
    # NumPy draws the shot, since one seed of stim's gives different shots on different machines.
    lines = error_lines.read_dem(dem)
    uniform = np.random.default_rng(args.seed or 0).random(dem.num_errors)
    errors = uniform < scipy.special.expit(-lines.log_odds)
    return parities(lines.checks, errors[None])[0], errors
