"""The search for a cheap plan: a greedy tree of joins, improved by simulated annealing.

The annealing rotates subtrees, as cotengra's ``simulated_anneal`` does, but it is compiled and uses the cost
of our own joins. A subtree's *legs* are the detectors that it shares with the rest, and they bound the size
of its table. The search is seeded and counts work, never time, so a cached plan equals a fresh one.
"""

import functools
import hashlib
import heapq
import importlib.metadata

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.canonical import canonical_order, from_shape_key, shape_key
from colour_ptas.methods.dp.plan import MAX_ADDITIONS, MAX_COLUMNS, Plan, TooWide, plan_from_tree
from colour_ptas.runtime import disk_cache, portable_math
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import helper, kernel
from colour_ptas.runtime.lanes import count_ones, lowest_one, scramble
from colour_ptas.runtime.portable_math import ATANH_SERIES, LN2
from colour_ptas.runtime.source_digest import source_digest

# Greedy elimination overstates the best plan's width by less than half on the lattices tried.
_HOPELESS_WIDTH = 48
_ROTATIONS_PER_ADDITION = 30
_MAX_ROTATIONS = 120_000_000
_MAX_SWEEPS = 8_000
_MAX_RUNS = 20
# How far past the limit a tree may be and still be worth more search, after a short and a full run.
_ROUGH_OVERSHOOT, _FINE_OVERSHOOT = 2**7, 2**2
# Annealing cools to the last temperature: from the first on a new tree, and from the second on the best one.
_HOT, _WARM, _COLD = 0.7, 0.4, 0.08
# An entry of a table that outgrows the second-level cache costs more.
_CACHED_ENTRIES, _UNCACHED_FACTOR = 2**13, 3

# Writing a table entry and reading it back takes about as long as this many additions.
ENTRY_COST = 8.0
_LOG_SERIES = ATANH_SERIES[6::-1]  # Seven terms, highest first, give twelve digits.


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


def anneal(
    checks: scipy.sparse.csc_array, tree: NDArray[np.int64], sweeps: int, hot: float, cold: float, seed: int
) -> NDArray[np.int64]:
    """Return the tree after ``sweeps`` attempts at each join, in depth-first order."""
    children = tree.copy()
    heats = hot * portable_math.exp(np.linspace(0, 1, sweeps) * portable_math.log(cold / hot))
    _anneal(children, _legs(checks, tree), heats, seed)
    return depth_first(children)


def most_legs(checks: scipy.sparse.csc_array, tree: NDArray[np.int64]) -> int:
    """Return a bound on log2 of the entries in the tree's widest table."""
    return int(np.bitwise_count(_legs(checks, tree)).sum(axis=1).max())


def depth_first(children: NDArray[np.int64]) -> NDArray[np.int64]:
    """Renumber joins so that each follows its children closely. The root is the last row."""
    leaves, rows = len(children) + 1, children.tolist()
    order, stack = [], [2 * leaves - 2]
    while stack:
        if (node := stack.pop()) >= leaves:
            order.append(node - leaves)
            stack += rows[node - leaves]
    visited = np.array(order[::-1], dtype=np.int64)
    renamed = np.arange(2 * leaves - 1)
    renamed[leaves + visited] = leaves + np.arange(len(visited))
    return renamed[children[visited]]


