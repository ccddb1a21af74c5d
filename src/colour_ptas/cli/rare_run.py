"""Run the points of ``estimate`` or ``worst_case``, on this machine or on Dask."""

import argparse
import contextlib

from colour_ptas.cli import grid_flags, outcomes
from colour_ptas.cli.messages import show_warning
from colour_ptas.cli.report import show_report
from colour_ptas.cli.sweep_circuits import named_as_stored
from colour_ptas.rare.jobs import RareJob
from colour_ptas.rare.records import RECORDS
from colour_ptas.sweeps import cluster
from colour_ptas.sweeps.dispatch import Pool, dispatch
from colour_ptas.sweeps.grid import Quota, outdated_ids, portable_id
from colour_ptas.sweeps.ledger import open_ledger
from colour_ptas.sweeps.processes import process_pool
from colour_ptas.sweeps.progress import Progress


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
        jobs = []
        for point in points:
            jobs.append(job := job_type(point, portable_id(point.task()), quota, ledger.stats))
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
    outdated = outdated_ids(others, points, lambda row, task: row.task_id == portable_id(task))
    show_report(ledger.stats.values(), plot, outdated=outdated)
    return status
