"""An ensemble of belief propagation with ordered statistics, merged by weight. It proves nothing.

A shot gets one *member*, which is one run of the two (see `members`). It gets more while it is in doubt. That
is so if ordered statistics had to try many errors, and above all if another logical class is nearly as light.

A long memory is cut into overlapping *segments*, along the layers of a breadth-first search over its
detectors. One member decodes the whole, and the others run only on the segments that are in doubt.

Tesseract's BP-OSD branch also splits the sectors and puts shots in lanes, and Vibe (arXiv 2508.15743) is an
ensemble of serial min-sum decoders.
"""

import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.search.few_errors import FewErrors, few_errors, offer_few_errors
from colour_ptas.methods.search.look_ahead import new_part_search
from colour_ptas.methods.search.members import (
    Member,
    MemberGraphs,
    Priors,
    Run,
    Scratch,
    Stopping,
    run_members,
)
from colour_ptas.methods.search.min_sum import LANES, new_beliefs, part_graph
from colour_ptas.methods.search.ordered_statistics import TOO_DENSE, UNEXPLAINED
from colour_ptas.methods.search.pairing import new_pairing
from colour_ptas.methods.search.rivals import Merger, Rivals, new_merger
from colour_ptas.model import Model
from colour_ptas.model.composites import find_sectors
from colour_ptas.model.error_sets import ErrorLists, listed_parities, with_rows
from colour_ptas.model.shots import RefusedShot, ShotWeights, UnexplainedShot, pack, unpack
from colour_ptas.model.tanner import column_hashes, tanner_graph

# To estimate a gap or the distance, each observable needs a search of its own, so their number is limited.
MAX_GAP_OBSERVABLES = 12
_ASSUMED_DISTANCE = 4.0  # This many typical weights stand in for a distance that cannot be estimated.
_MIN_OVERLAP = 3  # Segments share at least so many layers of detectors.
_NO_START = np.zeros((0, 0), dtype=np.uint32)


class DenseShot(RefusedShot):
    def __str__(self) -> str:
        return (
            f"The errors that could explain shot {self.shot} are too densely linked for elimination. "
            "This decoder is built for local noise."
        )


class Effort(NamedTuple):
    """The ensemble's settings.

    Attributes:
        member: How each member runs.
        doubtful_member: How one runs on a shot that is known to be hard.
        forced_member: How one runs with an observable flipped, where beliefs favour few parts.
        for_class: How many members choose a shot's class.
        for_doubtful_class: The same, for shots that are known to be hard.
        for_weight: How many more lighten its correction, if that or the gap is wanted.
        for_gap: How many more seek a correction with one observable flipped.
        segment_overlap: The layers of detectors that segments share, for each typical weight of the distance.
        segment_stride: How far apart segments start, in overlaps.
    """

    member: Member
    doubtful_member: Member
    forced_member: Member
    for_class: Stopping
    for_doubtful_class: Stopping
    for_weight: Stopping
    for_gap: Stopping
    segment_overlap: float
    segment_stride: float


class _Segment(NamedTuple):
    columns: NDArray[np.intp]
    checks: scipy.sparse.csc_array
    graphs: MemberGraphs
    few: FewErrors


class _Outcome(NamedTuple):
    """What `run_members` writes."""

    rivals: Rivals
    prefixes: NDArray[np.int64]
    refusals: NDArray[np.uint8]

    @classmethod
    def empty(cls, shots: int, rows: int, start: ErrorLists = _NO_START, regions: int = 1) -> "_Outcome":
        rivals = Rivals.empty(shots, max(rows + 1, start.shape[1]))
        return cls(rivals, np.zeros((shots, regions), dtype=np.int64), np.zeros(shots, dtype=np.uint8))


