"""Linear algebra over GF(2), with Python integers as vectors."""

from collections.abc import Iterable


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
    size = len(basis)
    pivots: dict[int, int] = {}

    def reduce(tagged: int) -> int:
        while (top := tagged.bit_length()) > size and top in pivots:
            tagged ^= pivots[top]
        return tagged

    for index, vector in enumerate(basis):
        reduced = reduce(vector << size | 1 << index)
        pivots[reduced.bit_length()] = reduced
    return [reduce(vector << size) for vector in vectors]


def echelon(basis: list[int]) -> list[int]:
    """Return the reduced echelon basis, which depends on the span alone."""
    reduced: list[int] = []
    for vector in basis:
        for other in reduced:
            vector = min(vector, vector ^ other)
        reduced = [*(min(other, other ^ vector) for other in reduced), vector]
    return sorted(reduced)
