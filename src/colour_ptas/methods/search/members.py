"""The members of the ensemble: min-sum on noisy priors, ordered statistics, and the joining of parts.

A vector lane holds one member of one shot. A member's noise and its order of checks depend on its number
alone. Members run in stages, and a shot leaves once it has had as many as `Stopping` gives it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import typical_weight
from colour_ptas.methods.search.look_ahead import PartSearch, list_candidates, solve_parts
from colour_ptas.methods.search.min_sum import (
    LANES,
    MOST_STEPS,
    NOISE_PERIOD,
    Beliefs,
    PartGraph,
    filled,
    propagate,
    put,
    weigh_parts,
)
from colour_ptas.methods.search.ordered_statistics import (
    SOLVED,
    TOO_DENSE,
    UNEXPLAINED,
    Elimination,
    more_room,
    new_elimination,
    solve_one,
)
from colour_ptas.methods.search.pairing import Pairing, join_parts
from colour_ptas.methods.search.rivals import Merger, Rivals, offer
from colour_ptas.model.error_sets import ErrorLists
from colour_ptas.model.tanner import TannerGraph, list_differences, list_ones
from colour_ptas.runtime.jit import helper, kernel
from colour_ptas.runtime.lanes import scramble

# Min-sum has no unit of its own, so weights are scaled to make a typical one this many steps.
_TYPICAL_STEPS = 26
# In steps, these are the cap on a finite weight, and the mark of an infinite one.
_HEAVIEST, _RULED_OUT = 30_000, 2**15 - 1
_LARGEST_STAGE = 32  # A shot is checked again after at most so many members.
# A gap counts as this many typical weights wider than it is, so that a tie does not ask for endless members.
_NARROWEST_GAP = 0.15


class Priors(NamedTuple):
    """The errors' weights, as they are and in steps, in one row for all shots or one for each."""

    weights: NDArray[np.float64]
    steps: NDArray[np.int16]
    typical_weight: NDArray[np.float64]

    @classmethod
    def of(cls, weights: NDArray[np.float64]) -> "Priors":
        weights = np.ascontiguousarray(weights)  # Another layout would compile the kernel again.
        typical = np.array([typical_weight(row)[1] for row in weights])
        with np.errstate(over="ignore"):
            steps = np.minimum(np.rint(weights / typical[:, None] * _TYPICAL_STEPS), _HEAVIEST)
        return cls(weights, np.where(np.isinf(weights), _RULED_OUT, steps).astype(np.int16), typical)

    def restricted(self, shots: NDArray[np.intp], columns: NDArray[np.intp]) -> "Priors":
        rows = shots if len(self.weights) > 1 else np.zeros(1, dtype=np.intp)
        places = np.ix_(rows, columns)
        return Priors(self.weights[places], self.steps[places], self.typical_weight[rows])


class MemberGraphs(NamedTuple):
    """A check matrix as the members read it: by whole errors, and by parts.

    Doubts are kept for each *region* of rows. Rows that cannot affect the observables are in region -1.
    """

    errors: TannerGraph
    parts: PartGraph
    region_of_row: NDArray[np.int32]


class Scratch(NamedTuple):
    """``defects`` has a list for each lane. ``ratios``, ``is_found`` and ``nothing`` are by whole errors."""

    beliefs: Beliefs
    search: PartSearch
    pairing: Pairing
    defects: NDArray[np.uint32]
    found: NDArray[np.uint32]
    ratios: NDArray[np.int16]
    is_found: NDArray[np.bool_]
    nothing: NDArray[np.bool_]


class Member(NamedTuple):
    """How a member runs.

    Attributes:
        rounds: The rounds of min-sum.
        noise: Each part's prior gets the difference of two random numbers of steps, below this.
        candidates: A part is a candidate for ordered statistics if its belief is below so many steps.
        neighbours: Where those are not enough, this is the limit for the parts beside them.
        look_ahead: A cluster of candidates is reduced to this many times its prefix.
    """

    rounds: int
    noise: int
    candidates: int
    neighbours: int
    look_ahead: int