class Ensemble:
    """Light corrections for any model. Syndromes are bit-packed."""

    def __init__(self, model: Model, effort: Effort) -> None:
        self._model, self._effort = model, effort
        self._priors, self._classes = Priors.of(model.weights[None]), column_hashes(model.flips)
        self._graph = tanner_graph(model.checks)
        self._sector_of_row, self._is_logical = _sectors_in_turn(model)

    def correct(
        self, packed: NDArray[np.uint8], weights: ShotWeights, *, in_doubt: bool = False
    ) -> ErrorLists:
        """Return the lightest correction found for each syndrome, while its class was in doubt."""
        (whole, segments), priors = self._pieces, self._priors_of(weights)
        effort = self._effort
        member, stopping = (
            (effort.doubtful_member, effort.for_doubtful_class)
            if in_doubt
            else (effort.member, effort.for_class)
        )
        run = Run(member, stopping, self._distance or _ASSUMED_DISTANCE)
        outcome = _Outcome.empty(len(packed), self._model.num_detectors, regions=len(segments) or 1)
        first = run._replace(stopping=Stopping(1, 1)) if segments else run
        _solve(whole, priors, weights is not None, first, packed, _NO_START, outcome)
        UnexplainedShot.raise_first(outcome.refusals == UNEXPLAINED)
        DenseShot.raise_first((outcome.refusals == TOO_DENSE) & np.isinf(outcome.rivals.weights).all(axis=1))
        chosen = outcome.rivals.best(self._model.num_mechanisms)
        for segment, prefixes in zip(segments, outcome.prefixes.T, strict=False):
            members = run.stopping.scale * prefixes / run.distance / (run.stopping.widest_gap * run.distance)
            if len(shots := np.flatnonzero(members > 1)):
                chosen = self._improve(segment, priors, run._replace(done=1), chosen, shots, prefixes[shots])
        return chosen

    def lighten(self, weights: ShotWeights, chosen: ErrorLists) -> ErrorLists:
        """Return corrections that are no heavier, with the same syndromes and flips."""
        (whole, segments), priors, effort = self._pieces, self._priors_of(weights), self._effort
        distance = self._distance or _ASSUMED_DISTANCE
        run = Run(effort.member, effort.for_weight, distance, seed=effort.for_class.most, keeps_class=True)
        for segment in segments or [whole]:
            chosen = self._improve(segment, priors, run, chosen, np.arange(len(chosen)), 0)
        return chosen

    def estimate_gap(
        self, packed: NDArray[np.uint8], weights: ShotWeights, chosen: ErrorLists
    ) -> tuple[NDArray[np.float64], ErrorLists]:
        """Run more members, and then others with each observable as a detector of the other value.

        The first kind are likelier to find a close rival, and the second kind are sure to find some rival.
        Returns by how much the best correction found in another class outweighs the best in ``chosen``'s, or
        0 if it is lighter. The lightest correction of all comes second.
        """
        if not self._model.num_observables:
            return np.full(len(packed), np.inf), chosen
        effort, priors = self._effort, self._priors_of(weights)
        outcome = _Outcome.empty(len(packed), self._model.num_detectors, chosen)
        run = Run(effort.member, effort.for_weight, self._distance or _ASSUMED_DISTANCE)
        whole = self._pieces[0].graphs
        whole = whole._replace(region_of_row=np.minimum(whole.region_of_row, 0))
        _run(whole, new_merger(self._graph, self._classes), priors, run, packed, chosen, outcome)
        rivals = self._force_observables(packed, priors, chosen, effort.for_gap, outcome)
        own_class = np.bitwise_xor.reduce(np.append(self._classes, np.uint64(0))[chosen], axis=1)
        rivals.votes[:] = rivals.classes == own_class[:, None]  # A tie leaves the class as it was.
        is_kept = rivals.classes[np.arange(len(packed)), rivals.leaders()] == own_class
        gaps = np.where(is_kept, abs(rivals.weights[:, 0] - rivals.weights[:, 1]), 0)
        return gaps, rivals.best(self._model.num_mechanisms)

    def _force_observables(
        self,
        packed: NDArray[np.uint8],
        priors: Priors,
        chosen: ErrorLists,
        stopping: Stopping,
        outcome: _Outcome,
    ) -> Rivals:
        model, run = self._model, Run(self._effort.forced_member, stopping, _ASSUMED_DISTANCE)
        syndromes, flips = unpack(packed, model.num_detectors), listed_parities(chosen, model.flips)
        merger = new_merger(self._graph, self._classes)
        for observable, graphs in enumerate(self._forced_graphs):
            forced = pack(np.column_stack([syndromes, ~flips[:, observable]]))
            outcome.refusals[:], outcome.prefixes[:] = 0, 0
            _run(graphs, merger, priors, run, forced, _NO_START, outcome)
        return outcome.rivals

    def _improve(
        self,
        segment: _Segment,
        priors: Priors,
        run: Run,
        chosen: ErrorLists,
        shots: NDArray[np.intp],
        prefixes: NDArray[np.int64] | int,
    ) -> ErrorLists:
        """Make some shots' corrections lighter within one segment, with everything outside it held."""
        (columns, checks, _, _), padding, before = segment, self._model.num_mechanisms, chosen[shots]
        places = np.searchsorted(columns, before)
        is_inside = columns.take(places, mode="clip") == before
        start = _trimmed(np.where(is_inside, places, len(columns)), len(columns))
        outcome = _Outcome.empty(len(shots), checks.shape[0], start)
        outcome.prefixes[:, 0] = prefixes
        packed, own = pack(listed_parities(start, checks)), priors.restricted(shots, columns)
        _solve(segment, own, priors is not self._priors, run, packed, start, outcome)
        inside = np.append(columns, padding)[outcome.rivals.best(len(columns))]
        after = np.hstack([np.where(is_inside, padding, before), inside])
        return with_rows(chosen, shots, _trimmed(after, padding), padding)

    @functools.cached_property
    def _distance(self) -> float:
        """The lightest logical operator found, in typical weights, or 0 if none was."""
        if self._model.num_observables > MAX_GAP_OBSERVABLES:
            return 0.0
        nothing = pack(np.zeros((1, self._model.num_detectors), dtype=bool))
        no_errors = np.zeros((1, 0), dtype=np.uint32)
        members = Stopping(self._effort.for_class.most, self._effort.for_class.most)
        outcome = _Outcome.empty(1, self._model.num_detectors)
        outcome.rivals.weights[0, 0] = 0  # No error at all is the correction in the trivial class.
        lightest = self._force_observables(nothing, self._priors, no_errors, members, outcome).weights.max()
        return max(float(lightest) / float(self._priors.typical_weight[0]), 1.0) if lightest < np.inf else 0.0

    @functools.cached_property
    def _pieces(self) -> tuple[_Segment, list[_Segment]]:
        """The whole model and its segments. These overlap by a logical operator, so need the distance."""
        model, effort = self._model, self._effort
        cuts, regions = list[NDArray[np.intp]](), np.zeros(model.num_detectors, dtype=np.intp)
        if 0 < self._distance < model.num_detectors:
            overlap = max(_MIN_OVERLAP, round(effort.segment_overlap * self._distance))
            cuts, regions = cut_into_segments(model.checks, round(effort.segment_stride * overlap), overlap)
        region_of_row = np.where(self._is_logical, regions, -1).astype(np.int32)
        segments = [self._segment(columns, np.minimum(region_of_row, 0)) for columns in cuts]
        return self._segment(np.arange(model.num_mechanisms), region_of_row), segments

    def _segment(self, columns: NDArray[np.intp], region_of_row: NDArray[np.int32]) -> _Segment:
        checks, graph, rows = self._model.checks, self._graph, np.arange(self._model.num_detectors)
        if len(columns) < checks.shape[1]:
            checks = checks[:, columns]
            checks = checks[rows := np.unique(checks.indices)]
            graph = tanner_graph(checks)
        sectors, parts = self._sector_of_row[rows], part_graph(checks, self._sector_of_row[rows])
        logical = np.where(self._is_logical[rows], sectors, -1).astype(np.int32)
        few = few_errors(graph, parts, self._model.weights[columns], self._classes[columns], logical)
        return _Segment(columns, checks, MemberGraphs(graph, parts, region_of_row[rows]), few)

    @functools.cached_property
    def _forced_graphs(self) -> list[MemberGraphs]:
        checks, graphs = self._model.checks, []
        for row in range(self._model.num_observables):
            flips = self._model.flips[[row]]
            # The observable joins the sector that its mechanisms flip most.
            sector = np.bincount(
                self._sector_of_row[checks[:, flips.nonzero()[1]].indices], minlength=1
            ).argmax()
            both = scipy.sparse.vstack([checks, flips], format="csc")
            parts = part_graph(both, np.append(self._sector_of_row, sector).astype(np.int32))
            graphs.append(MemberGraphs(tanner_graph(both), parts, np.zeros(both.shape[0], dtype=np.int32)))
        return graphs

    def _priors_of(self, weights: ShotWeights) -> Priors:
        return self._priors if weights is None else Priors.of(weights)


