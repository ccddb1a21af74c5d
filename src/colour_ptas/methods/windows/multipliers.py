"""Lagrangian dual decomposition with windows as subproblems.

Split each column's cost into one multiplier for each window that holds it. Every correction obeys every
window, so ``minimum weight >= sum over windows of min over x of multipliers . x``. See
Sontag, Globerson and Jaakkola, "Introduction to Dual Decomposition for Inference".

Everything is relative to a fixed error set that gives the shot's syndrome. A column's *cost* is what
flipping it adds, so it is minus its weight if the column is in that set. Weights are rounded down to
whole *steps* by a `Scale`, so that a bound on the rounded weights holds for the true ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.fusing import run_fused
from colour_ptas.methods.dp.program import LEAF_BYTES
from colour_ptas.methods.dp.units import LIGHTEST_TYPICAL, typical_weight, whole_units
from colour_ptas.methods.windows.cover import (
    DOWN_STEP,
    DOWNWARD_TABLES,
    LAST_STEP,
    ROOT,
    SINGLE_CHECK,
    SOFT,
    UP_STEP,
    Cover,
)
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper
from colour_ptas.runtime.lanes import (
    SoftMin,
    Steps,
    add,
    at_least,
    at_most,
    difference,
    fraction,
    load,
    new_arena,
    pick,
    plus,
    row_address,
    store,
    subtract,
    times,
)

TYPICAL_STEPS = 1024  # A typical error weighs this many steps.
LANES = VECTOR_BYTES // 2
INFINITE_COST = 2**16 - 1  # Sums saturate here.
MAX_INT16 = 2**15 - 1  # As the factor of `fraction`, this stands for 1.
# Velocities are counted in thirds of a step, or rounding would keep small ones from ever dying down.
VELOCITY_SCALE = 3

# A heavier error is rounded down to this, which leaves room for sums in 16 bits.
HEAVIEST = 12 * TYPICAL_STEPS
# Makes sure that a rounded product of doubles is not above the true one.
_DOWN = 1 - 2.0**-50


@helper
def filled(value: int) -> Any:
    return pick(SoftMin(0), np.uint64(0), value, value)


@helper
def set_leaf(arena: int, leaf: int, cost: Any, floor: int) -> None:
    """Store a leaf's two entries, shifted so that the lower is ``floor``."""
    on = at_least(cost, 0)
    store(arena + leaf * LEAF_BYTES, add(subtract(on, cost), floor))
    store(arena + leaf * LEAF_BYTES + VECTOR_BYTES, add(on, floor))


class Decomposition(NamedTuple):
    """One row for each shot, in steps, and relative to the empty error set.

    Attributes:
        multipliers: What each slot's window pays for its column.
        minima: Each window's least cost, or less.
        log_ratios: Each column's mean min-marginal.
    """

    multipliers: NDArray[np.int16]
    minima: NDArray[np.int32]
    log_ratios: NDArray[np.int16]


def window_arena(cover: Cover) -> NDArray[np.uint16]:
    return new_arena(cover.passes.size).view(np.uint16).reshape(-1, LANES)


def empty_lanes(groups: int, rows: int) -> NDArray[np.int16]:
    return new_arena(2 * groups * rows * LANES).view(np.int16).reshape(groups, rows, LANES)


def zero_lanes(groups: int, rows: int) -> NDArray[np.int16]:
    array = empty_lanes(groups, rows)
    array.view(np.uint8).fill(0)  # NumPy fills bytes several times faster
    return array


@helper
def run_upward(cover: Cover, window: NDArray[np.int64], arena: int) -> None:
    """Fill one window's tables with exact minima, given its leaves."""
    run_fused(Steps(), Steps(), cover.passes, window[UP_STEP], window[DOWN_STEP], arena)


