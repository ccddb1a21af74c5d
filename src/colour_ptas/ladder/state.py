"""What is known so far of a batch of shots on one component. Rungs write it, and answers are read from it."""

import functools

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.dp.exact import ExactSolver, are_lightest
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING, WeightRange
from colour_ptas.methods.search.merging import new_pieces, take_better_pieces
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.methods.windows.multipliers import Scale
from colour_ptas.model.error_sets import (
    ErrorLists,
    as_lists,
    as_matrix,
    listed_parities,
    listed_weights,
    total_flips,
    total_weights,
    with_rows,
)
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, renumbered, unpack

# Aim a little inside 1 + epsilon, so that no later rounding can undo a proof.
_MARGIN = 1e-9
# A bound and a weight that are equal in exact arithmetic differ by at most this share.
_ROUNDING = 4 * RELATIVE_ROUNDING

# Likelihoods cannot be scaled as weights can, so huge finite log odds are capped to keep sums finite.
_MAX_LOG_ODDS = 1e300

ClassSolver = ExactSolver | StripSolver


class ClassTables:
    """What one solver has found for each shot and class. Each solver numbers the classes in its own way.

    A table is made when it is first read, and holds NaN until a shot's row is filled in.
    """

    def __init__(self, shots: int, classes: int, mechanisms: int) -> None:
        self._shape, self._mechanisms = (shots, classes), mechanisms

    @functools.cached_property
    def weights(self) -> NDArray[np.float64]:
        """The least weight found in each class."""
        return np.full(self._shape, np.nan)

    @functools.cached_property
    def corrections(self) -> NDArray[np.bool_]:
        """The corrections that have those weights. Only strips keep them, since the DP can walk back."""
        return np.zeros((*self._shape, self._mechanisms), dtype=bool)

    @functools.cached_property
    def surprisals(self) -> NDArray[np.float64]:
        """-ln of each class's likelihood."""
        return np.full(self._shape, np.nan)


