"""``sweep`` as a job: plain shots, counted in sinter's CSV."""

import collections
import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sinter

from colour_ptas.tools.decoders.checked import (
    LARGEST_CALL,
    AnyDecoder,
    CheckedDecoder,
    can_sample,
)
from colour_ptas.tools.points.grid import Quota
from colour_ptas.tools.points.task_ids import id_to_resume, sweep_ids
from colour_ptas.tools.results.rows import SINTER_CSV
from colour_ptas.tools.runner.job import StoredJob

# sinter starts from one shot a call, but our decoders take as long for one shot as for 64.
SMALLEST_CALL = 64
CALL_SECONDS = 1.0


class TaskSampler:
    """A compiled decoder with a random stream of its own, which stim seeds from the system's entropy."""

    def __init__(self, decoder: AnyDecoder, task: sinter.Task) -> None:
        self._call_shots = SMALLEST_CALL
        if can_sample(decoder):
            self._sample = decoder.compiled_sampler_for_task(task).sample
        else:
            self._decoder = CheckedDecoder(decoder, task.detector_error_model)
            self._shots = task.circuit.compile_detector_sampler()
            self._sample = self._sample_and_decode

    def sample(self, max_shots: int) -> sinter.AnonTaskStats:
        """Call the decoder once, on at most this many shots."""
        stats = _checked_stats(self._sample(min(max_shots, self._call_shots)))
        affordable = CALL_SECONDS * stats.shots / max(stats.seconds, 1e-9)
        self._call_shots = SMALLEST_CALL * max(1, int(min(affordable, LARGEST_CALL)) // SMALLEST_CALL)
        return stats

    def _sample_and_decode(self, shots: int) -> sinter.AnonTaskStats:
        start = time.perf_counter()
        events, flips = self._shots.sample(shots, bit_packed=True, separate_observables=True)
        predicted, discarded = self._decoder.decode(events)
        wrong = (predicted != flips).any(axis=1)
        return sinter.AnonTaskStats(
            shots=shots,
            errors=int(np.count_nonzero(wrong if discarded is None else wrong & ~discarded)),
            discards=0 if discarded is None else int(np.count_nonzero(discarded)),
            seconds=time.perf_counter() - start,
        )


def _checked_stats(stats: object) -> sinter.AnonTaskStats:
    """Return a sampler's counts as plain numbers. Any others would spoil the file that they go to."""
    if not isinstance(stats, sinter.AnonTaskStats) or not stats.shots:
        raise ValueError(f"A sampler must return sinter.AnonTaskStats with some shots, not {stats!r}.")
    if not math.isfinite(stats.seconds):
        raise ValueError(f"A sampler's seconds must be finite, not {stats.seconds}.")
    if unnamed := [key for key in stats.custom_counts if not isinstance(key, str)]:
        raise ValueError(f"A sampler's custom_counts must be named by text, not by {unnamed[0]!r}.")
    counts = {name: _count(name, getattr(stats, name)) for name in ("shots", "errors", "discards")}
    custom = {key: _count(f"custom_counts[{key!r}]", count) for key, count in stats.custom_counts.items()}
    return sinter.AnonTaskStats(
        **counts, seconds=float(stats.seconds), custom_counts=collections.Counter(custom)
    )


def _count(name: str, value: object) -> int:
    if not isinstance(value, int | np.integer):
        raise ValueError(f"A sampler's {name} must be an integer, not {type(value).__name__} {value}.")
    return int(value)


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
