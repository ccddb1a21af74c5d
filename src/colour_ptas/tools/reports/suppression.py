"""The suppression factor Lambda: below the threshold, the rate falls by about that factor from d to d + 2.

The fit is of ln(rate) as a straight line in d, by least squares, with each point weighted by its own error.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sinter
from scipy import special

from colour_ptas.tools.reports.rates import ENOUGH_ERRORS, Rate, WeightedRate
from colour_ptas.tools.reports.threshold import CLEAR_TREND, POOR_FIT

_LEAST_DISTANCE = 3


class Need(NamedTuple):
    """The least odd distance at which a fit reaches some rate, and those at one standard error each way."""

    distance: int
    low: int
    high: int
    is_extrapolated: bool

    @property
    def qubits(self) -> int:
        """The data qubits of the 6.6.6 triangle."""
        return (3 * self.distance**2 + 1) // 4


@dataclasses.dataclass(frozen=True)
class Suppression:
    """One decoder at one p. At the distance ``centre``, the line's height and slope err independently.

    Errors are one standard error, widened when the points scatter more than their own errors explain.
    """

    decoder: str
    p: float
    centre: float
    height: float
    height_error: float
    slope: float
    slope_error: float
    chi_squared: float
    dof: int
    distances: tuple[int, ...]

    @property
    def factor(self) -> float:
        return math.exp(-2 * self.slope)

    @property
    def error(self) -> float:
        return 2 * self.slope_error * self.factor

    @property
    def is_poor(self) -> bool:
        return bool(special.chdtrc(self.dof, self.chi_squared) < POOR_FIT)

    def rate_at(self, distance: float) -> float:
        return math.exp(self.height + self.slope * (distance - self.centre))

    def need(self, rate: float) -> Need:
        further = (math.log(rate) - self.height) / self.slope
        error = math.hypot(self.height_error, further * self.slope_error) / -self.slope
        low, distance, high = (
            max(math.ceil(self.centre + further + side) | 1, _LEAST_DISTANCE) for side in (-error, 0, error)
        )
        return Need(distance, low, high, not self.distances[0] <= distance <= self.distances[-1])


def is_reliable(rate: Rate) -> bool:
    return rate.estimate.reliable if isinstance(rate, WeightedRate) else rate.errors >= ENOUGH_ERRORS


def fit_suppression(rates: Sequence[Rate]) -> list[Suppression]:
    """Fit each decoder and p of one noise that has three reliable distances, and clearly gains from them."""
    curves = sinter.group_by(filter(is_reliable, rates), key=lambda rate: (rate.decoder, rate.p))
    fits = [_fit(own) for own in curves.values() if len({rate.distance for rate in own}) >= 3]
    return [fit for fit in fits if fit.slope < -CLEAR_TREND * fit.slope_error]


def _fit(rates: list[Rate]) -> Suppression:
    distances, logs = np.array([rate.distance for rate in rates]), np.log([rate.value for rate in rates])
    # A weighted rate can have no spread at all, as when one error set carries it.
    weights = np.maximum(np.diff(np.log([rate.interval for rate in rates]))[:, 0] / 2, 1e-9) ** -2
    centre, height = np.average(distances, weights=weights), np.average(logs, weights=weights)
    spread = (weights * (distances - centre) ** 2).sum()
    slope = (weights * (distances - centre) * logs).sum() / spread
    chi_squared, dof = (weights * (logs - height - slope * (distances - centre)) ** 2).sum(), len(rates) - 2
    widening = max(1, chi_squared / dof)
    numbers = (
        centre,
        height,
        (widening / weights.sum()) ** 0.5,
        slope,
        (widening / spread) ** 0.5,
        chi_squared,
    )
    fields = dict(
        zip(
            ("centre", "height", "height_error", "slope", "slope_error", "chi_squared"),
            map(float, numbers),
            strict=True,
        )
    )
    return Suppression(
        rates[0].decoder, rates[0].p, **fields, dof=dof, distances=tuple(sorted(set(distances.tolist())))
    )