class State:
    """Arrays have a row for each shot, and methods take the indices of some shots.

    Attributes:
        flips_only: Whether the caller wants no correction. A settled shot then needs neither one nor a proof.
        chosen: The lightest correction so far. Corrections that come as lists stay so until this is read.
        weight: Its weight, or infinity while there is none.
        bound: The highest lower bound on the minimum weight.
        settled: Whether the shot's flips are final.
        may_tie: Whether another class may be as light as that of ``chosen``, and the tie is still to break.
        was_tied: Whether such a tie was found and broken.
        is_unprovable: Whether a class that the shot rules out is too light for any prover to succeed.
        gap: How much heavier the best class with other flips is.
        is_past_strips: Whether strips have chosen a class under noise on which they are known to fall short.
        log_odds: The weights to use for likelihoods, in one row or one for each shot.
    """

    def __init__(
        self,
        structure: Structure,
        packed: NDArray[np.uint8],
        weights: ShotWeights,
        epsilon: float,
        *,
        flips_only: bool = False,
        log_odds: ShotWeights = None,
    ) -> None:
        self.structure, self.model, self.packed = structure, structure.model, packed
        self.flips_only, self._epsilon = flips_only, epsilon
        self.weight_range = structure.weight_range if weights is None else WeightRange(weights)
        self.shot_weights = None if weights is None else self.weight_range.scaled
        self.log_odds = self.weight_range.true if log_odds is None else log_odds
        self._has_correction = np.logical_not(packed.any(axis=1))
        self.with_defects = np.flatnonzero(~self._has_correction)
        self.weight, self.bound = np.where(self._has_correction, 0, np.inf), np.zeros(len(packed))
        self.settled, self.may_tie, self.was_tied, self.is_unprovable = np.zeros((4, len(packed)), dtype=bool)
        self._flips = np.zeros((len(packed), self.model.num_observables), dtype=bool)
        self._lists: ErrorLists | None = np.zeros((len(packed), 0), dtype=np.uint32)
        self._tables: dict[ClassSolver, ClassTables] = {}
        self.gap, self.is_past_strips = np.empty(len(packed)), False

    @functools.cached_property
    def chosen(self) -> NDArray[np.bool_]:
        lists, self._lists = self._lists, None
        chosen = np.zeros((len(self.packed), self.model.num_mechanisms), dtype=bool)
        if lists is not None and lists.size:
            chosen[as_matrix(lists, chosen.shape[1]).nonzero()] = True
        return chosen

    @functools.cached_property
    def scale(self) -> Scale:
        return Scale.of(self.weight_range.scaled)

    def tables_of(self, solver: ClassSolver) -> ClassTables:
        if solver not in self._tables:
            self._tables[solver] = ClassTables(
                len(self.packed), len(solver.class_flips), self.model.num_mechanisms
            )
        return self._tables[solver]

    def syndromes(self, shots: NDArray[np.intp]) -> NDArray[np.bool_]:
        return unpack(self.packed[shots], self.model.num_detectors)

    def densities(self, shots: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return the share of detectors that are defects."""
        return np.bitwise_count(self.packed[shots]).sum(axis=1) / max(self.model.num_detectors, 1)

    def own_weights(self, shots: NDArray[np.intp]) -> ShotWeights:
        return None if self.shot_weights is None else self.shot_weights[shots]

    def weights_of(self, shots: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return a row for each shot, or one for all."""
        return self.model.weights[None] if self.shot_weights is None else self.shot_weights[shots]

    def settle(self, shots: NDArray[np.intp], flips: NDArray[np.bool_]) -> None:
        self.settled[shots], self.may_tie[shots], self._flips[shots] = True, False, flips

    def take(self, shots: NDArray[np.intp], corrections: NDArray[np.bool_]) -> None:
        """Replace the corrections, whatever they weigh."""
        self.chosen[shots], self._has_correction[shots] = corrections, True
        self.weight[shots] = total_weights(corrections, self.weights_of(shots))

    def change_class(self, solver: ClassSolver, shots: NDArray[np.intp], classes: NDArray[np.intp]) -> None:
        """Move shots to other classes. They then need proofs, even if they were settled or have no defect."""
        self.take(shots, class_corrections(self, solver, shots, classes))
        self.settled[shots], self.with_defects = False, np.union1d(self.with_defects, shots)
        self.is_unprovable[shots] = class_weights(self, solver, shots).min(axis=1) < self.needed_bound(shots)

    def offer(self, shots: NDArray[np.intp], corrections: NDArray[np.bool_]) -> None:
        """Keep whichever pieces of these corrections are no heavier."""
        chosen, weight, is_first = self.chosen[shots], np.empty(len(shots)), ~self._has_correction[shots]
        chosen[is_first], self._has_correction[shots] = corrections[is_first], True
        graph, offered = self.structure.graph, np.ascontiguousarray(corrections)
        take_better_pieces(graph, new_pieces(graph), self.weights_of(shots), offered, chosen, weight)
        self.chosen[shots], self.weight[shots] = chosen, weight

    def lists(self, shots: NDArray[np.intp]) -> ErrorLists:
        return as_lists(self.chosen[shots]) if self._lists is None else self._lists[shots]

    def take_lists(self, shots: NDArray[np.intp], lists: ErrorLists) -> None:
        if self._lists is None:
            self.take(shots, as_matrix(lists, self.model.num_mechanisms).toarray().view(bool))
        else:
            self._lists = with_rows(self._lists, shots, lists, self.model.num_mechanisms)
            self.weight[shots], self._has_correction[shots] = (
                listed_weights(lists, self.weights_of(shots)),
                True,
            )

    def offer_lists(self, shots: NDArray[np.intp], lists: ErrorLists) -> None:
        if self._has_correction[shots].any():
            self.offer(shots, as_matrix(lists, self.model.num_mechanisms).toarray().view(bool))
        else:
            self.take_lists(shots, lists)

    def raise_to(self, shots: NDArray[np.intp], bounds: NDArray[np.float64]) -> None:
        self.bound[shots] = np.maximum(self.bound[shots], bounds)

    def raise_to_steps(self, shots: NDArray[np.intp], steps: NDArray[np.int64]) -> None:
        self.raise_to(shots, self.scale.for_shots(shots).round_up(steps))

    def needed_bound(self, shots: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return the bound that would prove each shot."""
        return self.weight[shots] * min((1 + _MARGIN) / (1 + self._epsilon), 1 - 2 * RELATIVE_ROUNDING)

    def unproved(self, shots: NDArray[np.intp]) -> NDArray[np.bool_]:
        check_bounds(self.bound[shots], self.weight[shots])
        return self.bound[shots] < self.needed_bound(shots)

    def needing_proof(self, shots: NDArray[np.intp]) -> NDArray[np.intp]:
        if self.flips_only:
            shots = shots[~self.settled[shots]]
        return shots[self.unproved(shots)] if len(shots) else shots

    def within_reach(
        self, shots: NDArray[np.intp], steps: NDArray[np.int64], before: NDArray, more: float
    ) -> NDArray[np.bool_]:
        """Say if ``more`` times a bound's last gain in steps would prove each shot."""
        hoped = np.minimum(steps + (steps - before).clip(0, 2**40) * more, 2**40)
        return self.scale.for_shots(shots).round_up(hoped.astype(np.int64)) >= self.needed_bound(shots)

    def flips(self) -> NDArray[np.bool_]:
        if len(rest := self.with_defects[~self.settled[self.with_defects]]):
            if self._lists is None:
                self._flips[rest] = total_flips(self.chosen[rest], self.model.flips)
            else:
                self._flips[rest] = listed_parities(self._lists[rest], self.model.flips)
        return self._flips

    def weight_and_excess(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return each correction's true weight, and by how much at most it outweighs the minimum.

        A bound within rounding of the weight shows that it is minimal. A shot that needs no proof has zeros.
        """
        weight, bound = np.where(self.settled & self.flips_only, 0, [self.weight, self.bound])
        check_bounds(bound, weight)
        excess = np.minimum(weight, weight - bound + RELATIVE_ROUNDING * weight)
        excess[bound >= weight * (1 - _ROUNDING)] = 0
        return self.weight_range.unscaled(weight), self.weight_range.unscaled_excess(excess)


def check_bounds(
    bound: NDArray[np.float64], weight: NDArray[np.float64], tolerance: float = _ROUNDING
) -> None:
    """Raise if a lower bound is above the weight of a correction, since it would pass for a proof."""
    if (above := bound * (1 - tolerance) > weight).any():
        raise RuntimeError(
            f"A shot's lower bound, {float(bound[above][0])}, is above the weight of its correction, "
            f"{float(weight[above][0])}. This is a bug in colour-ptas: please report it, with the model and "
            "the shots."
        )


def class_weights(state: State, solver: ClassSolver, shots: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the least weight found in each class of some shots."""
    tables = state.tables_of(solver)
    if len(rows := np.flatnonzero(np.isnan(tables.weights[shots, 0]))):
        lacking = shots[rows]
        packed, weights = state.packed[lacking], state.own_weights(lacking)
        with renumbered(rows):
            if isinstance(solver, ExactSolver):
                totals = solver.class_weights(packed, weights)
            else:
                tables.corrections[lacking], totals = solver.lightest(packed, weights)
            tables.weights[lacking] = _possible(totals)
    return tables.weights[shots]


def class_corrections(
    state: State, solver: ClassSolver, shots: NDArray[np.intp], classes: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """Return the lightest correction found in one class of each of some shots."""
    if isinstance(solver, ExactSolver):
        return solver.lightest(state.packed[shots], state.own_weights(shots), classes)[0]
    class_weights(state, solver, shots)
    return state.tables_of(solver).corrections[shots, classes]


def surprisals(state: State, solver: ClassSolver, shots: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return -ln of the likelihood of each class of some shots, less a constant for each shot."""
    table = state.tables_of(solver).surprisals
    if len(rows := np.flatnonzero(np.isnan(table[shots, 0]))):
        lacking, true = shots[rows], state.log_odds
        log_odds = true if state.shot_weights is None else true[lacking]
        log_odds = np.where(np.isinf(log_odds), log_odds, np.minimum(log_odds, _MAX_LOG_ODDS))
        with renumbered(rows):
            table[lacking] = _possible(solver.class_surprisals(state.packed[lacking], log_odds))
    return table[shots]


def judged_surprisals(
    state: State, solver: ClassSolver, judge: ClassSolver, shots: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Return the `surprisals` that ``judge`` finds, in the order of the classes of ``solver``."""
    costs, packed = surprisals(state, judge, shots), state.packed[shots]
    if judge is solver:
        return costs
    every_class = solver.class_flips[:, None] ^ solver.base_flips(packed)
    return np.take_along_axis(costs, classes_of(judge, packed, every_class).T, axis=1)


def likeliest_of_lightest(totals: NDArray[np.float64], costs: NDArray[np.float64]) -> NDArray[np.intp]:
    """Break ties between classes, given their weights and surprisals."""
    return np.where(are_lightest(totals), np.nan_to_num(costs), np.inf).argmin(axis=1)


def flips_of(solver: ClassSolver, packed: NDArray[np.uint8], classes: NDArray[np.intp]) -> NDArray[np.bool_]:
    return solver.base_flips(packed) ^ solver.class_flips[classes]


def classes_of(solver: ClassSolver, packed: NDArray[np.uint8], flips: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return the class with each row of flips, whose shape is ``(..., shots, observables)``."""
    numbers = {row.tobytes(): number for number, row in enumerate(solver.class_flips)}
    relative = flips ^ solver.base_flips(packed)
    rows = relative.reshape(np.prod(relative.shape[:-1]), relative.shape[-1])
    return np.array([numbers[row.tobytes()] for row in rows], dtype=np.intp).reshape(relative.shape[:-1])


def _possible(class_costs: NDArray[np.float64]) -> NDArray[np.float64]:
    """A shot's own weights can rule out every class."""
    UnexplainedShot.raise_first(np.isinf(class_costs).all(axis=1))
    return class_costs