@helper
def find_min_marginals(
    cover: Cover,
    window: NDArray[np.int64],
    arena: int,
    semiring: SoftMin,
    momentum: int,
    clip: int,
    multipliers: NDArray[np.int16],
    velocity: NDArray[np.int16],
    min_marginals: NDArray[np.int16],
) -> None:
    """Write how much more one window costs with each leaf flipped than with it kept. Rows are its leaves."""
    outside = arena + window[DOWNWARD_TABLES]
    for leaf in range(len(multipliers)):
        ahead = fraction(load(semiring, row_address(velocity, leaf)), momentum // VELOCITY_SCALE)
        # The floor keeps soft minima, which dip below every term, above zero.
        set_leaf(
            arena, leaf, add(load(semiring, row_address(multipliers, leaf)), ahead), semiring.softness >> 1
        )
        store(outside + leaf * LEAF_BYTES + VECTOR_BYTES, filled(INFINITE_COST))  # stays if it can never flip
    if window[SINGLE_CHECK]:
        _around_check(semiring, arena, outside, len(multipliers))
    else:
        store(outside + window[ROOT], filled(0))
        if not window[SOFT]:
            run_fused(semiring, Steps(), cover.passes, window[UP_STEP], window[LAST_STEP], arena)
        else:
            run_fused(semiring, semiring, cover.passes, window[UP_STEP], window[LAST_STEP], arena)
    for leaf in range(len(multipliers)):
        off, on = leaf * LEAF_BYTES, leaf * LEAF_BYTES + VECTOR_BYTES
        kept = times(semiring, load(semiring, arena + off), load(semiring, outside + off))
        flipped = times(semiring, load(semiring, arena + on), load(semiring, outside + on))
        store(row_address(min_marginals, leaf), at_most(at_least(difference(flipped, kept), -clip), clip))


@helper
def move_multiplier(
    multipliers: NDArray[np.int16],
    velocity: NDArray[np.int16],
    min_marginals: NDArray[np.int16],
    row: int,
    mean: Any,
    step: int,
    momentum: int,
) -> Any:
    """Take a step with momentum that brings a min-marginal towards its column's mean. Return the result."""
    lanes = SoftMin(0)
    push = fraction(subtract(load(lanes, row_address(min_marginals, row)), mean), step * VELOCITY_SCALE)
    speed = subtract(fraction(load(lanes, row_address(velocity, row)), momentum), push)
    multiplier = add(load(lanes, row_address(multipliers, row)), fraction(speed, MAX_INT16 // VELOCITY_SCALE))
    store(row_address(velocity, row), speed)
    store(row_address(multipliers, row), multiplier)
    return multiplier


@helper
def _join_parities(semiring: SoftMin, even: Any, odd: Any, table: int) -> tuple[Any, Any]:
    """Join the costs of even and odd parity with the two entries at an address."""
    off, on = load(semiring, table), load(semiring, table + VECTOR_BYTES)
    return (
        plus(semiring, times(semiring, even, off), times(semiring, odd, on)),
        plus(semiring, times(semiring, even, on), times(semiring, odd, off)),
    )


@helper
def _around_check(semiring: SoftMin, leaves: int, outside: int, count: int) -> None:
    """The downward pass of a single check, in registers: each leaf's prefix joined with its suffix."""
    allow_interrupt(20 * count)
    even, odd = filled(0), filled(INFINITE_COST)
    for at in range(0, count * LEAF_BYTES, LEAF_BYTES):
        store(outside + at, even)
        store(outside + at + VECTOR_BYTES, odd)
        even, odd = _join_parities(semiring, even, odd, leaves + at)
    even, odd = filled(0), filled(INFINITE_COST)
    for at in range((count - 1) * LEAF_BYTES, -1, -LEAF_BYTES):
        kept, flipped = _join_parities(semiring, even, odd, outside + at)
        store(outside + at, kept)
        store(outside + at + VECTOR_BYTES, flipped)
        even, odd = _join_parities(semiring, even, odd, leaves + at)


class Scale(NamedTuple):
    """One row per shot, or one row for all.

    Attributes:
        steps: Each column's weight in steps, never rounded up.
        step: The weight of a step.
        steps_per_unit: Where all weights are multiples of a unit, its steps; otherwise 1.
    """

    steps: NDArray[np.int16]
    step: NDArray[np.float64]
    steps_per_unit: NDArray[np.int64]

    @classmethod
    def of(cls, weights: NDArray[np.float64]) -> "Scale":
        steps, step, per_unit = zip(*map(_scale_row, weights), strict=True)
        return cls(np.array(steps), np.array(step), np.array(per_unit))

    def for_shots(self, shots: NDArray[np.intp]) -> "Scale":
        if len(self.step) == 1:
            return self
        return Scale(self.steps[shots], self.step[shots], self.steps_per_unit[shots])

    def round_up(self, bounds: NDArray[np.int64]) -> NDArray[np.float64]:
        """Turn bounds in steps into weights. The minimum is a whole number of units, if there are any."""
        return -(-bounds // self.steps_per_unit) * self.steps_per_unit * self.step


def _scale_row(weights: NDArray[np.float64]) -> tuple[NDArray[np.int16], float, int]:
    ordinary, typical = typical_weight(weights)
    unit, counts = whole_units(np.where(ordinary, weights, 0))
    capped = np.minimum(weights, 2 * HEAVIEST / TYPICAL_STEPS * max(typical, unit))
    if unit >= LIGHTEST_TYPICAL:
        per_unit = round(TYPICAL_STEPS * unit / typical) if unit <= typical * 2 else TYPICAL_STEPS
        # Rounding a huge weight down to whole units lowers the minimum, and leaves it a whole number of them.
        steps, step = np.where(ordinary, counts, np.floor(capped / unit * _DOWN)) * per_unit, unit / per_unit
    else:
        per_unit, step = 1, typical / TYPICAL_STEPS
        steps = np.floor(capped / step * _DOWN)
    return np.minimum(steps, HEAVIEST).astype(np.int16), step, per_unit
