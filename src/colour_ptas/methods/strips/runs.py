"""One run of sweeps on some classes of some shots: from hot odds to the final ones.

Raising all odds to one power heats a model whose weights are alike. Where some errors are far heavier than
the typical one, as under strong bias, those would still act as hard constraints from the first sweep, and the
run would get stuck. So such *uneven* weights are also capped, and the cap rises from sweep to sweep.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import LIGHTEST_TYPICAL
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.rows import Layout
from colour_ptas.methods.strips.sweeps import Jobs, Scratch, run_sweeps
from colour_ptas.methods.strips.tables import ODDS_FLOOR, ORDERS, spin_values
from colour_ptas.runtime import portable_math

# The search for nets adds whole numbers, in which a typical error weighs this much.
STEPS = 16
# The weight of `ODDS_FLOOR`. A run takes every heavier error to have this weight.
_MAX_WEIGHT = -math.log2(ODDS_FLOOR) * portable_math.LN2
# Weights are scaled up only so far that errors up to this true weight stay below `_MAX_WEIGHT`.
_RARE_WEIGHT = 12.0
# Margins, seeds and `STEPS` are measured in typical weights, but in no less than this. Under strong bias a
# typical error is nearly free, and says nothing about the errors that decide a shot.
_LEAST_TYPICAL = 2.0
# Weights are uneven if one is this many times the typical one.
_UNEVEN_RATIO = 1.5
# In the first sweep, weights are capped at this many times the typical one. The cap then rises to the second
# number, above which an error is too rare for a cap to help.
_FIRST_CAP, LAST_CAP = 1.35, 7.0


class Run(NamedTuple):
    """The settings of a run.

    Attributes:
        orders: The order of the messages in each sweep. The cost grows as ``values ** (2 * order)``.
        hot_weights: The mean weight of an error in the first sweeps. A run that starts cold leaves walls
            between domains of spins, which later sweeps keep. Spins order at a weight of about 1.3, or
            1.6 with four values.
        spin_weight: What the first messages charge for a spin that is not 0, in typical errors. Above 0
            the run is *seeded*: it starts from the error set that it is given, and needs no hot sweeps.
        caps: The most that any error weighs in each of the hot sweeps.
    """

    orders: tuple[int, ...]
    hot_weights: tuple[float, ...] = ()
    spin_weight: float = 0
    caps: tuple[float, ...] = ()

    def with_caps(self, values: int) -> "Run":
        """Return the run for uneven weights. Spins of 2 values can afford to make each hot sweep twice."""
        if not self.hot_weights:
            return self
        repeats = np.full(len(self.hot_weights), 4 // values)
        repeats[-1] += 1
        orders = self.orders[0], *np.repeat(self.orders[1:], repeats).tolist()
        first, last = portable_math.log(np.array([_FIRST_CAP * self.hot_weights[0], LAST_CAP]))
        caps = portable_math.exp(np.linspace(first, last, int(repeats.sum())))
        return Run(orders, tuple(np.repeat(self.hot_weights, repeats)), caps=tuple(caps))


def seeded(order: int) -> Run:
    """Return the run that polishes a seed. Its first sweep only replaces the seed's messages."""
    return Run((order, order), spin_weight=1.5)


class Odds(NamedTuple):
    """One row for all shots, or one for each.

    Attributes:
        odds: Shape ``(rows, qubits, values)``.
        typical: The weight of a typical error in ``odds``, or `_LEAST_TYPICAL` if that is more.
        coupling: The mean weight in ``odds``, with none counted above ``typical``. Erasures lower it.
        stretch: The true weights over those in ``odds``.
        weights: The weights in ``odds`` before their cap, up to about 16 typical ones.
        steps: The same, rounded to whole steps of which a typical error has `STEPS`.
        is_uneven: Whether some error is far heavier than a typical one.
    """

    odds: NDArray[np.float32]
    typical: NDArray[np.float64]
    coupling: NDArray[np.float64]
    stretch: NDArray[np.float64]
    weights: NDArray[np.float32]
    steps: NDArray[np.uint8]
    is_uneven: NDArray[np.bool_]

    @classmethod
    def of(
        cls, weights: NDArray[np.float64], lightest: float, heaviest: float, cap: float = _MAX_WEIGHT
    ) -> "Odds":
        """Take the weight of each value of each qubit, rescaled if a typical one lies outside a range.

        No error then gets lower odds than those of the weight ``cap``.
        """
        flat = weights.reshape(len(weights), -1)
        ordinary = (flat > 0) & (flat < np.inf)
        least = flat.min(axis=1, where=ordinary, initial=np.finfo(np.float64).max, keepdims=True)
        # A value counts for its share of an error set's mean weight, so nearly free errors count for little.
        likely = np.where(ordinary & (flat - least < 100), flat, 0)
        shares = portable_math.exp(np.minimum(least - likely, 0)) * (likely / np.maximum(least, 1))
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(np.float64).smallest_subnormal)
        mean = np.where(
            ordinary.any(axis=1), np.maximum((shares * likely).sum(axis=1), LIGHTEST_TYPICAL), heaviest
        )
        largest = flat.max(axis=1)
        room = np.minimum(mean, _RARE_WEIGHT) * _MAX_WEIGHT / np.clip(largest, LIGHTEST_TYPICAL, _RARE_WEIGHT)
        typical = np.clip(mean, np.minimum(lightest, room), heaviest)
        with np.errstate(over="ignore"):
            scaled = weights / mean[:, None, None] * typical[:, None, None]
        odds = portable_math.exp(-np.minimum(scaled, cap)).astype(np.float32, order="C")
        coupling = np.minimum(scaled[:, :, 1:].reshape(len(flat), -1), typical[:, None]).mean(axis=1)
        stretch, typical = mean / typical, np.maximum(typical, _LEAST_TYPICAL)
        scaled = np.minimum(scaled, typical[:, None, None] * (255 / STEPS))
        steps = np.rint(scaled / typical[:, None, None] * STEPS)
        return cls(
            odds,
            typical,
            coupling,
            stretch,
            scaled.astype(np.float32, order="C"),
            steps.astype(np.uint8, order="C"),
            (largest / _UNEVEN_RATIO > mean) & ordinary.any(axis=1),
        )

    def of_shots(self, shots: NDArray[np.intp]) -> "Odds":
        return self if len(self.odds) == 1 else Odds._make(field[shots] for field in self)


