"""X, Y and Z errors on a planar code, as three bit-flip problems that each climb a ladder of their own.

An error set has three *views*: its bits x, its bits z, and x + z. Each is a bit-flip problem on the same
checks, and each Pauli shows in exactly two of them. So a qubit's three weights can be shared among the views,
such that every error set weighs the sum of its views. With equal weights, that is (|x| + |z| + |x + z|) / 2.

The views' lower bounds in the classes a, b and a + b therefore add up to one on the class (a, b). A
correction that is lighter than the bounds of all other classes is in the one lightest class. Any two views'
corrections make a correction.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.ladder.ladder import Ladder, Rung
from colour_ptas.ladder.state import State, class_weights
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.units import whole_units
from colour_ptas.methods.strips.planar import PlanarCode, basis_of
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model import Model
from colour_ptas.model.error_sets import total_flips
from colour_ptas.model.shots import renumbered

# This is far more than the rounding of any sum of weights.
_MARGIN = 1e-9
_X, _Z, _SUM = range(3)


class _View(NamedTuple):
    """One view of a batch, which is some ``rows`` of a state. Views of equal weights share that state."""

    ladder: Ladder
    state: State
    rows: NDArray[np.intp]

    def chosen(self, shots: NDArray[np.intp]) -> NDArray[np.bool_]:
        return self.state.chosen[self.rows[shots]]

    def solved_again(self, shots: NDArray[np.intp], weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        return self.ladder.climb(self.state.packed[self.rows[shots]], weights).chosen

    def class_bounds(self, shots: NDArray[np.intp], *, thoroughly: bool) -> NDArray[np.float64]:
        """Return a lower bound on each class, whose number has its flips as bits."""
        ladder, state, rows = self.ladder, self.state, self.rows[shots]
        bounds, places = np.empty((len(rows), 1 << state.model.num_observables)), np.arange(len(rows))
        if thoroughly and isinstance(dp := ladder.weight_solver, ExactSolver):
            classes = _numbers(dp.base_flips(state.packed[rows]))[:, None] ^ _numbers(dp.class_flips)
            bounds[places[:, None], classes] = class_weights(state, dp, rows)
            return state.weight_range.unscaled(bounds)
        if thoroughly:
            ladder.prove(state, rows, thoroughly=False)
        bounds[:] = state.bound[rows, None]
        if ladder.never_ties:  # The correction's class has its parity of units, and the other class has not.
            unit, weight = whole_units(state.model.weights)[0], state.weight[rows]
            excess = np.floor((weight - state.bound[rows]) / unit + 1e-6)
            bounds[:] = (weight - unit * (excess + excess % 2 - 1))[:, None]
            own = _numbers(total_flips(self.chosen(shots), state.model.flips))
            bounds[places, own] = weight - unit * (excess - excess % 2)
        return state.weight_range.unscaled(bounds)


class ThreeViews(Rung):
    """``ladder_of`` gives a view its ladder. A shot with over ``max_density`` of defects passes by."""

    takes_shot_weights = False

    def __init__(
        self, code: PlanarCode, ladder_of: Callable[[Structure], Ladder], max_density: float
    ) -> None:
        self._code, self._ladder_of, self._max_density = code, ladder_of, max_density
        self._weights, self._class_checks = code.qubits.model.weights[None], code.class_checks()
        self._unit = whole_units(self._weights[0])[0]
        paulis = code.value_weights(self._weights, summed=False)[0].T[1:]
        # An infinite weight is shared as if it were one huge number.
        is_infinite = _shared(np.isinf(paulis).astype(np.float64)) > 0
        self._shares = np.where(is_infinite, np.inf, _shared(np.nan_to_num(paulis, posinf=0)))

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        if len(rows := np.flatnonzero(state.densities(shots) <= self._max_density)):
            with renumbered(rows):
                self._solve(state, shots[rows])

    def compile(self, state: State) -> None:
        super().compile(state)
        for ladder, _ in self._ladders:
            ladder.compile(thoroughly=False)
            ladder.compile(thoroughly=False, reweighted=True)

    def describe(self) -> str:
        return "three bit-flip problems, which bound each class"

    def _solve(self, state: State, shots: NDArray[np.intp]) -> None:
        views, rows = self._climb(state.packed[shots]), np.arange(len(shots))
        x, z, both = (view.chosen for view in views)
        bounds = self._joint_bounds(views, rows, thoroughly=False)

        def offer(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> NDArray[np.intp]:
            values = first.view(np.uint8) + 2 * second.view(np.uint8)
            state.offer(shots[rows], self._code.mechanisms_of(values, self._weights))
            return rows[self._are_open(state, shots[rows], bounds[rows])]

        # Each pair of views is best in some places, and the state keeps the best pieces.
        rows = offer(x(rows), z(rows))
        if len(rows):
            rows = offer(x(rows), x(rows) ^ both(rows))
        if len(rows):
            rows = offer(z(rows) ^ both(rows), z(rows))
        # A proved shot gains from better bounds too, since they can rule out a tie.
        if len(rows := np.union1d(rows, np.flatnonzero(state.may_tie[shots]))):
            bounds[rows] = self._joint_bounds(views, rows, thoroughly=True)
            rows = rows[self._are_open(state, shots[rows], bounds[rows])]
        # Given one sector, the other's errors are cheaper where they complete a Y.
        for view, given in (_Z, _X), (_X, _Z):
            if len(rows):
                values = self._code.values_of(state.chosen[shots[rows]])
                sectors, own, of_sum = [values & 1 == 1, values >= 2], self._shares[view], self._shares[_SUM]
                prices = np.where(sectors[given], np.maximum(own - np.nan_to_num(of_sum), 0), own + of_sum)
                sectors[view] = views[view].solved_again(rows, prices)
                rows = offer(*sectors)

    def _climb(self, packed: NDArray[np.uint8]) -> list[_View]:
        defects, views = self._code.defects(packed), dict[int, _View]()
        defects.append(defects[_X] ^ defects[_Z])
        for ladder, alike in self._ladders:
            places = np.arange(len(alike) * len(packed)).reshape(len(alike), -1)
            with renumbered(places.ravel() % len(packed)):
                state = ladder.climb(np.vstack([defects[view] for view in alike]), None)
            views |= {view: _View(ladder, state, rows) for view, rows in zip(alike, places, strict=True)}
        return [views[view] for view in (_X, _Z, _SUM)]

    def _joint_bounds(
        self, views: list[_View], rows: NDArray[np.intp], *, thoroughly: bool
    ) -> NDArray[np.float64]:
        of_x, of_z, of_sum = (view.class_bounds(rows, thoroughly=thoroughly) for view in views)
        high, low = np.divmod(np.arange(of_x.shape[1] ** 2), of_x.shape[1])
        bounds = of_x[:, low] + of_z[:, high] + of_sum[:, low ^ high]
        return np.ceil(bounds / self._unit * (1 - _MARGIN)) * self._unit if self._unit else bounds

    def _are_open(
        self, state: State, shots: NDArray[np.intp], bounds: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """Write what the bounds of each class show. Return which shots are neither proved nor settled."""
        state.raise_to(shots, bounds.min(axis=1))
        chosen = state.chosen[shots]
        is_own = _numbers(total_flips(chosen, self._class_checks))[:, None] == np.arange(bounds.shape[1])
        is_lightest = state.weight[shots] < np.where(is_own, np.inf, bounds).min(axis=1) * (1 - _MARGIN)
        state.may_tie[shots[is_lightest]] = False
        if isinstance(state.structure.class_strips, StripSolver):  # The class then fixes the flips.
            state.settle(shots[is_lightest], total_flips(chosen, state.model.flips)[is_lightest])
        return ~is_lightest & state.unproved(shots)

    @functools.cached_property
    def _ladders(self) -> list[tuple[Ladder, list[int]]]:
        """Each ladder, with the views whose weights it has."""
        alike = dict[int, list[int]]()
        for view, shares in enumerate(self._shares):
            alike.setdefault(int((self._shares == shares).all(axis=1).argmax()), []).append(view)
        models = (view_model(self._code, self._shares[first]) for first in alike)
        return [
            (self._ladder_of(Structure(model)), own)
            for model, own in zip(models, alike.values(), strict=True)
        ]


def view_model(code: PlanarCode, weights: NDArray[np.float64]) -> Model:
    return Model.from_mechanisms(
        code.checks, scipy.sparse.csc_array(basis_of(code.logicals_with(2))), weights
    )


def _numbers(flips: NDArray[np.bool_]) -> NDArray[np.intp]:
    return flips @ (1 << np.arange(flips.shape[1]))


def _shared(paulis: NDArray[np.float64]) -> NDArray[np.float64]:
    x, z, y = paulis
    return np.maximum([x + y - z, z + y - x, x + z - y], 0) / 2
