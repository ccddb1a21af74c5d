"""The work on one point: how much is left, how it is cut into batches, and where their results go."""

import abc
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import sinter

from colour_ptas.tools.decoders.checked import AnyDecoder
from colour_ptas.tools.points.grid import AnyPoint, Quota
from colour_ptas.tools.points.task_ids import portable_id
from colour_ptas.tools.results.formats import Format
from colour_ptas.tools.results.ledger import Ledger
from colour_ptas.tools.runner.batches import BATCH_SECONDS, Assignment, Outcome, Setback

_LEAST_SHARE_OF_BATCH = 1 / 8  # Smaller batches would add rows and messages, and save little time.


class Job(abc.ABC):
    """Each command has a subclass.

    Attributes:
        key: What tells it from the other jobs of a run.
        running: How many of its batches are with workers.
        setback: Why it was given up, if it was.
        set_up: What compiles the things that a worker keeps between the point's batches.
    """

    first_batch_shots: ClassVar[int]
    step_shots: ClassVar[int]  # A batch takes a whole number of these, unless it is the last.
    growth: ClassVar[float]  # A batch has at most this many times the shots of the one before.
    set_up: Callable[[AnyDecoder, sinter.Task], Any]

    def __init__(self, point: AnyPoint, task: sinter.Task, quota: Quota) -> None:
        self.point, self.quota = point, quota
        self.key = self._portable_id = portable_id(task)
        self.running, self._has_run = 0, False
        self.setback: Setback | None = None
        self._promised_shots = 0  # to the batches that are running
        self._batch_shots: float = self.first_batch_shots

    @property
    @abc.abstractmethod
    def total(self) -> Any:
        """The ``shots`` and ``errors`` so far, or None."""

    @property
    def phase(self) -> str:
        """What its batches are doing, for the progress bar."""
        return "sampling" if self._has_run else "setting up"

    @property
    def left(self) -> Quota:
        return self.quota.left_after(self.total) if self.total else self.quota

    @property
    def is_open(self) -> bool:
        """Whether it can start another batch now."""
        left = self.left
        return not self.setback and not left.is_met and left.shots > self._promised_shots

    def start_batch(self, sharers: int) -> Assignment:
        """Set aside a fair share of what is left, given that this many workers may join in.

        Batches so shrink towards the end, and workers finish together. This is guided self-scheduling.
        """
        self.running += 1
        left, sharers = self.left, max(sharers, self.running)
        unpromised = left.shots - self._promised_shots
        wanted = min(max(unpromised / sharers, _LEAST_SHARE_OF_BATCH * self._batch_shots), self._batch_shots)
        shots = min(math.ceil(wanted / self.step_shots) * self.step_shots, unpromised)
        work, shots = self._work(Quota(shots, math.ceil(left.errors / sharers)))
        self._promised_shots += shots
        return Assignment(self.point, self._portable_id, self.set_up, work, shots)

    def end_batch(self, assignment: Assignment, outcome: Outcome) -> None:
        """Save what a batch did. Shots that it did not take, as when it was lost, go to later batches."""
        self.running, self._has_run = self.running - 1, True
        self._promised_shots -= assignment.shots
        self.setback = self.setback or outcome.setback
        if outcome.total is not None and (row := self._keep(outcome.total)):
            affordable = BATCH_SECONDS * row.shots / max(row.seconds, 1e-9)
            self._batch_shots = min(affordable, self.growth * self._batch_shots)

    @abc.abstractmethod
    def _work(self, share: Quota) -> tuple[Callable[[Any], Iterator[Any]], int]:
        """Return an assignment's ``work``, which must pickle, and its ``shots``."""

    @abc.abstractmethod
    def _keep(self, total: Any) -> Any:
        """Add what a batch sent back to the `total`. Return its ``shots`` and ``seconds``, if it took any."""


class StoredJob(Job):
    """The ledger alone holds what is done, from this run and earlier ones.

    Its ``key`` is the strong id of its rows. Another platform or version may have made that in another way.
    """

    file_format: ClassVar[Format]
    kind: ClassVar[str | None] = None  # of its records, if it has any

    def __init__(self, point: AnyPoint, task: sinter.Task, quota: Quota, ledger: Ledger) -> None:
        super().__init__(point, task, quota)
        self._ledger, self.key = ledger, self._key_to_resume(task, ledger.rows_labelled_as(task))

    @property
    def total(self) -> Any:
        return self._ledger.totals.get(self.key)

    def _keep(self, total: Any) -> Any:
        if row := self._row(total):
            self._ledger.add(row)
        return row

    @staticmethod
    @abc.abstractmethod
    def is_of(row: Any, task: sinter.Task) -> bool:
        """Whether a stored row is from this task, on any platform."""

    @abc.abstractmethod
    def _key_to_resume(self, task: sinter.Task, stored: list[Any]) -> str:
        """``stored`` has the file's rows with the task's decoder and metadata."""

    @abc.abstractmethod
    def _row(self, total: Any) -> Any:
        """Return the row to store for what a batch sent back, if there is one."""
