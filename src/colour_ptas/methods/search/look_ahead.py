"""Ordered statistics with a look ahead, on the few parts that beliefs find likely.

Those *candidates* fall into clusters that share no row. Each cluster is reduced by Gauss-Jordan elimination,
likeliest part first, until its defects are explained. The number of parts that this takes is its *prefix*.
Then some more parts are reduced. Each one that depends on earlier ones closes a cycle, which is added to
the solution if that makes it lighter.

Clusters are small, so their rows are held as dense sets of bits. Where the candidates are not enough, the
sparse elimination of `ordered_statistics` finds the missing parts among all of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.search.merging import Connections, label_connected, new_connections
from colour_ptas.methods.search.min_sum import LANES, NOISE_PERIOD, Beliefs, get, lanes_below
from colour_ptas.methods.search.ordered_statistics import SOLVED, Elimination, solve_one
from colour_ptas.model.tanner import TannerGraph, columns_of, entries_of, list_differences, rows_of
from colour_ptas.runtime.jit import helper, inlined
from colour_ptas.runtime.lanes import leading_zeros, lowest_one, short_loop

# A cluster's bits take memory in the square of its rows, so a larger one gets the sparse elimination alone.
_MAX_CLUSTER_ROWS = 4096
_MAX_PASSES = 4
_PARTS, _ROWS, _LAST_DEFECT, _END = range(4)


class Cluster(NamedTuple):
    """Scratch space for one cluster. Rows are numbered as parts meet them. A pivot takes its row's number.

    Attributes:
        number_of_row: That number.
        next_defects: For each defect, another one in its cluster, or -1. This is a linked list.
        images: For each row, the set of pivots and other rows that it is the sum of.
        holders: For each row that is no pivot, the set of rows whose image holds it.
        solution: The image of the syndrome.
        free: The set of rows that are no pivots.
        image: The image of the present part.
        parts: The part of each pivot, and after those of each part that closes a cycle.
        changes: By how much flipping it would change the solution's weight.
        is_on: Whether it is in the solution.
        cycles: The entries of ``parts`` in each cycle, end to end. The one that closes a cycle comes last.
    """

    number_of_row: NDArray[np.uint32]
    next_defects: NDArray[np.int32]
    images: NDArray[np.int64]
    holders: NDArray[np.int64]
    solution: NDArray[np.int64]
    free: NDArray[np.int64]
    image: NDArray[np.int64]
    parts: NDArray[np.uint32]
    changes: NDArray[np.int32]
    is_on: NDArray[np.bool_]
    cycles: NDArray[np.uint32]


class PartSearch(NamedTuple):
    """Scratch space for `solve_parts`.

    Attributes:
        candidates: Each lane's candidates. ``counts`` says how many it has.
        is_defect: For each row, whether it is a defect that is still to explain.
        chosen: The parts of the solution. One that is listed twice cancels.
        prefixes: For each region, the longest prefix of a cluster in it.
        ordered: Candidates, likeliest first. ``connections`` labels their clusters.
        grouped: The same, cluster by cluster.
        sizes: Each cluster's numbers of parts and rows, its last defect, and where it ends in ``grouped``.
        buckets: For the counting sort.
        ratios: With ``found`` and ``nothing``, the input and output of the sparse elimination.
    """

    candidates: NDArray[np.uint32]
    counts: NDArray[np.int64]
    is_defect: NDArray[np.bool_]
    chosen: NDArray[np.uint32]
    prefixes: NDArray[np.int64]
    ordered: NDArray[np.uint32]
    connections: Connections
    grouped: NDArray[np.uint32]
    sizes: NDArray[np.int32]
    buckets: NDArray[np.int32]
    ratios: NDArray[np.int16]
    found: NDArray[np.bool_]
    nothing: NDArray[np.bool_]
    cluster: Cluster


def new_part_search(graph: TannerGraph, regions: int) -> PartSearch:
    rows, parts = len(graph.row_starts) - 1, len(graph.column_starts)
    most = min(rows, _MAX_CLUSTER_ROWS)
    words = most // 64 + 1
    cluster = Cluster(
        np.empty(rows, np.uint32),
        np.empty(rows, np.int32),
        np.empty(most * words, np.int64),
        np.empty(most * words, np.int64),
        np.empty(words, np.int64),
        np.empty(words, np.int64),
        np.empty(words, np.int64),
        np.empty(most + parts, np.uint32),
        np.empty(most + parts, np.int32),
        np.empty(most + parts, bool),
        np.empty(4 * len(graph.row_columns) + most, np.uint32),
    )
    return PartSearch(
        candidates=np.empty((LANES, parts), np.uint32),
        counts=np.empty(LANES, np.int64),
        is_defect=np.zeros(rows, bool),
        chosen=np.empty(2 * parts, np.uint32),
        prefixes=np.empty(regions + 1, np.int64),
        ordered=np.empty(parts, np.uint32),
        connections=new_connections(graph),
        grouped=np.empty(parts, np.uint32),
        sizes=np.empty((parts, 4), np.int32),
        buckets=np.empty(257, np.int32),
        ratios=np.empty(parts - 1, np.int16),
        found=np.zeros(parts - 1, bool),
        nothing=np.zeros(parts - 1, bool),
        cluster=cluster,
    )


@helper
def list_candidates(beliefs: Beliefs, work: PartSearch, limit: int, used_lanes: int) -> None:
    for lane in range(LANES):
        work.counts[lane] = 0
    for part in range(len(beliefs.means) - 1):
        lanes = lanes_below(get(beliefs.means, part), limit) & ~(-2 << used_lanes - 1)
        while lanes:
            lane = np.uint64(lowest_one(lanes))  # type: ignore[assignment]
            work.candidates[lane, np.uint64(work.counts[lane])] = part
            work.counts[lane] += 1
            lanes &= lanes - 1


@helper
def solve_parts(
    graph: TannerGraph,
    region_of_row: NDArray[np.int32],
    beliefs: Beliefs,
    work: PartSearch,
    elimination: Elimination,
    factor: int,
    wider_limit: int,
    lane: int,
    defects: NDArray[np.uint32],
) -> tuple[int, int]:
    """Choose parts that explain a lane's defects. Return a status, and the length of ``work.chosen``."""
    for row in defects:
        work.is_defect[row] = True
    for region in range(len(work.prefixes)):
        work.prefixes[region] = 0
    candidates, status, chosen, left = work.candidates[lane, : work.counts[lane]], SOLVED, 0, len(defects)
    for is_last in (False, True):
        kept = 0
        for index in range(_group(graph, beliefs.means, lane, candidates, work)):
            sizes = work.sizes[work.connections.labels[index]]
            parts = work.grouped[sizes[_END] - sizes[_PARTS] : sizes[_END]]
            prefix, entries, length = _reduce(graph, work.cluster, parts, sizes, factor)
            if not prefix:
                for part in parts:
                    work.ordered[kept], kept = part, kept + 1
                continue
            if length:
                _add_lighter_cycles(work.cluster, beliefs, lane, sizes[_ROWS], entries, length)
            for entry in range(entries):
                short_loop()
                work.chosen[chosen] = work.cluster.parts[entry]
                chosen += work.cluster.is_on[entry]
            row = sizes[_LAST_DEFECT]
            region = region_of_row[row]
            work.prefixes[region] = max(work.prefixes[region], prefix)
            while row >= 0:
                work.is_defect[row], row, left = False, work.cluster.next_defects[row], left - 1
        if not left:
            break
        for part in range(len(work.ratios)):
            work.ratios[part] = beliefs.means[part, lane]
        status = solve_one(graph, elimination, work.is_defect, work.ratios, work.found)
        if status != SOLVED:
            break
        if not is_last:
            for part in work.grouped[: list_differences(work.found, work.nothing, work.grouped)]:
                for row in rows_of(graph, part):
                    for other in columns_of(graph, row):
                        work.found[other] |= work.ratios[other] < wider_limit
            for part in work.ordered[:kept]:
                work.found[part] = True
        count = list_differences(work.found, work.nothing, work.grouped)
        candidates = work.grouped[:count]
    if left and status == SOLVED:  # A cluster is too large, so its solution is taken as it is.
        for part in candidates:
            work.chosen[chosen], chosen = part, chosen + 1
            work.prefixes[region_of_row[graph.column_rows[graph.column_starts[part]]]] = _MAX_CLUSTER_ROWS
    for row in defects:
        work.is_defect[row] = False
    return status, chosen


