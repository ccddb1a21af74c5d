"""Show how far a run has come: a bar on a terminal, and a line now and then in a log."""

import sys
import time

import tqdm

from colour_ptas.tools.runner.job import Job

_LOG_SECONDS = 15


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
