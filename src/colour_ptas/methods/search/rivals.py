"""Each shot's lightest corrections in its two best logical classes, which the ensemble's members improve."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.methods.search.merging import Pieces, find_pieces, new_pieces
from colour_ptas.model.error_sets import ErrorLists
from colour_ptas.model.tanner import TannerGraph
from colour_ptas.runtime.jit import helper


class Rivals(NamedTuple):
    """Arrays have a row for each shot, with two *slots* in no order.

    Attributes:
        columns: The errors of the correction in each slot.
        sizes: How many they are.
        weights: Their weight, or infinity if the slot is empty.
        classes: A hash of the observables that they flip.
        votes: How many members' own corrections were in that class.
    """

    columns: NDArray[np.uint32]
    sizes: NDArray[np.int64]
    weights: NDArray[np.float64]
    classes: NDArray[np.uint64]
    votes: NDArray[np.int64]

    @classmethod
    def empty(cls, shots: int, room: int) -> "Rivals":
        """A merged correction with more errors than there is ``room`` for is passed over."""
        sizes, votes = np.zeros((2, shots, 2), np.int64)
        columns, weights = np.empty((shots, 2, room), np.uint32), np.full((shots, 2), np.inf)
        return cls(columns, sizes, weights, np.zeros((shots, 2), np.uint64), votes)

    def leaders(self) -> NDArray[np.intp]:
        """Return each shot's lighter slot. A tie goes to the class that more members found."""
        is_tied = self.weights.max(axis=1) <= self.weights.min(axis=1) * (1 + 2 * RELATIVE_ROUNDING)
        return np.where(is_tied, self.votes.argmax(axis=1), self.weights.argmin(axis=1))

    def best(self, padding: int) -> ErrorLists:
        slots = np.arange(len(self.sizes)), self.leaders()
        width = self.sizes[slots].max(initial=0)
        is_listed = np.arange(width) < self.sizes[slots][:, None]
        return np.where(is_listed, self.columns[(*slots, slice(width))], np.uint32(padding))


class Merger(NamedTuple):
    """A model's graph and a hash of each column's observables, then scratch space for `offer`."""

    graph: TannerGraph
    classes: NDArray[np.uint64]
    pieces: Pieces
    is_held: NDArray[np.bool_]
    common: NDArray[np.uint32]


def new_merger(graph: TannerGraph, classes: NDArray[np.uint64]) -> Merger:
    return Merger(
        graph, classes, new_pieces(graph), np.zeros(len(classes), bool), np.empty(len(classes) + 1, np.uint32)
    )


@helper
def offer(
    merger: Merger,
    weights: NDArray[np.float64],
    offered: NDArray[np.uint32],
    rivals: Rivals,
    shot: int,
    keeps_class: bool,
) -> None:
    """Merge a correction into both of a shot's slots. With ``keeps_class``, only the first slot is used."""
    its_class, weight = np.uint64(0), 0.0
    for column in offered:
        its_class, weight = its_class ^ merger.classes[column], weight + weights[column]
    leader = int(rivals.weights[shot, 1] < rivals.weights[shot, 0])
    if rivals.weights[shot, leader] == np.inf:
        for index, column in enumerate(offered):
            rivals.columns[shot, 0, index] = column
        rivals.sizes[shot, 0], rivals.weights[shot, 0], rivals.classes[shot, 0] = (
            len(offered),
            weight,
            its_class,
        )
    else:
        for turn in range(1 + (rivals.weights[shot, 1 - leader] < np.inf)):
            _merge(merger, weights, offered, rivals, shot, leader ^ turn, keeps_class)
    for slot in range(2):
        rivals.votes[shot, slot] += rivals.classes[shot, slot] == its_class


@helper
def _merge(
    merger: Merger,
    weights: NDArray[np.float64],
    offered: NDArray[np.uint32],
    rivals: Rivals,
    shot: int,
    slot: int,
    keeps_class: bool,
) -> None:
    """Try the lighter version of every piece, and then that with the closest logical piece reversed."""
    pieces, is_held, held = (
        merger.pieces,
        merger.is_held,
        rivals.columns[shot, slot, : rivals.sizes[shot, slot]],
    )
    count = common = 0
    for column in held:
        is_held[column] = True
    for column in offered:
        pieces.columns[count] = merger.common[common] = column
        count, common, is_held[column] = count + 1 - is_held[column], common + is_held[column], False
    for column in held:
        pieces.columns[count] = column
        count += is_held[column]
    find_pieces(merger.graph, pieces, count, weights, merger.classes, is_held)
    its_class, weight = rivals.classes[shot, slot], rivals.weights[shot, slot]
    closest, margin = -1, np.inf
    for piece in range(count):
        if keeps_class and pieces.classes[piece]:
            pieces.added[piece] = np.inf
            continue
        change = pieces.added[piece] - pieces.removed[piece]
        if change < 0:
            its_class, weight = its_class ^ pieces.classes[piece], weight + change
        if pieces.classes[piece] and abs(change) < margin:
            closest, margin = piece, abs(change)
    _keep_if_lighter(merger, weights, count, common, -1, its_class, weight, rivals, shot)
    if closest >= 0:
        its_class ^= pieces.classes[closest]
        _keep_if_lighter(merger, weights, count, common, closest, its_class, weight + margin, rivals, shot)
    for column in pieces.columns[:count]:
        is_held[column] = False


@helper
def _keep_if_lighter(
    merger: Merger,
    weights: NDArray[np.float64],
    count: int,
    common: int,
    reversed_piece: int,
    its_class: np.uint64,
    weight: float,
    rivals: Rivals,
    shot: int,
) -> None:
    """Write a merged correction over that of its own class, or else over the heavier one."""
    slot = int(rivals.weights[shot, 1] >= rivals.weights[shot, 0])
    if rivals.classes[shot, 1 - slot] == its_class:
        slot = 1 - slot
    if not weight < rivals.weights[shot, slot]:
        return
    pieces, size = merger.pieces, common
    for index in range(count):
        piece, column = pieces.connections.labels[index], pieces.columns[index]
        is_adopted = (pieces.added[piece] < pieces.removed[piece]) != (piece == reversed_piece)
        merger.common[size] = column
        size += is_adopted != merger.is_held[column]
    if size <= rivals.columns.shape[2]:
        weight = 0.0
        for index, column in enumerate(merger.common[:size]):
            rivals.columns[shot, slot, index], weight = column, weight + weights[column]
        rivals.votes[shot, slot] *= rivals.classes[shot, slot] == its_class
        rivals.sizes[shot, slot], rivals.weights[shot, slot], rivals.classes[shot, slot] = (
            size,
            weight,
            its_class,
        )
