"""An exact search for corrections of up to three errors, by hashed symptoms.

Belief propagation prefers many likely errors to a few rare ones that flip many detectors. So the ensemble
can miss those, however many members it runs, and this search finds them.

Some error of a correction flips the first defect, and another flips a defect that is left. The third is
looked up by the hash of the rest.

That costs the square of the number of errors on a detector. A detector has far fewer *parts*, which are what
errors flip in one sector. So where only the class matters, the search first runs on parts, and goes on to
errors only if three parts explain some sector in another class.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.search.min_sum import PartGraph
from colour_ptas.methods.search.rivals import Merger, Rivals, offer
from colour_ptas.model.tanner import (
    SymptomTable,
    TannerGraph,
    cancel,
    columns_of,
    list_ones,
    look_up,
    rows_of,
    symptom_table,
)
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import helper, kernel
from colour_ptas.runtime.lanes import scramble

# A detector with more columns than this is too dense to be local noise.
_MAX_DEGREE = 1024


class Columns(NamedTuple):
    """Errors or parts, with a hash of each one's observables, and the most rows that any flips."""

    graph: TannerGraph
    table: SymptomTable
    classes: NDArray[np.uint64]
    widest: int


class FewErrors(NamedTuple):
    """A part weighs as much as its lightest error. Sectors that hold no observable are numbered -1."""

    errors: Columns
    parts: Columns
    part_weights: NDArray[np.float64]
    parts_of_error: NDArray[np.uint32]
    sector_of_row: NDArray[np.int32]


def few_errors(
    graph: TannerGraph,
    parts: PartGraph,
    weights: NDArray[np.float64],
    classes: NDArray[np.uint64],
    sector_of_row: NDArray[np.int32],
) -> FewErrors:
    errors, starts = parts.link_errors, parts.link_starts[:-1].astype(np.intp)
    # A part takes the class of an error that has no other part, if there is one. Such errors sort last.
    owners = np.repeat(np.arange(len(starts)), np.diff(parts.link_starts))
    alone = errors[np.lexsort((-weights[errors], parts.second_parts, owners))[parts.link_starts[1:] - 1]]
    part_weights = np.minimum.reduceat(weights[errors], starts)
    by_parts = _columns(parts.checks, part_weights, classes[alone])
    return FewErrors(_columns(graph, weights, classes), by_parts, part_weights, parts.of_error, sector_of_row)


def _columns(graph: TannerGraph, weights: NDArray[np.float64], classes: NDArray[np.uint64]) -> Columns:
    entries = np.ones(len(graph.column_rows), dtype=np.uint8), graph.column_rows, graph.column_starts
    table = symptom_table(scipy.sparse.csc_array(entries, (len(graph.row_starts) - 1, len(weights))), weights)
    return Columns(graph, table, classes, int(np.diff(graph.column_starts).max(initial=0)))


@kernel
def offer_few_errors(
    model: FewErrors,
    merger: Merger,
    weights: NDArray[np.float64],
    has_own_weights: bool,
    keeps_class: bool,
    packed: NDArray[np.uint8],
    rivals: Rivals,
) -> None:
    """Offer each shot its lightest correction of up to three errors, if that beats the one that it has."""
    rows = len(model.sector_of_row)
    defects, own_defects, found = np.empty(rows, np.uint32), np.empty(rows, np.uint32), np.empty(3, np.uint32)
    marks = np.zeros((2, rows), np.bool_)
    for shot in range(len(packed)):
        count, slot = list_ones(packed[shot], defects), int(rivals.weights[shot, 1] < rivals.weights[shot, 0])
        if not 0 < count <= 3 * model.errors.widest:
            continue
        own, limit = weights[shot if len(weights) > 1 else 0], rivals.weights[shot, slot]
        held, part_limit = (
            rivals.columns[shot, slot, : rivals.sizes[shot, slot]],
            np.inf if has_own_weights else limit,
        )
        if keeps_class or _has_rival_parts(
            model, held, part_limit, defects[:count], own_defects, marks, found
        ):
            size = _search(model.errors, own, limit, False, np.uint64(0), defects[:count], marks, found)
            if size:
                offer(merger, own, found[:size], rivals, shot, keeps_class)


