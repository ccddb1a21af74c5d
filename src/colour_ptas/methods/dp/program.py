"""Plans lowered to flat arrays of byte offsets, for the kernels."""

import bisect
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.plan import Join, Plan, Triple, arrange
from colour_ptas.model.gf2 import echelon
from colour_ptas.runtime.jit import VECTOR_BYTES, kernel
from colour_ptas.runtime.lanes import Semiring, lane_dtype

LEAF_BYTES = 2 * VECTOR_BYTES
# Columns of `Program.steps`. The first three are where the tables a, b and c start.
INNER_START, INNER_STOP, OUTER_START, OUTER_STOP, KIND, BLOCK_START = range(3, 9)
# Kinds of step, by the outputs of one pass of the inner loop: 1, 4, 8 that share their inputs, and 8 or 16
# whose inputs also lie in straight rows. The last kind is no join, but a list of terms: see `fusing`.
SINGLE, FOUR, BLOCKED, STRAIGHT, SQUARE, LISTED = range(6)
# Rows this long come from beyond the first-level cache, so fewer loads pay. It takes AVX-512's 32 registers.
_MIN_SQUARE_ROW = 32 if VECTOR_BYTES == 64 else math.inf


class Program(NamedTuple):
    """Joins to run in order. Leaf ``i`` has its two entries at ``i * LEAF_BYTES``.

    Attributes:
        steps: One row per join.
        offsets: Rows ``(a, b, c)`` of byte offsets within tables. Each term of a join is the XOR of an
            inner row, an outer row and some of the join's block rows.
        root: Where the root's table starts.
        size: Bytes of arena needed.
    """

    steps: NDArray[np.int64]
    offsets: NDArray[np.int32]
    root: int
    size: int


class Outline(NamedTuple):
    """A program's steps, with the few rows of its offsets that span all the others."""

    steps: NDArray[np.int64]
    rows: NDArray[np.int64]
    directions: NDArray[np.int32]

    @property
    def num_offsets(self) -> int:
        return int(self.steps[:, OUTER_STOP].max(initial=0))

    def offsets(self, entry_bytes: int) -> NDArray[np.int32]:
        offsets = np.zeros((self.num_offsets, 3), dtype=np.int32)
        offsets[self.rows] = self.directions * entry_bytes
        _fill_spans(offsets, self.steps[:, INNER_START : OUTER_STOP + 1].copy().reshape(-1, 2))
        return offsets


class Trail(NamedTuple):
    """What the walk back needs besides an upward program.

    Attributes:
        tree: The plan's tree.
        lifts: Shape ``(joins, bits, 2)``: offsets in a and b that give each bit of an index in c.
    """

    tree: NDArray[np.int64]
    lifts: NDArray[np.int32]


def upward(plan: Plan, *, keep_tables: bool) -> Program:
    """Lower the pass from the leaves to the root. Without ``keep_tables``, read tables are reused."""
    starts, size = _place_tables(plan, keep_tables)
    tables = [[starts[a], starts[b], starts[plan.num_columns + row]] for row, (a, b) in enumerate(plan.tree)]
    return Program(*_flatten(tables, plan.joins), starts[-1], size)


def downward(plan: Plan) -> Program:
    """Lower the pass that gives each node the cost of everything outside it, state by state.

    It follows ``upward(plan, keep_tables=True)``, and its tables lie ``size // 2`` bytes after those.
    """
    starts, size = _place_tables(plan, keep_tables=True)
    tables, joins = [], []
    for row in reversed(range(len(plan.tree))):
        triples = plan.joins[row].inner + plan.joins[row].outer
        for side in (0, 1):
            child, sibling = plan.tree[row, side], plan.tree[row, 1 - side]
            tables.append([size + starts[plan.num_columns + row], starts[sibling], size + starts[child]])
            joins.append(arrange([(triple[2], triple[1 - side], triple[side]) for triple in triples]))
    return Program(*_flatten(tables, joins), size + starts[-1], 2 * size)


def trail(tree: NDArray[np.int64], joins: list[Join]) -> Trail:
    lifts = np.zeros((len(joins), max((len(join.outer) for join in joins), default=0), 2), np.int32)
    for row, join in enumerate(joins):
        # With c in the highest bits, the echelon basis has one direction for each bit of c.
        directions = echelon([c << 64 | b << 32 | a for a, b, c in join.outer])
        for bit, direction in enumerate(directions):
            lifts[row, bit] = direction % 2**32 * VECTOR_BYTES, (direction >> 32) % 2**32 * VECTOR_BYTES
    return Trail(tree, lifts)


