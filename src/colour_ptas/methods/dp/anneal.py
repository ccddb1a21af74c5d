"""Simulated annealing of a tree of joins, by rotations.

This is the move of cotengra's ``simulated_anneal``, compiled, with the cost of our own joins. A
subtree's legs are the detectors that it shares with the rest; they bound its table's dimension.
"""

import math

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime import portable_math
from colour_ptas.runtime.hashing import scramble
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import helper, kernel
from colour_ptas.runtime.lanes import count_ones, lowest_one

# Writing a table entry and reading it back takes about as long as this many additions.
ENTRY_COST = 8.0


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
            if new_cost <= old_cost or math.log2(new_cost / old_cost) < -heat * math.log(chance):
                children[middle - leaves, 1 - turn], children[row, 1 - side] = c, b
                left = blocks
                while left:
                    first, left = lowest_one(left) * stride, left & left - 1
                    for word in range(np.uint64(first), np.uint64(min(first + stride, words))):
                        inside = legs[a, word] | legs[c, word]
                        legs[middle, word] = inside & (legs[b, word] | legs[leaves + row, word])
                used[middle] = _used_blocks(legs, middle, blocks, stride)
