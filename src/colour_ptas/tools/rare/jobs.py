"""``estimate`` and ``worst_case`` as jobs for `dispatch`, with the batches that workers run for them.

Every batch seeds itself from the system's entropy, so no stream is repeated between workers, retries or runs.
"""

import abc
import dataclasses
import functools
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import sinter

from colour_ptas.tools.rare.experiment import Experiment
from colour_ptas.tools.rare.pilot import choose_mixture
from colour_ptas.tools.rare.records import Case, EstimateRecord, Record, WorstCaseRecord
from colour_ptas.tools.rare.sampler import ImportanceSampler, Mixture
from colour_ptas.tools.rare.tally import Tally
from colour_ptas.tools.rare.worst_case import ROUND_SHOTS, WorstCaseSearch
from colour_ptas.tools.sweeps.batches import BATCH_SECONDS, with_compiled
from colour_ptas.tools.sweeps.decoding import AnyDecoder
from colour_ptas.tools.sweeps.dispatch import Batch
from colour_ptas.tools.sweeps.grid import AnyPoint, Quota
from colour_ptas.tools.sweeps.sampling import Setback
from colour_ptas.tools.sweeps.task_ids import id_to_resume, portable_id, rare_ids

_FIRST_BATCH_SHOTS = 2**14


class RareJob(abc.ABC):
    """``total`` is the point's record so far, from the file and from this run.

    Workers check the portable id of their task. Records get the id that the file already has for the point,
    which an earlier version may have made in another way.
    """

    record_type: type[Record]

    def __init__(self, point: AnyPoint, task: sinter.Task, quota: Quota, stored: Sequence[Any]) -> None:
        """``stored`` has the file's records with the task's decoder and metadata."""
        self.point, self._task_id, self._quota = point, portable_id(task), quota
        records = {row.task_id: row for row in stored if row.kind == self.record_type.kind}
        self._stored_id = id_to_resume(task, self._task_id, list(records), rare_ids)
        self.key = f"{self._stored_id}:{self.record_type.kind}"
        self.total = records.get(self._stored_id)
        self.running, self._promised_shots, self._batch_shots, self._given_up = (
            0,
            0,
            _FIRST_BATCH_SHOTS,
            False,
        )

    @property
    def is_open(self) -> bool:
        has_enough = self.total is not None and self.total.errors >= self._quota.errors
        return self._shots_left > 0 and not has_enough and not self._given_up

    def start_batch(self) -> tuple[Batch, int]:
        batch, shots = self._batch(min(self._shots_left, self._batch_shots))
        self._promised_shots += shots
        self.running += 1
        return functools.partial(batch, self.point, self._task_id), shots

    def end_batch(self, ticket: int, result: Any) -> Record | Setback | None:
        self._promised_shots -= ticket
        self.running -= 1
        if isinstance(result, Setback):
            self._given_up = True
        elif result is not None:
            result = dataclasses.replace(result, task_id=self._stored_id)
            self.total = self.total + result if self.total else result
            affordable = math.ceil(BATCH_SECONDS * result.shots / max(result.seconds, 1e-9))
            self._batch_shots = min(affordable, 2 * self._batch_shots)
        return result

    @property
    def _shots_left(self) -> int:
        return self._quota.shots - self._promised_shots - (self.total.shots if self.total else 0)

    @abc.abstractmethod
    def _batch(self, shots: int) -> tuple[Any, int]:
        """Return a function of the point, its id and ``keep``; and how many shots it will take at most."""


class EstimateJob(RareJob):
    """One worker runs the pilot, and then any number share its mixture."""

    record_type = EstimateRecord
    _mixture: Mixture | None = None

    @property
    def is_open(self) -> bool:
        return super().is_open and (self._mixture is not None or not self.running)

    def end_batch(self, ticket: int, result: Any) -> Record | Setback | None:
        if isinstance(result, dict):
            self._mixture, result = result, None
        return super().end_batch(ticket, result)

    def _batch(self, shots: int) -> tuple[Any, int]:
        if self._mixture is None:
            return functools.partial(_run_pilot, self._shots_left), 0
        earlier_shots = self._promised_shots + (self.total.tally.shots if self.total else 0)
        return functools.partial(_sample, self._mixture, shots, earlier_shots), shots


class WorstCaseJob(RareJob):
    """Each worker has a search of its own, which goes on from batch to batch."""

    record_type = WorstCaseRecord

    def _batch(self, shots: int) -> tuple[Any, int]:
        return functools.partial(_search, shots), shots


def _run_pilot(shots: int, point: AnyPoint, task_id: str, keep: int) -> Mixture | Setback:
    return with_compiled(
        point,
        task_id,
        keep,
        _new_sampler,
        lambda sampler: choose_mixture(sampler, shots, np.random.default_rng()),
    )


def _sample(
    mixture: Mixture, shots: int, earlier_shots: int, point: AnyPoint, task_id: str, keep: int
) -> EstimateRecord | Setback:
    def work(sampler: ImportanceSampler) -> EstimateRecord:
        rng, start, tally = np.random.default_rng(), time.perf_counter(), Tally()
        while not tally.shots or (tally.shots < shots and time.perf_counter() < start + BATCH_SECONDS):
            tally += sampler.tally(
                mixture, min(sampler.chunk, shots - tally.shots), rng, earlier_shots + tally.shots
            )
        return EstimateRecord(task_id, point.decoder, point.metadata, time.perf_counter() - start, tally)

    return with_compiled(point, task_id, keep, _new_sampler, work)


def _search(shots: int, point: AnyPoint, task_id: str, keep: int) -> WorstCaseRecord | Setback:
    def work(search: WorstCaseSearch) -> WorstCaseRecord:
        rng, start, done = np.random.default_rng(), time.perf_counter(), 0
        while not done or (done < shots and time.perf_counter() < start + BATCH_SECONDS):
            search.run_round(rng)
            done += ROUND_SHOTS
        lightest = largest_ratio = None
        if worst := search.worst:
            lightest = _case(worst.errors, worst.prediction, worst.weight)
            largest_ratio = _case(worst.ratio_errors, worst.ratio_prediction, worst.ratio)
        seconds = time.perf_counter() - start
        return WorstCaseRecord(
            task_id,
            point.decoder,
            point.metadata,
            seconds,
            done,
            lightest,
            largest_ratio,
            search.covered_weights,
        )

    return with_compiled(point, task_id, keep, _new_search, work)


def _case(errors: np.ndarray, prediction: np.ndarray, value: float) -> Case:
    return Case(np.flatnonzero(errors).tolist(), np.flatnonzero(prediction).tolist(), value)


def _new_sampler(decoder: AnyDecoder, task: sinter.Task) -> ImportanceSampler:
    return ImportanceSampler(Experiment(task.circuit, decoder))


def _new_search(decoder: AnyDecoder, task: sinter.Task) -> WorstCaseSearch:
    return WorstCaseSearch(Experiment(task.circuit, decoder))
