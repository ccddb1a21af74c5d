"""What every route offers."""

import abc
import enum
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.model import Model
from colour_ptas.model.shots import ShotWeights
from colour_ptas.model.tally import total_weights

# A bound and a weight that are equal in exact arithmetic differ by at most this share.
_ROUNDING = 4 * RELATIVE_ROUNDING


class Proving(enum.IntEnum):
    """Which provers may run. The choice changes bounds, and never a correction."""

    NONE = 0
    CHEAP = 1
    FULL = 2


class Answer(NamedTuple):
    """Each shot's mechanisms, and by how much at most they outweigh the minimum."""

    chosen: NDArray[np.bool_]
    excess: NDArray[np.float64]

    @classmethod
    def of(
        cls, chosen: NDArray[np.bool_], weight: NDArray[np.float64], bound: NDArray[np.float64]
    ) -> "Answer":
        """A lower bound within rounding of a correction's weight shows that it is minimal."""
        check_bounds(bound, weight)
        with np.errstate(invalid="ignore"):
            excess = np.minimum(weight, weight - bound + RELATIVE_ROUNDING * weight)
        return cls(chosen, np.where(bound >= weight * (1 - _ROUNDING), 0.0, excess))


class Prediction(NamedTuple):
    """Each shot's flips, and the shots to warn of. Provers run only as far as ``unproved`` is read."""

    flips: NDArray[np.bool_]
    unproved: Iterable[int] = ()


class Route(abc.ABC):
    """Solves a model's syndromes, taken relative to its default syndrome.

    ``weights`` has a row for each shot, or is None for the model's own.
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    @abc.abstractmethod
    def solve(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, proving: Proving = Proving.FULL
    ) -> Answer:
        """Return a correction for each syndrome."""

    @abc.abstractmethod
    def predict(self, packed: NDArray[np.uint8], weights: ShotWeights) -> Prediction:
        """Return the observable flips of `solve`."""

    @abc.abstractmethod
    def describe(self) -> list[str]:
        """Return lines that say what runs, what it costs and what is guaranteed."""

    def compile(self, proving: Proving, *, flips_only: bool) -> None:  # noqa: B027
        """Build and compile now whatever a later shot could need in `predict`, or else in `solve`."""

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
