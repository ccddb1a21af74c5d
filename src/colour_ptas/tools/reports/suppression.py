"""The suppression factor Lambda: below the threshold, the rate falls by about that factor from d to d + 2.

The fit is of ln(rate) as a straight line in d, by least squares, with each point weighted by its own error.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sinter
from numpy.typing import NDArray
from scipy import special

from colour_ptas.tools.reports.rates import ENOUGH_ERRORS, Layout, Rate, Unit, WeightedRate
from colour_ptas.tools.reports.threshold import CLEAR_TREND, POOR_FIT

_LEAST_DISTANCE = 3


class Need(NamedTuple):
    """The least odd distance at which a fit reaches some rate, and those at one standard error each way."""

    distance: int
    low: int
    high: int
    is_extrapolated: bool
    qubits: int


@dataclasses.dataclass(frozen=True)
class Suppression:
    """One decoder at one p. At the distance ``centre``, the line's height and slope err independently.

    Errors are one standard error, widened when the points scatter more than their own errors explain.
    """

    decoder: str
    p: float
    unit: Unit
    axis: str
    layout: Layout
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
        return Need(
            distance,
            low,
            high,
            not self.distances[0] <= distance <= self.distances[-1],
            self.layout.qubits(distance),
        )


def is_reliable(rate: Rate) -> bool:
    return rate.estimate.reliable if isinstance(rate, WeightedRate) else rate.errors >= ENOUGH_ERRORS


def fit_suppression(rates: Sequence[Rate]) -> list[Suppression]:
    """Fit each decoder and p of one noise that has three reliable distances, and is below the threshold.

    Fits are in the rates' own unit. If that is the shot, and the rounds vary, those per round follow.
    """
    fits, per_round = [], []
    for own in sinter.group_by(filter(is_reliable, rates), key=lambda rate: rate.decoder).values():
        curves = sinter.group_by(own, key=lambda rate: rate.p)
        # Failures per shot decide. Those per round can fall above the threshold, if the rounds grow with d.
        too_high = min((p for p, curve in curves.items() if _turns_up(_per("shot", curve))), default=math.inf)
        for p, curve in curves.items():
            if p < too_high and _clearly_falls(_per("shot", curve)) and _clearly_falls(curve):
                fits.append(_fit(curve))
                rounds = {rate.rounds for rate in curve}
                if curve[0].unit == "shot" and len(rounds) > 1 and None not in rounds:
                    per_round.append(_fit(_per("round", curve)))
    return fits + per_round


def _per(unit: Unit, rates: list[Rate]) -> list[Rate]:
    return [dataclasses.replace(rate, unit=unit) for rate in rates]


def _turns_up(rates: list[Rate]) -> bool:
    """Whether the largest code clearly fails more often than some smaller one."""
    logs, errors = _logs(rates)
    distances = np.array([rate.distance for rate in rates])
    last = distances.argmax()
    is_clear = logs[last] - logs > CLEAR_TREND * np.hypot(errors, errors[last])
    return bool(is_clear[distances < distances[last]].any())


def _clearly_falls(rates: list[Rate]) -> bool:
    if len({rate.distance for rate in rates}) < 3:
        return False
    fit = _fit(rates)
    return fit.slope < -CLEAR_TREND * fit.slope_error


def _logs(rates: list[Rate]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the logarithms of the rates, and their standard errors."""
    errors = np.diff(np.log([rate.interval for rate in rates]))[:, 0] / 2
    # A weighted rate can have no spread at all, as when one error set carries it.
    return np.log([rate.value for rate in rates]), np.maximum(errors, 1e-9)


def _fit(rates: list[Rate]) -> Suppression:
    distances, (logs, errors) = np.array([rate.distance for rate in rates]), _logs(rates)
    weights = errors**-2
    centre, height = np.average(distances, weights=weights), np.average(logs, weights=weights)
    spread = (weights * (distances - centre) ** 2).sum()
    slope = (weights * (distances - centre) * logs).sum() / spread
    chi_squared, dof = (weights * (logs - height - slope * (distances - centre)) ** 2).sum(), len(rates) - 2
    widening = max(1, chi_squared / dof)
    return Suppression(
        decoder=rates[0].decoder,
        p=rates[0].p,
        unit=rates[0].unit,
        axis=rates[0].axis,
        layout=rates[0].layout,
        centre=float(centre),
        height=float(height),
        height_error=math.sqrt(widening / weights.sum()),
        slope=float(slope),
        slope_error=math.sqrt(widening / spread),
        chi_squared=float(chi_squared),
        dof=dof,
        distances=tuple(sorted(set(distances.tolist()))),
    )
