"""What every route offers."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.dp.exact import ShotWeights
from colour_ptas.dp.units import RELATIVE_ROUNDING
from colour_ptas.model import Model
from colour_ptas.model.shots import unpack
from colour_ptas.search.tally import total_flips, total_weights

# A bound and a weight that are equal in exact arithmetic differ by at most this share.
_ROUNDING = 4 * RELATIVE_ROUNDING


class Answer(NamedTuple):
    """Each shot's mechanisms, and by how much at most they outweigh the minimum."""

    chosen: NDArray[np.bool_]
    excess: NDArray[np.float64]


Solver = Callable[[NDArray[np.bool_], ShotWeights], Answer]


class Route(abc.ABC):
    """Solves a model's syndromes, taken relative to its default syndrome."""

    # Whether every answer is known in advance to be as good as was asked for.
    certain = True
    # Whether corrections come from a search that bounds never change, so that `predict` works out no bound.
    heuristic = False

    def __init__(self, model: Model) -> None:
        self.model = model

    @abc.abstractmethod
    def solve(self, syndromes: NDArray[np.bool_], weights: ShotWeights) -> Answer:
        """Return a correction for each syndrome. ``weights`` has a row for each, or is None."""

    @abc.abstractmethod
    def describe(self) -> list[str]:
        """Return lines that say what runs, what it costs and what is guaranteed."""

    def decide(self, syndromes: NDArray[np.bool_], weights: ShotWeights) -> Answer:
        """Return an answer with the flips of `solve`, but without any work that could only prove it."""
        return self.solve(syndromes, weights)

    def correct(self, syndromes: NDArray[np.bool_], weights: ShotWeights) -> NDArray[np.bool_]:
        """Return the mechanisms of `solve`."""
        return self.solve(syndromes, weights).chosen

    def predict(self, packed: NDArray[np.uint8], weights: ShotWeights) -> NDArray[np.bool_]:
        """Return the observable flips of `solve`."""
        return total_flips(self.correct(unpack(packed, self.model.num_detectors), weights), self.model.flips)

    def settle(self, packed: NDArray[np.uint8]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return which shots have flips that need no bound, at the model's own weights, and those flips."""
        if self.certain or self.heuristic:
            return np.ones(len(packed), dtype=bool), self.predict(packed, None)
        return np.zeros(len(packed), dtype=bool), np.zeros(
            (len(packed), self.model.num_observables), dtype=bool
        )

    def compile(self) -> None:  # noqa: B027
        """Compile the kernels that decoding an empty syndrome would not reach."""

    def weigh(self, chosen: NDArray[np.bool_], weights: ShotWeights) -> NDArray[np.float64]:
        return total_weights(chosen, self.model.weights if weights is None else weights)

    def appraise(
        self, answer: Answer, weights: ShotWeights, epsilon: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
        """Return each shot's weight, its lower bound, and whether that proves it."""
        weight = self.weigh(answer.chosen, weights)
        # A sum of finite weights can overflow. Such a shot is judged in a larger unit.
        unit = np.where(weight > 2.0**1000, 2.0**32, 1)
        total, excess = weight, answer.excess / unit
        if (unit > 1).any():
            total = self.weigh(
                answer.chosen, (self.model.weights if weights is None else weights) / unit[:, None]
            )
        bound = np.clip(total - excess, 0, np.finfo(np.float64).max / unit) * unit
        return weight, bound, is_proved(total, excess, epsilon)

    def bounded(self, chosen: NDArray[np.bool_], bound: NDArray[np.float64], weights: ShotWeights) -> Answer:
        """Pair mechanisms with a lower bound. A bound within rounding of their weight shows them minimal."""
        weight = self.weigh(chosen, weights)
        check_bounds(bound, weight)
        minimal = bound >= weight * (1 - _ROUNDING)
        with np.errstate(invalid="ignore"):
            excess = np.minimum(weight, weight - bound + RELATIVE_ROUNDING * weight)
        return Answer(chosen, np.where(minimal, 0.0, excess))


def check_bounds(
    bound: NDArray[np.float64], weight: NDArray[np.float64], tolerance: float = _ROUNDING
) -> None:
    """Raise if a lower bound is above the weight of a correction, since it would pass for a proof."""
    if (above := bound * (1 - tolerance) > weight).any():
        raise RuntimeError(
            f"A shot's lower bound, {float(bound[above][0])}, is above the weight of its correction, "
            f"{float(weight[above][0])}. This is a bug in colour-ptas: please report it, with the model and "
            "the shots."
        )


def is_proved(weight: NDArray[np.float64], excess: NDArray[np.float64], epsilon: float) -> NDArray[np.bool_]:
    return weight <= (1 + epsilon) * (weight - excess)
