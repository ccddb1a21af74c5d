"""What is known of each shot so far: its lightest correction, and its highest lower bound."""

import functools

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.route import check_bounds
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.methods.search.merging import new_pieces, take_better_pieces
from colour_ptas.methods.windows.scale import Scale
from colour_ptas.model import Model
from colour_ptas.model.shots import ShotWeights, unpack
from colour_ptas.model.tally import total_weights
from colour_ptas.model.tanner import TannerGraph

# Aim a little inside 1 + epsilon, so that no later rounding can undo a proof.
_MARGIN = 1e-9


class Progress:
    """Methods take the indices of some shots.

    Attributes:
        flips_only: Whether the caller wants no correction. A rung may then `settle` a shot without one.
        chosen: Each shot's lightest correction.
        weight: Its weight, or infinity while there is none.
        bound: The highest lower bound on the minimum weight.
    """

    def __init__(
        self,
        model: Model,
        graph: TannerGraph,
        packed: NDArray[np.uint8],
        weights: ShotWeights,
        epsilon: float,
        *,
        flips_only: bool = False,
    ) -> None:
        self.model, self.graph, self.packed, self.flips_only = model, graph, packed, flips_only
        self.shot_weights, self._epsilon = (
            weights if weights is None else np.ascontiguousarray(weights),
            epsilon,
        )
        self._has_correction = np.logical_not(packed.any(axis=1))
        self.with_defects = np.flatnonzero(~self._has_correction)
        self.weight, self.bound = np.where(self._has_correction, 0, np.inf), np.zeros(len(packed))
        self.settled = np.zeros(len(packed), dtype=bool)
        self.flips = np.zeros((len(packed), model.num_observables if flips_only else 0), dtype=bool)

    @functools.cached_property
    def chosen(self) -> NDArray[np.bool_]:
        return np.zeros((len(self.packed), self.model.num_mechanisms), dtype=bool)

    @functools.cached_property
    def scale(self) -> Scale:
        return Scale.of(self.model.weights[None] if self.shot_weights is None else self.shot_weights)

    def syndromes(self, shots: NDArray[np.intp]) -> NDArray[np.bool_]:
        return unpack(self.packed[shots], self.model.num_detectors)

    def own_weights(self, shots: NDArray[np.intp]) -> ShotWeights:
        return None if self.shot_weights is None else self.shot_weights[shots]

    def weights_of(self, shots: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return a row for each shot, or one for all."""
        return self.model.weights[None] if self.shot_weights is None else self.shot_weights[shots]

    def settle(self, shots: NDArray[np.intp], flips: NDArray[np.bool_]) -> None:
        """Take flips that are known to be those of the lightest class."""
        self.settled[shots], self.flips[shots] = True, flips

    def take_minimum(self, shots: NDArray[np.intp], corrections: NDArray[np.bool_]) -> None:
        self.chosen[shots] = corrections
        self.weight[shots] = self.bound[shots] = total_weights(corrections, self.weights_of(shots))

    def offer(self, shots: NDArray[np.intp], corrections: NDArray[np.bool_]) -> None:
        """Keep whichever pieces of these corrections are no heavier."""
        chosen, weight, is_first = self.chosen[shots], np.empty(len(shots)), ~self._has_correction[shots]
        chosen[is_first], self._has_correction[shots] = corrections[is_first], True
        offered = np.ascontiguousarray(corrections)
        take_better_pieces(
            self.graph, new_pieces(self.graph), self.weights_of(shots), offered, chosen, weight
        )
        self.chosen[shots], self.weight[shots] = chosen, weight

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

    def within_reach(
        self, shots: NDArray[np.intp], steps: NDArray[np.int64], before: NDArray, more: float
    ) -> NDArray[np.bool_]:
        """Say if ``more`` times a bound's last gain in steps would prove each shot."""
        hoped = np.minimum(steps + (steps - before).clip(0, 2**40) * more, 2**40)
        return self.scale.for_shots(shots).round_up(hoped.astype(np.int64)) >= self.needed_bound(shots)
