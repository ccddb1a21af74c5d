"""Proposals for importance sampling: error sets that lie partly along a random logical.

A decoder fails where an error set has a *rival*, with its syndrome but in another class. The two differ by a
logical L. So, with p a mechanism's probability and q = 1 - p:

1. Draw L in proportion to the product, over L, of x = (2 sqrt(p q))^power. Z is the sum of those products.
2. Turn on each mechanism of L with probability f = 1 / (1 + (q / p)^(1 - 2 tilt)), and every other with p.

The density of the resulting E, over its true probability, is R(E) / Z. R(E) sums, over all logicals, the
product of x f / p where E is on and of x (1 - f) / q where it is off: one more pass of the sum-product DP.

At tilt 1/2 and power 1, R(E) sums sqrt(P(rival) / P(E)). That is at least 1 wherever a minimum-weight decoder
fails, so no weight is above Z. A smaller tilt gives lighter errors, and a smaller power longer logicals.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.logicals import Logicals, Tables
from colour_ptas.methods.dp.units import typical_weight
from colour_ptas.runtime.portable_math import exp, log, log1p
from colour_ptas.tools.rare.experiment import Bits, Experiment

# Outside this range of Z, the DP's doubles could lose terms that matter.
LEAST_TOTAL, _MOST_TOTAL = 1e-200, 1e100
# Powers are sought among those that give a typical mechanism these values of x.
_TYPICAL_FACTORS = (0.02, 0.03, 0.045, 0.06, 0.08, 0.1, 0.125, 0.15, 0.18, 0.21, 0.25, 0.3, 0.36, 0.45)
# The candidates: how much longer than the shortest a mean logical is, and the share of it that is turned on.
_STRETCHES = (1.02, 1.08, 1.2)
_SHARES = (0.5, 0.4, 0.3, 0.18)
# The light failures of matching decoders lie along these, and a short pilot may see none of them.
_DEFENSIVE = ((1.08, 0.4), (1.2, 0.3))
_SLIGHTLY_MORE = 1 + 2**-10


class Proposal(NamedTuple):
    """See the module's formulas. Where a proposal is None, errors are drawn plainly."""

    tilt: float
    power: float


# This is the proposal that bounds the weights of a minimum-weight decoder.
BOUNDED = Proposal(tilt=0.5, power=1.0)


class Proposals:
    """Draws error sets of one model, and gives their density.

    Attributes:
        candidates: The proposals worth trying on this model. There are none if it has no logical.
        defensive: Those of them that every mixture should hold.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._weights = weights = experiment.model.weights
        self._components = [
            (component.mechanisms, Logicals(solver.plan))
            for component, solver in experiment.components
            if solver.plan.classes
        ]
        self._log_q = -log1p(exp(-weights))
        self._p = exp(self._log_q - weights)
        self._log_x = np.minimum(_log_x(weights), 0)
        self._tables: dict[float, list[Tables]] = {}
        self.candidates: list[Proposal] = []
        self.defensive: list[Proposal] = []
        if self._components:
            self._choose_candidates(max(typical_weight(weights)[1], 0.1))

    def draw(self, proposal: Proposal | None, count: int, rng: np.random.Generator) -> Bits:
        chances = self._p
        if proposal is not None:
            chances = np.where(self.draw_logicals(proposal, count, rng), self.shares(proposal), self._p)
        return rng.random((count, len(self._p))) < chances

    def draw_logicals(self, proposal: Proposal, count: int, rng: np.random.Generator) -> Bits:
        """Each logical lies in one independent component."""
        tables = self._tables_at(proposal.power)
        totals = np.array([own.total for own in tables])
        drawn, start = np.zeros((count, len(self._p)), dtype=bool), 0
        for (columns, logicals), own, size in zip(
            self._components, tables, rng.multinomial(count, totals / totals.sum()), strict=True
        ):
            place = columns if len(columns) < drawn.shape[1] else slice(None)  # a slice is much faster
            drawn[start : start + size, place] = logicals.draw(own, size, rng)
            start += size
        return drawn

    def shares(self, proposal: Proposal) -> NDArray[np.float64]:
        """The chance f that each mechanism is turned on, if it lies on the logical."""
        return 1 / (1 + exp((1 - 2 * proposal.tilt) * self._weights))

    def density_ratios(self, proposal: Proposal | None, errors: Bits) -> NDArray[np.float64]:
        """Return the density of each error set under the proposal, over its true probability."""
        if proposal is None:
            return np.ones(len(errors))
        log_odds = (1 - 2 * proposal.tilt) * self._weights
        log_off = proposal.power * self._log_x - log1p(exp(-log_odds)) - self._log_q
        sums = self._totals(np.where(errors, exp(log_off - log_odds + self._weights), exp(log_off)))
        # An overflow, which can end as NaN, means a weight of zero to every digit.
        total = sum(own.total for own in self._tables_at(proposal.power))
        with np.errstate(over="ignore"):
            return np.where(np.isnan(sums), np.inf, sums) / total

    def _choose_candidates(self, typical: float) -> None:
        powers = np.append(log(_TYPICAL_FACTORS) / _log_x(np.array(typical)), 1)
        factors = exp(powers[:, None] * self._log_x)
        totals = self._totals(factors)
        usable = (totals > LEAST_TOTAL) & (totals < _MOST_TOTAL)
        if not usable.any():
            return
        powers, factors, totals = powers[usable], factors[usable], totals[usable]
        # The mean length of a logical is the slope of ln Z, as all factors grow together.
        lengths = log(self._totals(factors * _SLIGHTLY_MORE) / totals) / log(_SLIGHTLY_MORE)

        def tilt_of(share: float) -> float:
            return max(0.0, (1 - float(log(1 / share - 1)) / typical) / 2)

        def proposal(stretch: float, share: float) -> Proposal:
            return Proposal(tilt_of(share), float(powers[abs(lengths - stretch * lengths.min()).argmin()]))

        bounded = [BOUNDED] if usable[-1] else []
        grid = [proposal(stretch, share) for stretch in _STRETCHES for share in _SHARES]
        self.candidates = list(dict.fromkeys(bounded + grid))
        self.defensive = [proposal(stretch, share) for stretch, share in _DEFENSIVE]

    def _totals(self, factors: NDArray[np.float64]) -> NDArray[np.float64]:
        totals = np.zeros(len(factors))
        for columns, logicals in self._components:
            totals += logicals.totals(factors if len(columns) == factors.shape[1] else factors[:, columns])
        return totals

    def _tables_at(self, power: float) -> list[Tables]:
        if power not in self._tables:
            factors = exp(power * self._log_x)
            self._tables[power] = [
                logicals.tables(factors[columns]) for columns, logicals in self._components
            ]
        return self._tables[power]


def _log_x(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """ln(2 sqrt(p q)), from the weights ln(q / p)."""
    return log(2) - weights / 2 - log1p(exp(-weights))
