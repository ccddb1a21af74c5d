"""The workers that run batches: processes on this machine, or a Dask cluster.

Local workers, sinter's as well as our own, end when their command does, and Ctrl-C is kept away from them.
"""

import contextlib
import functools
import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from multiprocessing import resource_tracker
from typing import Any

from colour_ptas.tools.runner.batches import Assignment, Outcome, Setback, run_batch

WORKER_DIED = (
    "A worker process died, for lack of memory or because a decoder crashed. Finished batches are saved: "
    "run the command again, with fewer --processes if memory is short."
)
_POLL_SECONDS = 0.1

_RESUME = "Finished batches are saved: run the command again to go on."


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


@contextlib.contextmanager
def owning_workers() -> Iterator[None]:
    """Kill the processes that were started in this block, however it ends."""
    others = set(multiprocessing.active_children())
    try:
        with _unwinding_on_sigterm():
            yield
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
            worker.join()


@functools.cache  # One watcher in each process is enough.
def exit_with_parent() -> None:
    def watch() -> None:
        # A worker that is still unpickling its arguments does not know its parent yet.
        while (parent := multiprocessing.parent_process()) is None:
            time.sleep(_POLL_SECONDS)
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal interrupts workers too, and each would print a traceback. They inherit this mask."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would clear the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Get the chance to kill the workers: one that is in native code cannot see its parent go."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextlib.contextmanager
def cluster_pool(address: str) -> Iterator["DaskPool"]:
    """Connect to the scheduler. Leaving the block cancels our batches, and leaves the cluster up."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask. Install the cluster extra: "
            "in a clone of colour-ptas, run pip install '.[cluster]'."
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except Exception as error:  # Dask has no one type for a bad address
        raise ConnectionError(
            f"No Dask scheduler answers at {address!r}: {error}. Give its address as tcp://HOST:PORT."
        ) from None
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it logs a traceback for a lost scheduler, which we report ourselves
    try:
        with client:
            yield DaskPool(client)
    finally:
        log.setLevel(level)


class DaskPool:
    def __init__(self, client: Any) -> None:
        self._client = client

    def threads(self) -> dict[str, int]:
        with _scheduler_needed():
            threads: dict[str, int] = self._client.nthreads()
        if not threads:
            warnings.warn("The cluster has no workers. Waiting for some to join.", stacklevel=1)
        elif max(threads.values()) > 1:
            warnings.warn(
                "Some workers have several threads, which wait for each other and inflate the times. "
                "Start workers with --nthreads 1.",
                stacklevel=1,
            )
        return threads

    def submit(self, worker: str, assignment: Assignment, keep: int) -> Any:
        batch = functools.partial(run_batch, assignment)  # Dask would search a bare tuple for its own tasks.
        with _scheduler_needed():
            # Equal arguments must give a new batch, never the last one again, so the call is not pure.
            return self._client.submit(batch, keep, pure=False, workers=[worker], allow_other_workers=True)

    def outcome(self, future: Any) -> Outcome:
        """A batch is lost if it died with its worker before we had fetched it."""
        import distributed

        with _scheduler_needed():
            try:
                return future.result(timeout=5)
            except TimeoutError:
                return Outcome()
            except distributed.KilledWorker:
                reason = "Several workers in turn died on this point, for lack of memory or in a crash."
            except ImportError as error:
                reason = f"{error}. Install colour-ptas on the scheduler and on every worker."
            finally:
                future.release()
        return Outcome(setback=Setback(reason, refused=False))


@contextlib.contextmanager
def _scheduler_needed() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a closed client raises many types
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise ConnectionError(f"The Dask cluster stopped taking work ({cause}). {_RESUME}") from None
