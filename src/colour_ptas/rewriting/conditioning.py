"""A model given its heralds: one without them, in which each shot has weights of its own.

The lightest value of a heralded qubit becomes its default, and the others become three mechanisms, or one.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model import Model, parities
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, pack, unpack
from colour_ptas.rewriting.herald_tables import Tables, as_independent, tabulate
from colour_ptas.rewriting.heralds import HeraldedQubit
from colour_ptas.rewriting.sets import matrix_of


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