def _legs(checks: scipy.sparse.csc_array, tree: NDArray[np.int64]) -> NDArray[np.uint64]:
    leaves = checks.shape[1]
    support = np.zeros((2 * leaves - 1, checks.shape[0] // 64 + 1), dtype=np.uint64)
    rows, columns = checks.nonzero()
    # Detectors are numbered as the tree meets them, so that a subtree's legs lie in few words.
    met = np.full(checks.shape[0], tree.size)
    places = np.argsort(np.append(tree.ravel(), tree.size), kind="stable")
    np.minimum.at(met, rows, places[columns])
    rows = np.argsort(np.argsort(met, kind="stable"), kind="stable")[rows]
    np.bitwise_or.at(support, (columns, rows // 64), np.uint64(1) << (rows % 64).astype(np.uint64))
    _keep_shared(tree, support)
    return support


@kernel
def _keep_shared(tree: NDArray[np.int64], support: NDArray[np.uint64]) -> None:
    leaves = len(tree) + 1
    for row in range(len(tree)):
        for word in range(support.shape[1]):
            support[leaves + row, word] = support[tree[row, 0], word] | support[tree[row, 1], word]
    for word in range(support.shape[1]):
        support[-1, word] = 0
    for row in range(len(tree) - 1, -1, -1):
        for word in range(support.shape[1]):
            left, right = support[tree[row, 0], word], support[tree[row, 1], word]
            support[tree[row, 0], word] = left & (right | support[leaves + row, word])
            support[tree[row, 1], word] = right & (left | support[leaves + row, word])


@helper
def _power(exponent: int) -> float:
    return np.int64(min(exponent, 1000) + 1023 << 52).view(np.float64)


@helper
def _log(x: float) -> float:
    """As `portable_math.log`, for a kernel. The platform's own could give another plan on another machine."""
    # Taking off the bits of sqrt(1/2) leaves an exponent whose mantissa lies within a factor sqrt(2) of 1.
    bits = np.float64(x).view(np.int64)
    exponent = bits - 0x3FE6A09E667F3BCD >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s, total = (mantissa - 1) / (mantissa + 1), 0.0
    for coefficient in _LOG_SERIES:
        total = total * (s * s) + coefficient
    return exponent * LN2 + 2 * s * total


@helper
def _used_blocks(legs: NDArray[np.uint64], node: int, blocks: int, stride: int) -> int:
    """Return those of the given blocks of ``stride`` words in which a node has legs. Both are masks."""
    used = 0
    while blocks:
        block = lowest_one(blocks)
        blocks &= blocks - 1
        for word in range(block * stride, min((block + 1) * stride, legs.shape[1])):
            used |= np.int64(legs[np.uint64(node), np.uint64(word)] != 0) << block
    return used


@kernel
def _anneal(
    children: NDArray[np.int64], legs: NDArray[np.uint64], heats: NDArray[np.float64], seed: int
) -> None:
    """Try ``((a, b), c) -> ((a, c), b)`` at every join, once for each temperature."""
    leaves, words = len(children) + 1, legs.shape[1]
    # A move reads only the blocks that hold its legs, so its cost hardly grows with the model.
    stride, used = words // 62 + 1, np.empty(len(legs), dtype=np.int64)
    for node in range(len(legs)):
        used[node] = _used_blocks(legs, node, (1 << 62) - 1, stride)
    random = scramble(np.uint64(seed))
    for heat in heats:
        allow_interrupt(200 * stride * len(children))
        for row in range(len(children)):
            random = scramble(random)
            side, turn = np.int64(random & np.uint64(1)), np.int64(random >> np.uint64(1) & np.uint64(1))
            if children[row, side] < leaves:
                side = 1 - side
            middle, c = children[row, side], children[row, 1 - side]
            if middle < leaves:
                continue
            a, b = children[middle - leaves, turn], children[middle - leaves, 1 - turn]
            top = old = old_low = old_high = new = new_low = new_high = 0
            blocks = left = used[a] | used[b] | used[c]
            while left:
                first, left = lowest_one(left) * stride, left & left - 1
                for word in range(np.uint64(first), np.uint64(min(first + stride, words))):
                    in_a, in_b = legs[np.uint64(a), word], legs[np.uint64(b), word]
                    in_c, in_top = legs[np.uint64(c), word], legs[np.uint64(leaves + row), word]
                    before, after = (in_a | in_b) & (in_c | in_top), (in_a | in_c) & (in_b | in_top)
                    top += count_ones(in_top)
                    old, new = old + count_ones(before), new + count_ones(after)
                    old_low, new_low = old_low + count_ones(in_a & in_b), new_low + count_ones(in_a & in_c)
                    old_high += count_ones(before & in_c)
                    new_high += count_ones(after & in_b)
            old_cost = _power(old) * (ENTRY_COST + _power(old_low)) + _power(top + old_high)
            new_cost = _power(new) * (ENTRY_COST + _power(new_low)) + _power(top + new_high)
            chance = np.float64(random >> np.uint64(11)) / 2.0**53
            if new_cost <= old_cost or _log(new_cost / old_cost) < -heat * LN2 * _log(chance):
                children[middle - leaves, 1 - turn], children[row, 1 - side] = c, b
                left = blocks
                while left:
                    first, left = lowest_one(left) * stride, left & left - 1
                    for word in range(np.uint64(first), np.uint64(min(first + stride, words))):
                        inside = legs[a, word] | legs[c, word]
                        legs[middle, word] = inside & (legs[b, word] | legs[leaves + row, word])
                used[middle] = _used_blocks(legs, middle, blocks, stride)
