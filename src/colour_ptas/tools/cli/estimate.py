"""Estimate failure rates too low to sample plainly. Run it again to resume."""

import argparse

from colour_ptas.tools.cli import grid_flags
from colour_ptas.tools.cli.report import add_report_flag, check_report_flag
from colour_ptas.tools.cli.run_points import run_points
from colour_ptas.tools.points.grid import Quota
from colour_ptas.tools.rare.estimate import ENOUGH_EFFECTIVE_FAILURES, MAX_SHOTS
from colour_ptas.tools.runner.rare_jobs import EstimateJob

DEFAULTS = grid_flags.Defaults(
    distances=(7, 11),
    probabilities=(0.0001, 0.001, 0.01, 0.1),
    limits={
        "--max_shots": (MAX_SHOTS, "shots"),
        "--max_errors": (ENOUGH_EFFECTIVE_FAILURES, "effective failures"),
    },
    out="estimate.jsonl",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    grid_flags.add_arguments(parser, DEFAULTS)
    add_report_flag(parser)


def run(args: argparse.Namespace) -> int:
    check_report_flag(args)
    finished = run_points(args, EstimateJob, Quota(args.max_shots, args.max_errors))
    finished.report(args.report, args.target_rate)
    return finished.status
