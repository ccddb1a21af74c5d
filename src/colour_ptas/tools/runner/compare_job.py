"""``compare`` as a job: one circuit, with all of its decoders. Its results may go to a ledger."""

import dataclasses
import functools
import hashlib
import heapq
import json
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sinter
from numpy.typing import NDArray

from colour_ptas.tools.comparisons import BLOCK_SHOTS, Counts, SharedShots, stream_of
from colour_ptas.tools.decoders.caveats import approximation
from colour_ptas.tools.decoders.checked import AnyDecoder
from colour_ptas.tools.decoders.custom import Origin
from colour_ptas.tools.decoders.lookup import load_decoder
from colour_ptas.tools.points.grid import AnyPoint, Quota
from colour_ptas.tools.results.ledger import Ledger
from colour_ptas.tools.results.records import CompareRecord
from colour_ptas.tools.runner.batches import Assignment, Outcome, Setback
from colour_ptas.tools.runner.job import Job

Saver = Callable[[NDArray[np.uint8], NDArray[np.uint8]], None]


@dataclasses.dataclass(frozen=True)
class _SetUp:
    """Workers tell by its equality whether they hold a circuit's decoders already."""

    decoders: tuple[tuple[str, Origin | None], ...]
    expected: bool

    def __call__(self, reference: AnyDecoder, task: sinter.Task) -> tuple[SharedShots, dict[str, Setback]]:
        shared, setbacks = SharedShots(task.circuit, task.detector_error_model, expected=self.expected), {}
        shared.add(task.decoder, reference)
        for name, origin in self.decoders[1:]:
            try:
                shared.add(name, load_decoder(name, origin))
            except BaseException as error:
                setbacks[name] = Setback.of(error, in_set_up=True)
        return shared, setbacks


class _Done(NamedTuple):
    """The first blocks of a batch: each one's counts and disagreements."""

    blocks: list[tuple[dict[str, Counts], tuple[NDArray[np.uint8], NDArray[np.uint8]]]]
    setbacks: dict[str, Setback]
    is_exact: bool | None


class _Total(NamedTuple):
    shots: int
    seconds: float
    errors: int = 0


class CompareJob(Job):
    """Takes one point for each decoder, with the reference first.

    Attributes:
        record: The sums so far, from this run and from those in the ledger.
        setbacks: Why any decoder but the reference was given up. Its earlier shots are kept.
    """

    first_batch_shots = step_shots = BLOCK_SHOTS
    growth = 4

    def __init__(
        self,
        points: Sequence[AnyPoint],
        task: sinter.Task,
        shots: int,
        seed: int | None,
        expected: bool,
        save: Saver | None,
        ledger: Ledger | None,
    ) -> None:
        super().__init__(points[0], task, Quota(shots, 1))
        self.points, self._save, self._stream = points, save, stream_of(task.circuit, seed)
        self.set_up = _SetUp(tuple((point.decoder, point.origin) for point in points), expected)
        self.setbacks: dict[str, Setback] = {}
        self._ledger, self._seed, self._approximation = ledger, seed, approximation(task.circuit)
        # Other decoders make another comparison, since all must have had the same shots.
        others = sorted(point.decoder for point in points[1:])
        self._task_id = hashlib.sha256(json.dumps([self._portable_id, others, expected]).encode()).hexdigest()
        self.record: CompareRecord | None = (
            ledger.totals.get(f"{self._task_id}:{CompareRecord.kind}") if ledger else None
        )
        self._total = _Total(self.record.shots if self.record else 0, 0)
        # Blocks are added in order, so that a seed fixes every digit. A batch may leave some for later.
        first = max(stop for *_, stop in self.record.blocks) if self.record else 0
        self._given, self._added, self._returned = first, first, list[int]()
        self._last_shot = first * BLOCK_SHOTS + self.left.shots
        self._is_exact: bool | None = None
        self._waiting: dict[int, Any] = {}

    @property
    def total(self) -> _Total:
        return self._total

    def end_batch(self, assignment: Assignment, outcome: Outcome) -> None:
        numbers = list(assignment.work.args[0])  # type: ignore[attr-defined]
        done = outcome.total.blocks if outcome.total else []
        self._waiting |= zip(numbers, done, strict=False)
        for number in numbers[len(done) :]:
            heapq.heappush(self._returned, number)
        super().end_batch(assignment, outcome)
        records = []
        while self._added in self._waiting:
            counts, disagreements = self._waiting.pop(self._added)
            records.append(self._record_of(counts, self._added))
            self.record, self._added = (
                self.record + records[-1] if self.record else records[-1],
                self._added + 1,
            )
            if self._save:
                self._save(*disagreements)
        if self._ledger and records:
            self._ledger.add(functools.reduce(operator.add, records))

    def _record_of(self, counts: dict[str, Counts], block: int) -> CompareRecord:
        seconds, blocks = sum(own.seconds for own in counts.values()), ((self._seed, block, block + 1),)
        point = self._task_id, self.point.decoder, self.point.metadata, seconds
        return CompareRecord(*point, counts, self._is_exact, self._approximation, blocks)

    def _work(self, share: Quota) -> tuple[Callable[[Any], Iterator[Any]], int]:
        sizes = {}
        for _ in range(math.ceil(share.shots / BLOCK_SHOTS)):
            if self._returned:
                number = heapq.heappop(self._returned)
            else:
                number, self._given = self._given, self._given + 1
            sizes[number] = min(BLOCK_SHOTS, self._last_shot - number * BLOCK_SHOTS)
        return functools.partial(_run_blocks, sizes, self._stream, self._save is not None), sum(
            sizes.values()
        )

    def _keep(self, total: _Done) -> _Total:
        self.setbacks, self._is_exact = total.setbacks | self.setbacks, total.is_exact
        shots = sum(counts[self.point.decoder].shots for counts, _ in total.blocks)
        seconds = sum(own.seconds for counts, _ in total.blocks for own in counts.values())
        self._total = _Total(self._total.shots + shots, self._total.seconds + seconds)
        return _Total(shots, seconds)


def _run_blocks(
    sizes: dict[int, int],
    stream: tuple[int, ...],
    saves: bool,
    compiled: tuple[SharedShots, dict[str, Setback]],
) -> Iterator[_Done]:
    (shared, setbacks), blocks = compiled, []
    for number, size in sizes.items():
        counts, errors, (events, flips) = shared.run((*stream, number), size)
        setbacks |= {name: Setback.of(error, in_set_up=False) for name, error in errors.items()}
        blocks.append((counts, (events, flips) if saves else (events[:0], flips[:0])))
        yield _Done(blocks, setbacks, shared.is_exact)