@helper
def _has_rival_parts(
    model: FewErrors,
    held: NDArray[np.uint32],
    limit: float,
    defects: NDArray[np.uint32],
    own_defects: NDArray[np.uint32],
    marks: NDArray[np.bool_],
    found: NDArray[np.uint32],
) -> bool:
    """Say if three parts below the limit explain a sector, in another class than the errors ``held`` do."""
    graph, sectors = model.parts.graph, model.sector_of_row
    for first in defects:
        count, its_class = 0, np.uint64(0)
        for row in defects:
            own_defects[count] = row
            count += sectors[row] == sectors[first]
        if sectors[first] < 0 or own_defects[0] != first:  # The first defect of a sector stands for it.
            continue
        for error in held:
            for part in model.parts_of_error[error]:
                is_part = part < len(model.part_weights)
                if is_part and sectors[graph.column_rows[graph.column_starts[part]]] == sectors[first]:
                    its_class ^= model.parts.classes[part]
        if _search(
            model.parts, model.part_weights, limit, True, its_class, own_defects[:count], marks, found
        ):
            return True
    return False


@helper
def _search(
    columns: Columns,
    weights: NDArray[np.float64],
    limit: float,
    avoids: bool,
    avoided_class: np.uint64,
    defects: NDArray[np.uint32],
    marks: NDArray[np.bool_],
    out: NDArray[np.uint32],
) -> int:
    """Write the lightest columns below the limit that flip these defects. Return their number, or 0."""
    graph, table, is_on, size, key = columns.graph, columns.table, marks[0], 0, np.uint64(0)
    if len(defects) > 3 * columns.widest:
        return 0
    for row in defects:
        is_on[row], key = True, key ^ scramble(np.uint64(row))
    row = _sparsest(graph, defects, is_on, -1)
    for first in columns_of(graph, row)[:_MAX_DEGREE]:
        if weights[first] >= limit:
            continue
        left, rest = len(defects), key ^ table.hashes[first]
        for row in rows_of(graph, first):
            left, is_on[row] = left + 1 - 2 * is_on[row], not is_on[row]
        row = _sparsest(graph, rows_of(graph, first), is_on, _sparsest(graph, defects, is_on, -1))
        seconds = columns_of(graph, max(row, 0))[:_MAX_DEGREE]
        for row in rows_of(graph, first):
            is_on[row] = not is_on[row]
        allow_interrupt(len(seconds))
        # With no defect left, one turn of this loop takes the first column alone.
        for index in range(1 if not left else len(seconds) if left <= 2 * columns.widest else 0):
            second = np.int64(seconds[index]) if left else -1
            last = rest ^ table.hashes[second] if left else rest
            third = np.int64(look_up(table, last)) if last else -1
            if (last and third < 0) or (first == second) | (first == third) or second == third >= 0:
                continue
            chosen, weight, its_class = (np.int64(first), second, third), 0.0, np.uint64(0)
            for column in chosen:
                if column >= 0:
                    weight, its_class = weight + weights[column], its_class ^ columns.classes[column]
            is_better = weight < limit and not (avoids and its_class == avoided_class)
            if is_better and _explain(graph, chosen, defects, marks[1]):
                limit, size = weight, 1 + int(second >= 0) + int(third >= 0)
                out[0], out[1], out[2] = chosen
    for row in defects:
        is_on[row] = False
    return size


@helper
def _sparsest(graph: TannerGraph, rows: NDArray[np.uint32], is_on: NDArray[np.bool_], best: int) -> int:
    """Return whichever has the fewest columns, of ``best`` and those of these rows that are on, or -1."""
    fewest = np.int64(len(columns_of(graph, best))) if best >= 0 else len(graph.row_columns) + 1
    for row in rows:
        degree = np.int64(graph.row_starts[row + 1]) - np.int64(graph.row_starts[row])
        if is_on[row] & (degree < fewest):
            best, fewest = np.int64(row), degree  # type: ignore[assignment]
    return best


@helper
def _explain(
    graph: TannerGraph, columns: tuple[int, int, int], defects: NDArray[np.uint32], marks: NDArray[np.bool_]
) -> bool:
    """Say whether columns flip just these defects, since hashes can collide."""
    for row in defects:
        marks[row] = True
    is_equal = cancel(graph, columns, marks)
    for row in defects:
        is_equal, marks[row] = is_equal and not marks[row], False
    return is_equal
