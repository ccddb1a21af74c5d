"""Worker processes on this machine, as a pool for `dispatch`."""

import concurrent.futures
import contextlib
import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from colour_ptas.tools.sweeps.dispatch import Batch
from colour_ptas.tools.sweeps.workers import WORKER_DIED, deaf_to_ctrl_c, exit_with_parent, owning_workers


class ProcessPool:
    """Each worker has an executor of its own, so that it can be given the point that it holds compiled."""

    def __init__(self, processes: int, show_warning: Callable[..., None]) -> None:
        context = multiprocessing.get_context("spawn")
        self.executors = {
            str(index): concurrent.futures.ProcessPoolExecutor(1, context, _start_worker, (show_warning,))
            for index in range(processes)
        }

    def threads(self) -> dict[str, int]:
        return dict.fromkeys(self.executors, 1)

    def submit(self, worker: str, batch: Batch, keep: int) -> concurrent.futures.Future[Any]:
        with _worker_needed(), deaf_to_ctrl_c():  # the first batch starts the worker
            return self.executors[worker].submit(batch, keep)

    def result(self, future: concurrent.futures.Future[Any]) -> Any:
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


def _start_worker(show_warning: Callable[..., None]) -> None:
    warnings.showwarning = show_warning
    exit_with_parent()


@contextlib.contextmanager
def _worker_needed() -> Iterator[None]:
    try:
        yield
    except concurrent.futures.BrokenExecutor:
        raise ChildProcessError(WORKER_DIED) from None
