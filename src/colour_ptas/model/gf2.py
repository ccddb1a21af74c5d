"""Linear algebra over GF(2).

Short vectors are Python integers. Vectors as long as a whole code are sets of positions, since one integer
for each of them would take memory in the square of the code's size.
"""

import itertools
from collections.abc import Iterable

import numpy as np
import scipy.sparse

# Sets in echelon form, by their largest member.
_Pivots = dict[int, frozenset[int]]


def split(vectors: Iterable[int], mask: int = -1) -> tuple[list[int], list[int]]:
    """Return the earliest vectors that are independent on ``mask``, and sums that vanish on it.

    If the vectors are independent, the sums are a basis of the subspace that vanishes on ``mask``.
    """
    pivots: dict[int, int] = {}
    independent, vanishing = [], []
    for vector in vectors:
        reduced = vector
        while (top := (reduced & mask).bit_length()) in pivots:
            reduced ^= pivots[top]
        if top:
            pivots[top] = reduced
            independent.append(vector)
        elif reduced:
            vanishing.append(reduced)
    return independent, vanishing


def coordinates(basis: list[int], vectors: Iterable[int]) -> list[int]:
    """Write vectors of the span in the basis: bit ``i`` of a result is the coefficient of ``basis[i]``."""
    # The low bits record the terms of each sum. The bit above them keeps a zero vector's sum from vanishing.
    marker = 1 << len(basis)
    tagged = [vector * 2 * marker | 1 << index for index, vector in enumerate(basis)]
    sums = split([*tagged, *(vector * 2 * marker | marker for vector in vectors)], -2 * marker)[1]
    return [each ^ marker for each in sums]


def echelon(basis: list[int]) -> list[int]:
    """Return the reduced echelon basis, which depends on the span alone."""
    reduced: list[int] = []
    for vector in basis:
        for other in reduced:
            vector = min(vector, vector ^ other)
        reduced = [*(min(other, other ^ vector) for other in reduced), vector]
    return sorted(reduced)


def members(matrix: scipy.sparse.sparray) -> list[list[int]]:
    """Return the rows of each column."""
    columns = scipy.sparse.csc_array(matrix)
    rows = columns.indices.tolist()
    return [rows[start:stop] for start, stop in itertools.pairwise(columns.indptr.tolist())]


def matrix_of(columns: Iterable[Iterable[int]], height: int) -> scipy.sparse.csc_array:
    """Invert `members`."""
    each = list(map(sorted, columns))
    starts = np.fromiter(itertools.accumulate(map(len, each), initial=0), np.int32)
    rows = np.fromiter(itertools.chain.from_iterable(each), np.int32, starts[-1])
    return scipy.sparse.csc_array((np.ones(len(rows), np.uint8), rows, starts), shape=(height, len(each)))


def times(left: scipy.sparse.sparray, right: scipy.sparse.sparray) -> scipy.sparse.csc_array:
    product = scipy.sparse.csc_array(left.astype(np.uint8) @ right.astype(np.uint8))
    product.data &= 1  # Sums wrap at 256, which keeps their parity.
    product.eliminate_zeros()
    return product.sorted_indices()


def shortest_basis(sets: list[frozenset[int]]) -> list[frozenset[int]]:
    """Among sets of one size, the earlier are preferred."""
    pivots: _Pivots = {}
    return [each for each in sorted(sets, key=len) if _insert(pivots, each)]


def as_sums(sets: list[frozenset[int]], basis: list[frozenset[int]]) -> list[list[int] | None]:
    """Return for each set the places of those in the basis whose sum it is, or None."""
    pivots: _Pivots = {}
    for place, each in enumerate(basis):
        _insert(pivots, each | {~place})  # Negative members record the terms.
    rests = (_reduced(pivots, each) for each in sets)
    return [[~term for term in rest] if max(rest, default=0) < 0 else None for rest in rests]


def _insert(pivots: _Pivots, new: frozenset[int]) -> bool:
    """Add a set to an elimination, unless it is a sum of earlier ones."""
    rest = _reduced(pivots, new)
    if is_new := (top := max(rest, default=-1)) >= 0:
        pivots[top] = rest
    return is_new


def _reduced(pivots: _Pivots, rest: frozenset[int]) -> frozenset[int]:
    while (top := max(rest, default=-1)) in pivots:
        rest ^= pivots[top]
    return rest
