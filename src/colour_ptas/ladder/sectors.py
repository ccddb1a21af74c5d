"""Correlated decoding in two passes (Delfosse and Tillich, arXiv 1401.6975): one sector, then the other.

A Y error has a part in each sector. Once one sector is solved, a part in the other costs only what it adds
to the errors already chosen on its qubit. Either sector goes first, and the two results are merged.

If no Y error is lighter than its X and Z parts together, the sectors are independent. Lowering weights until
that holds makes the sum of the sectors' minima a lower bound. Under strong bias the bound is close, since
only the rare errors lose weight.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.ladder import Ladder
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.search.merging import new_pieces, take_better_pieces
from colour_ptas.model import Model, parities
from colour_ptas.model.components import sub_model
from colour_ptas.model.qubits import Qubits
from colour_ptas.model.shots import ShotWeights, pack, renumbered
from colour_ptas.model.tanner import TannerGraph, tanner_graph
from colour_ptas.runtime import portable_math

_COMMON, _RARE = 0, 1


class SectorsInTurn:
    """Build one with `of`.

    Args:
        model: The model.
        singles: For the common sector and then the rare one, the mechanisms that lie in it alone.
        doubles: Rows of a mechanism that lies in both, and the mechanisms that are its common and rare part.
        ladder_of: Gives a sector its ladder, when a shot first needs one.

    Attributes:
        sectors: The two sectors. A part weighs as much as the lightest mechanism that has it.
        loss: The share of a mean shot's weight that the bounds of `solve` lose.
    """

    def __init__(
        self,
        model: Model,
        singles: list[NDArray[np.intp]],
        doubles: NDArray[np.intp],
        ladder_of: Callable[[Structure], Ladder],
    ) -> None:
        self._model, self._singles, self.ladder_of = model, singles, ladder_of
        self._y, self._parts_of_y = doubles[:, 0], doubles[:, 1:].T
        weights, (common, rare) = model.weights, self._parts_of_y
        alone = self._weights_alone(weights)
        relaxed = Model.from_mechanisms(model.checks, model.flips[:0], alone)
        halves = [sub_model(relaxed, own) for own in singles]
        self.sectors = [Structure(half.model) for half in halves]
        self._detectors = [half.detectors for half in halves]
        lowered = alone.copy()
        lowered[rare] = np.minimum(weights[rare], weights[self._y] - np.nan_to_num(lowered[common]))
        lowered[self._y] = lowered[common] + lowered[rare]
        self._lowered_rare = lowered[singles[_RARE]]
        weights, lowered = weights[weights < np.inf], lowered[weights < np.inf]
        chances = _relative_odds(weights)
        mean = float((chances * weights).sum())
        self.loss = float((chances * (weights - lowered)).sum()) / mean if mean else 0.0

    @classmethod
    def of(cls, qubits: Qubits, ladder_of: Callable[[Structure], Ladder]) -> "SectorsInTurn | None":
        """Return None unless there are two sectors, and each Y error's two parts are mechanisms too."""
        if len(qubits.sectors) != 2:
            return None
        _, x, z, y = qubits.mechanisms.T
        if ((y >= 0) & ((x < 0) | (z < 0))).any():
            return None
        odds = _relative_odds(qubits.model.weights)
        common, rare = (x, z) if odds[x[x >= 0]].sum() >= odds[z[z >= 0]].sum() else (z, x)
        singles = [np.sort(own[own >= 0]) for own in (common, rare)]
        return cls(qubits.model, singles, np.column_stack([y, common, rare])[y >= 0], ladder_of)

    def correct(self, syndromes: NDArray[np.bool_], weights: ShotWeights) -> NDArray[np.bool_]:
        """Return a correction for each syndrome. It may use an error that the shot's weights rule out."""
        alone = None if weights is None else self._weights_alone(weights)
        apart = np.zeros((len(syndromes), self._model.num_mechanisms), dtype=bool)
        for sector, singles in enumerate(self._singles):
            own = None if alone is None else alone[:, singles]
            apart[:, singles] = self._correct_sector(sector, syndromes[:, self._detectors[sector]], own)
        chosen = self._second_passes(syndromes, weights, apart.copy())
        # The merged correction is a better guess than the first passes were, so both sectors go once more.
        apart[:] = chosen
        for parts in self._parts_of_y:
            apart[:, parts] ^= chosen[:, self._y]
        again = self._second_passes(syndromes, weights, apart)
        return self._merged(chosen, again, self._model.weights[None] if weights is None else weights)

    def solve(self, syndromes: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Return corrections and lower bounds, at the model's own weights. This suits a small ``loss``."""
        apart, bounds = self._solve_relaxed(syndromes)
        return self._second_passes(syndromes, None, apart), bounds

    def compile(self) -> None:
        for ladder in self._ladders:
            ladder.compile(thoroughly=False)
        none = np.zeros((1, self._model.num_mechanisms), dtype=bool)
        self._merged(none, none.copy(), self._model.weights[None])

    @functools.cached_property
    def _ladders(self) -> list[Ladder]:
        # A tie within one sector says nothing of the whole model's classes.
        return [dataclasses.replace(self.ladder_of(sector), breaks_ties=False) for sector in self.sectors]

    @functools.cached_property
    def _graph(self) -> TannerGraph:
        return tanner_graph(self._model.checks)

    def _weights_alone(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Weigh each part while nothing is known of the other sector."""
        alone = weights.astype(np.float64)
        for parts in self._parts_of_y:
            alone[..., parts] = np.minimum(weights[..., parts], weights[..., self._y])
        return alone

    def _correct_sector(
        self, sector: int, syndromes: NDArray[np.bool_], weights: ShotWeights
    ) -> NDArray[np.bool_]:
        chosen = np.zeros((len(syndromes), len(self._singles[sector])), dtype=bool)
        if len(shots := np.flatnonzero(syndromes.any(axis=1))):
            with renumbered(shots):
                own = None if weights is None else weights[shots]
                chosen[shots] = self._ladders[sector].climb(pack(syndromes[shots]), own).chosen
        return chosen

    def _solve_relaxed(self, syndromes: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Return the sectors' parts at the lowered weights, and the sum of their bounds."""
        apart = np.zeros((len(syndromes), self._model.num_mechanisms), dtype=bool)
        bounds = np.zeros(len(syndromes))
        for sector, singles in enumerate(self._singles):
            own = syndromes[:, self._detectors[sector]]
            if len(shots := np.flatnonzero(own.any(axis=1))):
                lowered = np.tile(self._lowered_rare, (len(shots), 1)) if sector == _RARE else None
                with renumbered(shots):
                    state = self._ladders[sector].climb(pack(own[shots]), lowered)
                self._ladders[sector].prove(state, state.with_defects, thoroughly=False)
                apart[np.ix_(shots, singles)] = state.chosen
                bounds[shots] += np.subtract(*state.weight_and_excess())
        return apart, bounds

    def _second_passes(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, apart: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Solve each sector again, given the other's parts in ``apart``, if both sectors have defects."""
        defects = [syndromes[:, detectors] for detectors in self._detectors]
        if len(shots := np.flatnonzero(defects[_COMMON].any(axis=1) & defects[_RARE].any(axis=1))):
            own = self._model.weights[None] if weights is None else weights[shots]
            with renumbered(shots):
                first, second = (
                    self._solve_again(sector, defects[sector][shots], own, apart[shots])
                    for sector in (_COMMON, _RARE)
                )
            apart[shots] = self._merged(first, second, own)
        return apart

    def _solve_again(
        self,
        sector: int,
        syndromes: NDArray[np.bool_],
        weights: NDArray[np.float64],
        chosen: NDArray[np.bool_],
    ) -> NDArray[np.bool_]:
        """Replace one sector's parts in ``chosen``, then write two parts as a Y wherever that is lighter."""
        singles, parts, others = self._singles[sector], self._parts_of_y[sector], self._parts_of_y[1 - sector]
        prices = np.array(np.broadcast_to(weights, chosen.shape))
        with np.errstate(over="ignore", invalid="ignore"):
            y_is_lighter = weights[:, self._y] < weights[:, parts] + weights[:, others]
            added = np.where(y_is_lighter, weights[:, self._y] - weights[:, others], weights[:, parts])
        prices[:, parts] = np.where(chosen[:, others], added, weights[:, parts])
        # The other sector's parts are only a guess, so they must not rule anything out.
        prices = np.where(np.isfinite(prices), prices, self._weights_alone(weights))[:, singles]
        # A part of negative price is taken at first, and the ladder pays for giving it up.
        if (taken := prices < 0).any():
            syndromes = syndromes ^ parities(self.sectors[sector].model.checks, taken)
        chosen[:, singles] = taken ^ self._correct_sector(sector, syndromes, np.abs(prices))
        chosen[:, self._y] = joined = chosen[:, parts] & chosen[:, others] & y_is_lighter
        chosen[:, parts] ^= joined
        chosen[:, others] ^= joined
        return chosen

    def _merged(
        self, first: NDArray[np.bool_], second: NDArray[np.bool_], weights: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)
        weights = np.ascontiguousarray(weights)
        take_better_pieces(self._graph, new_pieces(self._graph), weights, second, first, np.empty(len(first)))
        return first


def _relative_odds(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    return portable_math.exp(weights.min() - weights)