@helper
def _group(
    graph: TannerGraph, means: NDArray[np.int8], lane: int, candidates: NDArray[np.uint32], work: PartSearch
) -> int:
    """Sort the candidates by belief and then by cluster, with two counting sorts, and measure the clusters.

    Returns how many clusters hold a defect. Their labels are left at the start of ``connections.labels``.
    """
    buckets, count, sizes = work.buckets, len(candidates), work.sizes
    for bucket in range(len(buckets)):
        buckets[bucket] = 0
    for part in candidates:
        buckets[means[part, lane] + 129] += 1
    total = 0
    for bucket in range(len(buckets)):
        total += buckets[bucket]
        buckets[bucket] = total
    for part in candidates:
        bucket = means[part, lane] + 128
        work.ordered[buckets[bucket]] = part
        buckets[bucket] += 1
    rows, labels = label_connected(graph, work.ordered[:count], work.connections), work.connections.labels
    for label in range(count):
        sizes[label, _PARTS], sizes[label, _ROWS], sizes[label, _LAST_DEFECT] = 0, 0, -1
        sizes[labels[label], _PARTS] += 1
    for place in range(rows):
        row, label = work.connections.rows[place], work.connections.labels_of_rows[place]
        work.cluster.number_of_row[row] = sizes[label, _ROWS]
        work.cluster.next_defects[row] = last = sizes[label, _LAST_DEFECT]
        sizes[label, _LAST_DEFECT] += (np.int64(row) - last) * work.is_defect[row]
        sizes[label, _ROWS] += 1
    total = clusters = 0
    for index in range(count):  # A cluster's label is the index of its first part.
        sizes[index, _END], total, label = total, total + sizes[index, _PARTS], labels[index]
        work.grouped[np.uint32(sizes[label, _END])] = work.ordered[index]
        sizes[label, _END] += 1
        labels[clusters] = index
        clusters += sizes[index, _LAST_DEFECT] >= 0
    return clusters


