"""Run the points of a command, on this machine or on Dask."""

import argparse
import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from colour_ptas.tools.cli import grid_flags
from colour_ptas.tools.cli.decoder_flags import PEERS
from colour_ptas.tools.cli.grid_flags import named_as_stored
from colour_ptas.tools.cli.messages import say, show_warning
from colour_ptas.tools.cli.report import show_report
from colour_ptas.tools.cli.report_output import Output
from colour_ptas.tools.decoders.caveats import ignored_heralds, warn_of_caveats, warn_of_sampled_model
from colour_ptas.tools.points.grid import AnyPoint, GridPoint, Quota, outdated_ids
from colour_ptas.tools.points.refusals import early_refusal
from colour_ptas.tools.results.ledger import open_ledger
from colour_ptas.tools.results.records import RECORDS
from colour_ptas.tools.runner.batches import Setback
from colour_ptas.tools.runner.job import Job, StoredJob
from colour_ptas.tools.runner.loop import Pool, ProgressBar, run_jobs
from colour_ptas.tools.runner.pools import cluster_pool, process_pool

NONE_FINISHED = "No point of the sweep could be finished."


class Finished(NamedTuple):
    """A run that is over."""

    status: int
    jobs: list[StoredJob]
    totals: list[Any]  # of every id in the file

    def report(self, plot: str | None, target_rate: float | None = None) -> None:
        """Report on everything in the file. Rows from another version of a circuit are set apart."""
        keys = {job.key for job in self.jobs}
        others = [row for row in self.totals if row.strong_id not in keys]
        outdated = outdated_ids(others, [job.point for job in self.jobs], self.jobs[0].is_of)
        show_report(self.totals, Output(plot), outdated=outdated, target_rate=target_rate)


class Runner(NamedTuple):
    """A progress bar, and where the work is to run."""

    bar: ProgressBar
    cluster: Pool | None
    processes: int

    def run(self, jobs: Sequence[Job]) -> None:
        """Run the jobs to their ends, and say which are given up as that happens."""
        given_up = set()
        with contextlib.ExitStack() as stack:
            pool = self.cluster or stack.enter_context(process_pool(self.processes, show_warning))
            for job in run_jobs(pool, jobs):
                if job and job.setback and job not in given_up:
                    given_up.add(job)
                    say_given_up(job.point, job.setback)
                self.bar.update(job)


@contextlib.contextmanager
def running(args: argparse.Namespace, points: int) -> Iterator[Runner]:
    processes = grid_flags.processes(args)
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(cluster_pool(args.scheduler)) if args.scheduler else None
        yield Runner(
            stack.enter_context(contextlib.closing(ProgressBar(points, quiet=args.quiet))), cluster, processes
        )


def run_points(args: argparse.Namespace, job_type: type[StoredJob], quota: Quota) -> Finished:
    rare = job_type.file_format is RECORDS
    if rare:
        check_not_a_csv(args.out)
    wanted = grid_flags.points(args)
    points = worth_building(wanted, job_type.kind, are_named=bool(args.decoders))
    with running(args, len(points)) as runner, open_ledger(args.out, job_type.file_format) as ledger:
        jobs = []
        for point in named_as_stored(points, ledger.totals.values()):
            task = point.task()
            warn_of_caveats(point.decoder, task.circuit, task.detector_error_model)
            if rare:
                warn_of_sampled_model(task.circuit)
            jobs.append(job_type(point, task, quota, ledger))
            runner.bar.update(jobs[-1])
        runner.run(jobs)
    setbacks = [job.setback for job in jobs if job.setback]
    if not (complete := len(jobs) - len(setbacks)):
        raise ValueError(NONE_FINISHED)
    if not args.quiet or complete < len(wanted):
        say(f"{complete} of {len(wanted)} points are complete in {args.out}.")
    a_decoder_broke = any(not setback.refused for setback in setbacks)
    return Finished(int(a_decoder_broke), jobs, list(ledger.totals.values()))


def check_not_a_csv(path: str | None) -> None:
    if path and path.lower().endswith(".csv"):
        raise ValueError(
            f"{path}: These results are not sinter's counts, and do not go in a CSV. Use a .jsonl file."
        )


def worth_building(points: Sequence[AnyPoint], kind: str | None, *, are_named: bool) -> list[AnyPoint]:
    """Skip the points that would be refused, and those that would be unfair to a peer that nobody named."""
    kept = []
    for point in points:
        if isinstance(point, GridPoint) and (reason := early_refusal(point, kind=kind)):
            say_given_up(point, Setback(reason, refused=True))
        elif (
            not are_named
            and point.decoder in PEERS
            and (reason := ignored_heralds(point.decoder, point.circuit()))
        ):
            say_given_up(point, Setback(f"{reason} To run it anyway, name it in --decoders.", refused=True))
        else:
            kept.append(point)
    if not kept:
        raise ValueError(NONE_FINISHED)
    return kept


def say_given_up(point: AnyPoint, setback: Setback) -> None:
    say(f"{'Skipped' if setback.refused else 'error: Gave up'} {point}: {setback.reason}")
