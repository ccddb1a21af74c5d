"""A shot's best correction and its rival, the lightest one found in any other logical class."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.search.merging import Pieces, find_pieces, new_pieces
from colour_ptas.model.tanner import TannerGraph
from colour_ptas.runtime.jit import helper


class Corrections(NamedTuple):
    """What is known of each shot.

    Attributes:
        found: Whether it has a correction yet.
        best: The lightest one.
        rival: The lightest one in another class, if the gap is finite.
        gap: How much heavier the rival is.
        disagreement: The weight of the heaviest piece in which any correction has differed from the best.
    """

    found: NDArray[np.bool_]
    best: NDArray[np.bool_]
    rival: NDArray[np.bool_]
    gap: NDArray[np.float64]
    disagreement: NDArray[np.float64]

    @classmethod
    def starting_from(cls, best: NDArray[np.bool_], found: NDArray[np.bool_]) -> "Corrections":
        return cls(found, best, np.zeros(best.shape, bool), np.full(len(best), np.inf), np.zeros(len(best)))


class Merger(NamedTuple):
    """A model's graph and a hash of each column's observables, then scratch space for `offer`."""

    graph: TannerGraph
    classes: NDArray[np.uint64]
    pieces: Pieces
    class_of_piece: NDArray[np.uint64]
    logicals: NDArray[np.uint32]


def new_merger(graph: TannerGraph, classes: NDArray[np.uint64]) -> Merger:
    size = len(classes) + 1
    return Merger(
        graph, classes, new_pieces(graph), np.empty(size, np.uint64), np.empty((2, size), np.uint32)
    )


@helper
def offer(
    merger: Merger, weights: NDArray[np.float64], offered: NDArray[np.bool_], known: Corrections, shot: int
) -> None:
    """Merge a correction into a shot's best one and its rival."""
    best, rival, logicals = known.best[shot], known.rival[shot], merger.logicals
    if not known.found[shot]:
        known.found[shot] = True
        for column in range(len(best)):
            best[column] = offered[column]
        return
    from_offered, heaviest = absorb(merger, weights, offered, best, False, logicals[0])
    known.disagreement[shot], from_rival = max(known.disagreement[shot], heaviest), 0
    if known.gap[shot] < np.inf:
        absorb(merger, weights, offered, rival, True, logicals[1])
        from_rival = absorb(merger, weights, rival, best, False, logicals[1])[0]
    gap, cheapest = np.inf, logicals[0, :0]
    for logical in (logicals[0, :from_offered], logicals[1, :from_rival]):
        change = 0.0
        for column in logical:
            change += -weights[column] if best[column] else weights[column]
        if len(logical) and change < gap:
            gap, cheapest = change, logical
    if len(cheapest):
        for column in range(len(best)):
            rival[column] = best[column]
        for column in cheapest:
            (best if gap < 0 else rival)[column] ^= True
    known.gap[shot] = abs(gap)


@helper
def absorb(
    merger: Merger,
    weights: NDArray[np.float64],
    offered: NDArray[np.bool_],
    chosen: NDArray[np.bool_],
    keep_class: bool,
    logical: NDArray[np.uint32],
) -> tuple[int, float]:
    """Adopt the lighter pieces of ``offered``, and list the piece that changes the class most cheaply.

    Returns the size of that list, and the weight of the heaviest piece.
    """
    pieces, classes = merger.pieces, merger.class_of_piece
    count = find_pieces(merger.graph, pieces, weights, offered, chosen)
    for index in range(count):
        classes[index] = 0
    for index in range(count):
        classes[pieces.piece_of[index]] ^= merger.classes[pieces.columns[index]]
    cheapest, lowest, heaviest, size = -1, np.inf, 0.0, 0
    for index in range(count):
        piece = pieces.piece_of[index]
        change = pieces.added[piece] - pieces.removed[piece]
        heaviest = max(heaviest, pieces.added[piece] + pieces.removed[piece])
        chosen[pieces.columns[index]] ^= change < 0 and not (keep_class and classes[piece] != 0)
        if classes[piece] and abs(change) < lowest:
            cheapest, lowest = piece, abs(change)
    for index in range(count):
        logical[size] = pieces.columns[index]
        size += pieces.piece_of[index] == cheapest
    return size, heaviest