class Stopping(NamedTuple):
    """A shot gets ``scale * prefix / gap`` members, but at least ``least`` and at most ``most``.

    The prefix is the members' mean of their longest one (see `look_ahead`), over the code's distance. The gap
    is how much heavier the best correction in another class is, in typical weights. It counts as no more than
    the share ``widest_gap`` of the distance, also while no other class has been found.
    """

    least: int
    most: int
    scale: float = 0.0
    widest_gap: float = 0.7


class Run(NamedTuple):
    """One call of `run_members`.

    Attributes:
        distance: The code's distance, in typical weights.
        done: How many members the shots have had.
        seed: What is added to the members' numbers.
        keeps_class: Whether each shot must stay in the class of the correction that it starts from.
    """

    member: Member
    stopping: Stopping
    distance: float
    done: int = 0
    seed: int = 0
    keeps_class: bool = False


@kernel
def run_members(
    model: MemberGraphs,
    work: Scratch,
    merger: Merger,
    priors: Priors,
    run: Run,
    packed: NDArray[np.uint8],
    start: ErrorLists,
    rivals: Rivals,
    prefixes: NDArray[np.int64],
    refusals: NDArray[np.uint8],
) -> None:
    """Offer ``rivals`` each shot's row of ``start``, if there are rows, and then its members' corrections.

    Each member adds its longest prefix in each region to ``prefixes``. One that fails writes ``refusals``.
    """
    beliefs, is_shared, done = work.beliefs, len(priors.weights) == 1, run.done
    shots, count = np.empty(len(packed), np.int64), 0
    for shot in range(len(packed)):
        size = 0
        for column in start[shot] if len(start) else work.found[:0]:
            work.found[size] = column
            size += column < len(merger.classes)
        has_defects = list_ones(packed[shot], work.defects[0]) > 0
        if len(start) or not has_defects:
            offer(merger, priors.weights[0 if is_shared else shot], work.found[:size], rivals, shot, False)
        shots[count], count = shot, count + has_defects
    elimination, lane_sizes = new_elimination(model.errors, 0), np.empty(LANES, np.int64)
    lane_members = np.full(LANES, -1)
    if is_shared and count:
        weigh_parts(model.parts, beliefs)
    while count:
        count = _keep_doubtful(shots[:count], run, done, priors, rivals, prefixes, refusals)
        members = _stage_size(done, run.stopping.least)
        _shuffle_rows(model.parts, beliefs.row_order, run.seed + done)
        for first in range(0, count * members, LANES):
            lanes = min(LANES, count * members - first)
            for row in range(len(beliefs.signs)):
                put(beliefs.signs, row, filled(0))
            for lane in range(lanes):
                shot, member = shots[(first + lane) // members], run.seed + done + (first + lane) % members
                lane_sizes[lane] = list_ones(packed[shot], work.defects[lane])
                for row in work.defects[lane, : lane_sizes[lane]]:
                    beliefs.signs[row, lane] = -1
                if member != lane_members[lane]:
                    _write_noise(beliefs.noise, lane, member, run.member.noise)
                    lane_members[lane] = member
                for column in range(0 if is_shared else len(beliefs.weights)):
                    beliefs.weights[column, lane] = min(priors.steps[shot, column], MOST_STEPS)
            if not is_shared:
                weigh_parts(model.parts, beliefs)
            propagate(model.parts, beliefs, run.member.rounds)
            list_candidates(beliefs, work.search, run.member.candidates, lanes)
            for lane in range(lanes):
                shot, defects = shots[(first + lane) // members], work.defects[lane, : lane_sizes[lane]]
                own = 0 if is_shared else shot
                while True:
                    status, size = _correct(model, work, elimination, priors, own, run.member, lane, defects)
                    if status != TOO_DENSE or not more_room(elimination):
                        break
                    elimination = new_elimination(model.errors, more_room(elimination))
                refusals[shot] = max(refusals[shot], status)
                if status == SOLVED:
                    offer(merger, priors.weights[own], work.found[:size], rivals, shot, run.keeps_class)
                    for region in range(prefixes.shape[1]):
                        prefixes[shot, region] += work.search.prefixes[region]
        done += members


@helper
def _keep_doubtful(
    shots: NDArray[np.int64],
    run: Run,
    done: int,
    priors: Priors,
    rivals: Rivals,
    prefixes: NDArray[np.int64],
    refusals: NDArray[np.uint8],
) -> int:
    """Close up the list to the shots that need more members, and return their number."""
    stopping, kept = run.stopping, 0
    for shot in shots:
        is_doubtful = done < stopping.least
        if not is_doubtful and done < stopping.most:
            typical = priors.typical_weight[shot if len(priors.weights) > 1 else 0]
            gap = abs(rivals.weights[shot, 0] - rivals.weights[shot, 1]) / typical
            gap = min(gap + _NARROWEST_GAP, stopping.widest_gap * run.distance)
            is_doubtful = done * gap < stopping.scale * prefixes[shot, 0] / done / run.distance
        shots[kept] = shot
        kept += is_doubtful and refusals[shot] == SOLVED
    return kept


@helper
def _stage_size(done: int, least: int) -> int:
    """Stages have 1, 1, 1, 1, 2, 2, 4, 4, ... members, so that the last one wastes few."""
    size = 1
    while size < _LARGEST_STAGE and (4 * size <= done or 2 * size <= least - done):
        size *= 2
    return size


@helper
def _correct(
    model: MemberGraphs,
    work: Scratch,
    elimination: Elimination,
    priors: Priors,
    own: int,
    member: Member,
    lane: int,
    defects: NDArray[np.uint32],
) -> tuple[int, int]:
    """Write a lane's correction to ``work.found``, at row ``own`` of the priors. Return a status and size."""
    graph, beliefs, search = model.parts, work.beliefs, work.search
    status, count = solve_parts(
        graph.checks,
        model.region_of_row,
        beliefs,
        search,
        elimination,
        member.look_ahead,
        member.neighbours,
        lane,
        defects,
    )
    too_heavy = priors.typical_weight[own] * (MOST_STEPS / _TYPICAL_STEPS)
    parts, weights = search.chosen[:count], priors.weights[own]
    size = join_parts(graph, work.pairing, weights, too_heavy, parts, work.found[:-1])
    if status != SOLVED or size >= 0:
        return status, size
    # Some part is no error of its own, or too heavy for a byte. Ordered statistics on whole errors copes.
    for error in range(len(work.ratios)):
        ratio = np.int64(priors.steps[own, error])
        for part in graph.of_error[error]:
            if part < len(beliefs.means) - 1 and ratio < _HEAVIEST:
                ratio += beliefs.means[part, lane] - beliefs.priors[part, lane]
        work.ratios[error] = ratio
    for row in defects:
        search.is_defect[row] = True
    status = solve_one(model.errors, elimination, search.is_defect, work.ratios, work.is_found)
    for row in defects:
        search.is_defect[row] = False
    size = list_differences(work.is_found, work.nothing, work.found) if status == SOLVED else 0
    for error in work.found[:size]:
        if weights[error] == np.inf:  # Ordered statistics turns to a ruled-out error only when it must.
            return UNEXPLAINED, 0
    return status, size


@helper
def _write_noise(noise: NDArray[np.int8], lane: int, member: int, limit: int) -> None:
    """Member 0 has no noise."""
    for row in range(NOISE_PERIOD):
        bits = np.int64(scramble(np.uint64(member << 32 | row)))
        noise[row, lane] = (((bits & 0xFFFF) * limit >> 16) - ((bits >> 16 & 0xFFFF) * limit >> 16)) * (
            member > 0
        )


@helper
def _shuffle_rows(graph: PartGraph, order: NDArray[np.uint32], seed: int) -> None:
    """Shuffle each sector's rows by Fisher and Yates's method. Seed 0 leaves them, which suits the cache."""
    for sector in range(len(graph.sector_starts) - 1):
        first = np.int64(graph.sector_starts[sector, 0])
        for index in range(first, graph.sector_starts[sector + 1, 0]):
            other = np.int64(index)
            if seed:
                other -= np.int64(scramble(np.uint64(~seed << 32 | index)) % np.uint64(index - first + 1))
            order[index] = order[other]
            order[other] = graph.sector_rows[index]
