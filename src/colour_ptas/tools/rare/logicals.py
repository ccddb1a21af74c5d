"""The logical operators of one component, drawn by the exact DP or by strips, whichever is cheaper.

Each mechanism has a factor, and a logical is drawn in proportion to the product of its own: exactly by the
DP, and roughly by strips. The DP can also sum over every logical that may have led to an error set. Strips
cannot, so a sample keeps the logical L that it was drawn along, as its *witness*. With any density r(L | E)
for the witness of an error set E, a pair's weight P(E) r(L | E) / (q(L) q(E | L)) has the rate as its mean.
So the errors of strips cost variance, and never bias.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.structure import Structure, cost_in_additions, plan_dp
from colour_ptas.methods.dp.logicals import Logicals, Tables
from colour_ptas.methods.dp.plan import MAX_ADDITIONS, Plan, TooWide
from colour_ptas.methods.strips.random_logicals import RandomLogicals, Source
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model import Model
from colour_ptas.rewriting.conditioning import Conditioning
from colour_ptas.rewriting.heralds import find_heralded_qubits
from colour_ptas.rewriting.rewritten import RewrittenModel
from colour_ptas.runtime.portable_math import exp, log

Bits = NDArray[np.bool_]
Factors = NDArray[np.float64]
Witnesses = NDArray[np.uint8]

# In place of a mechanism: the second of a way that has just one, and both of a way that does not exist.
_NONE, _NEVER = -1, -2


class PlanarQubits(NamedTuple):
    """A component as strips see it.

    Attributes:
        strips: Its strips.
        ways: Shape ``(qubits, values, ways, 2)``: the pairs of its own mechanisms that give a qubit a value,
            and fire no herald. The first way is the plain mechanism.
    """

    strips: StripSolver
    ways: NDArray[np.int64]

    @classmethod
    def of(cls, model: Model) -> "PlanarQubits | None":
        heralded = find_heralded_qubits(model)
        conditioning = Conditioning(model, heralded, any_weights=False) if heralded else None
        written = Structure(RewrittenModel(model, conditioning).plain)
        structure = written if isinstance(written.class_strips, StripSolver) else written.restored
        if structure is None or not isinstance(strips := structure.class_strips, StripSolver):
            return None
        own = np.full((model.num_mechanisms, 1, 2), _NONE)
        own[:, 0, 0] = np.arange(model.num_mechanisms)
        if conditioning:
            own = np.where((own := conditioning.ways())[:, :, :1] < 0, _NEVER, own)
        # A dead qubit takes any value with no mechanism at all. The last row is for a missing Pauli.
        added = np.full((structure.model.num_mechanisms - len(own) + 1, *own.shape[1:]), _NEVER)
        added[:-1][structure.model.weights[len(own) :] == 0, 0] = _NONE
        ways = np.concatenate([own, added])[strips.code.qubits.mechanisms]
        ways[:, 0, 0] = _NONE
        if strips.code.values == 4:
            others = ways[:, [[0, 0], [2, 3], [1, 3], [1, 2]], 0, 0]
            ways = np.concatenate(
                [ways, np.where((others < 0).any(axis=2, keepdims=True), _NEVER, others)[:, :, None]], 2
            )
        return cls(strips, ways)


class ByDp:
    """Its witnesses are empty."""

    width = 0

    def __init__(self, plan: Plan) -> None:
        self._logicals = Logicals(plan)

    def log_totals(self, factors: Factors) -> NDArray[np.float64]:
        return log(self._logicals.totals(factors))

    def source(self, factors: Factors) -> tuple[Tables, float]:
        """Return what draws for one row of factors, and ln of the sum over all logicals."""
        tables = self._logicals.tables(factors)
        return tables, float(log(tables.total))

    def draw(
        self, source: Tables, factors: Factors, count: int, rng: np.random.Generator
    ) -> tuple[Bits, Witnesses]:
        return self._logicals.draw(source, count, rng), np.zeros((count, 0), dtype=np.uint8)

    def log_ratios(
        self, source: Tables, factors: list[Factors], errors: Bits, witnesses: Witnesses
    ) -> NDArray[np.float64]:
        """Return a row of ln(R(E) / Z) for each of some proposals that share a source.

        Each has three rows of ``factors``: those for drawing, and those of R for errors that are off and on.
        """
        sums = np.array([self._logicals.totals(np.where(errors, on, off)) for _, off, on in factors])
        # An overflow, which can end as NaN, means a weight of zero to every digit.
        return log(np.where(np.isnan(sums), np.inf, sums)) - log(source.total)


class ByStrips:
    """The same methods, with the one witness in place of a sum over logicals."""

    def __init__(self, qubits: PlanarQubits) -> None:
        code, self._ways = qubits.strips.code, qubits.ways
        self._logicals = RandomLogicals(code, np.flatnonzero(code.class_flips().any(axis=1)))
        self.width = 1 + len(self._ways)

    def log_totals(self, factors: Factors) -> NDArray[np.float64]:
        return self._logicals.log_totals(self._of_values(factors))

    def source(self, factors: Factors) -> tuple[Source, float]:
        source = self._logicals.source(self._of_values(factors[None]))
        return source, source.log_total

    def draw(
        self, source: Source, factors: Factors, count: int, rng: np.random.Generator
    ) -> tuple[Bits, Witnesses]:
        witnesses = self._logicals.draw(source, count, rng)
        rows, ways = _on_qubits(witnesses[:, 1:], self._ways)
        sums = _padded(factors)[ways].prod(axis=2).cumsum(axis=1)
        picked = (sums[:, :-1] < sums[:, -1:] * rng.random((len(rows), 1))).sum(axis=1)
        return _marked(rows, ways[np.arange(len(rows)), picked], (count, len(factors))), witnesses

    def follow(self, factors: Factors, witnesses: Witnesses, rng: np.random.Generator) -> NDArray[np.float64]:
        """Return ln r of each witness, under its row of factors. An empty one is first drawn from r."""
        return self._logicals.follow(self._of_values(factors), witnesses, rng)

    def log_ratios(
        self, source: Source, factors: list[Factors], errors: Bits, witnesses: Witnesses
    ) -> NDArray[np.float64]:
        rows, ways = _on_qubits(witnesses[:, 1:], self._ways)
        is_on, logs = errors[rows[:, None, None], np.maximum(ways, 0)], []
        for before, off, on in map(_padded, factors):
            with np.errstate(over="ignore"):
                new = np.where(is_on, on[ways], off[ways]).prod(axis=2).sum(axis=1)
            # Strips hold no value impossible. One with no way changes no error.
            is_possible = (old := before[ways].prod(axis=2).sum(axis=1)) > 0
            logs.append(
                np.bincount(rows[is_possible], log(new[is_possible]) - log(old[is_possible]), len(errors))
            )
        return np.array(logs) + self._logicals.log_densities(source, witnesses)

    def _of_values(self, factors: Factors) -> Factors:
        padded, total = _padded(np.minimum(factors, exp(100))), 0
        for first, second in np.moveaxis(self._ways, (2, 3), (0, 1)):
            own = padded.take(first, axis=1)
            total = total + (own * padded.take(second, axis=1) if (second >= 0).any() else own)
        return np.asarray(total)


def logicals_of(model: Model, qubits: PlanarQubits | None) -> ByDp | ByStrips | None:
    """Return None if the component has no logical. Raises `TooWide`."""
    dp = plan_dp(model, cost_in_additions(qubits.strips) if qubits else MAX_ADDITIONS)
    if not isinstance(dp, TooWide):
        return ByDp(dp.plan) if dp.plan.classes else None
    if qubits is None:
        raise dp
    return ByStrips(qubits) if len(qubits.strips.class_flips) > 1 else None


def _padded(factors: Factors) -> Factors:
    return np.concatenate([factors, np.broadcast_to([0.0, 1.0], (*factors.shape[:-1], 2))], axis=-1)


def _on_qubits(
    values: NDArray[np.uint8], table: NDArray[np.int64]
) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """For each value that is not 0, return its row and its entry of the table."""
    rows, qubits = np.nonzero(values)
    return rows, table[qubits, values[rows, qubits]]


def _marked(rows: NDArray[np.intp], pairs: NDArray[np.int64], shape: tuple[int, int]) -> Bits:
    marks = np.zeros((shape[0], shape[1] + 2), dtype=bool)
    marks[rows[:, None], pairs] = True
    return marks[:, :-2]
