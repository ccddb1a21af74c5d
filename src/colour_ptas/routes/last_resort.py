"""Closing one shot's gap for certain.

If holding a column on (or off) would by itself lift the bound high enough, only the other value needs to
be searched. What is left free is often narrow enough for the exact DP, and otherwise goes to HiGHS.
"""

import math

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.dp.plan import TooWide
from colour_ptas.dp.slicing import solve_sliced
from colour_ptas.model import parities
from colour_ptas.model.shots import UnexplainedShot
from colour_ptas.routes.bounds import Bounds
from colour_ptas.routes.integer_program import lightest_below
from colour_ptas.routes.route import check_bounds
from colour_ptas.routes.schedule import PlanLimits

# HiGHS takes a value this near a whole number as whole, so its minimum can be too high by this share.
_HIGHS_TOLERANCE = 1e-6


def close_gap(
    checks: scipy.sparse.csc_array,
    syndromes: NDArray[np.bool_],
    bounds: Bounds,
    shot: NDArray[np.intp],
    conditional_bounds: NDArray[np.float64],
    limits: PlanLimits,
    *,
    at_any_cost: bool,
) -> None:
    """Prove one shot, given its bounds with each column off and on. If that is costly, perhaps do nothing."""
    weights, needed = bounds.weights_of(shot)[0], float(bounds.needed_bound(shot)[0])
    if_off, if_on = conditional_bounds[0], np.where(np.isinf(weights), np.inf, conditional_bounds[1])
    off = if_on >= needed
    on = ~off & (if_off >= needed)
    free = ~(on | off)
    bound = min(if_on[off].min(initial=np.inf), if_off[on].min(initial=np.inf))
    rest = syndromes[shot] ^ parities(checks, on[None])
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
        bounds.offer(shot, on[None])
        bound = min(bound, math.fsum(weights[on]))
    if np.isinf(bounds.weight[shot[0]]):
        raise UnexplainedShot(shot[0])
    if by_highs:
        check_bounds(np.array([bound]), bounds.weight[shot], _HIGHS_TOLERANCE)
        bound = min(bound, bounds.weight[shot[0]])
    bounds.raise_to(shot, np.array([bound]))
