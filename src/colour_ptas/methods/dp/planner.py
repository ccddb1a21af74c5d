"""The search for a cheap plan. It is seeded and counts work, so a cache only ever saves time."""

import functools
import hashlib
import heapq
import importlib.metadata

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.anneal import ENTRY_COST, anneal, depth_first
from colour_ptas.methods.dp.canonical import canonical_order, from_shape_key, shape_key
from colour_ptas.methods.dp.plan import MAX_ADDITIONS, MAX_COLUMNS, Plan, TooWide, plan_from_tree
from colour_ptas.runtime import disk_cache
from colour_ptas.runtime.source_digest import source_digest

# Greedy elimination overstates the best plan's width by less than half on the lattices tried.
_HOPELESS_WIDTH = 48
_ROTATIONS_PER_ADDITION = 30
_MAX_ROTATIONS = 120_000_000
_MAX_SWEEPS = 8_000
_MAX_RUNS = 20
# How far past the limit a tree may be and still be worth more search, after a short and a full run.
_ROUGH_OVERSHOOT, _FINE_OVERSHOOT = 2**7, 2**2
_HOT, _WARM, _COLD = 0.7, 0.4, 0.08
# An entry of a table that outgrows the second-level cache costs more.
_CACHED_ENTRIES, _UNCACHED_FACTOR = 2**13, 3


def find_plan(
    checks: scipy.sparse.csc_array,
    flips: scipy.sparse.csc_array,
    *,
    effort: float = 1.0,
    max_additions: int = MAX_ADDITIONS,
) -> Plan:
    """Return a plan that fits, or raise `TooWide`. ``effort`` scales the search."""
    count = _counted(checks)
    checks = scipy.sparse.csc_array(checks)
    rows, columns = canonical_order(checks)
    tree = _shared_tree(shape_key(checks[rows][:, columns]), effort, max_additions)
    plan = plan_from_tree(checks, flips, np.concatenate([columns, np.arange(count, 2 * count - 1)])[tree])
    plan.check_fits(max_additions)
    return plan


def _counted(checks: scipy.sparse.csc_array) -> int:
    if (count := checks.shape[1]) > MAX_COLUMNS:
        raise TooWide(f"The exact DP does not fit: it takes {MAX_COLUMNS:,} linked errors, not {count:,}.")
    return count


@functools.lru_cache(maxsize=256)
def _shared_tree(shape: bytes, effort: float, max_additions: int) -> NDArray[np.int64]:
    versions = source_digest(), importlib.metadata.version("cotengra")
    key = repr((hashlib.sha256(shape).hexdigest(), effort, max_additions, versions))
    if (stored := disk_cache.read("plans", key)) is not None:
        return np.frombuffer(stored, dtype="<i8").reshape(-1, 2)
    tree = search_tree(from_shape_key(shape), effort, max_additions)
    if source_digest():
        disk_cache.write("plans", key, tree.astype("<i8").tobytes())
    return tree


def search_tree(
    checks: scipy.sparse.csc_array, effort: float, max_additions: int = MAX_ADDITIONS
) -> NDArray[np.int64]:
    """Anneal a greedy tree, for a time in proportion to what the best tree so far costs to run."""
    count = _counted(checks)
    checks = _distinct_shared_rows(checks)
    if count < 3:
        return np.arange(2 * count - 2).reshape(-1, 2)
    start = _tree_of_order(checks, _elimination_order(checks))
    no_flips = scipy.sparse.csc_array((0, count), dtype=np.uint8)

    def cost(tree: NDArray[np.int64]) -> float:
        plan = plan_from_tree(checks, no_flips, tree)
        entries = (size * (_UNCACHED_FACTOR if size > _CACHED_ENTRIES else 1) for size in plan.table_sizes)
        return plan.additions + int(ENTRY_COST) * sum(entries)

    sweep_size = count * (1 + checks.shape[0] // 1024)
    best = anneal(checks, start, min(count, _MAX_ROTATIONS // (10 * sweep_size)), _HOT, _COLD, seed=0)
    lowest, spent = cost(best), 0
    for seed in range(1, _MAX_RUNS + 1):
        left = int(effort * min(_ROTATIONS_PER_ADDITION * lowest, _MAX_ROTATIONS)) // sweep_size - spent
        if left < 100 or lowest > max_additions * (_ROUGH_OVERSHOOT if seed == 1 else _FINE_OVERSHOOT):
            break
        sweeps = min(left, _MAX_SWEEPS, 30 * count)
        # The first half of the search starts afresh each time, and the second refines the best tree.
        refining = spent >= left or seed > _MAX_RUNS // 2
        tree = anneal(checks, best if refining else start, sweeps, _WARM if refining else _HOT, _COLD, seed)
        spent += sweeps
        if (found := cost(tree)) < lowest:
            best, lowest = tree, found
    return best


def _distinct_shared_rows(checks: scipy.sparse.csc_array) -> scipy.sparse.csc_array:
    """Drop idle and repeated detectors, which add nothing to a table."""
    rows = checks.tocsr()
    supports = {
        support.tobytes(): row for row, support in enumerate(np.split(rows.indices, rows.indptr[1:-1]))
    }
    supports.pop(b"", None)
    return rows[sorted(supports.values())].tocsc()


def _tree_of_order(checks: scipy.sparse.csc_array, order: list[int]) -> NDArray[np.int64]:
    """Have cotengra sum out the detectors in order, with one tensor per column, and join two at a time."""
    from cotengra.pathfinders.path_basic import edge_path_to_ssa

    tensors = [column.tolist() for column in np.split(checks.indices, checks.indptr[1:-1])]
    groups = edge_path_to_ssa(order, tensors)
    apart = sorted(set(range(len(tensors) + len(groups))).difference(*groups))
    nodes, tree = list(range(len(tensors))), []
    for first, *rest in (*groups, apart):
        nodes.append(nodes[first])
        for other in rest:
            tree.append((nodes[-1], nodes[other]))
            nodes[-1] = len(tensors) + len(tree) - 1
    return depth_first(np.array(tree, dtype=np.int64))


def _elimination_order(checks: scipy.sparse.csc_array) -> list[int]:
    """Order detectors by lowest degree, which shows a wide model long before a search would."""
    neighbours: dict[int, set[int]] = {row: set() for row in range(checks.shape[0])}
    order: list[int] = []
    if np.diff(checks.indptr).max() <= _HOPELESS_WIDTH:
        for column in np.split(checks.indices, checks.indptr[1:-1]):
            for row in (members := column.tolist()):
                neighbours[row].update(members)
        queue = sorted((len(near), row) for row, near in neighbours.items())
        while queue and queue[0][0] <= _HOPELESS_WIDTH:
            size, row = heapq.heappop(queue)
            if row in neighbours and size == len(neighbours[row]):
                order.append(row)
                for other in (clique := neighbours.pop(row) - {row}):
                    neighbours[other] = (neighbours[other] | clique) - {row}
                    heapq.heappush(queue, (len(neighbours[other]), other))
    # With few columns even brute force may fit, however many detectors each one flips.
    if neighbours and checks.shape[1] > 2 * _HOPELESS_WIDTH:
        raise TooWide(
            f"The exact DP does not fit: a first plan for {checks.shape[1]:,} errors needs over "
            f"2^{_HOPELESS_WIDTH} additions a shot; the limit is 2^{MAX_ADDITIONS.bit_length() - 1}."
        )
    return order + list(neighbours)
