"""Search for each decoder's lightest failure and largest ratio to the minimum. Run it again to resume."""

import argparse

import stim

from colour_ptas.runtime.wording import printable
from colour_ptas.tools.cli import grid_flags
from colour_ptas.tools.cli.messages import print_text
from colour_ptas.tools.cli.run_points import run_points
from colour_ptas.tools.points.grid import FilePoint, Quota
from colour_ptas.tools.rare.worst_case import SEARCH_SHOTS, explain_errors
from colour_ptas.tools.results.records import WorstCaseRecord
from colour_ptas.tools.runner.rare_jobs import WorstCaseJob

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
    finished = run_points(args, WorstCaseJob, Quota(args.max_shots, errors=1))
    finished.report(plot=None)
    for job in finished.jobs:
        if isinstance(job.point, FilePoint) and job.total:
            _show_faults(job.point, job.total)
    return finished.status


def _show_faults(point: FilePoint, record: WorstCaseRecord) -> None:
    """The file holds no circuit, so only this command can say where a case's errors happen."""
    lightest, furthest = record.lightest, record.largest_ratio
    if not lightest or not furthest:
        return
    cases = {"Lightest failure": lightest}
    if furthest.value > 1 and furthest.errors != lightest.errors:
        cases["Largest ratio"] = furthest
    for title, case in cases.items():
        print_text(f"\n{title} of {printable(str(point))}")
        print_text(explain_errors(stim.Circuit(point.text), case.errors))
