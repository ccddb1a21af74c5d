"""Strongly biased noise: the two sectors solved apart, for a correction and a lower bound.

If no Y error is lighter than its X and Z parts together, the sectors are independent. So lower the weight of
the heavier part until that holds. The sum of the sectors' minima is then a lower bound, and under strong
bias a close one, since only the rare errors have lost weight.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from colour_ptas import portable_math
from colour_ptas.jit import VECTOR_BYTES
from colour_ptas.model import Model
from colour_ptas.model.components import sub_model
from colour_ptas.routes.route import Route
from colour_ptas.search.composites import find_sectors, split_into_parts


class SectorsApart:
    """Build one with `if_close`.

    Args:
        model: The model.
        singles: For the common sector and then the rare one, the mechanisms that lie in it alone.
        doubles: Rows of a mechanism that lies in both, and the mechanisms that are its common and rare part.
        lowered: The model's weights, with the singles' lowered.
        route_of: Gives a sector its route.
    """

    def __init__(
        self,
        model: Model,
        singles: list[NDArray[np.intp]],
        doubles: NDArray[np.intp],
        lowered: NDArray[np.float64],
        route_of: Callable[[Model], Route],
    ) -> None:
        self._model, self._doubles = model, doubles
        relaxed = Model.from_mechanisms(model.checks, model.flips[:0], lowered)
        self._sectors = [
            (part, route_of(part.model)) for part in (sub_model(relaxed, own) for own in singles)
        ]

    @classmethod
    def if_close(
        cls, model: Model, max_loss: float, route_of: Callable[[Model], Route]
    ) -> "SectorsApart | None":
        """Return None unless there are two sectors, and the bound loses at most this share of a mean shot."""
        weights = model.weights
        if weights.max() < 1.5 * weights.min():
            return None
        sector_of_row = find_sectors(model)
        if len(np.unique(sector_of_row)) != 2:
            return None
        parts = split_into_parts(model.checks, sector_of_row)
        count = parts.checks.shape[1]
        first, second = parts.of_mechanism[:, :2].T
        alone, both = np.flatnonzero(second == count), np.flatnonzero(second < count)
        paired = parts.of_mechanism[both, :2]
        # Each part must be one mechanism by itself, and lie in at most one more, as a qubit's X and Z do.
        if (
            not np.array_equal(np.sort(first[alone]), np.arange(count))
            or len(np.unique(paired)) < paired.size
        ):
            return None
        chances = portable_math.exp(weights.min() - weights)
        sector = sector_of_row[model.checks.indices[model.checks.indptr[alone]]]
        common = np.bincount(sector, chances[alone]).argmax()
        single_of_part = alone[np.argsort(first[alone], kind="stable")]
        doubles = np.column_stack([both, single_of_part[paired[:, [common, 1 - common]]]])
        y, usual, rare = doubles.T
        lowered = weights.copy()
        lowered[usual] = np.minimum(weights[usual], weights[y])
        lowered[rare] = np.minimum(weights[rare], weights[y] - lowered[usual])
        lowered[y] = lowered[usual] + lowered[rare]
        if (chances * (weights - lowered)).sum() > max_loss * (chances * weights).sum():
            return None
        return cls(model, [alone[sector == common], alone[sector != common]], doubles, lowered, route_of)

    def solve(self, syndromes: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Return a correction and a lower bound for each syndrome."""
        weights, (y, usual, rare) = self._model.weights, self._doubles.T
        chosen, bound = np.zeros((len(syndromes), len(weights)), dtype=bool), np.zeros(len(syndromes))
        for part, route in self._sectors:
            own = syndromes[:, part.detectors]
            shots = np.flatnonzero(own.any(axis=1))
            found, excess = route.solve(own[shots], None)
            chosen[np.ix_(shots, part.mechanisms)] = found
            bound[shots] += route.weigh(found, None) - excess
        # Beside a rare error, a common one on the same qubit costs only what it adds by making a Y.
        if len(shots := np.flatnonzero(chosen[:, rare].any(axis=1))):
            given = np.tile(weights, (len(shots), 1))
            extra = np.clip(weights[y] - weights[rare], 0, weights[usual])
            given[:, usual] = np.where(chosen[np.ix_(shots, rare)], extra, weights[usual])
            part, route = self._sectors[0]
            found = route.correct(syndromes[np.ix_(shots, part.detectors)], given[:, part.mechanisms])
            chosen[np.ix_(shots, part.mechanisms)] = found
        chosen[:, y] = chosen[:, usual] & chosen[:, rare] & (weights[y] < weights[usual] + weights[rare])
        chosen[:, usual] ^= chosen[:, y]
        chosen[:, rare] ^= chosen[:, y]
        return chosen, bound

    def compile(self) -> None:
        for part, route in self._sectors:
            for shots in (1, VECTOR_BYTES // 2):  # the DP takes a few shots on doubles, and rounds for more
                nothing = np.zeros((shots, len(part.detectors)), dtype=bool)
                route.solve(nothing, None)
                route.solve(nothing, np.tile(part.model.weights, (shots, 1)))
            route.compile()
