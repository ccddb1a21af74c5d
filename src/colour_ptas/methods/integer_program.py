"""Minimum weight as an integer program: ``checks @ x - 2 k == syndrome``, solved by HiGHS.

Parity-polytope rows gave a tighter relaxation, but took HiGHS longer.
"""

import math

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import RELATIVE_ROUNDING, whole_units
from colour_ptas.methods.highs import minimise
from colour_ptas.model import parities

# HiGHS's tolerances are absolute, 1e-6 and less, so large costs make them negligible. It refuses huge ones.
_LARGEST_COST = 1e5
_TOLERANCE = 1e-5


def lightest_below(
    checks: scipy.sparse.csc_array, syndrome: NDArray[np.bool_], weights: NDArray[np.float64], cutoff: float
) -> NDArray[np.bool_] | None:
    """Return a minimum-weight correction, or None if none is lighter than ``cutoff``."""
    best = None
    # Costs are scaled to the heaviest column, which can hide the light ones in the tolerances. An answer
    # that is lighter than that column rules it out, and the rest are then solved on a finer scale.
    while True:
        usable = weights < cutoff
        if (found := _solve(checks[:, usable], syndrome, weights[usable], cutoff)) is None:
            return best
        best = np.zeros(len(weights), dtype=bool)
        best[usable] = found
        cutoff = math.fsum(weights[best])
        if cutoff == 0 or cutoff >= weights[usable].max():
            return best


def _solve(
    checks: scipy.sparse.csc_array, syndrome: NDArray[np.bool_], weights: NDArray[np.float64], cutoff: float
) -> NDArray[np.bool_] | None:
    rows, columns = checks.shape
    if not syndrome.any() or not columns:
        return np.zeros(columns, dtype=bool) if cutoff > 0 and not syndrome.any() else None
    unit, counts = whole_units(weights)
    costs = np.pad(counts if unit else weights / weights.max() * _LARGEST_COST, (0, rows))
    lower = upper = syndrome.astype(np.float64)
    matrix = scipy.sparse.hstack([checks, -2 * scipy.sparse.eye_array(rows)], format="csc")
    if cutoff <= math.fsum(weights):
        if unit:
            highest: float = math.ceil(cutoff / unit * (1 - RELATIVE_ROUNDING)) - 1
        else:
            highest = cutoff / weights.max() * _LARGEST_COST
        matrix = scipy.sparse.vstack([matrix, scipy.sparse.csc_array(costs[None])], format="csc")
        lower, upper = np.append(lower, -np.inf), np.append(upper, highest + _TOLERANCE)
    most = np.concatenate([np.ones(columns), np.bincount(checks.indices, minlength=rows) // 2])
    if (values := minimise(costs, most, matrix, lower, upper)) is None:
        return None
    chosen = values[:columns] > 0.5
    if (parities(checks, chosen[None])[0] != syndrome).any():
        raise RuntimeError("HiGHS returned errors that do not give the syndrome.")
    return chosen
