"""What is known of each shot so far: its lightest correction, and its highest lower bound."""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.dp.units import RELATIVE_ROUNDING
from colour_ptas.routes.route import check_bounds
from colour_ptas.search.merging import new_pieces, take_better_pieces
from colour_ptas.search.tally import total_flips
from colour_ptas.search.tanner import TannerGraph
from colour_ptas.windows.multipliers import ONE
from colour_ptas.windows.scale import Scale

# Aim a little inside 1 + epsilon, so that no later rounding can undo a proof.
_MARGIN = 1e-9


class Bounds:
    """``weights`` has one row per shot, or one row for all. Methods take the indices of some shots."""

    def __init__(
        self, graph: TannerGraph, start: NDArray[np.bool_], weights: NDArray[np.float64], epsilon: float
    ) -> None:
        self._graph, self._weights, self._epsilon = graph, np.ascontiguousarray(weights), epsilon
        self.scale = Scale.of(weights)
        self.chosen = start
        self.weight = np.where(start.any(axis=1), np.inf, 0.0)  # known once something has been offered
        self.bound = np.zeros(len(start))
        self._offered: NDArray[np.bool_] = self.weight == 0

    def weights_of(self, shots: NDArray[np.intp]) -> NDArray[np.float64]:
        return self._weights if len(self._weights) == 1 else self._weights[shots]

    def offer(self, shots: NDArray[np.intp], corrections: NDArray[np.bool_]) -> None:
        """Keep whichever pieces of these corrections are no heavier."""
        chosen, weight = self.chosen[shots], np.empty(len(shots))
        fresh = ~self._offered[shots]  # a start is far too heavy to have a piece worth keeping
        chosen[fresh], self._offered[shots] = corrections[fresh], True
        take_better_pieces(
            self._graph,
            new_pieces(self._graph),
            self.weights_of(shots),
            np.ascontiguousarray(corrections),
            chosen,
            weight,
        )
        self.chosen[shots], self.weight[shots] = chosen, weight

    @contextlib.contextmanager
    def keeping_flips(self, shots: NDArray[np.intp], flips: scipy.sparse.csc_array) -> Iterator[None]:
        """Undo the offers of this block for each shot whose observable flips they change."""
        chosen, weight = self.chosen[shots], self.weight[shots]
        yield
        check_bounds(self.bound[shots], self.weight[shots])
        changed = total_flips(chosen ^ self.chosen[shots], flips).any(axis=1)
        self.chosen[shots[changed]], self.weight[shots[changed]] = chosen[changed], weight[changed]

    def raise_to(self, shots: NDArray[np.intp], bounds: NDArray[np.float64]) -> None:
        self.bound[shots] = np.maximum(self.bound[shots], bounds)

    def raise_to_steps(self, shots: NDArray[np.intp], steps: NDArray[np.int64]) -> None:
        self.raise_to(shots, self.scale.for_shots(shots).round_up(steps))

    def needed_bound(self, shots: NDArray[np.intp]) -> NDArray[np.float64]:
        """The bound that would prove each shot."""
        return self.weight[shots] * min((1 + _MARGIN) / (1 + self._epsilon), 1 - 2 * RELATIVE_ROUNDING)

    def shortfall(self, shots: NDArray[np.intp]) -> NDArray[np.float64]:
        """How far each bound is from a proof, in typical weights."""
        return (self.needed_bound(shots) - self.bound[shots]) / (ONE * self.scale.for_shots(shots).step)

    def unproved(self, shots: NDArray[np.intp]) -> NDArray[np.bool_]:
        check_bounds(self.bound[shots], self.weight[shots])
        return self.bound[shots] < self.needed_bound(shots)

    def within_reach(
        self, shots: NDArray[np.intp], steps: NDArray[np.int64], before: NDArray, more: float
    ) -> NDArray[np.bool_]:
        """Say if ``more`` times a bound's last gain in steps would prove each shot. Gains only shrink."""
        hoped = np.minimum(steps + (steps - before).clip(0, 2**40) * more, 2**40)
        return self.scale.for_shots(shots).round_up(hoped.astype(np.int64)) >= self.needed_bound(shots)
