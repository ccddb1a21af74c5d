"""One shot of a matrix that is a little too wide for the DP.

A detector is cut in two, and both ways to share its bit between the halves are tried. Each cut narrows
the tables and doubles the number of syndromes to solve. Those run side by side in the vector lanes, most of
which a single shot would leave idle.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.explain import Explainer
from colour_ptas.methods.dp.plan import Plan, plan_from_tree
from colour_ptas.methods.dp.planner import search_tree
from colour_ptas.model.shots import pack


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
