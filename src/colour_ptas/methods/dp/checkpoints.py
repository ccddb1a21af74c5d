"""The fewest errors that give a syndrome, from a plan whose tables are too large to keep all at once.

The tree is cut into *segments*. The pass up keeps only the table at the top of each, its *checkpoint*. The
walk back computes one segment's other tables again, walks through them, and moves on. So a shot takes at most
twice the plan's additions. The answer does not depend on the cuts or on the lanes.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.explain import Explainer, by_shot
from colour_ptas.methods.dp.kernels import run_joins, walk_back
from colour_ptas.methods.dp.plan import Plan, TooWide
from colour_ptas.methods.dp.program import (
    INNER_START,
    INNER_STOP,
    OUTER_START,
    OUTER_STOP,
    Outline,
    Program,
    Trail,
    outline,
    trail,
)
from colour_ptas.model.shots import pack
from colour_ptas.runtime.jit import VECTOR_BYTES, kernel
from colour_ptas.runtime.lanes import (
    NARROW_BYTES,
    Counts,
    NarrowSteps,
    Semiring,
    Steps,
    lane_dtype,
    new_arena,
)

MAX_WIDTH = 25  # Offsets within a table are 32-bit, at up to 64 bytes an entry.
MAX_BYTES = 5 << 29
# Past this many bytes of tables, narrow entries are used, which hold fewer shots.
_FULL_WIDTH_BYTES = 5 << 28
# A plan of up to the first number of entries keeps every table. A larger one is cut into segments, each with
# at least the second number.
_KEPT_ENTRIES, _LEAST_SEGMENT_ENTRIES = 2**20, 2**15
# Ctrl-C and the progress bar are served after about this many rows of terms.
_BURST_ROWS = 2**23
_SATURATED = 255


class Cuts(NamedTuple):
    """Which joins are checkpoints, how many entries are kept, and how many the largest segment adds."""

    is_checkpoint: list[bool]
    kept: int
    scratch: int

    @property
    def entries(self) -> int:
        return self.kept + self.scratch

    @property
    def narrow_bytes(self) -> int:
        """An entry of a segment also takes up to 3 bytes of offsets, in each of two lists."""
        return NARROW_BYTES * self.entries + 6 * self.scratch


def choose_cuts(plan: Plan) -> Cuts:
    """Keep a table if it stands for some multiple of its own size, with the multiple that needs least."""
    sizes, children = plan.table_sizes, plan.tree.tolist()

    def cuts(multiple: float) -> Cuts:
        below, marks, kept, scratch = [0] * plan.num_columns, [], 2 * plan.num_columns, 0
        for node, (left, right) in enumerate(children, plan.num_columns):
            size, others = sizes[node], below[left] + below[right]
            marks.append(node == len(sizes) - 1 or others >= max(multiple * size, _LEAST_SEGMENT_ENTRIES))
            below.append(0 if marks[-1] else others + size)
            if marks[-1]:
                kept, scratch = kept + size, max(scratch, others)
        return Cuts(marks, kept, scratch)

    if sum(sizes) <= _KEPT_ENTRIES:
        return cuts(math.inf)
    return min((cuts(2**power) for power in range(-1, 12)), key=lambda each: each.entries)


def why_too_large(plan: Plan) -> str | None:
    if (width := max(plan.table_sizes).bit_length() - 1) > MAX_WIDTH:
        return f"its best plan has a table of 2^{width} entries, and the limit is 2^{MAX_WIDTH}"
    if (needed := choose_cuts(plan).narrow_bytes) > MAX_BYTES:
        return f"its best plan needs {needed / 2**30:.1f} GiB, and the limit is {MAX_BYTES / 2**30} GiB"
    return None


class _Segment(NamedTuple):
    """Joins whose tables start at entries, not bytes. ``nodes`` has the plan's name for each of its own."""

    outline: Outline
    bursts: list[NDArray[np.int64]]
    trail: Trail
    nodes: NDArray[np.int64]
    additions: int


