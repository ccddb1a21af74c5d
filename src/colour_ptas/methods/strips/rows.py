"""A planar code's checks laid in rows, and the steps along each strip of two rows, as arrays for the kernels.

Rows are the layers of a breadth-first search from a corner, so no coordinates are needed. A step adds the
next spin of one row. Each qubit must lie within some step's three spins: the previous one of that row, the
new one, and the last one of the other row. That holds wherever the qubits are the triangles of a flat
lattice.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from colour_ptas.model.lattice import neighbours
from colour_ptas.runtime.jit import VECTOR_BYTES

_CORNERS = 3

# Columns of `Layout.steps`. The last three are strides, which combine by XOR.
LOWER, SPIN, FACTOR, PREVIOUS, NEW, LAST = range(6)


class Step(NamedTuple):
    """One spin added to a strip.

    Attributes:
        lower: Whether it lies in the lower row.
        check: The check that it stands for.
        qubits: Each qubit that is now complete, and which of the step's three spins it holds.
    """

    lower: int
    check: int
    qubits: list[tuple[int, list[bool]]]


# The steps of each strip. An empty row lies at each end, so that every row is in two strips.
Strips = list[list[Step]]


def find_strips(checks: scipy.sparse.csc_array) -> list[Strips]:
    """Return the strips from each corner that gives any. The checks must be connected."""
    graph = neighbours(checks)
    degrees, depths, found = np.diff(graph.indptr), [], []
    checks_of = [column.tolist() for column in np.split(checks.indices, checks.indptr[1:-1])]
    away = csgraph.dijkstra(graph, indices=int(degrees.argmin()), unweighted=True)
    for _ in range(_CORNERS):
        depths.append(csgraph.dijkstra(graph, indices=np.lexsort((degrees, -away))[0], unweighted=True))
        away = np.min(depths, axis=0)
        if (rows := _rows(graph, depths[-1].astype(int))) and (strips := _strips(rows, checks_of)):
            found.append(strips)
    return found


def _rows(graph: scipy.sparse.csr_array, depths: NDArray[np.int64]) -> list[list[int]] | None:
    """Put each layer in the order of the one above. Return None unless every layer is a set of paths."""
    around, depth = [row.tolist() for row in np.split(graph.indices, graph.indptr[1:-1])], depths.tolist()
    rows: list[list[int]] = []
    place: dict[int, int] = {}
    layers = np.split(np.argsort(depths, kind="stable"), np.bincount(depths).cumsum()[:-1])
    for level, layer in enumerate(layers):
        beside = {s: [n for n in around[s] if depth[n] == level and n != s] for s in layer.tolist()}
        above = {s: [place[n] for n in around[s] if depth[n] < level] or [0] for s in beside}
        if any(len(others) > 2 for others in beside.values()):
            return None
        paths, seen = [], set()
        for end in beside:
            if len(beside[end]) < 2 and end not in seen:
                path = [end]
                while onward := [n for n in beside[path[-1]] if n not in path[-2:]]:
                    path += onward
                seen.update(path)
                centres = [min(above[s]) + max(above[s]) for s in path]
                paths.append(min((centres, path), (centres[::-1], path[::-1])))
        if len(seen) < len(beside):
            return None
        rows.append([check for _, path in sorted(paths) for check in path])
        place.update((check, index) for index, check in enumerate(rows[-1]))
    return rows


def _strips(rows: list[list[int]], checks_of: list[list[int]]) -> Strips | None:
    """Return None if some qubit lies within no step."""
    rows = [[], *rows, []]
    place = {check: (y, x + 1) for y, row in enumerate(rows) for x, check in enumerate(row)}
    # A qubit is due in the strip above its lowest row, once the two rows there have so many spins.
    due: list[dict[tuple[int, int], list[int]]] = [defaultdict(list) for _ in rows[1:]]
    for qubit, checks in enumerate(checks_of):
        y, j = max(places := [place[check] for check in checks])
        due[y - 1][max((x for row, x in places if row < y), default=0), j].append(qubit)
    strips: Strips = []
    for (upper, lower), waiting in zip(pairwise(rows), due, strict=True):
        strips.append([])
        ends = [[-1, -1, *upper], [-1, -1, *lower]]
        for side, counts in _staircase(waiting, checks_of, upper, lower):
            spins = [*ends[side][counts[side] : counts[side] + 2], ends[1 - side][counts[1 - side] + 1]]
            qubits = waiting.pop(counts, []) + (waiting.pop((0, counts[1]), []) if side else [])
            if any(check not in spins for qubit in qubits for check in checks_of[qubit]):
                return None
            strips[-1].append(Step(side, spins[1], [(q, [s in checks_of[q] for s in spins]) for q in qubits]))
    return None if any(due) else strips


def _staircase(
    due: dict[tuple[int, int], list[int]], checks_of: list[list[int]], upper: list[int], lower: list[int]
) -> Iterator[tuple[int, tuple[int, int]]]:
    """Merge two rows so as to pass the qubits between them. Yield each step's row, and both rows' counts."""
    i = j = 0
    for stop in [*sorted(counts for counts in due if counts[0]), (len(upper), len(lower))]:
        # If a qubit here holds two upper spins, the step that reaches it must be in the upper row.
        upper_last = stop[0] > 1 and any(upper[stop[0] - 2] in checks_of[q] for q in due.get(stop, ()))
        while i < stop[0] or j < stop[1]:
            side = int(j < stop[1] and (upper_last or i >= stop[0]))
            i, j = i + 1 - side, j + side
            yield side, (i, j)


class Layout(NamedTuple):
    """Spins and odds are numbered in the order in which a downward sweep meets them.

    Attributes:
        steps: For each step, whether its spin is in the lower row, the spin, and where the odds of its
            qubits lie, in bytes.
        strip_starts: Where each strip's steps start.
        spins: Shape ``(qubits, 3)``: each qubit's spins, padded with one past the last spin.
        qubits: The qubits, in the order in which their odds lie. An entry that is always 1 follows them.
        products: A step with several qubits has a table of their product, after those. Each row here is one
            qubit of such a step: the table's first entry, the qubit's, and which of the three spins it holds.
        entries: How many entries of odds there are in all.
    """

    steps: NDArray[np.int64]
    strip_starts: NDArray[np.int64]
    spins: NDArray[np.uint32]
    qubits: NDArray[np.uint32]
    products: NDArray[np.int64]
    entries: int

    @classmethod
    def of(cls, strips: Strips, checks_of: NDArray[np.int64], values: int) -> "Layout":
        """``checks_of`` has each qubit's checks, padded with -1. A spin has so many ``values``."""
        every_step = [step for strip in strips for step in strip]
        checks = [step.check for step in every_step if step.lower]
        spin_of = np.append(np.argsort(checks, kind="stable"), len(checks))
        steps, products = [], []
        qubits: list[int] = []
        one = values * len(checks_of)
        entries = one + 1
        for lower, check, own in every_step:
            if len(own) > 1:
                products += [[entries, values * (len(qubits) + k), *held] for k, (_, held) in enumerate(own)]
                factor, entries = [entries, 1, values, values**2], entries + values**3
            else:
                factor = [values * len(qubits), *own[0][1]] if own else [one, 0, 0, 0]
            steps.append([lower, spin_of[check], *(VECTOR_BYTES * entry for entry in factor)])
            qubits += [qubit for qubit, _ in own]
        return cls(
            np.array(steps, dtype=np.int64),
            np.cumsum([0, *map(len, strips)], dtype=np.int64),
            spin_of[checks_of].astype(np.uint32),
            np.array(qubits, dtype=np.uint32),
            np.array(products, dtype=np.int64).reshape(-1, 5),
            entries,
        )
