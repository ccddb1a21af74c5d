"""Worker processes on this machine, as a pool for the runner."""

import contextlib
import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor

from colour_ptas.tools.runner.batches import Assignment, Outcome, run_batch
from colour_ptas.tools.runner.lifetimes import WORKER_DIED, deaf_to_ctrl_c, exit_with_parent, owning_workers


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


class ProcessPool:
    """Each worker has an executor of its own, so that it can be given the point that it holds compiled."""

    def __init__(self, processes: int, show_warning: Callable[..., None]) -> None:
        context, cores = multiprocessing.get_context("spawn"), usable_cores()
        # Pinned to part of a machine, two runs would fight over the same first cores.
        own_cores = cores if processes == len(cores) else [None] * processes
        self.executors = {
            str(index): ProcessPoolExecutor(1, context, _start_worker, (show_warning, core))
            for index, core in enumerate(own_cores)
        }

    def threads(self) -> dict[str, int]:
        return dict.fromkeys(self.executors, 1)

    def submit(self, worker: str, assignment: Assignment, keep: int) -> Future[Outcome]:
        with _worker_needed(), deaf_to_ctrl_c():  # the first batch starts the worker
            return self.executors[worker].submit(run_batch, assignment, keep)

    def outcome(self, future: Future[Outcome]) -> Outcome:
        with _worker_needed():
            return future.result()


@contextlib.contextmanager
def process_pool(processes: int, show_warning: Callable[..., None]) -> Iterator[ProcessPool]:
    """No worker outlives the block. Their warnings go to ``show_warning``, which must pickle."""
    pool = ProcessPool(processes, show_warning)
    try:
        with owning_workers():
            yield pool
    finally:
        for executor in pool.executors.values():
            executor.shutdown()


def _start_worker(show_warning: Callable[..., None], core: int | None) -> None:
    warnings.showwarning = show_warning
    if core is not None and hasattr(os, "sched_setaffinity"):
        with contextlib.suppress(OSError):  # A sandbox may forbid it.
            os.sched_setaffinity(0, {core})
    exit_with_parent()


@contextlib.contextmanager
def _worker_needed() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise ChildProcessError(WORKER_DIED) from None
