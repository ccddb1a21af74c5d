"""A plan: a tree of joins over the columns, whose cost is known before any data exists."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from colour_ptas.methods.dp.states import Join, column_symptoms, find_joins

WIDEST_ENTRY_BYTES = 64  # limits assume it, so that a model takes the same route on every CPU
MAX_ADDITIONS = 2**28
MAX_TABLE_BYTES = 2**29
MAX_COLUMNS = 20_000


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
