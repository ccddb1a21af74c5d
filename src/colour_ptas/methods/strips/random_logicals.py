"""Random logical operators of a planar code, with their exact probabilities, where the DP costs too much.

Each value of each qubit has a factor, and a logical has the product of its qubits' factors as its *term*.
Strips draw logicals roughly in proportion to their terms. They walk back through the rows, and draw each row
exactly, given its message and the row after it. So whatever the messages are, the probability of what comes
out is known exactly. A logical is held as its class, and then its qubits' values.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.explain import Explainer, by_shot
from colour_ptas.methods.strips.nets import Challengers, Nets
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.rows import FACTOR, LAST, LOWER, NEW, PREVIOUS, SPIN, Layout
from colour_ptas.methods.strips.runs import STEPS, Odds, Run, Sweeper, log_of
from colour_ptas.methods.strips.tables import HIGH_ORDER, ODDS_FLOOR, ORDERS
from colour_ptas.model.shots import pack
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel
from colour_ptas.runtime.portable_math import exp, log
from colour_ptas.runtime.singles import LANES

# For spins of 2 and of 4 values. A short chain forgets how two walls depend on each other, which matters for
# drawing, and hardly for a sum.
_HOT_WEIGHTS = {2: (1.1, 1.3, 1.6, 2.0, 2.5), 4: (1.3, 1.5, 1.8, 2.2, 2.7)}
_DRAWING = {values: Run((HIGH_ORDER[values],) * 8, hot) for values, hot in _HOT_WEIGHTS.items()}
_SUMMING = {values: Run((ORDERS[values][-1],) * 8, hot) for values, hot in _HOT_WEIGHTS.items()}
_FOLLOWING = {2: Run((3, 3, 3, 3), spin_weight=1), 4: Run((2, 2, 2, 2), spin_weight=1)}


class Chains(NamedTuple):
    """What the last sweep of some runs left behind, with a row for each run.

    Attributes:
        bits: A spin has 2 to this power values.
        order: That of the messages.
        down: The direction of the sweep.
    """

    bits: int
    order: int
    down: bool
    odds: NDArray[np.float32]
    messages: NDArray[np.float32]


@kernel
def walk_at_random(
    layout: Layout,
    chains: Chains,
    runs: NDArray[np.intp],
    uniforms: NDArray[np.float64],
    spins: NDArray[np.uint8],
    chances: NDArray[np.float64],
) -> None:
    """Draw each walk's spins, or follow those that it has if its first uniform is negative.

    Each walk's chance is written as a mantissa and a power of two.
    """
    strips, longest = len(layout.strip_starts) - 1, 0
    for strip in range(strips):
        longest = max(longest, layout.strip_starts[strip + 1] - layout.strip_starts[strip])
    states = 1 << chains.bits * chains.order
    terms, sums = np.empty((longest, states << chains.bits)), np.empty(states)
    for walk in range(len(runs)):
        allow_interrupt(8 * states * len(layout.steps))
        mantissa, exponent, own = 1.0, 0, spins[walk]
        for index in range(strips):
            strip = strips - 1 - index if chains.down else index
            steps = layout.steps[layout.strip_starts[strip] : layout.strip_starts[strip + 1]]
            count = _filter(chains, runs[walk], steps, own, terms, sums)
            chance = _walk_row(chains, steps, terms[:count], sums, uniforms[walk], own)
            mantissa, doublings = math.frexp(mantissa * chance)
            exponent += doublings
        chances[walk, 0], chances[walk, 1] = mantissa, exponent


@helper
def _filter(
    chains: Chains,
    run: int,
    steps: NDArray[np.int64],
    spins: NDArray[np.uint8],
    terms: NDArray[np.float64],
    sums: NDArray[np.float64],
) -> int:
    """For each near spin, write the chance of each history with that spin, given the steps so far.

    ``sums`` ends with that of each last history. Returns the number of near spins.
    """
    bits, states, count, far_spin = chains.bits, len(sums), 0, 0
    mask, odds = (1 << bits) - 1, chains.odds[run]
    sums[:] = 1
    for index in range(len(steps)):
        factor, previous, new, last = (
            steps[index, FACTOR] // VECTOR_BYTES,
            steps[index, PREVIOUS] // VECTOR_BYTES,
            steps[index, NEW] // VECTOR_BYTES,
            steps[index, LAST] // VECTOR_BYTES,
        )
        spin = steps[index, SPIN]
        if steps[index, LOWER] == chains.down:
            fixed, far_spin = previous * far_spin ^ new * spins[spin], int(spins[spin])
            for value in range(mask + 1):
                chance = odds[factor + (fixed ^ last * value)]
                for state in range(value, states, mask + 1):
                    sums[np.uint64(state)] *= chance
        else:
            own, message = terms[count], chains.messages[run, spin * (states << bits) :]
            for pair in range(1 << 2 * bits):
                chance = odds[factor + (previous * (pair >> bits) ^ new * (pair & mask) ^ last * far_spin)]
                for entry in range(pair, len(own), 1 << 2 * bits):
                    own[np.uint64(entry)] = (
                        chance * sums[np.uint64(entry >> bits)] * message[np.uint64(entry)]
                    )
            for state in range(states):
                sums[state] = own[state]
            for oldest in range(1, mask + 1):
                for state in range(states):
                    sums[state] += own[np.uint64(oldest * states + state)]
            count += 1
        # No step shrinks a sum by more than 2^-80, so doubles last for several.
        if index % 4 == 3:
            total = 0.0
            for state in range(states):
                total += sums[state]
            scale = 1 / total
            for state in range(states):
                sums[state] *= scale
    return count


@helper
def _walk_row(
    chains: Chains,
    steps: NDArray[np.int64],
    terms: NDArray[np.float64],
    sums: NDArray[np.float64],
    uniforms: NDArray[np.float64],
    spins: NDArray[np.uint8],
) -> float:
    """Go back along the near row, and return the chance of its spins.

    A history holds spins from before the row's start, on which nothing depends, so those are summed over.
    """
    bits, count, chance = chains.bits, len(terms), 1.0
    mask, known, depth = (1 << bits) - 1, 0, 0
    for index in range(len(steps) - 1, -1, -1):
        if steps[index, LOWER] == chains.down:
            continue
        count -= 1
        # The last `order` spins come from the final sums, and each earlier one from the step that dropped it.
        table = sums if depth < chains.order else terms[count + chains.order]
        shift, total, spin = bits * min(depth, chains.order), 0.0, steps[index, SPIN]
        for entry in range(known, len(table), 1 << shift):
            total += table[entry]
        rest, share, value = total * uniforms[spin], 0.0, 0
        for candidate in range(mask + 1):
            own = 0.0
            for entry in range(known | candidate << shift, len(table), 1 << shift + bits):
                own += table[entry]
            if (candidate == spins[spin]) if uniforms[0] < 0 else (rest >= 0 and own > 0):
                share, value = own, candidate
            rest -= own
        spins[spin], chance = value, chance * share / total
        known = (known | value << shift) >> (bits if depth >= chains.order else 0)
        depth += 1
    return chance


class Source(NamedTuple):
    """Strips for one set of factors, with a run for each class.

    Attributes:
        chains: The runs' messages.
        chances: That of drawing each class.
        log_total: An estimate of ln of the sum of all terms.
    """

    chains: Chains
    chances: NDArray[np.float64]
    log_total: float


class RandomLogicals:
    """The logicals in some ``classes`` of a code. Factors have shape ``(rows, qubits, values)``."""

    def __init__(self, code: PlanarCode, classes: NDArray[np.intp]) -> None:
        self._code, self._classes = code, classes
        self._sweeper, self._nets = Sweeper(code, code.values), Nets(code)
        self._layout = self._sweeper.layout_of(0)
        qubits, places = np.nonzero(self._layout.spins < code.checks.shape[0])
        entries = np.ones(len(qubits), np.uint8), (qubits, self._layout.spins[qubits, places])
        self._explainer = Explainer(scipy.sparse.csc_array(entries))

    def log_totals(self, factors: NDArray[np.float64]) -> NDArray[np.float64]:
        """Estimate ln of the sum of all terms, for each row."""
        rows, classes = np.divmod(np.arange(len(factors) * len(self._classes)), len(self._classes))
        bases = self._code.logicals[self._classes[classes]]
        logs = self._sweeper.run(_SUMMING[self._code.values], 0, bases, _as_odds(factors), rows)[0]
        return _log_totals(logs.reshape(len(factors), -1), factors)

    def source(self, factors: NDArray[np.float64]) -> Source:
        """``factors`` has one row."""
        odds, bases = _as_odds(factors), self._code.logicals[self._classes]
        runs = [
            self._run(_DRAWING[self._code.values], bases[start : start + LANES], odds)
            for start in range(0, len(bases), LANES)
        ]
        logs = np.concatenate([own for own, _ in runs])
        chains = runs[0][1]._replace(
            odds=np.concatenate([own.odds for _, own in runs]),
            messages=np.concatenate([own.messages for _, own in runs]),
        )
        shares = np.maximum(exp(logs - logs.max()), ODDS_FLOOR)
        return Source(chains, shares / shares.sum(), float(_log_totals(logs[None], factors)[0]))

    def draw(self, source: Source, count: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        runs = rng.choice(len(self._classes), count, p=source.chances)
        logicals = np.zeros((count, 1 + self._code.checks.shape[1]), dtype=np.uint8)
        logicals[:, 0] = self._classes[runs]
        uniforms = rng.random((count, self._code.checks.shape[0]))
        self._walk(source.chains, runs, self._code.logicals[logicals[:, 0]], logicals[:, 1:], uniforms)
        return logicals

    def log_densities(self, source: Source, logicals: NDArray[np.uint8]) -> NDArray[np.float64]:
        runs, bases = np.searchsorted(self._classes, logicals[:, 0]), self._code.logicals[logicals[:, 0]]
        following = np.full((len(runs), 1), -1.0)
        return log(source.chances[runs]) + self._walk(
            source.chains, runs, bases, logicals[:, 1:].copy(), following
        )

    def follow(
        self, factors: NDArray[np.float64], logicals: NDArray[np.uint8], rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """Return the log density of each logical under its own factors. Those of class 0 are first drawn.

        Factors above 1 should mark a part of some logical. Each run is seeded by the net that lies most
        there.
        """
        odds, rows, is_drawn = _as_odds(factors), np.arange(len(factors)), logicals[:, 0] == 0
        found = Challengers(self._nets, np.zeros_like(logicals[:, 1:]), 0 * rows, odds, rows)
        seeds = np.stack([self._seeds(found, np.full(len(rows), each)) for each in self._classes], axis=1)
        # No class is given a share just in case: a density that is too broad hides a part of the rate.
        owners, places, qubits = np.nonzero(seeds)
        terms = log(np.maximum(factors[owners, qubits, seeds[owners, places, qubits]], ODDS_FLOOR))
        sums = np.bincount(owners * len(self._classes) + places, terms, seeds[:, :, 0].size)
        logs = sums.astype(np.float64).reshape(len(rows), -1)
        logs -= logs.max(axis=1, keepdims=True)
        logs -= log(exp(logs).sum(axis=1, keepdims=True))
        drawn = (exp(logs).cumsum(axis=1)[:, :-1] < rng.random((len(rows), 1))).sum(axis=1)
        picked = np.where(is_drawn, drawn, np.searchsorted(self._classes, logicals[:, 0]))
        logicals[:, 0], seeds, logs = self._classes[picked], seeds[rows, picked], logs[rows, picked]
        uniforms = np.where(is_drawn[:, None], rng.random((len(rows), self._code.checks.shape[0])), -1)
        for start in range(0, len(rows), LANES):
            some = slice(start, start + LANES)
            chains = self._run(_FOLLOWING[self._code.values], seeds[some], odds.of_shots(rows[some]))[1]
            logs[some] += self._walk(
                chains, rows[some] - start, seeds[some], logicals[some, 1:], uniforms[some]
            )
        return logs

    def _seeds(self, found: Challengers, classes: NDArray[np.intp]) -> NDArray[np.uint8]:
        rows = np.arange(len(classes))
        has_net = np.isfinite(found.excess[rows, classes])[:, None]
        return np.where(has_net, found.seeds(rows, classes), self._code.logicals[classes])

    def _run(self, run: Run, bases: NDArray[np.uint8], odds: Odds) -> tuple[NDArray[np.float64], Chains]:
        """Sweep from at most a vector of logicals, and keep what each one's walks will need."""
        logs, _, work = self._sweeper.sweep(run, 0, bases, odds, np.arange(len(bases)))
        own_odds, messages = (
            np.ascontiguousarray(each[:, : len(bases)].T) for each in (work.odds, work.messages)
        )
        return logs, Chains(
            self._code.values // 2, run.orders[-1], len(run.orders) % 2 == 1, own_odds, messages
        )

    def _walk(
        self,
        chains: Chains,
        runs: NDArray[np.intp],
        bases: NDArray[np.uint8],
        values: NDArray[np.uint8],
        uniforms: NDArray[np.float64],
    ) -> NDArray[np.float64]:
        """Return ln of each walk's chance. Where its uniforms are not negative, it draws its ``values``."""
        spins = np.zeros((len(runs), self._code.checks.shape[0] + 1), dtype=np.uint8)
        is_drawn, chances = uniforms[:, 0] >= 0, np.empty((len(runs), 2))
        if not is_drawn.all():
            added = np.where(is_drawn[:, None], np.uint8(0), values ^ bases)
            for bit in range(chains.bits):
                own = by_shot(self._explainer.explain(pack(added >> np.uint8(bit) & 1 == 1)), len(runs))
                spins[:, :-1] |= own.view(np.uint8) << np.uint8(bit)
        uniforms = np.ascontiguousarray(np.broadcast_to(uniforms, spins[:, :-1].shape))
        walk_at_random(self._layout, chains, runs, np.require(uniforms, requirements="W"), spins, chances)
        first, second, third = (spins[is_drawn].take(column, axis=1) for column in self._layout.spins.T)
        values[is_drawn] = bases[is_drawn] ^ first ^ second ^ third
        return log_of(chances)


