"""A plan: a tree of joins over the columns, whose cost is known before any shot exists.

A subtree's *states* are the patterns of detectors and observables that its columns can flip, as part of an
error set with no syndrome. They form a vector space over GF(2), and its table has an entry for each.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.gf2 import coordinates, echelon, split

Triple = tuple[int, int, int]

WIDEST_ENTRY_BYTES = 64  # limits assume it, so that a model takes the same route on every CPU
MAX_ADDITIONS = 2**28
MAX_TABLE_BYTES = 2**29
MAX_COLUMNS = 20_000


class Join(NamedTuple):
    """A basis of the index triples ``(a, b, c)`` with ``table_c[c] <- table_a[a], table_b[b]``.

    Attributes:
        inner: Directions with ``c == 0``, which one output sums over.
        outer: The other directions, fastest first. Their ``c`` are a basis of the outputs.
        blocked: Whether the first three of ``outer`` have ``b == 0``, ``a == 0`` and ``b == 0``, so that
            8 outputs share 4 + 2 inputs, as in a matrix product.
    """

    inner: list[Triple]
    outer: list[Triple]
    blocked: bool


def column_symptoms(checks: scipy.sparse.csc_array, flips: scipy.sparse.csc_array) -> list[int]:
    """Return each column as an integer, with the observables in the low bits."""
    matrix = scipy.sparse.vstack([flips, checks], format="csc")
    rows, starts = matrix.indices.tolist(), matrix.indptr.tolist()
    return [sum(1 << row for row in rows[starts[i] : starts[i + 1]]) for i in range(matrix.shape[1])]


def find_joins(
    symptoms: list[int], observables: int, tree: NDArray[np.int64]
) -> tuple[list[Join], list[int]]:
    """Return the join at each row of the tree, and a basis of the logical classes at the root."""
    children = tree.tolist()
    reachable = _reachable(symptoms, observables, children)
    reachable[-1] = echelon(reachable[-1])  # so that every plan breaks a tie between classes alike
    width = max(symptoms).bit_length()
    bases = {len(reachable) - 1: reachable[-1]}
    joins = []
    for node in reversed(range(len(symptoms), len(reachable))):
        left, right = children[node - len(symptoms)]
        parent = bases.pop(node)
        join = arrange(_triples(reachable[left], reachable[right], parent, width))
        directions = join.inner + join.outer
        # Each child takes its basis in the order that this join reads it, which keeps reads sequential.
        a, b, c = ([triple[role] for triple in directions] for role in range(3))
        bases[left], bases[right] = split(a)[0], split(b)[0]
        indices = coordinates(bases[left], a), coordinates(bases[right], b), coordinates(parent, c)
        indexed = list(zip(*indices, strict=True))
        joins.append(Join(indexed[: len(join.inner)], indexed[len(join.inner) :], join.blocked))
    return joins[::-1], reachable[-1]


def arrange(triples: list[Triple]) -> Join:
    """Order a basis of triples for the kernel."""
    width = max((max(triple).bit_length() for triple in triples), default=0)
    mask = (1 << width) - 1
    packed = [a | b << width | c << 2 * width for a, b, c in triples]
    same_a, same_b, inner = (split(packed, mask << role * width)[1] for role in range(3))
    # Taking the two kinds in turn walks the outputs in Z-order, which suits every level of cache.
    in_turn = [vector for pair in zip(same_b, same_a, strict=False) for vector in pair]
    outer = split([*in_turn, *same_b, *same_a, *packed], mask << 2 * width)[0]
    blocked = len(outer) >= 3 and not any(v >> width * (1 - i % 2) & mask for i, v in enumerate(outer[:3]))

    def unpacked(vectors: list[int]) -> list[Triple]:
        return [(vector & mask, vector >> width & mask, vector >> 2 * width) for vector in vectors]

    return Join(unpacked(inner), unpacked(outer), blocked)


def _reachable(symptoms: list[int], observables: int, children: list[list[int]]) -> list[list[int]]:
    """For each node, a basis of the symptoms it can leave with no defect on its own detectors."""
    support = list(symptoms)
    for left, right in children:
        support.append(support[left] | support[right])
    outside = [0] * (len(support) - 1) + [(1 << observables) - 1]
    for node in reversed(range(len(symptoms), len(support))):
        left, right = children[node - len(symptoms)]
        outside[left], outside[right] = outside[node] | support[right], outside[node] | support[left]
    spaces = [split([symptom], ~outside[leaf])[1] for leaf, symptom in enumerate(symptoms)]
    for left, right in children:
        spaces.append(split(split(spaces[left] + spaces[right])[0], ~outside[len(spaces)])[1])
    return spaces


def _triples(left: list[int], right: list[int], parent: list[int], width: int) -> list[Triple]:
    """A basis of the ``(a, b, a ^ b)`` with each part in its own space."""
    mask = (1 << width) - 1
    tagged = [*(a | a << width for a in left), *(b | b << 2 * width for b in right), *parent]
    pairs = ((vector >> width & mask, vector >> 2 * width) for vector in split(tagged, mask)[1])
    return [(a, b, a ^ b) for a, b in pairs]


class TooWide(ValueError):
    """The exact DP does not fit."""


@dataclass(frozen=True, eq=False)
class Plan:
    """An order of joins, with their state spaces.

    Attributes:
        tree: Shape ``(columns - 1, 2)``. Row ``i`` joins two nodes into node ``columns + i``.
        joins: The index arithmetic of each row.
        classes: A basis of the root's states, as masks of observables.
    """

    tree: NDArray[np.int64]
    joins: list[Join]
    classes: list[int]

    @property
    def num_columns(self) -> int:
        return len(self.tree) + 1

    @functools.cached_property
    def additions(self) -> int:
        """Additions per shot."""
        return sum(1 << len(join.inner) + len(join.outer) for join in self.joins)

    @property
    def table_sizes(self) -> list[int]:
        """Entries in each node's table. A leaf always has two."""
        return [2] * self.num_columns + [1 << len(join.outer) for join in self.joins]

    @property
    def table_bytes(self) -> int:
        """Memory for all tables at once, as the walk back needs."""
        return WIDEST_ENTRY_BYTES * sum(self.table_sizes)

    def fits(self, max_additions: int = MAX_ADDITIONS) -> bool:
        return self.additions <= max_additions and self.table_bytes <= MAX_TABLE_BYTES

    def check_fits(self, max_additions: int = MAX_ADDITIONS) -> None:
        if not self.fits(max_additions):
            raise TooWide(
                f"The exact DP does not fit: its best plan for {self.num_columns:,} errors needs "
                f"2^{math.log2(self.additions):.1f} additions a shot and 2^{math.log2(self.table_bytes):.1f} "
                f"bytes; the limits are 2^{math.log2(max_additions):.0f} "
                f"and 2^{math.log2(MAX_TABLE_BYTES):.0f}."
            )


def plan_from_tree(checks: scipy.sparse.csc_array, flips: scipy.sparse.csc_array, tree: ArrayLike) -> Plan:
    """Work out the states of a given order of joins. The plan may be too large to run."""
    tree = np.asarray(tree, dtype=np.int64).reshape(-1, 2)
    columns = checks.shape[1]
    uses_each_node_once = np.array_equal(np.sort(tree.ravel()), np.arange(2 * columns - 2))
    if not uses_each_node_once or (tree.max(axis=1) >= columns + np.arange(len(tree))).any():
        raise ValueError(f"The tree does not join {columns} columns, children before parents.")
    return Plan(tree, *find_joins(column_symptoms(checks, flips), flips.shape[0], tree))


def describe_plans(plans: list[Plan]) -> list[str]:
    additions, memory = sum(plan.additions for plan in plans), sum(plan.table_bytes for plan in plans)
    return [
        f"Cost: {additions:,} additions a shot (2^{math.log2(max(additions, 1)):.1f})",
        f"Memory: at most {math.ceil(memory / 1e5) / 10:,} MB of tables",
    ]
