"""Errors of infinite weight. A run takes them to be merely rare, so elimination deals with them."""

import functools

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.explain import Explainer, by_shot
from colour_ptas.methods.search.ordered_statistics import solve_from_ratios
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.model import parities
from colour_ptas.model.shots import pack
from colour_ptas.model.tanner import tanner_graph


class AllowedErrors:
    """Error sets of finite weight in each class of a code. Weights have one row, or one for each shot."""

    def __init__(self, code: PlanarCode) -> None:
        self._code = code
        # A *target* is a syndrome, followed by the parities that name a class.
        self._checks = checks = scipy.sparse.vstack([code.qubits.model.checks, code.class_checks()], "csc")
        self._explainer_without = functools.lru_cache(1)(
            lambda ruled_out: Explainer(checks[:, ~np.frombuffer(ruled_out, dtype=bool)])
        )

    def possible_classes(self, errors: NDArray[np.uint8], weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Say which classes have such a set, given qubit values in class 0 of each shot."""
        code, ruled_out = self._code, np.isinf(weights)
        is_possible = np.ones((len(errors), len(code.logicals)), dtype=bool)
        if not ruled_out.any():
            return is_possible
        shots = np.flatnonzero(np.broadcast_to(ruled_out.any(axis=1), len(errors)))
        ruled_out = ruled_out[shots % len(ruled_out)]
        in_class_0, moves = (
            parities(self._checks, code.mechanisms_of(values, np.ones((1, weights.shape[1]))))
            for values in (errors[shots], code.logicals)
        )
        for number, move in enumerate(moves):
            if (ruled_out == ruled_out[0]).all():  # One elimination then serves every shot.
                explainer = self._explainer_without(ruled_out[0].tobytes())
                is_possible[shots, number] = explainer.explains(pack(in_class_0 ^ move))
            else:
                found = self._solve(in_class_0 ^ move, np.zeros_like(ruled_out), ruled_out)
                is_possible[shots, number] = ~(found & ruled_out).any(axis=1)
        return is_possible

    def mended(self, chosen: NDArray[np.bool_], weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Replace each set of infinite weight by a finite one nearby. Its class must be a possible one."""
        ruled_out = np.broadcast_to(is_infinite := np.isinf(weights), chosen.shape)
        if is_infinite.any() and len(rows := np.flatnonzero((chosen & ruled_out).any(axis=1))):
            chosen[rows] = self._solve(parities(self._checks, chosen[rows]), chosen[rows], ruled_out[rows])
        return chosen

    def _solve(
        self, targets: NDArray[np.bool_], near: NDArray[np.bool_], ruled_out: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Return a set for each target that is close to ``near``, and avoids what is ruled out if it can."""
        graph, found = tanner_graph(self._checks), np.ones(near.shape, dtype=bool)
        ratios = np.where(ruled_out, 2**15 - 1, np.where(near, -1, 1)).astype(np.int16, order="C")
        solve_from_ratios(graph, targets, ratios, found)
        # Ordered statistics leaves a row as it was if the elimination fills in too much.
        for row in np.flatnonzero(found.all(axis=1)):
            explainer, target = self._explainer_without(ruled_out[row].tobytes()), pack(targets[[row]])
            if explainer.explains(target)[0]:
                found[row] = False
                found[row, ~ruled_out[row]] = by_shot(explainer.explain(target), 1)[0]
        return found
