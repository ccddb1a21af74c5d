"""Strips behind the methods of the exact DP's solver, so that a caller can hold either."""

import functools

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.methods.strips.corrections import ColdRuns
from colour_ptas.methods.strips.likelihoods import Likelihoods
from colour_ptas.methods.strips.nets import Nets
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.runs import Sweeper
from colour_ptas.model import Model
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, pack, unpack
from colour_ptas.model.tally import total_flips, total_weights
from colour_ptas.runtime import portable_math


class StripSolver:
    """Estimates for each pattern of flips of one connected model. Raises `NotPlanar`.

    Pattern ``i`` of a shot is ``base_flips ^ class_flips[i]``. Where the observables do not tell all classes
    apart, a pattern stands for several. Methods take optional weights of shape ``(1 or shots, mechanisms)``.
    """

    def __init__(self, model: Model) -> None:
        self._model, self.code = model, PlanarCode(model)
        self._sweeper, self._nets = Sweeper(self.code, self.code.values), Nets(self.code)
        self.class_flips, patterns = np.unique(self.code.class_flips, axis=0, return_inverse=True)
        self._members = np.argsort(patterns.ravel(), kind="stable").reshape(len(self.class_flips), -1)

    def base_flips(self, packed: NDArray[np.uint8]) -> NDArray[np.bool_]:
        return self.code.base_flips(unpack(packed, self._model.num_detectors))

    def class_surprisals(self, packed: NDArray[np.uint8], weights: ShotWeights = None) -> NDArray[np.float64]:
        """Return -ln P(syndrome and pattern), less a constant for each shot."""
        errors, weights = self._errors(packed), self._own(weights)
        logs = self._likelihoods.logs(errors, self.code.value_weights(weights, summed=True))
        # Strips hold no error impossible, so only a correction shows that a class can happen.
        if len(shots := np.flatnonzero(np.broadcast_to(np.isinf(weights).any(axis=1), len(errors)))):
            totals = self._corrections.lightest(errors[shots], weights[shots % len(weights)])[1]
            logs[shots] = np.where(np.isinf(totals), -np.inf, logs[shots])
        members = logs[:, self._members]
        top = np.nan_to_num(members.max(axis=2), neginf=0)
        return -top - portable_math.log(portable_math.exp(members - top[:, :, None]).sum(axis=2))

    def class_weights(self, packed: NDArray[np.uint8], weights: ShotWeights = None) -> NDArray[np.float64]:
        """Return the weight of the lightest correction found with each pattern."""
        return self._corrections.lightest(self._errors(packed), self._own(weights))[1][:, self._members].min(
            axis=2
        )

    def estimate_gap(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, chosen: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Return by how much the best correction found with other flips outweighs the best with ``chosen``'s.

        It is 0 if that one is lighter.
        """
        flips = total_flips(chosen, self._model.flips) ^ self.code.base_flips(syndromes)
        is_own, totals = (
            (flips[:, None] == self.class_flips).all(axis=2),
            self.class_weights(pack(syndromes), weights),
        )
        own = np.minimum(totals[is_own], total_weights(chosen, self._own(weights)))
        UnexplainedShot.raise_first(np.isinf(own))
        return np.maximum(totals.min(axis=1, where=~is_own, initial=np.inf) - own, 0)

    def solve(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, patterns: NDArray[np.intp]
    ) -> NDArray[np.bool_]:
        """Return the lightest correction found with the given pattern in each shot."""
        chosen, totals = self._corrections.lightest(self.code.explain(syndromes), self._own(weights))
        lightest = np.take_along_axis(totals, self._members[patterns], axis=1).argmin(axis=1)
        return chosen[np.arange(len(chosen)), self._members[patterns, lightest]]

    def lightest(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights
    ) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Return the lightest correction found, and the weight of the lightest found in any other class.

        Of classes that tie, the likeliest wins.
        """
        errors, weights = self.code.explain(syndromes), self._own(weights)
        chosen, totals = self._corrections.lightest(errors, weights)
        tied = totals <= totals.min(axis=1, keepdims=True) * (1 + RELATIVE_ROUNDING)
        winners = tied.argmax(axis=1)
        if len(shots := np.flatnonzero(tied.sum(axis=1) > 1)):
            own = self.code.value_weights(weights[shots] if len(weights) > 1 else weights, summed=True)
            winners[shots] = np.where(
                tied[shots], self._likelihoods.logs(errors[shots], own), -np.inf
            ).argmax(axis=1)
        runner_up = np.sort(totals, axis=1)[:, 1:].min(axis=1, initial=np.inf)
        return chosen[np.arange(len(chosen)), winners], runner_up

    def compile(self, *, likelihoods: bool = False) -> None:
        """Compile now whatever a later `class_surprisals`, or else `lightest`, could need."""
        self._likelihoods.compile()
        if not likelihoods:
            self.lightest(np.zeros((1, self._model.num_detectors), dtype=bool), None)

    @functools.cached_property
    def _corrections(self) -> ColdRuns:
        return ColdRuns(self._model, self.code, self._sweeper, self._nets)

    @functools.cached_property
    def _likelihoods(self) -> Likelihoods:
        return Likelihoods(self.code, self._sweeper, self._nets)

    def _errors(self, packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return self.code.explain(unpack(packed, self._model.num_detectors))

    def _own(self, weights: ShotWeights) -> NDArray[np.float64]:
        return self._model.weights[None] if weights is None else weights
