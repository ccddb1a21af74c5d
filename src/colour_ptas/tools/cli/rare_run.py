"""Run the points of ``estimate`` or ``worst_case``, on this machine or on Dask."""

import argparse
import contextlib

import sinter
import stim

from colour_ptas.tools.cli import grid_flags, outcomes
from colour_ptas.tools.cli.messages import print_text, show_warning
from colour_ptas.tools.cli.report import show_report
from colour_ptas.tools.cli.sweep_circuits import named_as_stored
from colour_ptas.tools.rare.explanation import explain_errors
from colour_ptas.tools.rare.jobs import RareJob
from colour_ptas.tools.rare.records import RECORDS, WorstCaseRecord
from colour_ptas.tools.sweeps import cluster
from colour_ptas.tools.sweeps.decoding import warn_of_ignored_errors
from colour_ptas.tools.sweeps.dispatch import Pool, dispatch
from colour_ptas.tools.sweeps.grid import FilePoint, Quota, outdated_ids
from colour_ptas.tools.sweeps.ledger import open_ledger
from colour_ptas.tools.sweeps.processes import process_pool
from colour_ptas.tools.sweeps.progress import Progress
from colour_ptas.tools.sweeps.task_ids import point_label, rare_ids


def run_points(args: argparse.Namespace, job_type: type[RareJob], quota: Quota, plot: str | None) -> int:
    """End with the report on everything in the file, and return the exit status."""
    processes = grid_flags.processes(args)
    if args.out.lower().endswith(".csv"):
        raise ValueError(
            f"{args.out}: These results are no counts, and do not go in a CSV. Use a .jsonl file."
        )
    points, skipped = outcomes.skip_refused(grid_flags.points(args), rare=True)
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(cluster.connect(args.scheduler)) if args.scheduler else None
        ledger = stack.enter_context(open_ledger(args.out, RECORDS))
        points = named_as_stored(points, ledger.stats.values())
        progress = stack.enter_context(contextlib.closing(Progress(len(points), quota, quiet=args.quiet)))
        jobs, stored = [], sinter.group_by(ledger.stats.values(), key=point_label)
        for point in points:
            task = point.task()
            warn_of_ignored_errors(point.decoder, task.detector_error_model)
            jobs.append(job := job_type(point, task, quota, stored.get(point_label(task), [])))
            if job.total:
                progress.update(job.key, job.total)
            progress.show()
        pool: Pool = (
            cluster.DaskPool(client) if client else stack.enter_context(process_pool(processes, show_warning))
        )
        setbacks = outcomes.record(
            dispatch(pool, jobs), {job.key: job.point for job in jobs}, ledger, progress
        )
    status = outcomes.conclude(args, len(points) + len(skipped), skipped + setbacks)
    keys = {job.key for job in jobs}
    others = [row for key, row in ledger.stats.items() if key not in keys]
    outdated = outdated_ids(others, points, lambda row, task: row.task_id in rare_ids(task))
    show_report(ledger.stats.values(), plot, outdated=outdated)
    for job in jobs:
        if isinstance(job.point, FilePoint) and isinstance(job.total, WorstCaseRecord):
            _show_faults(job.point, job.total)
    return status


def _show_faults(point: FilePoint, record: WorstCaseRecord) -> None:
    """The file holds no circuit, so only this command can say where a case's errors happen."""
    from colour_ptas.tools.sweeps.table import printable  # late, as in `show_report`

    lightest, furthest = record.lightest, record.largest_ratio
    if not lightest or not furthest:
        return
    cases = {"Lightest failure": lightest}
    if furthest.value > 1 and furthest.errors != lightest.errors:
        cases["Largest ratio"] = furthest
    for title, case in cases.items():
        print_text(f"\n{title} of {printable(str(point))}")
        print_text(explain_errors(stim.Circuit(point.text), case.errors))
