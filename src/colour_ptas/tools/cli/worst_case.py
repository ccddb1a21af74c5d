"""Search for each decoder's lightest failure and largest ratio to the minimum. Run it again to resume."""

import argparse

from colour_ptas.tools.cli import grid_flags
from colour_ptas.tools.cli.rare_run import run_points
from colour_ptas.tools.rare.jobs import WorstCaseJob
from colour_ptas.tools.rare.worst_case import SEARCH_SHOTS
from colour_ptas.tools.sweeps.grid import Quota

DEFAULTS = grid_flags.Defaults(
    distances=(7, 9, 11),
    probabilities=(0.001,),
    limits={"--max_shots": (SEARCH_SHOTS, "shots")},
    out="worst_case.jsonl",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    grid_flags.add_arguments(parser, DEFAULTS)


def run(args: argparse.Namespace) -> int:
    # A search counts no errors, so only its shots end it.
    return run_points(args, WorstCaseJob, Quota(args.max_shots, errors=1), plot=None)
