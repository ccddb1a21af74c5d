"""An ensemble of belief propagation with ordered statistics, merged by weight. It proves nothing.

Members (see `members`) run in stages, each of which doubles their number. A shot gets more of them if they
differ in pieces that are large beside the code's distance, if a correction in another logical class comes
close, or if its best correction is heavy for its number of defects. On a long model, one member gives a
start, and the stages then run on each segment in turn, so that a doubt costs effort only where it is.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.search.expected_weight import ExpectedWeight
from colour_ptas.methods.search.members import (
    BITS_PER_NAT,
    MemberGraphs,
    Priors,
    Scratch,
    Settings,
    as_log_odds,
    run_members,
)
from colour_ptas.methods.search.rivals import Corrections, Merger, new_merger
from colour_ptas.methods.search.segments import cut_into_segments
from colour_ptas.model import Model, parities
from colour_ptas.model.composites import find_sectors
from colour_ptas.model.shots import ShotWeights, UnexplainedShot
from colour_ptas.model.symptoms import column_hashes
from colour_ptas.model.tally import total_weights
from colour_ptas.runtime import portable_math

# Each observable takes a search of its own. With more, the distance is taken as this many typical weights.
MAX_FORCED_OBSERVABLES, _ASSUMED_DISTANCE = 12, 4
_MIN_OVERLAP = 3  # layers
# The expected weight is dear to work out for a shot's own weights, so shots that stop sooner go without it.
_MEMBERS_BEFORE_WEIGHING = 16


class Stopping(NamedTuple):
    """How many members a shot gets.

    Attributes:
        min_members: The size of the first stage.
        max_members: The most that a shot gets, unless its correction is heavy.
        gap: A shot gets this many, over the typical weights by which another class's best is heavier.
        disagreement: It gets this many for each code distance in the heaviest piece where members differed.
    """

    min_members: int
    max_members: int
    gap: float
    disagreement: float = 0


class Members(NamedTuple):
    """How members run.

    Attributes:
        noise: The standard deviation of the noise that a member adds to each part's log odds.
        rounds: The rounds of belief propagation.
    """

    noise: float
    rounds: int


class Effort(NamedTuple):
    """The ensemble's settings.

    Attributes:
        stopping: For a correction.
        forced_stopping: For a correction in another class.
        usual: Noisy members, whose agreement is evidence that a shot is easy.
        if_heavy: More careful members, for a shot that goes on only because its correction is heavy.
        max_members_if_heavy: The most members for such a shot. Each standard deviation of excess weight past
            the first multiplies by e the number that disagreement asks for.
        damping: The factor on checks' messages.
        inverse_temperature: The factor on weights. Above 1, beliefs favour light errors over likely classes.
        segment_overlap: The layers of detectors that segments share, for each typical weight of the distance.
        segment_stride: How far apart segments start, in overlaps.
    """

    stopping: Stopping
    forced_stopping: Stopping
    usual: Members
    if_heavy: Members
    max_members_if_heavy: int
    damping: float
    inverse_temperature: float
    segment_overlap: float
    segment_stride: float


class _Heaviness:
    """Compares corrections on some columns of a model with the errors that have as many defects."""

    def __init__(self, checks: scipy.sparse.csc_array, priors: Priors) -> None:
        self._checks, self._priors = checks, priors

    def in_deviations(
        self, priors: Priors, syndromes: NDArray[np.bool_], chosen: NDArray[np.bool_], shots: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        """Return how far each of these shots' corrections is above the expected weight."""
        rows = shots if len(priors.weights) > 1 else np.zeros(1, dtype=np.intp)
        typical = priors.typical_weight[rows]
        log_odds = as_log_odds(priors.weights[rows], typical[:, None])
        if np.array_equal(priors.weights, self._priors.weights):
            lines = [self._at_own_weights]
        else:
            lines = [ExpectedWeight.of(self._checks, row) for row in log_odds]
        intercept, slope, deviation = np.transpose(lines)
        expected = intercept + slope * syndromes[shots].sum(axis=1)
        # Where errors are very rare, the deviation is far below the weight of one of them.
        unit = np.maximum(deviation, as_log_odds(typical, typical))
        return (total_weights(chosen[shots], log_odds) - expected) / unit

    @functools.cached_property
    def _at_own_weights(self) -> ExpectedWeight:
        return ExpectedWeight.of(
            self._checks, as_log_odds(self._priors.weights[0], self._priors.typical_weight)
        )


