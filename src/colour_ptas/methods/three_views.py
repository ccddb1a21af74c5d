"""The lightest class under X, Y and Z errors, proved by three bit-flip DPs.

An error set has three *views*: its bits x, its bits z, and x + z. Each is a bit-flip problem on the same
checks, and each Pauli shows in exactly two of them. So a qubit's three weights can be shared among the views,
such that every error set weighs the sum of its views. With equal weights, that is (|x| + |z| + |x + z|) / 2.

The views' minima in the classes a, b and a + b therefore add up to a lower bound on the class (a, b). A
correction that is lighter than the bounds of all other classes is in the one lightest class.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.dp.units import whole_units
from colour_ptas.methods.strips.planar import PlanarCode, basis_of
from colour_ptas.model.shots import ShotWeights
from colour_ptas.model.tally import total_weights

# This is far more than the rounding of any sum of weights.
_MARGIN = 1e-9
_X, _Z, _SUM = range(3)


class Found(NamedTuple):
    """Each shot's mechanisms, a lower bound, and whether their class is proved to be the lightest."""

    chosen: NDArray[np.bool_]
    bounds: NDArray[np.float64]
    is_lightest: NDArray[np.bool_]


class ThreeViews:
    """Raises `TooWide` if one view's DP needs more than ``max_additions``."""

    def __init__(self, code: PlanarCode, max_additions: int) -> None:
        self._code, self._weights = code, code.qubits.model.weights[None]
        flips = scipy.sparse.csc_array(basis_of(code.logicals_with(2)))
        plan = find_plan(code.checks, flips, max_additions=max_additions)
        self._unit = whole_units(self._weights[0])[0]
        paulis = code.value_weights(self._weights, summed=False)[0].T[1:]
        # An infinite weight is shared as if it were one huge number.
        is_infinite = _shared(np.isinf(paulis).astype(np.float64)) > 0
        self._shares = np.where(is_infinite, np.inf, _shared(np.nan_to_num(paulis, posinf=0)))
        self._solvers = [ExactSolver(code.checks, flips, shares, plan) for shares in self._shares]

    def solve(self, packed: NDArray[np.uint8]) -> Found:
        defects = self._code.defects(packed)
        defects.append(defects[0] ^ defects[1])
        classes, bounds, rivals = self._leaders(defects)

        def solve_view(view: int, shots: NDArray[np.intp], weights: ShotWeights = None) -> NDArray[np.bool_]:
            return self._solvers[view].lightest(defects[view][shots], weights, classes[view][shots])[0]

        # Any two views make a correction in the leading class. The first two go first.
        best = np.stack([solve_view(view, np.arange(len(packed))) for view in (_X, _Z)])
        least = self._weigh(best)

        def keep_lighter(shots: NDArray[np.intp], candidates: NDArray[np.bool_]) -> None:
            is_lighter = (weights := self._weigh(candidates)) < least[shots]
            least[shots[is_lighter]] = weights[is_lighter]
            best[:, shots[is_lighter]] = candidates[:, is_lighter]

        def undecided() -> NDArray[np.intp]:
            """A class whose bound ties with its rival's can never be proved lighter."""
            return np.flatnonzero((least >= rivals) & (bounds < rivals))

        if len(shots := undecided()):
            (x, z), both = best[:, shots], solve_view(_SUM, shots)
            keep_lighter(shots, np.stack([x, x ^ both]))
            keep_lighter(shots, np.stack([z ^ both, z]))
        # Given one sector, the other's errors are cheaper where they complete a Y.
        for view, given in (_Z, _X), (_X, _Z):
            if len(shots := undecided()):
                candidates, own, of_sum = best[:, shots], self._shares[view], self._shares[_SUM]
                prices = np.where(candidates[given], np.maximum(own - np.nan_to_num(of_sum), 0), own + of_sum)
                candidates[view] = solve_view(view, shots, prices)
                keep_lighter(shots, candidates)
        values = best[_X].view(np.uint8) + 2 * best[_Z].view(np.uint8)
        return Found(self._code.mechanisms_of(values, self._weights), bounds, least < rivals)

    def compile(self) -> None:
        for solver in self._solvers:
            solver.compile(corrections=True)

    def _leaders(
        self, defects: list[NDArray[np.uint8]]
    ) -> tuple[list[NDArray[np.intp]], NDArray[np.float64], NDArray[np.float64]]:
        """Return each view's part of the class with the least bound, that bound, and just under the next."""
        # The solvers number classes linearly, so the third view's class is the sum of the others'.
        of_x, of_z, of_sum = (
            solver.class_weights(own) for solver, own in zip(self._solvers, defects, strict=True)
        )
        first, second = np.divmod(np.arange(of_x.shape[1] ** 2), of_x.shape[1])
        bounds = of_x[:, first] + of_z[:, second] + of_sum[:, first ^ second]
        if self._unit:
            bounds = np.ceil(bounds / self._unit * (1 - _MARGIN)) * self._unit
        leaders, ordered = bounds.argmin(axis=1), np.sort(bounds, axis=1)
        rivals = ordered[:, 1:].min(axis=1, initial=np.inf) * (1 - _MARGIN)
        return [first[leaders], second[leaders], (first ^ second)[leaders]], ordered[:, 0], rivals

    def _weigh(self, sectors: NDArray[np.bool_]) -> NDArray[np.float64]:
        views = *sectors, sectors[_X] ^ sectors[_Z]
        return np.sum(list(map(total_weights, views, self._shares)), axis=0)


def _shared(paulis: NDArray[np.float64]) -> NDArray[np.float64]:
    x, z, y = paulis
    return np.maximum([x + y - z, z + y - x, x + z - y], 0) / 2
