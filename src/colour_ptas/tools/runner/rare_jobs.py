"""``estimate`` and ``worst_case`` as jobs, with the work that their batches do.

Every batch seeds itself from the system's entropy, so no stream is repeated between workers, retries or runs.
"""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
import sinter

from colour_ptas.tools.decoders.checked import AnyDecoder
from colour_ptas.tools.points.grid import Quota
from colour_ptas.tools.points.task_ids import id_to_resume, rare_ids
from colour_ptas.tools.rare.estimate import sampler_for
from colour_ptas.tools.rare.experiment import Experiment
from colour_ptas.tools.rare.sampler import ImportanceSampler, Mixture, Pilot
from colour_ptas.tools.rare.splitting import Splitter
from colour_ptas.tools.rare.tally import Tally
from colour_ptas.tools.rare.worst_case import ROUND_SHOTS, WorstCaseSearch
from colour_ptas.tools.results.records import RECORDS, Case, EstimateRecord, Record, WorstCaseRecord
from colour_ptas.tools.runner.job import StoredJob


class RareJob(StoredJob):
    """A batch sends back the fields of its record, from ``seconds`` on."""

    record_type: ClassVar[type[Record]]
    file_format = RECORDS
    first_batch_shots = 2**14
    step_shots = ROUND_SHOTS
    growth = 2  # Effective failures are counted only between batches, so a large one could overshoot far.

    @staticmethod
    def is_of(row: Any, task: sinter.Task) -> bool:
        return row.task_id in rare_ids(task)

    def _key_to_resume(self, task: sinter.Task, stored: list[Any]) -> str:
        stored_ids = [row.task_id for row in stored if isinstance(row, self.record_type)]
        self._task_id = id_to_resume(task, self._portable_id, stored_ids, rare_ids)
        return f"{self._task_id}:{self.record_type.kind}"

    def _row(self, total: Any) -> Record | None:
        return self.record_type(self._task_id, self.point.decoder, self.point.metadata, *total)


class EstimateJob(RareJob):
    """One worker runs the pilot, and then any number share its mixture. Splitting needs no pilot."""

    record_type, kind = EstimateRecord, EstimateRecord.kind
    first_batch_shots = 2**11

    @functools.cached_property
    def _pilot(self) -> Pilot:
        return Pilot(self.left.shots, self.left.errors)

    @property
    def phase(self) -> str:
        return self._pilot.phase if self._has_run and self._pilot.phase else super().phase

    @property
    def is_open(self) -> bool:
        awaits_pilot = self.running > 0 and bool(self._pilot.phase)
        return super().is_open and not awaits_pilot

    @staticmethod
    def set_up(decoder: AnyDecoder, task: sinter.Task) -> ImportanceSampler | Splitter:
        return sampler_for(Experiment(task.circuit, decoder))

    def _work(self, share: Quota) -> tuple[Callable[[Any], Iterator[Any]], int]:
        if self._pilot.phase:
            return functools.partial(_advance, self._pilot), 0
        earlier_shots = self._promised_shots + (self.total.tally.shots if self.total else 0)
        return functools.partial(_sample, self._pilot.mixture, share.shots, earlier_shots), share.shots

    def _row(self, total: Any) -> Record | None:
        if isinstance(total, Pilot):  # Its samples stay out of the estimate.
            self._pilot = total
            return None
        return super()._row(total)


class WorstCaseJob(RareJob):
    """Each worker has a search of its own, which goes on from batch to batch."""

    record_type, kind = WorstCaseRecord, WorstCaseRecord.kind

    @staticmethod
    def set_up(decoder: AnyDecoder, task: sinter.Task) -> WorstCaseSearch:
        return WorstCaseSearch(Experiment(task.circuit, decoder))

    def _work(self, share: Quota) -> tuple[Callable[[Any], Iterator[Any]], int]:
        return functools.partial(_search, share.shots), share.shots


def _advance(pilot: Pilot, sampler: ImportanceSampler | Splitter) -> Iterator[Pilot]:
    if isinstance(sampler, Splitter):
        yield Pilot(pilot.shots, pilot.failures, phase="")
        return
    while pilot.phase:
        yield (pilot := pilot.advanced(sampler, np.random.default_rng()))


def _sample(
    mixture: Mixture, shots: int, earlier_shots: int, sampler: ImportanceSampler | Splitter
) -> Iterator[tuple[float, Tally]]:
    rng, start, tally = np.random.default_rng(), time.perf_counter(), Tally()
    while tally.shots < shots:
        if isinstance(sampler, Splitter):
            tally += sampler.replica(rng)
        else:
            chunk = min(sampler.chunk, shots - tally.shots)
            tally += sampler.tally(mixture, chunk, rng, earlier_shots + tally.shots)
        yield time.perf_counter() - start, tally


def _search(shots: int, search: WorstCaseSearch) -> Iterator[tuple[Any, ...]]:
    rng, start, done = np.random.default_rng(), time.perf_counter(), 0
    while done < shots:
        search.run_round(rng)
        done += ROUND_SHOTS
        lightest = largest_ratio = None
        if worst := search.worst:
            lightest = _case(worst.errors, worst.prediction, worst.weight)
            largest_ratio = _case(worst.ratio_errors, worst.ratio_prediction, worst.ratio)
        yield time.perf_counter() - start, done, lightest, largest_ratio, search.covered_weights


def _case(errors: np.ndarray, prediction: np.ndarray, value: float) -> Case:
    return Case(np.flatnonzero(errors).tolist(), np.flatnonzero(prediction).tolist(), value)
