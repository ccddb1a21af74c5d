"""Proposals for importance sampling: error sets that lie partly along a random logical.

A decoder fails where an error set has a *rival*, with its syndrome but in another class. The two differ by a
logical L. So, with p a mechanism's probability and q = 1 - p:

1. Draw L in proportion to the product, over L, of x = (2 sqrt(p q))^power. Z is the sum of those products.
2. Turn on each mechanism of L with probability f = 1 / (1 + (q / p)^(1 - 2 tilt)), and every other with p.

The density of the resulting E, over its true probability, is R(E) / Z. R(E) sums, over all logicals, the
product of x f / p where E is on and of x (1 - f) / q where it is off: one more pass of the sum-product DP.

At tilt 1/2 and power 1, R(E) sums sqrt(P(rival) / P(E)). That is at least 1 wherever a minimum-weight decoder
fails, so no weight is above Z. A smaller tilt gives lighter errors, and a smaller power longer logicals.

Where strips take the DP's place, the density is that of E together with a witness: see `logicals`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import typical_weight
from colour_ptas.runtime.portable_math import exp, log, log1p
from colour_ptas.tools.rare.experiment import Bits, Experiment
from colour_ptas.tools.rare.logicals import ByStrips, Witnesses

# Outside this range of Z, the DP's doubles could lose terms that matter.
_LEAST_TOTAL, _MOST_TOTAL = 1e-200, 1e100
# Powers are sought among those that give a typical mechanism these values of x.
_TYPICAL_FACTORS = (0.02, 0.03, 0.045, 0.06, 0.08, 0.1, 0.125, 0.15, 0.18, 0.21, 0.25, 0.3, 0.36, 0.45)
# The candidates: how much longer than the shortest a mean logical is, and the share of it that is turned on.
_STRETCHES = (1.02, 1.08, 1.2)
_SHARES = (0.5, 0.4, 0.3, 0.18)
# These proposals always get a share. Matching decoders need them, and a short pilot run may not show that.
_DEFENSIVE = ((1.08, 0.4), (1.2, 0.3))
_SLIGHTLY_MORE = 1 + 2**-5


class Proposal(NamedTuple):
    """See the module's formulas. Where a proposal is None, errors are drawn plainly."""

    tilt: float
    power: float


# This is the proposal that bounds the weights of a minimum-weight decoder.
BOUNDED = Proposal(tilt=0.5, power=1.0)


class Samples(NamedTuple):
    """Error sets, each with its components' witnesses side by side. One that is all 0 is not drawn yet."""

    errors: Bits
    witnesses: Witnesses


