"""A model given its heralds: one without them, in which each shot has weights of its own.

For each pattern of a qubit's heralds, a table holds the least weight and the probability of each Pauli. The
lightest becomes the qubit's default, and the others become three mechanisms, or one under bit flips.

In an error model all errors are independent, so two of one herald can cancel, and flip a qubit unseen. That
is how a misread flag misses an error. The errors of stim's heralded channels exclude each other instead, and
its model only approximates them. Weights are always the model's, but probabilities can be the circuit's.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.model import Model, parities
from colour_ptas.model.gf2 import matrix_of
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, pack, unpack
from colour_ptas.rewriting.heralds import HeraldedQubit
from colour_ptas.runtime.portable_math import add_surprisals, exp, log, log1p

# In a circuit, two errors of one herald never happen together. Shots that were sampled from its model can
# have both, so the pair is not ruled out, but weighs this much more.
_CANCELLING = 20.0
# For each Pauli, the other two.
_OTHERS = [1, 0, 0], [2, 2, 1]


class Tables(NamedTuple):
    """Arrays of shape ``(rows, qubits, ...)``. Values are relative to the default.

    Attributes:
        defaults: The lightest value.
        least: Its weight.
        weights: How much heavier each other value is.
        log_odds: How much less likely it is.
        choices: For each value, its lightest mechanisms, with a bit for each of the qubit's.
    """

    defaults: NDArray[np.uint8]
    least: NDArray[np.float64]
    weights: NDArray[np.float64]
    log_odds: NDArray[np.float64]
    choices: NDArray[np.uint32]


def tabulate(weights: NDArray[np.float64], fired: NDArray[np.bool_], *, as_in_circuit: bool) -> Tables:
    """Add each qubit's mechanisms one by one. A state is a value, and above it one herald's parity.

    Args:
        weights: Shape ``(1 or rows, qubits, 1 + heralds, values)``: those of the mechanisms with no herald,
            and then of each herald's.
        fired: Shape ``(rows, qubits, heralds)``.
        as_in_circuit: Whether the errors of a herald that is never misread exclude each other.
    """
    values = weights.shape[3]
    states, least = np.arange(2 * values), np.full((*fired.shape[:2], 2 * values), np.inf)
    least[:, :, 0] = 0
    surprisals, choices = least.copy(), np.zeros(least.shape, np.uint32)
    for slot in range(weights.shape[2]):
        is_exclusive = _is_never_misread(weights[:, :, slot])
        for value in np.flatnonzero(np.isfinite(weights[:, :, slot]).any(axis=(0, 1))).tolist():
            before = states ^ value ^ values * (slot > 0)
            weight = surprisal = weights[:, :, slot, value, None]
            if slot and as_in_circuit:
                surprisal = weight + is_exclusive * (log1p(exp(-weight)) + _CANCELLING * (states < values))
            with np.errstate(over="ignore"):
                with_it = least[:, :, before] + weight
                surprisals = add_surprisals(surprisals, surprisals[:, :, before] + surprisal)
            choices = np.where(with_it < least, choices[:, :, before] | 1 << slot * values + value, choices)
            least = np.minimum(least, with_it)
        if slot:
            for table, none in (least, np.inf), (surprisals, np.inf), (choices, 0):
                np.copyto(table[:, :, :values], table[:, :, values:], where=fired[:, :, slot - 1, None])
                table[:, :, values:] = none
    defaults = least.argmin(axis=2).astype(np.uint8)

    def from_default(table: NDArray) -> NDArray:
        return np.take_along_axis(table, defaults[:, :, None] ^ states[:values], axis=2)

    def above_default(costs: NDArray[np.float64]) -> NDArray[np.float64]:
        costs = from_default(costs)
        return np.maximum(costs[:, :, 1:] - np.nan_to_num(costs[:, :, :1], posinf=0), 0)

    return Tables(
        defaults, least.min(axis=2), above_default(least), above_default(surprisals), from_default(choices)
    )


def _is_never_misread(weights: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Judge heralds by their errors' weights, which lie along the last axis.

    Misreading adds to the error that fires the herald alone. So a reliable herald either has no such error,
    or is an erasure's, whose errors are all equally likely.
    """
    alone = weights[..., :1]
    is_uniform = np.isinf(weights) | np.isclose(
        weights, alone, rtol=RELATIVE_ROUNDING, atol=RELATIVE_ROUNDING
    )
    return np.isinf(alone) | is_uniform.all(axis=-1, keepdims=True)


