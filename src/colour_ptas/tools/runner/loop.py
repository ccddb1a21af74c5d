"""Keep a pool of workers busy with the batches of some jobs, and show how far they have come."""

import collections
import math
import queue
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import tqdm

from colour_ptas.tools.runner.batches import Assignment, Outcome
from colour_ptas.tools.runner.job import Job

_POLL_SECONDS = 0.5

_LOG_SECONDS = 15


class Pool(Protocol):
    def threads(self) -> dict[str, int]:
        """Return how many batches each worker can run at once. Workers may come and go."""

    def submit(self, worker: str, assignment: Assignment, keep: int) -> Any:
        """Have the worker call `run_batch`. Return a future, with ``add_done_callback``."""

    def outcome(self, future: Any) -> Outcome:
        """Fetch what a finished batch sent back."""


def run_jobs(pool: Pool, jobs: Sequence[Job]) -> Iterator[Job | None]:
    """Yield a job whenever one of its batches has been saved or has failed, and None while waiting."""
    waiting = collections.deque(job for job in jobs if job.is_open)
    started: list[Job] = []
    running: dict[Any, tuple[Job, Assignment, str]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    busy: collections.Counter[str] = collections.Counter()
    last_jobs: dict[str, list[Job]] = collections.defaultdict(list)
    threads: dict[str, int] = {}
    next_census = 0.0
    while waiting or started:
        if time.monotonic() >= next_census:
            threads = pool.threads()
            next_census = time.monotonic() + _POLL_SECONDS
        sharers = math.ceil(sum(threads.values()) / (len(waiting) + len(started)))
        for worker, count in threads.items():
            while busy[worker] < count and (job := _choose(last_jobs[worker], waiting, started)):
                assignment = job.start_batch(sharers)
                future = pool.submit(worker, assignment, count)
                running[future] = job, assignment, worker
                busy[worker] += 1
                future.add_done_callback(finished.put)
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            yield None
            continue
        job, assignment, worker = running.pop(future)
        job.end_batch(assignment, pool.outcome(future))
        busy[worker] -= 1
        last_jobs[worker].append(job)
        started = [other for other in started if other.running or other.is_open]
        yield job


def _choose(last_jobs: list[Job], waiting: collections.deque[Job], started: list[Job]) -> Job | None:
    """Prefer a job whose decoder the worker holds compiled, then a new one, then one with few workers."""
    while last_jobs:
        if (job := last_jobs.pop()).is_open:
            return job
    if waiting:
        started.append(waiting.popleft())
        return started[-1]
    return min((job for job in started if job.is_open), key=lambda job: job.running, default=None)


class ProgressBar:
    """It gives no time left, because points differ in cost a thousandfold."""

    def __init__(self, points: int, *, quiet: bool) -> None:
        self._points = points
        self._shares: dict[str, float] = {}
        self._shots: dict[str, int] = {}
        self._jobs: dict[str, Job] = {}
        self._start = self._next_show = time.monotonic()
        self._quiet = quiet
        self._bar = None
        if not quiet and sys.stderr.isatty():
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar = tqdm.tqdm(total=points, bar_format=layout, leave=False, dynamic_ncols=True)

    def update(self, job: Job | None) -> None:
        """Take note of a job that has changed, if there is one, and show the whole if it is time."""
        if job:
            self._jobs[job.key] = job
        if job and (total := job.total):
            share = max(total.shots / job.quota.shots, total.errors / job.quota.errors)
            # Effective failures can fall, but the bar does not go back.
            self._shares[job.key] = min(1, max(share, self._shares.get(job.key, 0)))
            self._shots[job.key] = total.shots
        if job and job.setback:
            self._shares[job.key] = 1
        self._show()

    def _show(self) -> None:
        now = time.monotonic()
        if self._quiet or now < self._next_show:
            return
        self._next_show = now + (_LOG_SECONDS if self._bar is None else 0.2)
        done = sum(share == 1 for share in self._shares.values())
        elapsed = tqdm.tqdm.format_interval(now - self._start)
        text = f"{done} of {self._points} points, {sum(self._shots.values()):,} shots, {elapsed}"
        if phases := dict.fromkeys(job.phase for job in self._jobs.values() if job.running):
            text += f"; {', '.join(phases)}"
        if self._bar is None:
            print(text, file=sys.stderr, flush=True)
        else:
            self._bar.n = sum(self._shares.values())
            self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
