"""What a worker of `dispatch` runs: one batch of one point, on a decoder that it keeps compiled."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import sinter

from colour_ptas.tools.sweeps.decoding import AnyDecoder
from colour_ptas.tools.sweeps.grid import AnyPoint, Quota, load_decoder
from colour_ptas.tools.sweeps.sampling import Setback, TaskSampler
from colour_ptas.tools.sweeps.task_ids import portable_id

BATCH_SECONDS = 2.0

Compiled = TypeVar("Compiled")
Result = TypeVar("Result")

# A thread takes one out while it works, so no two share a decoder's tables or a random stream.
_idle: list[tuple[object, Any]] = []
_lock = threading.Lock()


def run_batch(point: AnyPoint, task_id: str, quota: Quota, keep: int) -> sinter.AnonTaskStats | Setback:
    """Sample for a few seconds or until the quota is met."""

    def sample(sampler: TaskSampler) -> sinter.AnonTaskStats:
        stats, deadline = sinter.AnonTaskStats(), time.monotonic() + BATCH_SECONDS
        while not (left := quota.left_after(stats)).is_met and time.monotonic() < deadline:
            stats += sampler.sample(left.shots)
        return stats

    return with_compiled(point, task_id, keep, TaskSampler, sample)


def with_compiled(
    point: AnyPoint,
    task_id: str,
    keep: int,
    compile_: Callable[[AnyDecoder, sinter.Task], Compiled],
    work: Callable[[Compiled], Result],
) -> Result | Setback:
    """Do some work on what is compiled for a point. At most `keep` idle ones stay for later batches.

    `task_id` is the `portable_id` of the task that the client built for this point.
    """
    compiled = _take(key := (compile_, task_id, point.origin))
    try:
        if compiled is None:
            task = point.task()
            if portable_id(task) != task_id:
                raise RuntimeError(
                    "A worker builds a different circuit or model. "
                    "Install the same versions of colour-ptas and stim on every machine."
                )
            compiled = compile_(load_decoder(point.decoder, point.origin), task)
        result = work(compiled)
    except BaseException as error:
        return Setback.from_error(error, compiling=compiled is None)
    with _lock:
        _idle.append((key, compiled))
        del _idle[:-keep]
    return result


def _take(key: object) -> Any:
    with _lock:
        for index, (known, _) in enumerate(_idle):
            if known == key:
                return _idle.pop(index)[1]
    return None
