"""The least weight in each logical class of a syndrome, by the exact DP, to judge a decoder's prediction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.structure import plan_dp
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.model import Model
from colour_ptas.model.components import Component, linked_components
from colour_ptas.model.shots import pack
from colour_ptas.tools.points.refusals import PLAIN_SAMPLING, WORST_CASE_NEEDS
from colour_ptas.tools.rare.experiment import Bits

ClassSolvers = list[tuple[Component, ExactSolver]]


def class_solvers(model: Model) -> ClassSolvers:
    """Split a model where no detector or observable links it, and plan each component. Raises `TooWide`."""
    solvers = []
    for component in linked_components(model):
        if isinstance(solver := plan_dp(component.model), TooWide):
            raise TooWide(f"{WORST_CASE_NEEDS} {solver} {PLAIN_SAMPLING}")
        solvers.append((component, solver))
    return solvers


class ClassWeights:
    """For each syndrome, the least weight of an error set in some of its classes.

    Attributes:
        minimum: In any class.
        predicted: In the predicted class. It is infinite if no error set has that syndrome and those flips.
        wrong: In any other class, so that the prediction is wrong.
    """

    def __init__(self, components: ClassSolvers, syndromes: Bits, predictions: Bits) -> None:
        self._components, self._syndromes = components, syndromes
        self._tables: list[_Classes] = []
        self.minimum, self.predicted = np.zeros(len(syndromes)), np.zeros(len(syndromes))
        unexplained = predictions.copy()
        for component, solver in components:
            packed = pack(component.own_defects(syndromes))
            weights, flips = (
                solver.class_weights(packed),
                predictions[:, component.observables] ^ solver.base_flips(packed),
            )
            is_predicted = (flips[:, None] == solver.class_flips).all(axis=2)
            own = _Classes(
                weights, np.where(is_predicted, weights, np.inf), np.where(is_predicted, np.inf, weights)
            )
            self._tables.append(own)
            self.minimum += own.every.min(axis=1)
            self.predicted += own.predicted.min(axis=1)
            unexplained[:, component.observables] = False
        self.predicted[unexplained.any(axis=1)] = np.inf
        # It is enough to be wrong in one component, so take the component where that costs least.
        self._extra = np.array([own.wrong.min(axis=1) - own.every.min(axis=1) for own in self._tables])
        self._extra = self._extra.reshape(len(components), len(syndromes))
        self._extra[:, unexplained.any(axis=1)] = np.inf
        self.wrong = self.minimum + np.where(
            unexplained.any(axis=1), 0, self._extra.min(axis=0, initial=np.inf)
        )

    def lightest_wrong(self, rows: NDArray[np.intp]) -> Bits:
        """Return error sets of weight `wrong`. That is `minimum` too wherever `predicted` is above it."""
        extra = self._extra[:, rows]
        return self._solve(
            rows,
            [
                np.where(
                    (extra.argmin(axis=0) == index) & np.isfinite(extra[index]),
                    own.wrong[rows].argmin(axis=1),
                    own.every[rows].argmin(axis=1),
                )
                for index, own in enumerate(self._tables)
            ],
        )

    def lightest_predicted(self, rows: NDArray[np.intp]) -> Bits:
        """Return error sets of weight `predicted`, which must be finite."""
        return self._solve(rows, [own.predicted[rows].argmin(axis=1) for own in self._tables])

    def _solve(self, rows: NDArray[np.intp], classes: list[NDArray[np.intp]]) -> Bits:
        chosen = np.zeros(
            (len(rows), sum(len(component.mechanisms) for component, _ in self._components)), dtype=bool
        )
        for (component, solver), wanted in zip(self._components, classes, strict=True):
            chosen[:, component.mechanisms] = solver.solve(
                component.own_defects(self._syndromes[rows]), None, wanted
            )
        return chosen


class _Classes(NamedTuple):
    """One component's weights by syndrome and class. The last two are infinite in the other classes."""

    every: NDArray[np.float64]
    predicted: NDArray[np.float64]
    wrong: NDArray[np.float64]
