"""Estimate a threshold by finite-size scaling.

Near the threshold p_c, the failure rates of all distances lie on one curve in x = (p - p_c) d^(1/nu).
We take the logit of the rate to be a polynomial in x, and maximise the binomial likelihood. With enough
points, p - p_c gets a quadratic term too: without it, a bend in that variable would shift p_c unseen.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import sinter
from scipy import optimize, special

from colour_ptas.tools.reports.rates import Rate

WINDOW = 0.2  # points this close to the crossing, as a share of it, enter the fit
CLEAR_TREND = 2.5  # standard errors
POOR_FIT = 0.01  # the chance of so large a deviance, if the model were right
_EXPONENT_RANGE = 0.1, 2.5  # of 1 / nu
_FIRST_EXPONENT = 0.67  # where the search for 1 / nu starts


class NoThreshold(ValueError):
    """The data do not give a threshold. The message says why."""


@dataclasses.dataclass(frozen=True)
class Threshold:
    p: float
    error: float  # one standard error, widened when the points scatter more than their counts explain
    nu: float
    deviance: float
    dof: int  # degrees of freedom
    distances: tuple[int, ...]
    window: tuple[float, float]

    @property
    def is_poor(self) -> bool:
        return bool(special.chdtrc(self.dof, self.deviance) < POOR_FIT)


def fit_threshold(rates: Sequence[Rate]) -> Threshold:
    """Fit the points of one decoder under one noise. Raises NoThreshold."""
    axis, (below, above, crossing) = rates[0].axis, _bracket(rates)
    nearest = sorted({rate.p for rate in rates}, key=lambda p: abs(p - crossing))[:3]
    low = min(below, *nearest, crossing * (1 - WINDOW))
    high = max(above, *nearest, crossing * (1 + WINDOW))
    near = [rate for rate in rates if low <= rate.p <= high]
    distance, p, shots, errors = np.array([(r.distance, r.p, r.shots, r.errors) for r in near], float).T
    if len(near) < 6 or len(nearest) < 3:
        raise NoThreshold(
            f"the curves cross between {axis}={below:g} and {axis}={above:g}, but a fit needs at least three "
            "probabilities and six points there"
        )
    is_rich = len(near) >= 12 and len(set(p)) >= 4
    size = distance / np.exp(np.log(distance).mean())

    def residuals(parameters: np.ndarray) -> np.ndarray:
        """Signed roots of each point's deviance, so that least squares is maximum likelihood."""
        centre, exponent, *coefficients = parameters
        gap = p / crossing - centre
        if is_rich:
            gap += coefficients.pop() * gap**2
        logit = np.polynomial.polynomial.polyval(gap * size**exponent, coefficients)
        expected = shots * special.expit(np.clip(logit, -60, 30))
        deviance = special.kl_div(errors, expected) + special.kl_div(shots - errors, shots - expected)
        return np.sign(errors - expected) * np.sqrt(2 * np.maximum(deviance, 0))

    logits, weights = _logits(errors, shots)
    x = (p / crossing - 1) * size**_FIRST_EXPONENT
    line = np.polynomial.polynomial.polyfit(x, logits, 1, w=np.sqrt(weights))
    # The x^2 coefficient, and with rich data those of x^3 and (p - p_c)^2, start at zero.
    start = np.array([1, _FIRST_EXPONENT, *line, *np.zeros(3 if is_rich else 1)])
    lower, upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    lower[1], upper[1] = _EXPONENT_RANGE
    fit = optimize.least_squares(residuals, start, jac="3-point", bounds=(lower, upper), x_scale="jac")
    threshold = float(fit.x[0] * crossing)
    singular = np.linalg.matrix_rank(fit.jac) < len(start)
    if not fit.success or fit.active_mask.any() or singular or not p.min() < threshold < p.max():
        raise NoThreshold(
            f"the curves cross between {axis}={below:g} and {axis}={above:g}, "
            "but the scaling form does not fit them"
        )
    deviance, dof = float(2 * fit.cost), len(near) - len(start)
    variance = np.sum(np.linalg.pinv(fit.jac)[0] ** 2) * max(1, deviance / dof)
    return Threshold(
        p=threshold,
        error=float(np.sqrt(variance) * crossing),
        nu=float(1 / fit.x[1]),
        deviance=deviance,
        dof=dof,
        distances=tuple(sorted({rate.distance for rate in near})),
        window=(float(p.min()), float(p.max())),
    )


def threshold_or_reason(rates: Sequence[Rate]) -> Threshold | NoThreshold:
    try:
        return fit_threshold(rates)
    except NoThreshold as reason:
        return reason


def _bracket(rates: Sequence[Rate]) -> tuple[float, float, float]:
    """Return a p where larger codes clearly fail less, one where they fail more, and a crossing between."""
    columns = sinter.group_by(sorted(rates, key=lambda rate: rate.p), key=lambda rate: rate.p)
    trends = {p: _trend(column) for p, column in columns.items() if p > 0 and len(column) > 1}
    axis = rates[0].axis
    if not trends:
        raise NoThreshold(f"it takes two or more distances at the same {axis}, above 0")
    falling = [p for p, (slope, error) in trends.items() if slope < -CLEAR_TREND * error]
    rising = [p for p, (slope, error) in trends.items() if slope > CLEAR_TREND * error]
    unbracketed = "the data do not bracket a crossing"
    if not falling and not rising:
        raise NoThreshold(f"{unbracketed}: no {axis} shows a clear trend with distance. Take more shots")
    if not rising:
        raise NoThreshold(
            f"{unbracketed}: larger codes fail less at {axis}={falling[-1]:g}, and nowhere clearly more. "
            f"Add a higher {axis} or more shots"
        )
    if not falling:
        raise NoThreshold(
            f"{unbracketed}: larger codes fail more at {axis}={rising[0]:g}, and nowhere clearly less. "
            f"Add a lower {axis} or more shots"
        )
    below, above = falling[-1], rising[0]
    if below > above:
        raise NoThreshold(
            f"there is no single crossing: larger codes fail more at {axis}={above:g}, "
            f"but less at {axis}={below:g}"
        )
    down, up = trends[below][0], trends[above][0]
    return below, above, below + (above - below) * down / (down - up)


def _trend(column: list[Rate]) -> tuple[float, float]:
    """The slope of the rate's logit against log(distance) at one p, and its standard error."""
    distance, shots, errors = np.array([(r.distance, r.shots, r.errors) for r in column], float).T
    if not errors.any():
        return 0, np.inf
    # Where no failure was seen, the logit would only reflect the number of shots. A score test does not.
    x = np.log(distance) - np.average(np.log(distance), weights=shots)
    pooled = (errors.sum() + 0.5) / (shots.sum() + 1)
    information = pooled * (1 - pooled) * np.sum(shots * x**2)
    # A few failures in a short run are no trend, however many standard errors they seem to be.
    score = np.sum(errors * x)
    return float(np.sign(score) * max(abs(score) - np.ptp(x), 0) / information), float(information**-0.5)


def _logits(errors: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Empirical logits, which are finite at zero failures, and their inverse variances."""
    failed, passed = errors + 0.5, shots - errors + 0.5
    return np.log(failed / passed), failed * passed / (failed + passed)