def _sectors_in_turn(model: Model) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Return each row's sector, and whether that is *logical*: some error within it flips an observable.

    Logical sectors take their turns last, when most is known of the others.
    """
    sectors, is_logical = find_sectors(model), np.zeros(model.num_detectors, dtype=bool)
    checks = model.checks[:, np.diff(model.flips.indptr) * np.diff(model.checks.indptr) > 0]
    lowest, highest = (
        each.reduceat(sectors[checks.indices], checks.indptr[:-1]) for each in (np.minimum, np.maximum)
    )
    is_logical[lowest[lowest == highest]] = True
    if not is_logical.any():
        return sectors, ~is_logical
    # A detector on a boundary can pass for a sector, as a herald does. But no herald flips an observable.
    sizes = np.bincount(sectors, minlength=len(sectors)) * is_logical
    sectors[sizes[sectors] == 1] = sizes.argmax()
    return (sectors + len(sectors) * is_logical[sectors]).astype(np.int32), is_logical[sectors]


def _trimmed(lists: NDArray[np.integer], padding: int) -> ErrorLists:
    width = (lists < padding).sum(axis=1).max(initial=0)
    return np.sort(lists.astype(np.uint32), axis=1)[:, :width].copy()


def _solve(
    segment: _Segment,
    priors: Priors,
    has_own_weights: bool,
    run: Run,
    packed: NDArray[np.uint8],
    start: ErrorLists,
    outcome: _Outcome,
) -> None:
    merger = new_merger(segment.graphs.errors, segment.few.errors.classes)
    _run(segment.graphs, merger, priors, run, packed, start, outcome)
    offer_few_errors(
        segment.few, merger, priors.weights, has_own_weights, run.keeps_class, packed, outcome.rivals
    )


def _run(
    graphs: MemberGraphs,
    merger: Merger,
    priors: Priors,
    run: Run,
    packed: NDArray[np.uint8],
    start: ErrorLists,
    outcome: _Outcome,
) -> None:
    rows, errors = len(graphs.region_of_row), len(merger.classes)
    scratch = Scratch(
        new_beliefs(graphs.parts, priors.steps),
        new_part_search(graphs.parts.checks, outcome.prefixes.shape[1]),
        new_pairing(graphs.parts),
        defects=np.empty((LANES, rows), np.uint32),
        found=np.empty(outcome.rivals.columns.shape[2] + 1, np.uint32),
        ratios=np.empty(errors, np.int16),
        is_found=np.empty(errors, bool),
        nothing=np.zeros(errors, bool),
    )
    run_members(graphs, scratch, merger, priors, run, packed, start, *outcome)


def cut_into_segments(
    checks: scipy.sparse.csc_array, stride: int, overlap: int
) -> tuple[list[NDArray[np.intp]], NDArray[np.intp]]:
    """Return each segment's columns, and for each row the segment whose middle is nearest.

    Segments start at least ``stride`` layers apart, and a model that is too short for two has none. Any set
    of columns whose detectors lie in ``overlap + 1`` layers in a row lies whole in one of them.
    """
    layers = _layers(checks)
    if layers is None or (count := (int(layers.max()) + 1 - overlap) // stride) < 2:
        return [], np.zeros(checks.shape[0], dtype=np.intp)
    starts = np.arange(count + 1) * (int(layers.max()) + 1 - overlap) // count
    degrees, segments = np.diff(checks.indptr), []
    for start, following in pairwise(starts):
        inside = (start <= layers) & (layers < following + overlap)
        segments.append(np.flatnonzero((inside.astype(np.int32) @ checks == degrees) & (degrees > 0)))
    return segments, np.searchsorted(starts[1:-1] + overlap // 2, layers, side="right")


def _layers(checks: scipy.sparse.csc_array) -> NDArray[np.int64] | None:
    """Return each detector's distance from one end of the model, or None if they are not all linked."""
    from scipy.sparse.csgraph import dijkstra

    pattern = checks.astype(bool)
    graph = scipy.sparse.csr_array(pattern @ pattern.T)
    end = int(dijkstra(graph, indices=0, unweighted=True).argmax())
    distances = dijkstra(graph, indices=end, unweighted=True)
    return distances.astype(np.int64) if np.isfinite(distances).all() else None
