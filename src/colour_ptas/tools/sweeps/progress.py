"""Show how far a sweep has come: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from typing import Any

import tqdm

from colour_ptas.tools.sweeps.grid import Quota

_LOG_SECONDS = 15


class Progress:
    """It gives no time left, because points differ in cost a thousandfold."""

    def __init__(self, points: int, quota: Quota, *, quiet: bool) -> None:
        self._points, self._quota = points, quota
        self._shares: dict[str, float] = {}
        self._shots: dict[str, int] = {}
        self._start = self._next_show = time.monotonic()
        self._quiet = quiet
        self._bar = None
        if not quiet and sys.stderr.isatty():
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar = tqdm.tqdm(total=points, bar_format=layout, leave=False, dynamic_ncols=True)

    def update(self, strong_id: str, total: Any) -> None:
        """``total`` has the point's ``shots`` and ``errors`` so far."""
        share = max(total.shots / self._quota.shots, total.errors / self._quota.errors)
        self._shares[strong_id] = min(1, max(share, self._shares.get(strong_id, 0)))
        self._shots[strong_id] = total.shots

    def give_up(self, strong_id: str) -> None:
        self._shares[strong_id] = 1

    def show(self) -> None:
        now = time.monotonic()
        if self._quiet or now < self._next_show:
            return
        self._next_show = now + (_LOG_SECONDS if self._bar is None else 0.2)
        done = sum(share == 1 for share in self._shares.values())
        elapsed = tqdm.tqdm.format_interval(now - self._start)
        text = f"{done} of {self._points} points, {sum(self._shots.values()):,} shots, {elapsed}"
        if self._bar is None:
            print(text, file=sys.stderr, flush=True)
        else:
            self._bar.n = sum(self._shares.values())
            self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
