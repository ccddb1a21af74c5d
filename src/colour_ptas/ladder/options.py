"""A decoder's options: their defaults, their checks, and the settings that have a sinter name."""

import math
import numbers
from dataclasses import dataclass
from typing import Literal

import numpy as np

from colour_ptas.scheme.parameters import Offsets, check_offsets, check_portals

Likelihood = bool | Literal["approximate"]


def check_non_negative(name: str, value: float) -> None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not 0 <= value < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}.")


@dataclass(frozen=True)
class Options:
    """See `Decoder.from_detector_error_model` for what each means."""

    epsilon: float = 0.01
    portals: int | None = None
    offsets: Offsets = 16
    strict: bool = False
    maximum_likelihood: Likelihood = False

    def __post_init__(self) -> None:
        check_non_negative("epsilon", self.epsilon)
        if self.portals is not None:
            check_portals(self.portals)
        check_offsets(self.offsets)
        if not isinstance(self.strict, bool | np.bool_):
            raise ValueError(f"strict must be True or False, not {self.strict!r}.")
        if not isinstance(self.maximum_likelihood, bool | np.bool_) and not self.approximate:
            raise ValueError(
                "maximum_likelihood must be True or False, or 'approximate', "
                f"not {self.maximum_likelihood!r}."
            )
        if self.maximum_likelihood and (self.strict or self.portals is not None):
            raise ValueError(
                "maximum_likelihood picks the likeliest class, which need not hold a light correction, "
                "so it cannot be combined with strict or portals."
            )

    @property
    def seeks_proofs(self) -> bool:
        """Whether the decoder aims to prove each shot within 1 + epsilon, and so warns if it cannot."""
        return not self.maximum_likelihood and self.portals is None

    @property
    def approximate(self) -> bool:
        return isinstance(self.maximum_likelihood, str) and self.maximum_likelihood == "approximate"


# sinter's task id holds a decoder's name and not its options, so an entry must never change.
NAMED_OPTIONS = {
    "ptas": Options(),
    "ptas-strict": Options(strict=True),
    "ptas-exact": Options(epsilon=0, strict=True),
    "ptas-m1": Options(portals=1),
    "ptas-m2": Options(portals=2),
    "ptas-m4": Options(portals=4),
    "ptas-ml": Options(maximum_likelihood=True),
    "ptas-approx-ml": Options(maximum_likelihood="approximate"),
}