def as_lanes(arena: NDArray[np.uint8], semiring: Semiring) -> NDArray:
    """View an arena as ``(entries, lanes)``."""
    return arena.reshape(-1, VECTOR_BYTES).view(lane_dtype(semiring))


def _place_tables(plan: Plan, keep_tables: bool) -> tuple[list[int], int]:
    """Put each table in the lowest gap that fits, since a smaller arena stays in a nearer cache."""
    sizes = [entries * VECTOR_BYTES for entries in plan.table_sizes]
    starts = [leaf * LEAF_BYTES for leaf in range(plan.num_columns)]
    end = plan.num_columns * LEAF_BYTES
    gaps = [[end, sum(sizes)]]
    for node, children in enumerate(plan.tree.tolist(), plan.num_columns):
        gap = next(gap for gap in gaps if gap[1] - gap[0] >= sizes[node])
        starts.append(gap[0])
        gap[0] += sizes[node]
        end = max(end, gap[0])
        for child in children:
            if child >= plan.num_columns and not keep_tables:
                _add_gap(gaps, starts[child], starts[child] + sizes[child])
    return starts, end


def _add_gap(gaps: list[list[int]], start: int, stop: int) -> None:
    at = bisect.bisect(gaps, [start, stop])
    if at < len(gaps) and gaps[at][0] == stop:
        stop = gaps.pop(at)[1]
    if at and gaps[at - 1][1] == start:
        gaps[at - 1][1] = stop
    else:
        gaps.insert(at, [start, stop])


def _blocks(join: Join) -> tuple[int, list[Triple], list[Triple]]:
    """Return a join's kind, the directions within one block of outputs, and those between blocks."""
    if not join.blocked:
        return (FOUR, join.outer[:2], join.outer[2:]) if len(join.outer) >= 2 else (SINGLE, [], join.outer)
    block, outer, row = join.outer[:3], join.outer[3:], 1 << len(join.inner)
    straight = [(1 << bit, 1 << bit) for bit in range(len(join.inner))] + [(row, 0), (0, row), (2 * row, 0)]
    if not join.inner or [triple[:2] for triple in join.inner + block] != straight:
        return BLOCKED, block, outer
    square = row >= _MIN_SQUARE_ROW and outer and outer[0][:2] == (0, 2 * row)
    if square:
        block, outer = block + outer[:1], outer[1:]
    # Start every block at its first row, so that the kernel can add where it would XOR.
    for a, b, c in join.inner + block:
        outer = [(x ^ a, y ^ b, z ^ c) if (x & a if a else y & b) else (x, y, z) for x, y, z in outer]
    return SQUARE if square else STRAIGHT, block, outer


def _flatten(tables: list[list[int]], joins: list[Join]) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    outlined = outline(tables, joins)
    return outlined.steps, outlined.offsets(VECTOR_BYTES)


def outline(tables: list[list[int]], joins: list[Join]) -> Outline:
    """``tables`` has where each join's a, b and c start."""
    steps, directions = [], []
    rows: list[int] = []
    end = 0
    for starts, join in zip(tables, joins, strict=True):
        kind, block, outer = _blocks(join)
        inner_start = end + len(block)
        outer_start = inner_start + (1 << len(join.inner))
        outer_stop = outer_start + (1 << len(outer))
        steps.append([*starts, inner_start, outer_start, outer_start, outer_stop, kind, end])
        rows += range(end, inner_start)
        rows += [inner_start + (1 << bit) for bit in range(len(join.inner))]
        rows += [outer_start + (1 << bit) for bit in range(len(outer))]
        directions += block + join.inner + outer
        end = outer_stop
    return Outline(
        np.array(steps, dtype=np.int64).reshape(-1, BLOCK_START + 1),
        np.array(rows, dtype=np.int64),
        np.array(directions, dtype=np.int32).reshape(-1, 3),
    )


@kernel
def _fill_spans(offsets: NDArray[np.int32], spans: NDArray[np.int64]) -> None:
    """Complete each span to a linear space, given its rows at powers of two."""
    for span in range(len(spans)):
        start = spans[span, 0]
        for i in range(spans[span, 1] - start):
            low = i & -i
            for role in range(3):
                offsets[start + i, role] = offsets[start + low, role] ^ offsets[start + i - low, role]
