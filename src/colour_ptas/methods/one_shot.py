"""The exact minimum of one hard shot, which a strict decoder needs when no bound has proved it.

`solve_sliced` runs the DP on a matrix that is a little too wide for it. A detector is cut in two, and both
ways to share its bit between the halves are tried. Each cut narrows the tables and doubles the number of
syndromes to solve. Those run side by side in the vector lanes, most of which a single shot would leave idle.

`lightest_below` takes any matrix, as the integer program ``checks @ x - 2 k == syndrome``, solved by HiGHS.
Rows from the parity polytope would tighten the relaxation, but they make HiGHS slower.
"""

import concurrent.futures
import math
import threading

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.explain import Explainer
from colour_ptas.methods.dp.plan import Plan, plan_from_tree
from colour_ptas.methods.dp.planner import search_tree
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING, whole_units
from colour_ptas.model import parities
from colour_ptas.model.shots import pack

# HiGHS's tolerances are absolute, 1e-6 and less, so large costs make them negligible. It refuses huge ones.
_LARGEST_COST = 1e5
_TOLERANCE = 1e-5

_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}
# On Windows, a wait with no time limit cannot be interrupted.
_WAIT_SECONDS = 0.1


def solve_sliced(
    checks: scipy.sparse.csc_array,
    syndrome: NDArray[np.bool_],
    weights: NDArray[np.float64],
    effort: float,
    max_additions: int,
    max_cuts: int,
) -> NDArray[np.bool_] | None:
    """Return a minimum-weight correction, or None if there is none. Raise `TooWide` if it is too wide."""
    reach = max_additions << max_cuts
    plan = plan_from_tree(checks, checks[:0], search_tree(checks, effort, reach))
    cases = syndrome[None]
    for cuts_left in range(max_cuts, 0, -1):
        if plan.fits(max_additions) or plan.additions > max_additions << cuts_left:
            break
        if not (choices := _cuts(checks, plan)):
            break
        row, checks, plan = min(choices, key=lambda cut: cut[2].additions + cut[2].table_bytes)
        cases = np.column_stack([np.tile(cases, (2, 1)), np.repeat([False, True], len(cases))])
        cases[:, row] ^= cases[:, -1]
    plan.check_fits(max_additions)
    cases = cases[Explainer(checks).explains(pack(cases))]
    if not len(cases):
        return None
    found = ExactSolver(checks, checks[:0], weights, plan).solve(cases)
    return found[np.where(found, weights, 0).sum(axis=1).argmin()]


def _cuts(checks: scipy.sparse.csc_array, plan: Plan) -> list[tuple[int, scipy.sparse.csc_array, Plan]]:
    """Cut each detector of the largest table. Its columns below that table move to a new last row."""
    below = np.zeros(2 * plan.num_columns - 1, dtype=bool)
    below[np.argmax(plan.table_sizes)] = True
    for node in reversed(range(plan.num_columns, len(below))):
        below[plan.tree[node - plan.num_columns]] |= below[node]
    moving = np.repeat(below[: plan.num_columns], np.diff(checks.indptr))
    choices = []
    for row in np.intersect1d(checks.indices[moving], checks.indices[~moving]).tolist():
        indices = np.where(moving & (checks.indices == row), checks.shape[0], checks.indices)
        shape = checks.shape[0] + 1, checks.shape[1]
        cut = scipy.sparse.csc_array((checks.data, indices, checks.indptr), shape=shape).sorted_indices()
        choices.append((row, cut, plan_from_tree(cut, cut[:0], plan.tree)))
    return choices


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


def minimise(
    costs: NDArray[np.float64],
    most: NDArray[np.float64],
    matrix: scipy.sparse.csc_array,
    lower: NDArray[np.float64],
    upper: NDArray[np.float64],
) -> NDArray[np.float64] | None:
    """Return the cheapest integers ``0 <= x <= most`` with ``lower <= matrix @ x <= upper``, if any exist."""
    import highspy

    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = costs, np.zeros(len(most)), most
    program.row_lower_, program.row_upper_ = lower, upper
    program.integrality_ = [highspy.HighsVarType.kInteger] * len(most)
    entries = program.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data

    solver, abandoned = highspy.Highs(), threading.Event()
    for name, value in _OPTIONS.items():
        solver.setOptionValue(name, value)
    if solver.passModel(program) == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused the integer program.")
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set()))
    # HiGHS can go for seconds without a callback, so it gets a thread of its own, and this one hears Ctrl-C
    # at once. HiGHS keeps a thread count for each calling thread, so the user's own programs keep theirs.
    executor = concurrent.futures.ThreadPoolExecutor(1)
    try:
        run = executor.submit(solver.run)
        while not run.done():
            concurrent.futures.wait([run], _WAIT_SECONDS)
        run.result()
    finally:
        abandoned.set()
        executor.shutdown(wait=False)

    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS did not solve the integer program: {solver.modelStatusToString(status)}.")
    return np.array(solver.getSolution().col_value)
