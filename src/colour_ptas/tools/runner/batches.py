"""What a worker runs: one batch of one point, on a decoder that it keeps compiled."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import sinter

from colour_ptas.tools.decoders.checked import AnyDecoder, describe_error
from colour_ptas.tools.decoders.lookup import load_decoder
from colour_ptas.tools.points.grid import AnyPoint
from colour_ptas.tools.points.task_ids import portable_id

BATCH_SECONDS = 1.0  # An interrupted run loses about this much work on each worker.


class Assignment(NamedTuple):
    """What is sent to a worker, to ask for one batch."""

    point: AnyPoint
    portable_id: str  # of the task that the command built for the point
    set_up: Callable[[AnyDecoder, sinter.Task], Any]
    work: Callable[[Any], Iterator[Any]]  # takes what was set up, and yields its total after each step
    shots: int  # how many of the point's shots are set aside for this batch


class Setback(NamedTuple):
    """Why a point was given up."""

    reason: str
    refused: bool  # the decoder turned the model down, as opposed to breaking

    @classmethod
    def of(cls, error: BaseException, *, in_set_up: bool) -> "Setback":
        """A panic in Rust is no `Exception`, so callers catch everything. Ctrl-C is raised again."""
        if isinstance(error, KeyboardInterrupt):
            raise error
        refused = in_set_up and isinstance(error, ValueError)
        return cls(" ".join((str(error) if refused else describe_error(error)).split())[:600], refused)


class Outcome(NamedTuple):
    """What comes back. A batch that met a setback keeps its earlier steps. One that was lost has neither."""

    total: Any = None
    setback: Setback | None = None


# Compiled decoders that are not in use. A thread takes one out while it works, so no two threads share one.
_spare: list[tuple[object, Any]] = []
_lock = threading.Lock()


def run_batch(assignment: Assignment, keep: int) -> Outcome:
    """Work until done, or for about a second. At most ``keep`` spare decoders stay for later batches."""
    key = assignment.set_up, assignment.portable_id, assignment.point.origin
    compiled, total = _take(key), None
    try:
        if compiled is None:
            compiled = _set_up(assignment)
        steps, deadline = assignment.work(compiled), time.monotonic() + BATCH_SECONDS
        for total in steps:  # noqa: B007
            if time.monotonic() >= deadline:
                break
    except BaseException as error:
        return Outcome(total, Setback.of(error, in_set_up=compiled is None))
    with _lock:
        _spare.append((key, compiled))
        del _spare[:-keep]
    return Outcome(total)


def _set_up(assignment: Assignment) -> Any:
    point = assignment.point
    if portable_id(task := point.task()) != assignment.portable_id:
        raise RuntimeError(
            "A worker builds a different circuit or model. "
            "Install the same versions of colour-ptas and stim on every machine."
        )
    return assignment.set_up(load_decoder(point.decoder, point.origin), task)


def _take(key: object) -> Any:
    with _lock:
        for index, (known, _) in enumerate(_spare):
            if known == key:
                return _spare.pop(index)[1]
    return None
