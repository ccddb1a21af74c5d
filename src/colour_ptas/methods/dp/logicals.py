"""Sums over logicals, and random ones. A *logical* is an error set with no syndrome that flips an observable.

Give each column a factor, and each logical the product of its columns' factors as its *term*. One pass of the
sum-product DP adds up all terms, and a random walk back down its tables draws a logical in proportion to its
term. Sums are plain doubles, so callers keep the factors in a range where they neither vanish nor overflow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.kernels import root_tables, some_children
from colour_ptas.methods.dp.plan import Plan
from colour_ptas.methods.dp.program import (
    INNER_START,
    INNER_STOP,
    Program,
    Trail,
    as_lanes,
    trail,
    upward,
)
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel
from colour_ptas.runtime.lanes import Probabilities, new_arena


class Tables(NamedTuple):
    """Every table of one pass, with one double for each entry, and the sum of all logicals' terms."""

    entries: NDArray[np.float64]
    total: float


class Logicals:
    """The logicals of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._summing, self._keeping = upward(plan, keep_tables=False), upward(plan, keep_tables=True)
        self._trail, self._classes = trail(plan.tree, plan.joins), 1 << len(plan.classes)

    def totals(self, factors: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the sum of all terms, for each row of factors."""
        return self._run(self._summing, factors)[1]

    def tables(self, factors: NDArray[np.float64]) -> Tables:
        lanes, totals = self._run(self._keeping, factors[None])
        return Tables(lanes[:, 0].copy(), float(totals[0]))

    def draw(self, tables: Tables, count: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Return independent logicals, shape ``(count, columns)``. The total must be positive and finite."""
        drawn = np.empty((count, len(self._trail.tree) + 1), dtype=bool)
        uniforms = rng.random(drawn.shape)
        _walk_at_random(self._keeping, self._trail, tables, self._classes, uniforms, drawn)
        return drawn

    def _run(self, program: Program, factors: NDArray[np.float64]) -> tuple[NDArray, NDArray[np.float64]]:
        costs = np.ones((*factors.shape, 2))
        costs[:, :, 1] = factors
        no_errors = np.zeros(((len(factors) + 63) // 64, factors.shape[1]), dtype=np.uint64)
        lanes, roots = (
            as_lanes(new_arena(program.size), Probabilities()),
            np.empty((len(costs), self._classes)),
        )
        root_tables(Probabilities(), program, lanes, no_errors, costs, roots)
        return lanes, roots[:, 1:].sum(axis=1)


@kernel
def _walk_at_random(
    program: Program,
    trail: Trail,
    tables: Tables,
    classes: int,
    uniforms: NDArray[np.float64],
    drawn: NDArray[np.bool_],
) -> None:
    """As `walk_back`, but each join picks one of its products, by its share of their sum."""
    joins = len(program.steps)
    states = np.empty(2 * joins + 1, dtype=np.int64)
    for shot in range(len(drawn)):
        allow_interrupt(64 * joins)
        states[-1] = _pick_class(program, tables, classes, uniforms[shot, joins])
        for step in range(joins - 1, -1, -1):
            left, right = _pick_product(
                program, trail, tables, step, states[joins + 1 + step], uniforms[shot, step]
            )
            states[trail.tree[step, 0]], states[trail.tree[step, 1]] = left, right
        for column in range(joins + 1):
            drawn[shot, column] = states[column] != 0


@helper
def _entry(tables: Tables, offset: int) -> float:
    return tables.entries[np.uint64(offset) // VECTOR_BYTES]


@helper
def _pick_class(program: Program, tables: Tables, classes: int, uniform: float) -> int:
    rest, picked = tables.total * uniform, 0
    for state in range(VECTOR_BYTES, classes * VECTOR_BYTES, VECTOR_BYTES):
        term = _entry(tables, program.root + state)
        if term > 0:  # if rounding leaves some of the sum over, the last such term takes it
            rest, picked = rest - term, state
        if rest < 0:
            break
    return picked


@helper
def _pick_product(
    program: Program, trail: Trail, tables: Tables, step: int, state: int, uniform: float
) -> tuple[int, int]:
    """Return the states of a join's two children, given its own."""
    steps, offsets = program.steps, program.offsets
    a, b = some_children(trail, step, state)
    rest, picked = _entry(tables, steps[step, 2] + state) * uniform, (a, b)
    for k in range(steps[step, INNER_START], steps[step, INNER_STOP]):
        left, right = a ^ offsets[k, 0], b ^ offsets[k, 1]
        term = _entry(tables, steps[step, 0] + left) * _entry(tables, steps[step, 1] + right)
        if term > 0:
            rest, picked = rest - term, (left, right)
        if rest < 0:
            break
    return picked