class _Segment(NamedTuple):
    columns: NDArray[np.intp]
    checks: scipy.sparse.csc_array
    structure: MemberGraphs
    heaviness: _Heaviness


class Ensemble:
    """Light corrections for any model. Its ``sector_of_row`` is that of `find_sectors`."""

    def __init__(self, model: Model, effort: Effort) -> None:
        self._model, self._effort = model, effort
        self.sector_of_row = find_sectors(model)
        self._priors = Priors.of(model.weights[None], effort.inverse_temperature)
        self._structure = MemberGraphs.of(model.checks, model.weights, self.sector_of_row)
        self._classes = column_hashes(model.flips)
        self._heaviness = _Heaviness(model.checks, self._priors)
        self._spare_scratch: list[Scratch] = []

    def correct(self, syndromes: NDArray[np.bool_], weights: ShotWeights) -> NDArray[np.bool_]:
        """Return the lightest correction found for each syndrome."""
        start = np.zeros((len(syndromes), self._model.num_mechanisms), dtype=bool)
        known = Corrections.starting_from(start, np.count_nonzero(syndromes, axis=1) == 0)
        # Reuse memory whose pages are already mapped, but never that of a call on another thread.
        try:
            scratch = self._spare_scratch.pop()
        except IndexError:
            scratch = Scratch.of(self._structure)
        stopping = Stopping(1, 1, gap=0) if self._segments else self._effort.stopping
        priors, distance = self._priors_of(weights), self._distance or _ASSUMED_DISTANCE
        heaviness = None if self._segments else self._heaviness
        unexplained = self._run(
            self._structure, scratch, stopping, distance, priors, syndromes, known, heaviness
        )
        self._spare_scratch.append(scratch)
        if weights is not None:  # ordered statistics turns to ruled-out errors only when it must
            unexplained |= (known.best & np.isinf(weights)).any(axis=1)
        UnexplainedShot.raise_first(unexplained)
        if not known.found.all():
            raise ValueError(
                f"The model's {self._model.num_mechanisms:,} errors are too densely linked for elimination. "
                "This decoder is built for local noise."
            )
        for segment in self._segments:
            self._improve(segment, priors, known.best)
        return known.best

    def _improve(self, segment: _Segment, priors: Priors, chosen: NDArray[np.bool_]) -> None:
        """Make corrections lighter within one segment, with everything outside it held."""
        columns, checks, structure, heaviness = segment
        known = Corrections.starting_from(np.take(chosen, columns, axis=1), np.ones(len(chosen), dtype=bool))
        own, syndromes = priors.of_columns(columns), parities(checks, known.best)
        merger, stopping = new_merger(structure.graph, self._classes[columns]), self._effort.stopping
        scratch = Scratch.of(structure)
        self._run(structure, scratch, stopping, self._distance, own, syndromes, known, heaviness, merger)
        chosen[:, columns] = known.best

    def estimate_gap(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, chosen: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Return by how much the best correction found in another class outweighs the best in ``chosen``'s.

        It is 0 if that one is lighter. The members run freely, and then with each observable in turn as a
        detector that has the other value.
        """
        known = Corrections.starting_from(chosen.copy(), np.ones(len(chosen), dtype=bool))
        flips, priors = parities(self._model.flips, chosen), self._priors_of(weights)
        free = self._structure
        self._run(free, Scratch.of(free), self._effort.stopping, _ASSUMED_DISTANCE, priors, syndromes, known)
        for observable, structure in enumerate(self._forced_structures):
            forced = np.column_stack([syndromes, ~flips[:, observable]])
            self._run(
                structure, Scratch.of(structure), self._effort.forced_stopping, 1, priors, forced, known
            )
        return np.where((parities(self._model.flips, known.best) == flips).all(axis=1), known.gap, 0)

    @functools.cached_property
    def _distance(self) -> float:
        """The lightest logical operator found, in typical weights, or 0 if none was."""
        model = self._model
        if model.num_observables > MAX_FORCED_OBSERVABLES:
            return 0
        nothing = (np.zeros((1, size), dtype=bool) for size in model.checks.shape)
        lightest = self.estimate_gap(next(nothing), None, next(nothing))[0]
        distance = float(lightest) / float(self._priors.typical_weight[0])
        return distance if lightest < np.inf else 0

    @functools.cached_property
    def _segments(self) -> list[_Segment]:
        """Segments overlap by enough to hold a light logical, so a model of unknown distance stays whole."""
        model, effort, segments = self._model, self._effort, []
        if not 0 < self._distance < model.num_detectors:
            return []
        overlap = max(_MIN_OVERLAP, round(effort.segment_overlap * self._distance))
        for columns in cut_into_segments(model.checks, round(effort.segment_stride * overlap), overlap):
            checks = model.checks[:, columns]
            rows = np.unique(checks.indices)
            checks = checks[rows]
            structure = MemberGraphs.of(checks, model.weights[columns], self.sector_of_row[rows])
            heaviness = _Heaviness(checks, self._priors.of_columns(columns))
            segments.append(_Segment(columns, checks, structure, heaviness))
        return segments

    @functools.cached_property
    def _forced_structures(self) -> list[MemberGraphs]:
        checks, structures = self._model.checks, []
        for row in range(self._model.num_observables):
            flips = self._model.flips[[row]]
            # The observable joins the sector that its mechanisms flip most.
            sector = np.bincount(
                self.sector_of_row[checks[:, flips.nonzero()[1]].indices], minlength=1
            ).argmax()
            both, sectors = (
                scipy.sparse.vstack([checks, flips], format="csc"),
                np.append(self.sector_of_row, sector).astype(np.int32),
            )
            structures.append(MemberGraphs.of(both, self._model.weights, sectors))
        return structures

    def _priors_of(self, weights: ShotWeights) -> Priors:
        return self._priors if weights is None else Priors.of(weights, self._effort.inverse_temperature)

    def _run(
        self,
        structure: MemberGraphs,
        scratch: Scratch,
        stopping: Stopping,
        distance: float,
        priors: Priors,
        syndromes: NDArray[np.bool_],
        known: Corrections,
        heaviness: _Heaviness | None = None,
        merger: Merger | None = None,
    ) -> NDArray[np.bool_]:
        """Run stages until each shot stops. Return which syndromes have no correction."""
        effort, syndromes = self._effort, np.ascontiguousarray(syndromes)
        merger = merger or new_merger(self._structure.graph, self._classes)
        typical = np.broadcast_to(priors.typical_weight, len(syndromes))
        unexplained, shots = np.zeros(len(syndromes), dtype=bool), np.flatnonzero(syndromes.any(axis=1))
        heavy, done = np.zeros(len(shots), dtype=bool), 0
        # The first stage runs even with no shots, so that an empty syndrome compiles its kernel.
        while len(shots) or not done:
            count = done or stopping.min_members
            for (noise, rounds), some in ((effort.usual, shots[~heavy]), (effort.if_heavy, shots[heavy])):
                settings = Settings(done, count, noise * BITS_PER_NAT, rounds, effort.damping)
                run_members(structure, scratch, merger, priors, settings, syndromes, some, known, unexplained)
            done, shots = done + count, shots[~unexplained[shots]]
            # A gap may be 0, and a weight may be huge beside tiny ones, or infinite.
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                for_gap = stopping.gap * typical[shots] / known.gap[shots]
                distances = known.disagreement[shots] / typical[shots] / max(distance, 1)
                for_disagreement = stopping.disagreement * distances
                in_doubt = (np.fmax(for_gap, for_disagreement) > done) & (done < stopping.max_members)
                heavy = np.zeros(len(shots), dtype=bool)
                if (
                    heaviness
                    and _MEMBERS_BEFORE_WEIGHING <= done < effort.max_members_if_heavy
                    and len(shots)
                ):
                    excess = heaviness.in_deviations(priors, syndromes, known.best, shots) - 1
                    heavy = ~in_doubt & (excess > 0) & (for_disagreement * portable_math.exp(excess) > done)
            shots, heavy = shots[in_doubt | heavy], heavy[in_doubt | heavy]
        return unexplained
