"""Compare decoders over distances, error rates and noises, or on your circuits. Run it again to resume."""

import argparse

from colour_ptas.tools.cli import grid_flags
from colour_ptas.tools.cli.report import add_report_flag, check_report_flag
from colour_ptas.tools.cli.run_points import run_points
from colour_ptas.tools.points.grid import Quota
from colour_ptas.tools.runner.sweep_job import SweepJob

# These defaults make the README's first command, which must end in about two minutes on two cores.
DEFAULTS = grid_flags.Defaults(
    distances=(9, 13, 17, 21),
    probabilities=(0.05, 0.06, 0.07, 0.08, 0.09, 0.10, 0.11, 0.12),
    limits={"--max_shots": (100_000, "shots"), "--max_errors": (2_000, "failures")},
    out="sweep.csv",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    grid_flags.add_arguments(parser, DEFAULTS)
    add_report_flag(parser)


def run(args: argparse.Namespace) -> int:
    check_report_flag(args)
    finished = run_points(args, SweepJob, Quota(args.max_shots, args.max_errors))
    if args.report is not None or any(row.shots > row.discards for row in finished.totals):
        finished.report(args.report, args.target_rate)
    return finished.status