class Sweeper:
    """Runs on spins with so many ``values``. Each number of run has its own corner, or its own direction.

    Attributes:
        logicals: The code's own, or with 2 values those of one sector.
        cheapest_seeded: The seeded run of the lowest order.
    """

    def __init__(self, code: PlanarCode, values: int) -> None:
        self.values, self.cheapest_seeded = values, seeded(min(ORDERS[values]))
        self.logicals = code.logicals_with(values)
        self._layouts = [Layout.of(strips, code.checks_of_qubits, values) for strips in code.strips]

    def run(
        self, run: Run, number: int, errors: NDArray[np.uint8], odds: Odds, shots: NDArray[np.intp]
    ) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
        """Return the log likelihood of the class of each row of ``errors``, and a likely error set in it.

        ``shots`` says which shot's odds each row has.
        """
        if not len(shots):
            return np.empty(0), errors
        is_uneven = odds.is_uneven[shots % len(odds.odds)]
        if (is_uneven == is_uneven[0]).all():
            own = run.with_caps(self.values) if is_uneven[0] else run
            return self.sweep(own, number, errors, odds, shots)[:2]
        logs, found = np.empty(len(shots)), np.empty_like(errors)
        for jobs in is_uneven, ~is_uneven:
            logs[jobs], found[jobs] = self.run(run, number, errors[jobs], odds, shots[jobs])
        return logs, found

    def layout_of(self, number: int) -> Layout:
        return self._layouts[number // 2 % len(self._layouts)]

    def sweep(
        self, run: Run, number: int, errors: NDArray[np.uint8], odds: Odds, shots: NDArray[np.intp]
    ) -> tuple[NDArray[np.float64], NDArray[np.uint8], Scratch]:
        """As `run`, and also return the arrays in which the last vector of rows was worked."""
        layout = self.layout_of(number)
        powers = np.ones((len(odds.typical), len(run.orders)), dtype=np.float32)
        powers[:, : len(run.hot_weights)] = run.hot_weights / np.maximum(
            odds.coupling[:, None], run.hot_weights
        )
        floors, capped = np.zeros_like(powers), slice(len(run.caps))
        if run.caps:
            floors[:, capped] = portable_math.exp(-np.array(run.caps))
            # Light errors that were scaled up would outweigh the capped ones, so they stay at their true
            # weights. Weights in some other unit are scaled up until they reach the last cap.
            warm = np.maximum(odds.stretch, LAST_CAP / odds.weights.max(axis=(1, 2), initial=1))
            powers[:, capped] = np.minimum(powers[:, capped], warm[:, None])
        spin_odds = portable_math.exp(-run.spin_weight * odds.typical).astype(np.float32)
        jobs = Jobs(errors.copy(), shots % len(odds.odds), odds.odds, powers, floors, spin_odds)
        likelihoods, work = np.empty((len(shots), 2)), Scratch.of(layout, self.values, run.orders[-1])
        orders, values = np.array(run.orders), spin_values(self.values, run.orders[-1])
        run_sweeps(values, layout, orders, number % 2 == 0, jobs, work, likelihoods)
        return log_of(likelihoods), jobs.errors, work


def log_of(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each row is a mantissa and a power of two."""
    return portable_math.log(numbers[:, 0]) + numbers[:, 1] * portable_math.LN2