class CheckpointSolver:
    """The DP with every weight 1, and no observables.

    Attributes:
        additions: Those of one shot, with the ones that the walk back repeats.
        table_bytes: The memory that a call takes on this CPU.
    """

    def __init__(self, checks: scipy.sparse.csc_array, plan: Plan) -> None:
        if reason := why_too_large(plan):
            raise TooWide(f"The DP does not fit: {reason}.")
        self._explainer, self._shape = Explainer(checks), checks.shape
        cuts = choose_cuts(plan)
        self._entries, self._segments = cuts.entries, _segments(plan, cuts)
        self.additions = 2 * plan.additions - sum(segment.additions for segment in self._segments[-1:])
        self.table_bytes = cuts.narrow_bytes + (self._entry_bytes - NARROW_BYTES) * cuts.entries

    def compile(self) -> None:
        """Compile now whatever a later call could need, on a program of no steps."""
        empty = outline([], [])
        program = Program(empty.steps, empty.offsets(VECTOR_BYTES), 0, 0)
        for semiring in self._semirings:
            lanes = np.zeros((0, 0), dtype=lane_dtype(semiring))
            _run(semiring, program, lanes)
            _walk(program, trail(np.zeros((0, 2), dtype=np.int64), []), lanes, np.zeros((0, 1), np.int64))
        by_shot(self._explainer.explain(np.zeros((1, 0), dtype=np.uint8)), 1)

    def solve(
        self, syndromes: NDArray[np.bool_], advance: Callable[[float], object] = lambda _: None
    ) -> NDArray[np.bool_]:
        """Return a smallest set of columns for each shot. ``advance`` counts the additions done."""
        chosen = by_shot(self._explainer.explain(pack(syndromes)), len(syndromes))
        arena, waiting = new_arena(self._entries * self._entry_bytes), np.ones(len(chosen), dtype=bool)
        offsets = functools.lru_cache(1)(lambda index, size: self._segments[index].outline.offsets(size))
        for semiring in self._semirings:
            lanes = arena.reshape(-1, self._entry_bytes).view(lane_dtype(semiring))
            # A shot with very many defects would only overflow a byte.
            is_tried = syndromes.sum(axis=1) < _SATURATED if isinstance(semiring, Counts) else True
            shots = np.flatnonzero(waiting & is_tried)
            for first in range(0, len(shots), lanes.shape[1]):
                own = shots[first : first + lanes.shape[1]]
                flipped, fewest = self._solve_lanes(semiring, lanes, chosen[own], offsets, advance)
                is_exact = fewest < np.iinfo(lanes.dtype).max
                chosen[own[is_exact]] ^= flipped[is_exact]
                waiting[own[is_exact]] = False
        return chosen

    @property
    def _entry_bytes(self) -> int:
        return VECTOR_BYTES if VECTOR_BYTES * self._entries <= _FULL_WIDTH_BYTES else NARROW_BYTES

    @property
    def _semirings(self) -> list[Semiring]:
        """A smallest set has no more columns than there are checks, so few checks need only bytes."""
        if self._entry_bytes < VECTOR_BYTES:
            return [NarrowSteps()]
        return [Counts()] if self._shape[0] < _SATURATED else [Counts(), Steps()]

    def _solve_lanes(
        self,
        semiring: Semiring,
        lanes: NDArray,
        errors: NDArray[np.bool_],
        offsets: Callable[[int, int], NDArray[np.int32]],
        advance: Callable[[float], object],
    ) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
        """Return which columns of ``errors`` to flip, and how many are then on."""
        (shots, columns), last = errors.shape, len(self._segments) - 1
        lanes[0 : 2 * columns : 2, :shots], lanes[1 : 2 * columns : 2, :shots] = errors.T, ~errors.T

        def program(index: int, steps: NDArray[np.int64], entry_bytes: int) -> Program:
            steps = steps.copy()
            steps[:, :INNER_START] *= entry_bytes
            return Program(steps, offsets(index, entry_bytes), 0, 0)

        def fill(index: int) -> None:
            segment = self._segments[index]
            for steps in segment.bursts:
                _run(semiring, program(index, steps, self._entry_bytes), lanes)
                advance(shots * segment.additions / len(segment.bursts))

        for index in range(last):
            fill(index)
        states = np.zeros((shots, 2 * columns - 1), dtype=np.int64)
        for index in range(last, -1, -1):
            fill(index)
            segment = self._segments[index]
            own = states.take(segment.nodes, axis=1)
            # The walk finds an entry by dividing by the full width, whatever the width of `lanes`.
            _walk(program(index, segment.outline.steps, VECTOR_BYTES), segment.trail, lanes, own)
            states[:, segment.nodes] = own
        root = self._segments[last].outline.steps[-1, 2] if self._segments else 0
        return states[:, :columns] != 0, lanes[root, :shots].astype(np.int64)


def _segments(plan: Plan, cuts: Cuts) -> list[_Segment]:
    """Return the segments, children first. Checkpoints follow the leaves, and the scratch space follows."""
    sizes, children, columns = plan.table_sizes, plan.tree.tolist(), plan.num_columns
    starts, end = {leaf: 2 * leaf for leaf in range(columns)}, 2 * columns
    rows_below: dict[int, list[int]] = {}
    segments = []
    for top, (left, right) in enumerate(children):
        rows = rows_below.pop(left, []) + rows_below.pop(right, []) + [top]
        if not cuts.is_checkpoint[top]:
            rows_below[columns + top] = rows
            continue
        inputs, free = [node for row in rows for node in children[row] if node in starts], cuts.kept
        for row in rows[:-1]:
            starts[columns + row], free = free, free + sizes[columns + row]
        starts[columns + top], end = end, end + sizes[columns + top]
        joins, nodes = [plan.joins[row] for row in rows], inputs + [columns + row for row in rows]
        outlined = outline(
            [[starts[node] for node in (*children[row], columns + row)] for row in rows], joins
        )
        local = {node: index for index, node in enumerate(nodes)}
        tree = np.array([[local[node] for node in children[row]] for row in rows], dtype=np.int64)
        additions = sum(1 << len(join.inner) + len(join.outer) for join in joins)
        segments.append(
            _Segment(outlined, _bursts(outlined.steps), trail(tree, joins), np.array(nodes), additions)
        )
    return segments


def _bursts(steps: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """Cut long steps into parts by their outputs, and group the parts into runs of about equal work."""
    inner, outer = steps[:, INNER_STOP] - steps[:, INNER_START], steps[:, OUTER_STOP] - steps[:, OUTER_START]
    counts = np.clip(inner * outer // _BURST_ROWS, 1, outer)  # All are powers of two.
    parts, sizes = steps.repeat(counts, axis=0), (outer // counts).repeat(counts)
    parts[:, OUTER_START] += sizes * (np.arange(len(parts)) - (counts.cumsum() - counts).repeat(counts))
    parts[:, OUTER_STOP] = parts[:, OUTER_START] + sizes
    done = (sizes * inner.repeat(counts)).cumsum() // _BURST_ROWS
    return np.split(parts, np.flatnonzero(np.diff(done)) + 1)


@kernel
def _run(semiring: Semiring, program: Program, lanes: NDArray) -> None:
    run_joins(semiring, program, np.int64(lanes.ctypes.data))


@kernel
def _walk(program: Program, trail: Trail, lanes: NDArray, states: NDArray[np.int64]) -> None:
    for lane in range(len(states)):
        walk_back(program, trail, lanes, lane, states[lane])
