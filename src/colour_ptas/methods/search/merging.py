"""Two corrections of one syndrome, merged into one that is no heavier than either.

Their difference falls into connected pieces. No piece has a syndrome, so each can be adopted on its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model.tally import sum_of
from colour_ptas.model.tanner import TannerGraph, list_differences, rows_of
from colour_ptas.runtime.jit import helper, kernel


class Pieces(NamedTuple):
    """Scratch space that `find_pieces` fills. A piece is named by the index of one of its columns.

    Attributes:
        columns: The columns of the difference.
        piece_of: The piece of each of those.
        added: The weight that adopting each piece adds.
        removed: The weight that it removes.
        owners: For each row, -1.
    """

    columns: NDArray[np.uint32]
    piece_of: NDArray[np.int64]
    added: NDArray[np.float64]
    removed: NDArray[np.float64]
    owners: NDArray[np.int64]


def new_pieces(graph: TannerGraph) -> Pieces:
    rows, size = len(graph.row_starts) - 1, len(graph.column_starts)
    return Pieces(
        np.empty(size, np.uint32), np.empty(size, np.int64), np.empty(size), np.empty(size), np.full(rows, -1)
    )


@helper
def _root(parents: NDArray[np.int64], index: int) -> int:
    while parents[index] != index:
        parents[index] = parents[parents[index]]
        index = parents[index]
    return index


@helper
def find_pieces(
    graph: TannerGraph,
    pieces: Pieces,
    weights: NDArray[np.float64],
    offered: NDArray[np.bool_],
    chosen: NDArray[np.bool_],
) -> int:
    """Split ``offered ^ chosen`` by union-find, and return its number of columns."""
    count = list_differences(offered, chosen, pieces.columns)
    for index in range(count):
        pieces.piece_of[index], pieces.added[index], pieces.removed[index] = index, 0.0, 0.0
        for row in rows_of(graph, pieces.columns[index]):
            if pieces.owners[row] >= 0:
                pieces.piece_of[_root(pieces.piece_of, pieces.owners[row])] = index
            pieces.owners[row] = index
    for index in range(count):
        column = pieces.columns[index]
        pieces.piece_of[index] = piece = _root(pieces.piece_of, index)
        (pieces.removed if chosen[column] else pieces.added)[piece] += weights[column]
        for row in rows_of(graph, column):
            pieces.owners[row] = -1
    return count


@kernel
def take_better_pieces(
    graph: TannerGraph,
    pieces: Pieces,
    weights: NDArray[np.float64],
    offered: NDArray[np.bool_],
    chosen: NDArray[np.bool_],
    totals: NDArray[np.float64],
) -> None:
    """Adopt each piece of ``offered ^ chosen`` that adds no weight. ``totals`` gets each result's weight."""
    nothing = np.zeros(chosen.shape[1], dtype=np.bool_)
    for shot in range(len(chosen)):
        own = weights[shot if len(weights) > 1 else 0]
        for index in range(find_pieces(graph, pieces, own, offered[shot], chosen[shot])):
            piece = pieces.piece_of[index]
            chosen[shot, pieces.columns[index]] ^= pieces.added[piece] <= pieces.removed[piece]
        totals[shot] = sum_of(own, pieces.columns[: list_differences(chosen[shot], nothing, pieces.columns)])
