"""Keep a pool of workers busy with the batches of some jobs. Only this process sees results, once each."""

import collections
import queue
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, Protocol

_POLL_SECONDS = 0.5

# It is sent to a worker, which calls it with the number of compiled decoders that it may keep.
Batch = Callable[[int], Any]


class Job(Protocol):
    """The work on one point."""

    key: str
    running: int  # batches

    @property
    def is_open(self) -> bool:
        """Whether it can start another batch now."""

    def start_batch(self) -> tuple[Batch, Any]:
        """Return a batch, and a ticket that `end_batch` gets back."""

    def end_batch(self, ticket: Any, result: Any) -> Any:
        """Return what to report, if anything. With no result the batch was lost, and is to be done again."""


class Pool(Protocol):
    def threads(self) -> dict[str, int]:
        """Return how many batches each worker can run at once. Workers may come and go."""

    def submit(self, worker: str, batch: Batch, keep: int) -> Any:
        """Return a future, with ``add_done_callback``."""

    def result(self, future: Any) -> Any:
        """Return a finished batch's result, or None if it was lost."""


def dispatch(pool: Pool, jobs: Sequence[Job]) -> Generator[tuple[str, Any] | None, None, None]:
    """Yield a job's key and report as each batch finishes, and None while waiting."""
    running: dict[Any, tuple[Job, Any, str]] = {}
    busy: collections.Counter[str] = collections.Counter()
    # A worker goes back to the point it has just left, whose decoder it holds compiled.
    last_jobs: dict[str, list[Job]] = collections.defaultdict(list)
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads: dict[str, int] = {}
    next_census = 0.0
    while jobs := [job for job in jobs if job.running or job.is_open]:
        if time.monotonic() >= next_census:
            threads = pool.threads()
            next_census = time.monotonic() + _POLL_SECONDS
        for worker, count in threads.items():
            while busy[worker] < count and (job := _choose(jobs, last_jobs[worker])):
                batch, ticket = job.start_batch()
                future = pool.submit(worker, batch, count)
                running[future] = job, ticket, worker
                busy[worker] += 1
                future.add_done_callback(finished.put)
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            yield None
            continue
        job, ticket, worker = running.pop(future)
        busy[worker] -= 1
        last_jobs[worker].append(job)
        if (report := job.end_batch(ticket, pool.result(future))) is not None:
            yield job.key, report


def _choose(jobs: Sequence[Job], compiled: list[Job]) -> Job | None:
    while compiled:
        if (job := compiled.pop()).is_open:
            return job
    return min((job for job in jobs if job.is_open), key=lambda job: job.running, default=None)