def _log_totals(logs: NDArray[np.float64], factors: NDArray[np.float64]) -> NDArray[np.float64]:
    """Add up each row's classes, and undo the scaling of `_as_odds`."""
    top = logs.max(axis=1)
    return np.asarray(top + log(exp(logs - top[:, None]).sum(axis=1)) + log(factors.max(axis=2)).sum(axis=1))


def _as_odds(factors: NDArray[np.float64]) -> Odds:
    """A rough logarithm will do for what a net pays, and for the temperature."""
    largest = np.maximum.reduce(list(np.moveaxis(factors, 2, 0)))  # NumPy is slow along short rows.
    odds = np.maximum(factors / largest[:, :, None], ODDS_FLOOR).astype(np.float32, order="C")
    mantissas, exponents = np.frexp(odds)
    weights = (2 - exponents - 2 * mantissas).astype(np.float32) * np.float32(0.7)
    weights[:, :, 0] = 0
    typical = np.maximum(np.median(weights[:, ::7, 1], axis=1), 0.5).astype(np.float64)
    steps = np.rint(np.minimum(weights * (STEPS / typical[:, None, None]).astype(np.float32), 255))
    stretch, is_uneven = np.ones(len(typical)), np.zeros(len(typical), dtype=bool)
    return Odds(odds, typical, typical, stretch, weights, steps.astype(np.uint8, order="C"), is_uneven)
