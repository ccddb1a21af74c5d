"""Ordered statistics decoding of order zero (Panteleev and Kalachev, arXiv 1904.02703).

It solves a syndrome on the likeliest independent columns. Only a row with odd parity is ever made a pivot,
on its likeliest column. Even rows that remain would get pivots of value zero, so the answer is that of a
full elimination, at the cost of the clusters of defects alone. A reduced row is held as the set of original
rows that it is the sum of, so its columns are never written out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model.tanner import TannerGraph, columns_of, list_differences, rows_of
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import helper, inlined, kernel

SOLVED, UNEXPLAINED, TOO_DENSE = range(3)
_MAX_LINKS = 2**23
_NONE = 2**63 - 1
# A link says that an original row is a term of a reduced row. Two equal links cancel.
_REDUCED, _ORIGINAL, _NEXT_TERM, _NEXT_USE = range(4)
# What is known of each row.
_ODD, _PIVOTED, _FIRST_TERM, _FIRST_USE, _SORTED, _MARK = range(6)


class Elimination(NamedTuple):
    """Scratch space for `solve_one`.

    Attributes:
        rows: The state of each row.
        links: A pool for linked lists.
        keys: Each row's columns, with their ratios in the high bits. They are sorted only as far as read.
        terms: The original rows of each pivot, end to end.
        pivots: Each pivot's column, and where its terms end.
        queue: Rows that have been odd.
        found: Rows in which a column occurs.
    """

    rows: NDArray[np.int32]
    links: NDArray[np.int32]
    keys: NDArray[np.int64]
    terms: NDArray[np.uint32]
    pivots: NDArray[np.uint32]
    queue: NDArray[np.uint32]
    found: NDArray[np.uint32]


@inlined
def new_elimination(graph: TannerGraph, room: int) -> Elimination:
    """Make room for so many links. Local noise seldom needs more than the graph has rows."""
    rows = len(graph.row_starts) - 1
    room += 2 * rows
    return Elimination(
        np.empty((rows, 6), np.int32),
        np.empty((room, 4), np.int32),
        np.empty(len(graph.row_columns), np.int64),
        np.empty(room + rows, np.uint32),
        np.empty((rows + 1, 2), np.uint32),
        np.empty(room + rows, np.uint32),
        np.empty(2 * room, np.uint32),
    )


@helper
def more_room(work: Elimination) -> int:
    """Return the room to try after `TOO_DENSE`, or 0 at the limit."""
    return min(8 * len(work.links), _MAX_LINKS) if len(work.links) < _MAX_LINKS else 0


@kernel
def solve_from_ratios(
    graph: TannerGraph, syndromes: NDArray[np.bool_], log_ratios: NDArray[np.int16], chosen: NDArray[np.bool_]
) -> None:
    """Take the columns of negative log-likelihood ratio, and mend what is left on the least certain columns.

    Few defects are left to mend. On too much fill-in, a shot's row of ``chosen`` stays as it is.
    """
    residual, certainty = np.empty(syndromes.shape[1], np.bool_), np.empty(chosen.shape[1], np.int16)
    likely, nothing = np.empty(chosen.shape[1], np.bool_), np.zeros(chosen.shape[1], np.bool_)
    members, work = np.empty(chosen.shape[1], np.uint32), new_elimination(graph, 0)
    for shot in range(len(syndromes)):
        own, out = log_ratios[shot], chosen[shot]
        for row in range(len(residual)):
            residual[row] = syndromes[shot, row]
        for column in range(len(own)):
            certainty[column], likely[column] = abs(max(own[column], 1 - 2**15)), own[column] < 0
        taken = members[: list_differences(likely, nothing, members)]
        for member in taken:
            for row in rows_of(graph, member):
                residual[row] ^= True
        while True:
            status = solve_one(graph, work, residual, certainty, out)
            if status != TOO_DENSE or not more_room(work):
                break
            work = new_elimination(graph, more_room(work))
        if status == SOLVED:
            for member in taken:
                out[member] ^= True


@helper
def solve_one(
    graph: TannerGraph,
    work: Elimination,
    syndrome: NDArray[np.bool_],
    log_ratios: NDArray[np.int16],
    chosen: NDArray[np.bool_],
) -> int:
    """Return `SOLVED` and overwrite ``chosen``, or return `UNEXPLAINED` or `TOO_DENSE`."""
    rows, links, queue = work.rows, work.links, work.queue
    queued = 0
    for row in range(len(rows)):
        rows[row, _ODD], rows[row, _PIVOTED], rows[row, _MARK] = syndrome[row], 0, 0
        rows[row, _FIRST_TERM] = rows[row, _FIRST_USE] = rows[row, _SORTED] = -1
        queue[queued] = row
        queued += syndrome[row]
    used_links = pivots = position = work.pivots[0, 1] = 0
    while position < queued:
        row, position = queue[position], position + 1
        if rows[row, _PIVOTED] or not rows[row, _ODD]:
            continue
        terms = work.terms[work.pivots[pivots, 1] :]
        terms = terms[: _list_terms(work, row, terms)]
        allow_interrupt(200 * len(terms))
        key = _likeliest_column(graph, work, terms, log_ratios)
        if key == _NONE:
            return UNEXPLAINED
        column = key & 0xFFFFFFFF
        rows[row, _PIVOTED], work.pivots[pivots, 0] = 1, column
        work.pivots[pivots + 1, 1] = work.pivots[pivots, 1] + len(terms)
        pivots += 1
        for other in work.found[: _list_rows_with(graph, work, column)]:
            if used_links + len(terms) > len(links) - len(rows):
                return TOO_DENSE
            rows[other, _ODD] ^= 1
            queue[queued] = other
            queued += rows[other, _ODD]
            for term in terms:
                links[used_links, _REDUCED], links[used_links, _NEXT_TERM] = other, rows[other, _FIRST_TERM]
                links[used_links, _ORIGINAL], links[used_links, _NEXT_USE] = term, rows[term, _FIRST_USE]
                rows[other, _FIRST_TERM] = rows[term, _FIRST_USE] = used_links
                used_links += 1
    for column in range(len(chosen)):
        chosen[column] = False
    for pivot in range(pivots - 1, -1, -1):  # marks now hold the syndrome of the later pivots' columns
        on = 1
        for term in work.terms[work.pivots[pivot, 1] : work.pivots[pivot + 1, 1]]:
            on ^= rows[term, _MARK]
        if on:
            chosen[work.pivots[pivot, 0]] = True
            for term in rows_of(graph, work.pivots[pivot, 0]):
                rows[term, _MARK] ^= 1
    return SOLVED


@helper
def _keep_marked(rows: NDArray[np.int32], listed: NDArray[np.uint32], count: int) -> int:
    """Close up a list to one copy of each marked row, and clear the marks."""
    kept = 0
    for index in range(count):
        listed[kept] = row = listed[index]
        kept += rows[row, _MARK]
        rows[row, _MARK] = 0
    return kept


@helper
def _list_terms(work: Elimination, row: int, out: NDArray[np.uint32]) -> int:
    out[0], work.rows[row, _MARK] = row, 1
    count, link = 1, work.rows[row, _FIRST_TERM]
    while link >= 0:
        out[count] = term = work.links[link, _ORIGINAL]
        work.rows[term, _MARK] ^= 1
        count, link = count + 1, work.links[link, _NEXT_TERM]
    return _keep_marked(work.rows, out, count)


@helper
def _list_rows_with(graph: TannerGraph, work: Elimination, column: int) -> int:
    """List in ``found`` the reduced rows that hold a column, and are no pivots yet."""
    rows, count = work.rows, 0
    for original in rows_of(graph, column):
        row, link = np.int64(original), rows[original, _FIRST_USE]
        while True:
            if not rows[row, _PIVOTED]:
                work.found[count] = row
                rows[row, _MARK] ^= 1
                count += 1
            if link < 0:
                break
            row, link = work.links[link, _REDUCED], work.links[link, _NEXT_USE]
    return _keep_marked(rows, work.found, count)


@helper
def _likeliest_column(
    graph: TannerGraph, work: Elimination, terms: NDArray[np.uint32], log_ratios: NDArray[np.int16]
) -> int:
    """Return the lowest key among the columns that lie in an odd number of these rows."""
    rows, best = work.rows, _NONE
    for term in terms:
        rows[term, _MARK] = 1
    for term in terms:
        keys = work.keys[graph.row_starts[term] : graph.row_starts[term + 1]]
        if rows[term, _SORTED] < 0:
            rows[term, _SORTED] = 0
            for index, column in enumerate(columns_of(graph, term)):
                keys[index] = np.int64(log_ratios[column]) << 32 | column
        for index in range(len(keys)):
            if index == rows[term, _SORTED]:
                _move_lowest_first(keys[index:])
                rows[term, _SORTED] += 1
            if keys[index] >= best:
                break
            odd = 0
            for row in rows_of(graph, keys[index] & 0xFFFFFFFF):
                odd ^= rows[row, _MARK]
            if odd:
                best = keys[index]
                break
    for term in terms:
        rows[term, _MARK] = 0
    return best


@helper
def _move_lowest_first(keys: NDArray[np.int64]) -> None:
    first = lowest = keys[0]
    for index in range(len(keys)):
        lowest = min(lowest, keys[index])
    for index in range(len(keys)):  # two loops with no branch, which LLVM vectorises
        keys[index] = first if keys[index] == lowest else keys[index]
    keys[0] = lowest
