"""Turn a correction made of parts into one made of errors. A *part* is what an error flips in one sector.

An X part and a Z part can often be one Y error. Such parts are joined greedily, the greatest saving first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.search.min_sum import PartGraph
from colour_ptas.model.composites import MAX_PARTS
from colour_ptas.model.tanner import entries_of
from colour_ptas.runtime.jit import helper
from colour_ptas.runtime.lanes import short_loop


class Pairing(NamedTuple):
    """Scratch space for `join_parts`.

    Attributes:
        is_chosen: Whether each part is still to be joined. "No part" comes last, and counts as chosen.
        alone: For each part, its lightest error with no other part.
        alone_weights: The weight of that error.
        errors: Errors all of whose parts are chosen.
        savings: How much lighter each is than its parts alone.
        favourites: For each part, the place in ``errors`` of the one that saves most.
    """

    is_chosen: NDArray[np.bool_]
    alone: NDArray[np.uint32]
    alone_weights: NDArray[np.float64]
    errors: NDArray[np.uint32]
    savings: NDArray[np.float64]
    favourites: NDArray[np.int32]


def new_pairing(graph: PartGraph) -> Pairing:
    parts, errors = len(graph.link_starts), len(graph.of_error)
    return Pairing(
        np.arange(parts) == parts - 1,
        np.empty(parts, np.uint32),
        np.zeros(parts),
        np.empty(errors, np.uint32),
        np.empty(errors),
        np.empty(parts, np.int32),
    )


@helper
def join_parts(
    graph: PartGraph,
    work: Pairing,
    weights: NDArray[np.float64],
    too_heavy: float,
    parts: NDArray[np.uint32],
    out: NDArray[np.uint32],
) -> int:
    """List errors that are made of these parts. A part that is given twice cancels.

    Returns their number, or -1 if they do not fit or a part is left with no error below ``too_heavy``.
    """
    is_chosen, none, count, joins = work.is_chosen, len(work.is_chosen) - 1, 0, 0
    for part in parts:
        is_chosen[part] ^= True
    for part in parts:
        parts[count] = part
        count, is_chosen[part] = count + is_chosen[part], False
    parts, count = parts[:count], 0
    for part in parts:
        is_chosen[part] = True
    for part in parts:
        work.alone_weights[part] = too_heavy
        for link in entries_of(graph.link_starts, part):
            short_loop()
            other = graph.second_parts[link]
            if is_chosen[other]:
                error = graph.link_errors[link]
                if other == none and weights[error] < work.alone_weights[part]:
                    work.alone[part], work.alone_weights[part] = error, weights[error]
                elif part < other < none and weights[error] < too_heavy:
                    work.errors[joins], joins = error, joins + 1
    for join in range(joins):
        work.savings[join] = -weights[work.errors[join]]
        for place in range(MAX_PARTS):
            part = graph.of_error[work.errors[join], place]
            work.savings[join] += work.alone_weights[part] if is_chosen[part] else -np.inf
    # A greedy search would take any error that saves more than all others on its parts, so no sort is needed.
    while joins:
        joins = _keep_possible(graph, work, joins)
        for join in range(joins):
            own = graph.of_error[work.errors[join]]
            is_favourite = True
            for part in own:
                is_favourite &= part == none or work.favourites[part] == join
            if is_favourite:
                for part in own:
                    is_chosen[part] = part == none
                out[min(count, len(out) - 1)], count = work.errors[join], count + 1
    is_light = True
    for part in parts:
        if is_chosen[part]:
            is_chosen[part], is_light = False, is_light and work.alone_weights[part] < too_heavy
            out[min(count, len(out) - 1)], count = work.alone[part], count + 1
    return count if is_light and count <= len(out) else -1


@helper
def _keep_possible(graph: PartGraph, work: Pairing, joins: int) -> int:
    """Keep the errors that save weight and whose parts are all still chosen. Note each part's favourite."""
    kept = 0
    for join in range(joins):
        is_possible = work.savings[join] > 0
        for place in range(MAX_PARTS):
            part = graph.of_error[work.errors[join], place]
            is_possible, work.favourites[part] = is_possible & work.is_chosen[part], -1
        work.errors[kept], work.savings[kept] = work.errors[join], work.savings[join]
        kept += is_possible
    for join in range(kept):
        for place in range(MAX_PARTS):
            part = graph.of_error[work.errors[join], place]
            if work.favourites[part] < 0 or work.savings[join] > work.savings[work.favourites[part]]:
                work.favourites[part] = join
    return kept
