"""``sweep`` as a job: plain shots, counted in sinter's CSV."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import sinter

from colour_ptas.tools.decoders.checked import LARGEST_CALL, AnyDecoder
from colour_ptas.tools.decoders.sampling import SMALLEST_CALL, TaskSampler
from colour_ptas.tools.points.grid import Quota
from colour_ptas.tools.points.task_ids import id_to_resume, sweep_ids
from colour_ptas.tools.results.rows import SINTER_CSV
from colour_ptas.tools.runner.job import StoredJob


class SweepJob(StoredJob):
    file_format = SINTER_CSV
    first_batch_shots = LARGEST_CALL
    step_shots = SMALLEST_CALL
    growth = math.inf  # A batch stops at its share of the errors, so a large one does no harm.

    @staticmethod
    def is_of(row: Any, task: sinter.Task) -> bool:
        return row.strong_id in sweep_ids(task)

    @staticmethod
    def set_up(decoder: AnyDecoder, task: sinter.Task) -> TaskSampler:
        return TaskSampler(decoder, task)

    def _key_to_resume(self, task: sinter.Task, stored: list[Any]) -> str:
        return id_to_resume(task, task.strong_id(), [row.strong_id for row in stored], sweep_ids)

    def _work(self, share: Quota) -> tuple[Callable[[Any], Iterator[Any]], int]:
        return functools.partial(_sample, share), share.shots

    def _row(self, total: sinter.AnonTaskStats) -> sinter.TaskStats:
        return sinter.TaskStats(self.key, self.point.decoder, self.point.metadata, **vars(total))


def _sample(share: Quota, sampler: TaskSampler) -> Iterator[sinter.AnonTaskStats]:
    stats = sinter.AnonTaskStats()
    while not (left := share.left_after(stats)).is_met:
        stats += sampler.sample(left.shots)
        yield stats