@helper
def _reduce(
    graph: TannerGraph, cluster: Cluster, parts: NDArray[np.uint32], sizes: NDArray[np.int32], factor: int
) -> tuple[int, int, int]:
    """Return a cluster's prefix, or 0 if it fails, and the lengths of its ``parts`` and ``cycles``."""
    rows = np.int64(sizes[_ROWS])
    if rows > _MAX_CLUSTER_ROWS:
        return 0, 0, 0
    words, images, holders = (rows + 63) >> 6, cluster.images, cluster.holders
    solution, free, image = cluster.solution, cluster.free, cluster.image
    for word in range(words):
        short_loop()
        solution[word], free[word] = 0, -1
    for place in range(rows * words if words > 1 else 0):
        images[place] = holders[place] = 0
    for row in range(rows):
        short_loop()
        images[np.uint64(row * words + (row >> 6))] = holders[np.uint64(row * words + (row >> 6))] = 1 << (
            row & 63
        )
    row = sizes[_LAST_DEFECT]
    while row >= 0:
        solution[cluster.number_of_row[row] >> 6] |= 1 << (cluster.number_of_row[row] & 63)
        row = cluster.next_defects[row]
    entries, length, prefix = rows, 0, 0
    for reduced, part in enumerate(parts):
        if prefix and reduced >= factor * prefix:
            break
        pivot = -1
        for word in range(words):
            short_loop()
            bits = 0
            for entry in entries_of(graph.column_starts, part):
                short_loop()
                bits ^= images[np.uint64(cluster.number_of_row[graph.column_rows[entry]] * words + word)]
            image[word], bits = bits, bits & free[word]
            # The row that was met last is in the fewest images, so it makes the cheapest pivot.
            pivot = 64 * word + 63 - leading_zeros(bits) if bits else pivot
        if pivot < 0:
            if length + rows < len(cluster.cycles):
                for word in range(words):
                    bits = image[word]
                    while bits:
                        cluster.cycles[np.uint64(length)] = 64 * word + lowest_one(bits)
                        length, bits = length + 1, bits & bits - 1
                cluster.cycles[length], cluster.parts[entries], cluster.is_on[entries] = entries, part, False
                length, entries = length + 1, entries + 1
            continue
        word, place, unexplained = pivot >> 6, pivot & 63, 0
        is_needed, cluster.parts[pivot] = solution[word] >> place & 1, part
        free[word] ^= 1 << place
        image[word] ^= 1 << place
        for word in range(words):
            bits = holders[np.uint64(pivot * words + word)]
            while bits:
                _add(images, (64 * word + lowest_one(bits)) * words, image, 0, words)
                bits &= bits - 1
            bits = image[word] & free[word]
            while bits:
                _add(holders, (64 * word + lowest_one(bits)) * words, holders, pivot * words, words)
                bits &= bits - 1
            solution[word] ^= image[word] & -is_needed
            unexplained |= solution[word] & free[word]
        if not prefix and not unexplained:
            prefix = reduced + 1
    for row in range(rows):
        short_loop()
        cluster.is_on[row] = solution[row >> 6] >> (row & 63) & 1
    return prefix, entries, length  # type: ignore[return-value]


@inlined
def _add(target: NDArray[np.int64], start: int, source: NDArray[np.int64], first: int, words: int) -> None:
    for word in range(words):
        short_loop()
        target[np.uint64(start + word)] ^= source[np.uint64(first + word)]


@helper
def _add_lighter_cycles(
    cluster: Cluster, beliefs: Beliefs, lane: int, rows: int, entries: int, length: int
) -> None:
    """A part weighs its latest prior, which knows of the other sectors, without the noise."""
    cycles, changes = cluster.cycles[:length], cluster.changes
    for entry in range(entries):
        part = min(cluster.parts[entry], len(beliefs.priors) - 1)  # A row that is no pivot has no part.
        weight = beliefs.priors[part, lane] - beliefs.noise[part % NOISE_PERIOD, lane]
        changes[entry] = -weight if cluster.is_on[entry] else weight
    for _ in range(_MAX_PASSES):
        start, change, has_gained = 0, 0, False
        for index, entry in enumerate(cycles):
            change += changes[entry]
            if entry >= rows:
                if change < 0:
                    has_gained = True
                    for flipped in cycles[start : index + 1]:
                        changes[flipped], cluster.is_on[flipped] = (
                            -changes[flipped],
                            not cluster.is_on[flipped],
                        )
                start, change = index + 1, 0
        if not has_gained:
            return
