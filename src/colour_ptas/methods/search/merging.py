"""Two corrections of one syndrome, merged into one that is no heavier than either.

Their difference falls into connected pieces. No piece has a syndrome, so each can be adopted on its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model.error_sets import sum_of
from colour_ptas.model.tanner import TannerGraph, entries_of, list_differences
from colour_ptas.runtime.jit import helper, kernel
from colour_ptas.runtime.lanes import short_loop

_NO_OWNER = 2**32 - 1


class Connections(NamedTuple):
    """Scratch space for `label_connected`.

    Attributes:
        labels: For each listed column, the index of the first one that shared rows link it to.
        rows: The rows that the columns flip, in the order met.
        labels_of_rows: The label of each of those.
        owners: For each row, `_NO_OWNER`.
    """

    labels: NDArray[np.uint32]
    rows: NDArray[np.uint32]
    labels_of_rows: NDArray[np.uint32]
    owners: NDArray[np.uint32]


def new_connections(graph: TannerGraph) -> Connections:
    rows, columns = len(graph.row_starts), len(graph.column_starts)
    lists = (np.empty(size, np.uint32) for size in (columns, rows, rows))
    return Connections._make([*lists, np.full(rows, _NO_OWNER, np.uint32)])


class Pieces(NamedTuple):
    """Scratch space. A piece is named by the index of one of its columns.

    Attributes:
        columns: The columns of the difference.
        connections: Its ``labels`` are the piece of each of those.
        added: The weight that adopting each piece adds.
        removed: The weight that it removes.
        classes: A hash of the observables that it flips.
    """

    columns: NDArray[np.uint32]
    connections: Connections
    added: NDArray[np.float64]
    removed: NDArray[np.float64]
    classes: NDArray[np.uint64]


def new_pieces(graph: TannerGraph) -> Pieces:
    size = len(graph.column_starts)
    return Pieces(
        np.empty(size, np.uint32),
        new_connections(graph),
        np.empty(size),
        np.empty(size),
        np.empty(size, np.uint64),
    )


@helper
def label_connected(graph: TannerGraph, columns: NDArray[np.uint32], work: Connections) -> int:
    """Label some columns by union-find, and return how many rows they flip."""
    labels, owners, met = work.labels, work.owners, np.uint64(0)
    for index in range(np.uint32(len(columns))):
        labels[index] = root = np.uint32(index)
        for entry in entries_of(graph.column_starts, columns[index]):
            short_loop()
            work.rows[met] = row = graph.column_rows[entry]
            met += np.uint64(owners[row] == _NO_OWNER)
            other, owners[row] = labels[min(owners[row], np.uint32(index))], index
            other = labels[other]
            while labels[other] != other:
                labels[other] = labels[labels[other]]
                other = labels[other]
            labels[max(root, other)] = min(root, other)
            root = min(root, other)
    for index in range(len(columns)):
        labels[index] = labels[labels[index]]
    for place in range(met):
        work.labels_of_rows[place], owners[work.rows[place]] = labels[owners[work.rows[place]]], _NO_OWNER
    return np.int64(met)  # type: ignore[return-value]


@helper
def find_pieces(
    graph: TannerGraph,
    pieces: Pieces,
    count: int,
    weights: NDArray[np.float64],
    classes: NDArray[np.uint64],
    chosen: NDArray[np.bool_],
) -> None:
    """Split the first ``count`` of ``pieces.columns``. ``classes`` may be empty, if they do not matter."""
    label_connected(graph, pieces.columns[:count], pieces.connections)
    for index in range(count):
        pieces.added[index], pieces.removed[index], pieces.classes[index] = 0.0, 0.0, 0
    for index in range(count):
        column, piece = pieces.columns[index], pieces.connections.labels[index]
        (pieces.removed if chosen[column] else pieces.added)[piece] += weights[column]
        if len(classes):
            pieces.classes[piece] ^= classes[column]


@helper
def lighten_within_class(
    graph: TannerGraph,
    pieces: Pieces,
    weights: NDArray[np.float64],
    classes: NDArray[np.uint64],
    offered: NDArray[np.bool_],
    chosen: NDArray[np.bool_],
) -> None:
    """Adopt each piece of ``offered ^ chosen`` that is lighter, and flips no observable."""
    count = list_differences(offered, chosen, pieces.columns)
    find_pieces(graph, pieces, count, weights, classes, chosen)
    for index in range(count):
        piece = pieces.connections.labels[index]
        chosen[pieces.columns[index]] ^= (
            pieces.added[piece] < pieces.removed[piece] and not pieces.classes[piece]
        )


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
        count = list_differences(offered[shot], chosen[shot], pieces.columns)
        find_pieces(graph, pieces, count, own, pieces.classes[:0], chosen[shot])
        for index in range(count):
            piece = pieces.connections.labels[index]
            chosen[shot, pieces.columns[index]] ^= pieces.added[piece] <= pieces.removed[piece]
        totals[shot] = sum_of(own, pieces.columns[: list_differences(chosen[shot], nothing, pieces.columns)])
