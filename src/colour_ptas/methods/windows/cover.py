"""Overlapping windows over a model, and their programs, as flat arrays for the kernels.

A window is a ball in the graph of detectors that share a column. It enforces the ball's detectors, and
holds every column that flips one of them. On the 6.6.6 lattice, balls of radius ``r`` whose centres lie
``r + 1`` apart are hexagons that cover each face about three times.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.canonical import canonical_order, from_shape_key, shape_key
from colour_ptas.methods.dp.fusing import fuse
from colour_ptas.methods.dp.plan import Plan, TooWide, plan_from_tree
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.dp.program import (
    BLOCK_START,
    INNER_START,
    OUTER_STOP,
    Program,
    Trail,
    downward,
    trail,
    upward,
)

MAX_WINDOW_COLUMNS = 600
# Planning takes time in proportion to the columns of distinct shapes, which irregular models have many of.
_MAX_PLANNED_COLUMNS = 30_000

# The columns of `Cover.windows`. A *slot* is one error in one window.
(
    FIRST_SLOT,
    LAST_SLOT,
    FIRST_JOIN,
    ROOT,
    DOWNWARD_TABLES,
    SINGLE_CHECK,
    SOFT,
    UP_STEP,
    DOWN_STEP,
    LAST_STEP,
) = range(10)


class Cover(NamedTuple):
    """A slot is one column's place in one window.

    Attributes:
        windows: One row per window: its slots, its first join, where its root table starts, where its
            downward tables start, whether it is a single check, whether all joins are soft, and its steps in
            ``passes``.
        columns: The column in each slot.
        inside: Whether all of a slot's detectors lie in its window.
        slot_starts: With ``slots``, the slots of each column.
        up: Every shape's upward program, end to end, with a step for each join. It serves the walk back.
        passes: Every shape's upward and downward passes, fused. Its size is the most that a window needs.
        trail: The trails of the upward programs.
        additions: Additions per shot in one upward pass of every window.
        radius: The radius of the balls.
    """

    windows: NDArray[np.int64]
    columns: NDArray[np.int32]
    inside: NDArray[np.bool_]
    slot_starts: NDArray[np.int32]
    slots: NDArray[np.int32]
    up: Program
    passes: Program
    trail: Trail
    additions: int
    radius: int


def build_cover(
    checks: scipy.sparse.csc_array,
    radius: int,
    max_additions: int = 2**20,
    overlap: int = 0,
    soft: bool = True,
) -> Cover:
    """Cover every detector with balls of a radius, or raise `TooWide` if they would cost too much.

    With ``overlap``, centres lie that much closer, so that windows overlap more and bound more tightly.
    Without ``soft``, only the small joins take a soft minimum: a round is much cheaper, and the last part of
    a gap closes less surely.
    """
    rows = scipy.sparse.csr_array(checks)
    by_shape: dict[bytes, list[tuple[NDArray, NDArray]]] = {}
    single_checks: dict[int, list[tuple[NDArray, NDArray]]] = {}
    planned, degrees = 0, np.diff(checks.indptr)
    for ball in _balls(checks, radius, radius - overlap):
        if len(ball) == 1:
            columns = rows.indices[rows.indptr[ball[0]] : rows.indptr[ball[0] + 1]]
            single_checks.setdefault(len(columns), []).append((columns, degrees[columns] == 1))
            continue
        own = rows[ball]
        columns, local = np.unique(own.indices, return_inverse=True)
        if len(columns) > MAX_WINDOW_COLUMNS:
            raise TooWide(f"A window of radius {radius} holds {len(columns):,} errors.")
        matrix = scipy.sparse.csr_array(
            (own.data, local, own.indptr), shape=(len(ball), len(columns))
        ).tocsc()
        row_order, column_order = canonical_order(matrix)
        shape = shape_key(matrix[row_order][:, column_order])
        planned += 0 if shape in by_shape else len(columns)
        if planned > _MAX_PLANNED_COLUMNS:
            raise TooWide(f"Distinct windows of radius {radius} hold over {_MAX_PLANNED_COLUMNS:,} errors.")
        inside = np.diff(matrix.indptr) == degrees[columns]
        by_shape.setdefault(shape, []).append((columns[column_order], inside[column_order]))
    # Largest first, so that a refusal comes early.
    shapes = sorted(by_shape, key=len, reverse=True)
    effort = 0.3 if planned <= _MAX_PLANNED_COLUMNS / 3 else 0.02
    plans = [_plan(shape, effort, max_additions) for shape in shapes]
    plans += [_single_check_plan(size) for size in single_checks]
    return _flatten(
        plans,
        [*(by_shape[shape] for shape in shapes), *single_checks.values()],
        len(shapes),
        checks.shape[1],
        radius,
        soft,
    )


def _balls(checks: scipy.sparse.csc_array, radius: int, apart: int) -> list[list[int]]:
    """Pick centres greedily, each more than ``apart`` from all earlier ones."""
    pattern = checks.astype(bool)
    graph = scipy.sparse.csr_array(pattern @ pattern.T)
    starts, neighbours = graph.indptr.tolist(), graph.indices.tolist()
    covered = {row for row in range(checks.shape[0]) if starts[row] == starts[row + 1]}
    balls = []
    for centre in _cuthill_mckee(starts, neighbours):
        if centre not in covered:
            ball, rim = {centre}, {centre}
            for reached in range(radius):
                if reached == apart:
                    covered |= ball
                rim = {near for row in rim for near in neighbours[starts[row] : starts[row + 1]]} - ball
                ball |= rim
            if apart == radius:
                covered |= ball
            balls.append(sorted(ball))
    return balls


def _cuthill_mckee(starts: list[int], neighbours: list[int]) -> list[int]:
    """Order rows breadth first, lowest degree first. SciPy's version breaks ties by an unstable sort."""

    def by_degree(rows: Iterable[int]) -> list[int]:
        return sorted(rows, key=lambda row: (starts[row + 1] - starts[row], row))

    order: list[int] = []
    seen: set[int] = set()
    for seed in by_degree(range(len(starts) - 1)):
        queue = [] if seed in seen else [seed]
        seen.add(seed)
        for row in queue:
            fresh = by_degree(set(neighbours[starts[row] : starts[row + 1]]) - seen)
            seen.update(fresh)
            queue += fresh
        order += queue
    return order