def as_independent(tables: Tables, has_y: NDArray[np.bool_]) -> Tables | None:
    """Give each qubit three independent Paulis with the same effect, or return None if some has none.

    The mean of a sign that two Paulis flip is the product of their 1 - 2p. Three signs give three equations.
    """
    weights, odds = tables.weights[:, has_y], exp(-tables.log_odds[:, has_y])
    first, second = _OTHERS
    with np.errstate(over="ignore"):
        if (weights > (weights[..., first] + weights[..., second]) * (1 + RELATIVE_ROUNDING)).any():
            return None
    chances = odds / (1 + odds.sum(axis=2, keepdims=True))
    flipped = 2 * (chances[..., first] + chances[..., second])
    decays = np.where(
        flipped < 1 - 1e-12, -log1p(-np.minimum(flipped, 1)), 70
    )  # e^-70 stands for a mean of 0.
    pair = decays[..., first], decays[..., second]
    rates = np.maximum(np.maximum(*pair) - decays + np.minimum(*pair), 0) / 2
    p = np.where(rates < 1e-5, rates * (1 - rates / 2), 1 - exp(-rates)) / 2
    alone = p / (1 - p)
    rebuilt = (alone + alone[..., first] * alone[..., second]) / (1 + alone.prod(axis=2, keepdims=True))
    if (abs(rebuilt - odds) > 1e-9 * odds + 1e-14 * odds.max(axis=2, keepdims=True)).any():
        return None
    log_odds = tables.log_odds.copy()
    log_odds[:, has_y] = np.maximum(-log(alone), 0)
    return tables._replace(log_odds=log_odds)


class Conditioned(NamedTuple):
    """Some shots of the model without heralds.

    Attributes:
        packed: Their syndromes, less that of the defaults.
        weights: The mechanisms' weights in each shot.
        log_odds: Those to use for likelihoods.
        flips: The observables that the defaults flip.
        tables: The tables that all these come from.
        entries: Shape ``(shots, qubits)``: where each qubit of each shot is in them.
    """

    packed: NDArray[np.uint8]
    weights: NDArray[np.float64]
    log_odds: NDArray[np.float64]
    flips: NDArray[np.bool_]
    tables: Tables
    entries: NDArray[np.intp]

    def offsets(self) -> NDArray[np.float64]:
        """Return the weight of each shot's defaults, which every correction has on top of its own."""
        with np.errstate(over="ignore"):
            return self.tables.least.take(self.entries).sum(axis=1)


