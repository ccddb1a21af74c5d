"""Compare decoders over distances, error rates and noises, or on your circuits. Run it again to resume."""

import argparse
import contextlib
import functools
from collections.abc import Sequence

import sinter

from colour_ptas.tools.cli import grid_flags, outcomes
from colour_ptas.tools.cli.report import add_report_flag, check_report_flag, show_report
from colour_ptas.tools.cli.sweep_circuits import named_as_stored
from colour_ptas.tools.sweeps import cluster
from colour_ptas.tools.sweeps.decoding import warn_of_ignored_errors
from colour_ptas.tools.sweeps.grid import AnyPoint, Quota, load_decoder, outdated_ids
from colour_ptas.tools.sweeps.ledger import Ledger, open_ledger
from colour_ptas.tools.sweeps.local import run_locally
from colour_ptas.tools.sweeps.progress import Progress
from colour_ptas.tools.sweeps.task_ids import id_to_resume, point_label, sweep_ids

# It is the README's first command, which must end in about two minutes on two cores.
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
    processes = grid_flags.processes(args)
    check_report_flag(args)
    points, skipped = outcomes.skip_refused(grid_flags.points(args), rare=False)
    quota = Quota(args.max_shots, args.max_errors)
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(cluster.connect(args.scheduler)) if args.scheduler else None
        ledger = stack.enter_context(open_ledger(args.out))
        points = named_as_stored(points, ledger.stats.values())
        progress = stack.enter_context(contextlib.closing(Progress(len(points), quota, quiet=args.quiet)))
        ids, todo = _unfinished(points, ledger, quota, progress)
        if client:
            batches = cluster.run_on_cluster(client, list(todo.values()))
        else:
            loaders = {p.decoder: functools.partial(load_decoder, p.decoder, p.origin) for p in points}
            batches = run_locally([(task, left) for _, task, left in todo.values()], loaders, processes)
        stack.enter_context(contextlib.closing(batches))
        unfinished = {key: point for key, (point, _, _) in todo.items()}
        # Workers name a task by this platform's strong id, and the file may have it under another's.
        stored_id = {task.strong_id(): key for key, (_, task, _) in todo.items()}
        renamed = (batch and (stored_id[batch[0]], batch[1]) for batch in batches)
        setbacks = outcomes.record(renamed if todo else (), unfinished, ledger, progress)
    status = outcomes.conclude(args, len(points) + len(skipped), skipped + setbacks)
    if args.report is not None:
        others = [row for key, row in ledger.stats.items() if key not in ids]
        outdated = outdated_ids(others, points, lambda row, task: row.strong_id in sweep_ids(task))
        show_report(ledger.stats.values(), args.report, outdated=outdated)
    return status


def _unfinished(
    points: Sequence[AnyPoint], ledger: Ledger, quota: Quota, progress: Progress
) -> tuple[set[str], dict[str, tuple[AnyPoint, sinter.Task, Quota]]]:
    """Return the id in the file of every point, and what is left to do for the unfinished ones."""
    ids, todo = set(), {}
    stored = sinter.group_by(ledger.stats.values(), key=point_label)
    for point in points:
        task = point.task()
        stored_ids = [row.strong_id for row in stored.get(point_label(task), [])]
        key, left = id_to_resume(task, task.strong_id(), stored_ids, sweep_ids), quota
        ids.add(key)
        warn_of_ignored_errors(point.decoder, task.detector_error_model)
        if stats := ledger.stats.get(key):
            left = quota.left_after(stats.to_anon_stats())
            progress.update(key, stats)
        if not left.is_met:
            todo[key] = point, task, left
        progress.show()
    return ids, todo