class Proposals:
    """Draws error sets of one model, and gives their density.

    Attributes:
        candidates: The proposals worth trying on this model. There are none if it has no logical.
        defensive: Those of them that every mixture should hold.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._weights = weights = experiment.model.weights
        self._components, self._width = [], 0
        for component, logicals in experiment.logicals:
            columns = component.place_of_mechanisms(np.zeros((0, len(weights)), dtype=bool))
            self._components.append((logicals, columns, slice(self._width, self._width + logicals.width)))
            self._width += logicals.width
        self._log_q = -log1p(exp(-weights))
        self._p = exp(self._log_q - weights)
        self._log_x = np.minimum(_log_x(weights), 0)
        self._sources: dict[float, tuple[list[Any], NDArray[np.float64]]] = {}
        self.candidates: list[Proposal] = []
        self.defensive: list[Proposal] = []
        if self._components:
            self._choose_candidates(max(typical_weight(weights)[1], 0.1))

    def without_witnesses(self, errors: Bits) -> Samples:
        return Samples(errors, np.zeros((len(errors), self._width), dtype=np.uint8))

    def draw(self, proposal: Proposal | None, count: int, rng: np.random.Generator) -> Samples:
        if proposal is None:
            return self.without_witnesses(rng.random((count, len(self._p))) < self._p)
        along, witnesses = self.draw_logicals(proposal, count, rng)
        return Samples(rng.random(along.shape) < np.where(along, self.shares(proposal), self._p), witnesses)

    def draw_logicals(self, proposal: Proposal, count: int, rng: np.random.Generator) -> Samples:
        """Each logical lies in one component."""
        (sources, chances), factors = self._sources_at(proposal.power), exp(proposal.power * self._log_x)
        drawn, start = self.without_witnesses(np.zeros((count, len(self._p)), dtype=bool)), 0
        for (logicals, columns, own), source, size in zip(
            self._components, sources, rng.multinomial(count, chances), strict=True
        ):
            rows, start = slice(start, start + size), start + size
            drawn.errors[rows, columns], drawn.witnesses[rows, own] = logicals.draw(
                source, factors[columns], size, rng
            )
        return drawn

    def shares(self, proposal: Proposal) -> NDArray[np.float64]:
        """The chance f that each mechanism is turned on, if it lies on the logical."""
        return 1 / (1 + exp((1 - 2 * proposal.tilt) * self._weights))

    def density_ratios(
        self, proposals: list[Proposal], samples: Samples, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """Return each sample's density under each proposal, over its true probability.

        Witnesses count as drawn from r, which follows the first proposal. Those that are missing are drawn.
        """
        ratios = np.zeros((len(proposals), len(samples.errors)))
        if not ratios.size:
            return ratios
        factors = [self._factors(proposal) for proposal in proposals]
        for place, (logicals, columns, own) in enumerate(self._components):
            errors, witnesses, log_r = (
                samples.errors[:, columns],
                samples.witnesses[:, own].copy(),
                np.zeros(1),
            )
            if isinstance(logicals, ByStrips):
                _, off, on = factors[0][:, columns]
                log_r = logicals.follow(np.where(errors, on, off), witnesses, rng)
            for power in dict.fromkeys(proposal.power for proposal in proposals):
                rows = [row for row, proposal in enumerate(proposals) if proposal.power == power]
                sources, chances = self._sources_at(power)
                if chances[place]:
                    logs = logicals.log_ratios(
                        sources[place], [factors[row][:, columns] for row in rows], errors, witnesses
                    )
                    with np.errstate(over="ignore"):
                        ratios[rows] += chances[place] * exp(logs - log_r)
        return ratios

    def _factors(self, proposal: Proposal) -> NDArray[np.float64]:
        """Return x, then what stands for it in R(E) where E is off, and where it is on."""
        log_odds, log_x = (1 - 2 * proposal.tilt) * self._weights, proposal.power * self._log_x
        log_off = log_x - log1p(exp(-log_odds)) - self._log_q
        return exp([log_x, log_off, log_off - log_odds + self._weights])

    def _choose_candidates(self, typical: float) -> None:
        powers = np.append(log(_TYPICAL_FACTORS) / _log_x(np.array(typical)), 1)
        factors = exp(powers[:, None] * self._log_x)
        totals = self._totals(factors)
        usable = (totals > _LEAST_TOTAL) & (totals < _MOST_TOTAL)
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
        own = [exp(logicals.log_totals(factors[:, columns])) for logicals, columns, _ in self._components]
        return np.sum(own, axis=0)

    def _sources_at(self, power: float) -> tuple[list[Any], NDArray[np.float64]]:
        """Return what draws each component's logicals, and the chance that it is asked to."""
        if power not in self._sources:
            factors = exp(power * self._log_x)
            sources, logs = zip(
                *(each.source(factors[columns]) for each, columns, _ in self._components), strict=True
            )
            totals = exp(np.subtract(logs, max(logs)))
            self._sources[power] = list(sources), totals / totals.sum()
        return self._sources[power]


def _log_x(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """ln(2 sqrt(p q)), from the weights ln(q / p)."""
    return log(2) - weights / 2 - log1p(exp(-weights))
