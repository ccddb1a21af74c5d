"""The last rung of a strict ladder, which proves every shot that is left, however long that takes.

If forcing an error on (or off) would by itself raise the bound enough to prove the shot, only its other value
needs to be searched. The errors that stay free often fit the exact DP, and otherwise go to HiGHS.
"""

import math

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder import schedule
from colour_ptas.ladder.ladder import Rung
from colour_ptas.ladder.schedule import PlanLimits
from colour_ptas.ladder.state import State, check_bounds
from colour_ptas.ladder.window_rungs import search_by_ratios
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.one_shot import lightest_below, solve_sliced
from colour_ptas.methods.windows.dual_ascent import DualAscent
from colour_ptas.model import parities

# HiGHS takes a value this near a whole number as whole, so its minimum can be too high by this share.
_HIGHS_TOLERANCE = 1e-6


class LastResort(Rung):
    """Windows bound each column's two values. A cheap cover is often enough, and the largest comes last."""

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        conditional: dict[int, NDArray[np.float64]] = {}  # every cover's conditional bounds hold at once
        shots = shots[np.isfinite(state.weight[shots])]  # the finders have shown the others to be impossible
        for radius, limits in schedule.LAST_RESORT.items():
            if not len(shots := shots[state.unproved(shots)]):
                return
            cover = state.structure.covers.largest(radius, schedule.MAX_WINDOW_ADDITIONS)
            ascent = DualAscent(cover, state.chosen[shots], state.scale.for_shots(shots).steps)
            state.raise_to_steps(
                shots, ascent.advance(schedule.COOLING.schedule(schedule.BOUNDING_ROUNDS, cover.radius))
            )
            rows = np.flatnonzero(state.unproved(shots))
            search_by_ratios(cover, state, shots[rows], state.chosen[shots[rows]], ascent.log_ratios(rows))
            for one, in_steps in zip(shots[:, None], ascent.conditional_bounds(), strict=True):
                if state.unproved(one)[0]:
                    bounds = np.maximum(
                        state.scale.for_shots(one).round_up(in_steps), conditional.get(one[0], 0)
                    )
                    conditional[one[0]] = bounds
                    close_gap(state, one, bounds, limits, at_any_cost=radius == max(schedule.LAST_RESORT))

    def compile(self, state: State) -> None:
        for radius in schedule.LAST_RESORT:
            cover = state.structure.covers.largest(radius, schedule.MAX_WINDOW_ADDITIONS)
        next(DualAscent(cover, state.chosen, state.scale.steps).conditional_bounds())
        few = state.model.checks[:, :8]
        solve_sliced(
            few, state.syndromes(np.arange(1))[0], np.ones(few.shape[1]), *schedule.LAST_RESORT[radius]
        )

    def describe(self) -> str:
        return "the last resort: the DP or an integer program, on the errors that bounds leave free"


def close_gap(
    state: State,
    shot: NDArray[np.intp],
    conditional_bounds: NDArray[np.float64],
    limits: PlanLimits,
    *,
    at_any_cost: bool,
) -> None:
    """Prove one shot, given its bounds with each column off and on. If that is costly, perhaps do nothing."""
    checks = state.model.checks
    weights, needed = state.weights_of(shot)[0], float(state.needed_bound(shot)[0])
    if_off, if_on = conditional_bounds[0], np.where(np.isinf(weights), np.inf, conditional_bounds[1])
    off = if_on >= needed
    on = ~off & (if_off >= needed)
    free = ~(on | off)
    bound = min(if_on[off].min(initial=np.inf), if_off[on].min(initial=np.inf))
    rest = state.syndromes(shot) ^ parities(checks, on[None])
    found: NDArray[np.bool_] | None = None
    by_highs = False
    if not rest.any():
        found = np.zeros(free.sum(), dtype=bool)
    elif free.any():
        own = checks[:, free]
        try:
            found = solve_sliced(own, rest[0], weights[free], *limits)
        except TooWide:
            if not at_any_cost:
                return
            by_highs = True
            found = lightest_below(own, rest[0], weights[free], needed - math.fsum(weights[on]))
            bound = min(bound, needed) if found is None else bound
    if found is not None:
        on[free] = found
        state.offer(shot, on[None])
        bound = min(bound, math.fsum(weights[on]))
    if by_highs:
        check_bounds(np.array([bound]), state.weight[shot], _HIGHS_TOLERANCE)
        bound = min(bound, state.weight[shot[0]])
    state.raise_to(shot, np.array([bound]))
