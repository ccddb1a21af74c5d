"""The state's tables of classes, filled on demand. A solver numbers each shot's classes in its own way."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.state import State
from colour_ptas.methods.dp.exact import ExactSolver, are_lightest
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model.shots import UnexplainedShot, renumbered

# Likelihoods cannot be scaled as weights can, so huge finite log odds are capped to keep sums finite.
_MAX_LOG_ODDS = 1e300

ClassSolver = ExactSolver | StripSolver


def class_weights(known: State, solver: ClassSolver, shots: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the least weight found in each class of some shots."""
    if known.class_weights is None:
        known.class_weights = np.full((len(known.packed), len(solver.class_flips)), np.nan)
    if len(rows := np.flatnonzero(np.isnan(known.class_weights[shots, 0]))):
        lacking = shots[rows]
        with renumbered(rows):
            if isinstance(solver, ExactSolver):
                totals = solver.class_weights(known.packed[lacking], known.own_weights(lacking))
            else:
                chosen, totals = solver.lightest(known.packed[lacking], known.own_weights(lacking))
                if known.class_corrections is None:
                    known.class_corrections = np.zeros((len(known.packed), *chosen.shape[1:]), dtype=bool)
                known.class_corrections[lacking] = chosen
            known.class_weights[lacking] = _possible(totals)
    return known.class_weights[shots]


def class_corrections(
    known: State, solver: ClassSolver, shots: NDArray[np.intp], classes: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """Return the lightest correction found in one class of each of some shots."""
    if isinstance(solver, ExactSolver):
        return solver.lightest(known.packed[shots], known.own_weights(shots), classes)[0]
    class_weights(known, solver, shots)
    assert known.class_corrections is not None
    return known.class_corrections[shots, classes]


def surprisals(known: State, solver: ClassSolver, shots: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return -ln of the likelihood of each class of some shots, less a constant for each shot."""
    if known.surprisals is None:
        known.surprisals = np.full((len(known.packed), len(solver.class_flips)), np.nan)
    if len(rows := np.flatnonzero(np.isnan(known.surprisals[shots, 0]))):
        lacking, true = shots[rows], known.log_odds
        log_odds = true if known.shot_weights is None else true[lacking]
        log_odds = np.where(np.isinf(log_odds), log_odds, np.minimum(log_odds, _MAX_LOG_ODDS))
        with renumbered(rows):
            known.surprisals[lacking] = _possible(solver.class_surprisals(known.packed[lacking], log_odds))
    return known.surprisals[shots]


def judged_surprisals(
    known: State, solver: ClassSolver, judge: ClassSolver, shots: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Return the `surprisals` that ``judge`` finds, in the order of the classes of ``solver``."""
    costs, packed = surprisals(known, judge, shots), known.packed[shots]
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