class Conditioning:
    """With ``any_weights``, shots come with weights of their own for the heralded model.

    Attributes:
        model: The other mechanisms, and then the heralded qubits', weighted as if no herald had fired. It
            marks their Paulis as disjoint unless independent ones can stand for them, as they can for an
            erasure.
        heralds: The heralds' detectors.
    """

    def __init__(self, written: Model, qubits: list[HeraldedQubit], *, any_weights: bool) -> None:
        self._written, self._values = written, max(2, *(len(qubit.symptoms) for qubit in qubits))
        most = max(len(qubit.heralded) for qubit in qubits)
        self._detectors = np.full((len(qubits), most), -1)
        self._members = np.full((len(qubits), 1 + most, self._values), -1)
        for place, (symptoms, plain, heralded) in enumerate(qubits):
            self._detectors[place, : len(heralded)] = list(heralded)
            self._members[place, : 1 + len(heralded), : len(symptoms)] = [plain, *heralded.values()]
        self._is_value = np.arange(1, self._values) < np.array([[len(qubit.symptoms)] for qubit in qubits])
        self.heralds = np.sort(self._detectors[self._detectors >= 0])
        self._checks = np.setdiff1d(np.arange(written.num_detectors), self.heralds)
        self._others = np.setdiff1d(np.arange(written.num_mechanisms), self._members)

        every_pattern = np.arange(1 << most)[:, None, None] >> np.arange(most) & (self._detectors >= 0)
        # A herald's error with p > 1/2 is on by default, so that the circuit's other ones count as two.
        as_in_circuit = not written.default_lines.any()
        own = [
            self._tables(every_pattern == 1, written.weights[None], each) for each in (as_in_circuit, False)
        ]
        has_y = np.array([len(qubit.symptoms) == 4 for qubit in qubits])
        are_independent = not has_y.any()
        if has_y.any() and not any_weights:
            independent = list(filter(None, (as_independent(each, has_y) for each in own)))
            if are_independent := len(independent) == len(own):
                own = independent
        self._estimating, self._exact = own
        is_disjoint = np.append(
            np.zeros(len(self._others), bool), (self._is_value & has_y[:, None])[self._is_value]
        )
        given = scipy.sparse.vstack([written.checks, written.flips], format="csc")
        paulis = matrix_of(
            itertools.chain.from_iterable(qubit.symptoms[1:] for qubit in qubits), given.shape[0]
        )
        symptoms = scipy.sparse.hstack([given[:, self._others], paulis], format="csc")
        self.model = Model.from_mechanisms(
            symptoms[self._checks].sorted_indices(),
            symptoms[written.num_detectors :].sorted_indices(),
            np.append(written.weights[self._others], own[0].weights[0][self._is_value]),
            None if are_independent else is_disjoint,
        )

    def condition(self, packed: NDArray[np.uint8], weights: ShotWeights, *, exact: bool) -> Conditioned:
        """With ``exact``, or a shot's own weights, likelihoods are the model's, and not its circuit's."""
        syndromes = unpack(packed, self._written.num_detectors)
        fired = syndromes.take(self._detectors, axis=1) & (self._detectors >= 0)
        if weights is None:
            tables, weights = self._exact if exact else self._estimating, self._written.weights[None]
            rows = sum(fired[:, :, slot].view(np.uint8) << slot for slot in range(fired.shape[2]))
        else:
            tables, rows = self._tables(fired, weights, False), np.indices(fired.shape[:2])[0]
        entries = np.multiply(rows, len(self._members), dtype=np.intp)
        entries += np.arange(len(self._members))

        def of_shots(table: NDArray) -> NDArray:
            return table.reshape(-1, *table.shape[2:]).take(entries, axis=0)

        def of_mechanisms(others: NDArray, table: NDArray) -> NDArray:
            own = table.reshape(len(packed), self._is_value.size)
            own = own if self._is_value.all() else own.compress(self._is_value.ravel(), axis=1)
            return (
                np.hstack([np.broadcast_to(others, (len(own), others.shape[1])), own]) if others.size else own
            )

        if (is_impossible := np.isinf(tables.least)).any():
            UnexplainedShot.raise_first(of_shots(is_impossible).any(axis=1))
        syndromes, others = syndromes.take(self._checks, axis=1), weights[:, self._others]
        flips = np.zeros((len(packed), self.model.num_observables), dtype=bool)
        if tables.defaults.any():
            is_default = of_shots(tables.defaults)[:, :, None] == np.arange(1, self._values)
            defaults = of_mechanisms(np.zeros(others.shape, dtype=bool), is_default)
            syndromes, flips = (
                syndromes ^ parities(self.model.checks, defaults),
                parities(self.model.flips, defaults),
            )
        own_weights, log_odds = (
            of_mechanisms(others, of_shots(each)) for each in (tables.weights, tables.log_odds)
        )
        return Conditioned(pack(syndromes), own_weights, log_odds, flips, tables, entries)

    def corrections(self, shots: Conditioned, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the heralded model's lightest mechanisms for those that are chosen."""
        is_on = np.zeros((len(chosen), *self._is_value.shape), dtype=np.uint8)
        is_on[:, self._is_value] = chosen[:, len(self._others) :]
        values = np.bitwise_xor.reduce(
            [is_on[:, :, value - 1] * np.uint8(value) for value in range(1, self._values)]
        )
        choices = shots.tables.choices.take(shots.entries * self._values + values)
        written = np.zeros((len(chosen), self._written.num_mechanisms + 1), dtype=bool)
        written[:, self._others] = chosen[:, : len(self._others)]
        for bit, mechanisms in enumerate(self._members.reshape(len(self._members), -1).T):
            written[:, mechanisms] = choices >> np.uint32(bit) & 1
        return np.ascontiguousarray(written[:, :-1])

    def ways(self) -> NDArray[np.int64]:
        """Return, for each mechanism of `model`, the pairs of written ones that make it and fire no herald.

        The shape is ``(mechanisms, ways, 2)``. The first way is one plain mechanism, and -1 stands for none.
        """
        values = np.arange(self._values)
        # For each value but 0, the pairs of values that add up to it.
        pairs = np.array([[(a, a ^ value) for a in values if a < a ^ value] for value in values[1:]])
        heralded = np.moveaxis(self._members[:, 1:, pairs], 1, 2).reshape(*self._is_value.shape, -1, 2)
        heralded = np.where((heralded < 0).any(axis=3, keepdims=True), -1, heralded)[self._is_value]
        ways = np.full((self.model.num_mechanisms, 1 + heralded.shape[1], 2), -1)
        ways[:, 0, 0] = np.append(self._others, self._members[:, 0, 1:][self._is_value])
        ways[len(self._others) :, 1:] = heralded
        return ways

    def _tables(self, fired: NDArray[np.bool_], weights: NDArray[np.float64], as_in_circuit: bool) -> Tables:
        padded = np.pad(weights, [(0, 0), (0, 1)], constant_values=np.inf)
        return tabulate(padded[:, self._members], fired, as_in_circuit=as_in_circuit)
