"""Run tasks on this machine, through `sinter.collect`.

Left to itself, sinter stops everything when one decoder raises. Here only that decoder's point stops.
"""

import collections
import contextlib
import dataclasses
import json
import os
from collections.abc import Callable, Generator, Mapping, Sequence

import sinter

from colour_ptas.tools.sweeps.decoding import AnyDecoder
from colour_ptas.tools.sweeps.grid import Quota
from colour_ptas.tools.sweeps.sampling import Outcome, Setback, TaskSampler
from colour_ptas.tools.sweeps.workers import ExitsWithParent, supervised

_SETBACK = "setback:"

# A worker calls it to get its decoder, since a user's decoder may not pickle.
Loader = Callable[[], AnyDecoder]


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def run_locally(
    jobs: Sequence[tuple[sinter.Task, Quota]], loaders: Mapping[str, Loader], processes: int
) -> Generator[Outcome | None, None, None]:
    """Yield each batch as it finishes, and None while waiting."""
    cores = usable_cores()

    def collect(report: Callable[[sinter.Progress], None]) -> None:
        sinter.collect(
            num_workers=processes,
            tasks=[_limited(task, quota) for task, quota in jobs],
            custom_decoders={name: _Guarded(load) for name, load in loaders.items()},
            progress_callback=report,
            max_batch_seconds=1,
            # Pinned to part of a machine, two sweeps would fight over the same first cores.
            allowed_cpu_affinity_ids=cores if processes == len(cores) else [],
        )

    with contextlib.closing(supervised(collect, processes=processes)) as reports:
        for progress in reports:
            if progress is None:
                yield None
            else:
                for stats in progress.new_stats:
                    yield from _outcomes(stats)


def _limited(task: sinter.Task, quota: Quota) -> sinter.Task:
    return sinter.Task(
        circuit=task.circuit,
        detector_error_model=task.detector_error_model,
        decoder=task.decoder,
        json_metadata=task.json_metadata,
        collection_options=sinter.CollectionOptions(max_shots=quota.shots, max_errors=quota.errors),
    )


def _outcomes(stats: sinter.TaskStats) -> Generator[Outcome, None, None]:
    """Separate real shots from the stand-ins for a setback, which sinter may have added together."""
    setbacks = {key: count for key, count in stats.custom_counts.items() if key.startswith(_SETBACK)}
    stand_ins = sum(setbacks.values())
    if stats.shots > stand_ins:
        real = dataclasses.replace(
            stats.to_anon_stats(),
            shots=stats.shots - stand_ins,
            custom_counts=stats.custom_counts - collections.Counter(setbacks),
        )
        yield stats.strong_id, real
    for key in setbacks:
        yield stats.strong_id, Setback(*json.loads(key.removeprefix(_SETBACK)))


@dataclasses.dataclass
class _Guarded(ExitsWithParent, sinter.Sampler):
    load: Loader

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return _CompiledGuarded(self.load, task)


class _CompiledGuarded(sinter.CompiledSampler):
    """After a setback, it uses up the task's shots with stand-ins that carry the reason."""

    def __init__(self, load: Loader, task: sinter.Task) -> None:
        self._state: TaskSampler | Setback
        try:
            self._state = TaskSampler(load(), task)
        except BaseException as error:
            self._state = Setback.from_error(error, compiling=True)

    def handles_throttling(self) -> bool:
        return True

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        if isinstance(self._state, TaskSampler):
            try:
                return self._state.sample(suggested_shots)
            except BaseException as error:
                self._state = Setback.from_error(error, compiling=False)
        counts = collections.Counter({_SETBACK + json.dumps(self._state): suggested_shots})
        return sinter.AnonTaskStats(shots=suggested_shots, custom_counts=counts)
