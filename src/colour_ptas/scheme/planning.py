"""A plan for one offset: the paper's tree, annealed. It is seeded, and depends on that problem alone."""

import hashlib
from collections.abc import Callable

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.anneal import ENTRY_COST, anneal, most_legs
from colour_ptas.methods.dp.canonical import shape_key
from colour_ptas.methods.dp.checkpoints import MAX_WIDTH, why_too_large
from colour_ptas.methods.dp.plan import Plan, TooWide
from colour_ptas.runtime import disk_cache
from colour_ptas.runtime.source_digest import source_digest
from colour_ptas.scheme.restricted import RestrictedProblem

# On the codes tried, annealing never brought the paper's tree down to a third of its width.
_HOPELESS_WIDTH = 3 * MAX_WIDTH
# The sweeps of each attempt, and how far past the limit its width may be if another is to follow.
_ATTEMPTS = ((250, 9), (1000, 6), (4000, 3), (16_000, 0))
_MAX_ROTATIONS = 2**27
# A rotation takes as long as 100 additions, so a search takes about as long as 50 runs of its plan.
_ROTATIONS_PER_ADDITION = 0.5
_HOT, _COLD = 0.7, 0.08


def check_hopeful(problem: RestrictedProblem, paper_joins: NDArray[np.int64]) -> None:
    """Raise `TooWide` if the paper's tree is so wide that no search could help."""
    if (width := problem.sectors * most_legs(problem.face_checks, paper_joins)) > _HOPELESS_WIDTH:
        raise TooWide(
            f"The DP does not fit: the paper's tree has a table of about 2^{width} entries, which no search "
            f"brings down to the limit of 2^{MAX_WIDTH}."
        )


def annealed_plan(
    problem: RestrictedProblem,
    paper_joins: NDArray[np.int64],
    advance: Callable[[float], object] = lambda _: None,
) -> Plan:
    """Return the best plan found, which may be too large to run. ``advance`` gets shares that add up to 1."""
    # A face's Paulis stay together, so its tree is that of one sector in which each check counts twice.
    checks = scipy.sparse.vstack([problem.face_checks] * problem.sectors, format="csc")
    key = repr((hashlib.sha256(shape_key(checks) + paper_joins.tobytes()).hexdigest(), source_digest()))
    if (stored := disk_cache.read("plans", key)) is not None:
        advance(1)
        return problem.plan(np.frombuffer(stored, dtype="<i8").reshape(-1, 2))
    attempts = []
    for seed, (sweeps, overshoot) in enumerate(_ATTEMPTS):
        sweeps = min(sweeps, _MAX_ROTATIONS // checks.shape[1])
        joins = anneal(checks, paper_joins, sweeps, _HOT, _COLD, seed)
        plan = problem.plan(joins)
        advance(1 / len(_ATTEMPTS))
        cost = plan.additions + ENTRY_COST * sum(plan.table_sizes)
        attempts.append((why_too_large(plan) is not None, cost, joins, plan))
        is_too_large, cost, joins, plan = min(attempts, key=lambda attempt: attempt[:2])
        if max(plan.table_sizes) > 2 ** (MAX_WIDTH + overshoot):
            break
        if not is_too_large and 4 * sweeps * len(joins) > _ROTATIONS_PER_ADDITION * cost:
            break
    advance(1 - len(attempts) / len(_ATTEMPTS))
    if source_digest():
        disk_cache.write("plans", key, joins.astype("<i8").tobytes())
    return plan