def _plan(shape: bytes, effort: float, max_additions: int) -> Plan:
    matrix = from_shape_key(shape)
    return find_plan(matrix, matrix[:0], effort=effort, max_additions=max_additions)


def _single_check_plan(size: int) -> Plan:
    """Join the columns one by one, which no search could better."""
    check = scipy.sparse.csc_array(np.ones((1, size), dtype=np.uint8))
    tree = [(size + column - 2 if column > 1 else 0, column) for column in range(1, size)]
    return plan_from_tree(check, check[:0], tree)


def _flatten(
    plans: list[Plan],
    members: list[list[tuple[NDArray, NDArray]]],
    num_shapes: int,
    num_columns: int,
    radius: int,
    soft: bool,
) -> Cover:
    """The plans after the first ``num_shapes`` are single checks."""
    ups, trails = (
        [upward(plan, keep_tables=True) for plan in plans],
        [trail(plan.tree, plan.joins) for plan in plans],
    )
    windows, passes, slot, join, step = [], [], 0, 0, 0
    for index, (plan, up, alike) in enumerate(zip(plans, ups, members, strict=True)):
        is_single_check = index >= num_shapes  # whose downward pass needs no program
        down = Program(up.steps[:0], up.offsets[:0], 0, 2 * up.size) if is_single_check else downward(plan)
        steps = [step]
        for program in (up, down):
            passes.append(fuse(program))
            steps.append(step := step + len(passes[-1].steps))
        for _ in alike:
            windows.append(
                [slot, slot + plan.num_columns, join, up.root, up.size, is_single_check, soft, *steps]
            )
            slot += plan.num_columns
        join += len(plan.joins)
    columns, inside = (np.concatenate([window[i] for alike in members for window in alike]) for i in (0, 1))
    slot_starts, slots = _slots_by_column(columns, num_columns)
    return Cover(
        windows=np.array(windows, dtype=np.int64),
        columns=columns.astype(np.int32),
        inside=inside,
        slot_starts=slot_starts,
        slots=slots,
        up=_end_to_end(ups),
        passes=_end_to_end(passes),
        trail=_trails_end_to_end(trails),
        additions=sum(plan.additions * len(alike) for plan, alike in zip(plans, members, strict=True)),
        radius=radius,
    )


def _end_to_end(programs: list[Program]) -> Program:
    steps, rows = [], 0
    for program in programs:
        steps.append(program.steps.copy())
        steps[-1][:, [*range(INNER_START, OUTER_STOP + 1), BLOCK_START]] += rows
        rows += len(program.offsets)
    offsets = np.concatenate([program.offsets for program in programs])
    return Program(np.concatenate(steps), offsets, 0, max(program.size for program in programs))


def stack_covers(covers: list[Cover]) -> Cover:
    """Return one cover that holds the windows of all these, in order. Its radius is the last one's."""
    windows, slot, join, step = [], 0, 0, 0
    for cover in covers:
        windows.append(cover.windows + np.array([slot, slot, join, 0, 0, 0, 0, step, step, step]))
        slot, join, step = (
            slot + len(cover.columns),
            join + len(cover.up.steps),
            step + len(cover.passes.steps),
        )
    columns = np.concatenate([cover.columns for cover in covers])
    return Cover(
        np.concatenate(windows),
        columns,
        np.concatenate([cover.inside for cover in covers]),
        *_slots_by_column(columns, len(covers[0].slot_starts) - 1),
        _end_to_end([cover.up for cover in covers]),
        _end_to_end([cover.passes for cover in covers]),
        _trails_end_to_end([cover.trail for cover in covers]),
        sum(cover.additions for cover in covers),
        covers[-1].radius,
    )


def _slots_by_column(columns: NDArray, num_columns: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    starts = np.searchsorted(np.sort(columns), np.arange(num_columns + 1))
    return starts.astype(np.int32), np.argsort(columns, kind="stable").astype(np.int32)


def _trails_end_to_end(trails: list[Trail]) -> Trail:
    bits = max(each.lifts.shape[1] for each in trails)
    lifts = [np.pad(each.lifts, ((0, 0), (0, bits - each.lifts.shape[1]), (0, 0))) for each in trails]
    return Trail(np.concatenate([each.tree for each in trails]), np.concatenate(lifts))
