"""``compare`` as a job: one circuit, with all of its decoders. Its results are kept in memory."""

import dataclasses
import functools
import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sinter
from numpy.typing import NDArray

from colour_ptas.tools.comparison.results import Comparison, Counts, comparisons
from colour_ptas.tools.comparison.shared_shots import BLOCK_SHOTS, SharedShots, stream_of
from colour_ptas.tools.decoders.caveats import approximation
from colour_ptas.tools.decoders.checked import AnyDecoder
from colour_ptas.tools.decoders.custom import Origin
from colour_ptas.tools.decoders.lookup import load_decoder
from colour_ptas.tools.points.grid import AnyPoint, Quota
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
        counts: Each decoder's sums so far.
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
    ) -> None:
        super().__init__(points[0], task, Quota(shots, 1))
        self.points, self._save, self._stream = points, save, stream_of(task.circuit, seed)
        self.set_up = _SetUp(tuple((point.decoder, point.origin) for point in points), expected)
        self.setbacks: dict[str, Setback] = {}
        self.counts: dict[str, Counts] = {}
        self._total = _Total(0, 0)
        self._is_exact: bool | None = None
        self._approximation = approximation(task.circuit)
        # Blocks are added in order, so that a seed fixes every digit. A batch may leave some for later.
        self._given, self._added, self._returned = 0, 0, list[int]()
        self._waiting: dict[int, Any] = {}

    @property
    def total(self) -> _Total:
        return self._total

    def results(self) -> tuple[dict[str, Comparison], list[str]]:
        return comparisons(self.counts, self._is_exact, self._approximation)

    def end_batch(self, assignment: Assignment, outcome: Outcome) -> None:
        numbers = list(assignment.work.args[0])  # type: ignore[attr-defined]
        done = outcome.total.blocks if outcome.total else []
        self._waiting |= zip(numbers, done, strict=False)
        for number in numbers[len(done) :]:
            heapq.heappush(self._returned, number)
        while self._added in self._waiting:
            counts, disagreements = self._waiting.pop(self._added)
            self._added += 1
            for name, own in counts.items():
                self.counts[name] = self.counts.get(name, Counts()).plus(own)
            if self._save:
                self._save(*disagreements)
        super().end_batch(assignment, outcome)

    def _work(self, share: Quota) -> tuple[Callable[[Any], Iterator[Any]], int]:
        sizes = {}
        for _ in range(math.ceil(share.shots / BLOCK_SHOTS)):
            if self._returned:
                number = heapq.heappop(self._returned)
            else:
                number, self._given = self._given, self._given + 1
            sizes[number] = min(BLOCK_SHOTS, self.quota.shots - number * BLOCK_SHOTS)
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
