"""The *challenge*: a search for a logical operator that would show the leading class to be wrong.

A run of strips can get stuck, and then finds its class far less likely than it is. A few errors at the corner
where it starts are enough, at any distance, so no number of runs is safe. But if a correction is in the wrong
class, then it and the true error add up to a logical operator that lies mostly on the correction. So the
search finds the logical of each class that has the least weight off the leader's correction. The sum of the
two is a correction in that class, and a run that starts from it cannot be stuck in the same way.

The search covers only *nets*: three strings that meet at a qubit, or two that meet at a check. A *string* is
a path of steps from a check to a side. A *step* is one qubit, or two neighbours, that flip at most two
checks. Each string is labelled by its parities with the logical operators, so the search needs neither
colours nor a shape.

Shortest strings come from the algorithm of Bellman and Ford, with one search in each lane.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from colour_ptas.methods.dp.program import as_lanes
from colour_ptas.methods.strips.planar import PlanarCode, basis_of
from colour_ptas.methods.strips.runs import STEPS, Odds
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel
from colour_ptas.runtime.lanes import (
    Steps,
    at_least,
    difference,
    load,
    new_arena,
    plus,
    row_address,
    store,
    times,
)

_LANES = VECTOR_BYTES // 2
_UNREACHED = 2**16 - 1

# A leader is in doubt if a net has at most this share of its weight off the correction. Below a half, the net
# lightens the correction at once. In dense noise, the net of a wrong leader can have a share as high as 0.68.
_DOUBTFUL_SHARE = 0.69


class StringGraph(NamedTuple):
    """A *node* is a check with a label. One past the last check stands for the sides, and likewise no qubit.

    Attributes:
        nodes: Shape ``(checks + 1, labels)``. Nodes are numbered by their steps from node 0, which is the
            sides with label 0. Cheap strings seldom turn back, so one sweep in that order finds most.
        starts: Where each node's steps start.
        steps: For each step from a node, its two qubits, and the node that it leads to.
        junctions: For each place where strings can meet, its qubit, its three checks, and its qubit's label.
    """

    nodes: NDArray[np.uint32]
    starts: NDArray[np.uint32]
    steps: NDArray[np.uint32]
    junctions: NDArray[np.uint32]


class _Search(NamedTuple):
    """The search for the nets of one Pauli.

    Attributes:
        pauli: The value that a net adds to each of its qubits.
        classes: The class of a net with each label.
        costs: Shape ``(rows, qubits, values)``: a qubit's weight off a correction that gives it each value.
        rows: Each correction's row of ``costs``.
    """

    pauli: int
    classes: NDArray[np.int64]
    costs: NDArray[np.uint8]
    rows: NDArray[np.intp]


class _Scratch(NamedTuple):
    """Arrays of lanes. ``totals`` has a row for each label of each junction."""

    costs: NDArray[np.uint16]
    distances: NDArray[np.uint16]
    totals: NDArray[np.uint16]
    gain: NDArray[np.uint16]


class Nets:
    """The search on one code."""

    def __init__(self, code: PlanarCode) -> None:
        logicals = code.logicals_with(2)
        basis = basis_of(logicals)
        label_of_qubit = (1 << np.arange(len(basis))) @ basis
        self._graph = _string_graph(code, label_of_qubit, len(logicals))
        self._class_of_label = np.argsort(
            np.bitwise_xor.reduce(logicals * label_of_qubit, axis=1), kind="stable"
        )

    def cheapest(
        self, corrections: NDArray[np.uint8], weights: NDArray[np.uint8], rows: NDArray[np.intp]
    ) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
        """Find the cheapest net of X, of Z and of Y in each class that can have one.

        Args:
            corrections: Shape ``(shots, qubits)``: the value of each qubit.
            weights: Shape ``(rows, qubits, values)``: the weight of each value, in whole steps.
            rows: Each correction's row of ``weights``.

        Returns:
            The nets' values, shape ``(shots, classes, qubits)``. Then, shape ``(shots, classes, 2)``, each
            net's weight off the correction, and its whole weight. Adding the net makes the correction heavier
            by twice the first, less the second. Both are 0 where there is no net.
        """
        graph, labels, (_, qubits, values) = self._graph, len(self._class_of_label), weights.shape
        nets = np.zeros((len(rows), labels ** (values // 2), qubits), dtype=np.uint8)
        totals = np.zeros((*nets.shape[:2], 2))
        sizes = qubits + 1, graph.nodes.size, len(graph.junctions) * labels, 1
        work = _Scratch._make(as_lanes(new_arena(size * VECTOR_BYTES), Steps()) for size in sizes)
        work.costs[qubits] = 0
        for pauli in range(1, values):
            # A Pauli costs its weight on a clean qubit, nothing where it cancels, and about half on another.
            change = weights[:, :, np.arange(values) ^ pauli].astype(np.int16) - weights
            costs = (np.maximum(change + weights[:, :, [pauli]], 0) // 2).astype(np.uint8, order="C")
            classes = self._class_of_label * (pauli % 2 + labels * (pauli // 2))
            search = _Search(pauli, classes, costs, rows)
            _find_nets(tuple(range(labels)), graph, search, corrections, work, nets, totals)
        return nets, totals


def _string_graph(code: PlanarCode, label_of_qubit: NDArray[np.int64], labels: int) -> StringGraph:
    sides, no_qubit = code.checks.shape
    checks_of = np.vstack([code.checks_of_qubits % (sides + 1), [sides] * 3])
    qubits, ends = _steps(code.checks, checks_of)
    label_of_step = np.bitwise_xor(*np.append(label_of_qubit, 0)[qubits.T])

    # Each step is listed for every label, and from each of its ends but the sides.
    step, end, label = np.nonzero(np.repeat(ends[:, :, None] < sides, labels, axis=2))
    sources = ends[step, end] * labels + label
    targets = ends[step, 1 - end] * labels + (label ^ label_of_step[step])
    links = scipy.sparse.csr_array(
        (np.ones(len(step)), (targets, sources)), shape=((sides + 1) * labels,) * 2
    )
    depths = csgraph.dijkstra(links, indices=sides * labels, unweighted=True)
    nodes = np.argsort(np.argsort(depths, kind="stable"), kind="stable")
    order = np.argsort(nodes[sources], kind="stable")

    beside_sides = np.unique(ends[(ends[:, 0] < sides) & (ends[:, 1] == sides), 0])
    at_qubits = np.column_stack([np.arange(no_qubit), checks_of[:-1], label_of_qubit])
    at_checks = np.column_stack(np.broadcast_arrays(no_qubit, beside_sides, beside_sides, sides, 0))
    arrays = (
        nodes.reshape(-1, labels),
        np.searchsorted(nodes[sources][order], np.arange(len(nodes) + 1)),
        np.column_stack([qubits[step], nodes[targets]])[order],
        np.vstack([at_qubits, at_checks]),
    )
    return StringGraph._make(array.astype(np.uint32, order="C") for array in arrays)


def _steps(checks: scipy.sparse.csc_array, checks_of: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
    """Return the two qubits of each step, and the two checks that they flip, in rising order."""
    sides, no_qubit = checks.shape
    shared = scipy.sparse.triu(checks.T.astype(np.int64) @ checks, k=1, format="csr").sorted_indices().tocoo()
    neighbours = np.column_stack([shared.row, shared.col])[shared.data == 2]
    on_a_side = np.flatnonzero(checks_of[:-1, 2] == sides)
    qubits = np.vstack([neighbours, np.column_stack(np.broadcast_arrays(on_a_side, no_qubit))])
    touched = checks_of[qubits].reshape(-1, 6)
    is_flipped = (touched[:, :, None] == touched[:, None]).sum(axis=2) == 1
    return qubits, np.sort(np.where(is_flipped, touched, sides), axis=1, kind="stable")[:, :2]


@kernel
def _find_nets(
    labels: tuple[int, ...],
    graph: StringGraph,
    search: _Search,
    corrections: NDArray[np.uint8],
    work: _Scratch,
    nets: NDArray[np.uint8],
    totals: NDArray[np.float64],
) -> None:
    shots, qubits = corrections.shape
    members = np.empty(1 + 6 * len(work.distances), dtype=np.uint32)
    for first in range(0, shots, _LANES):
        for qubit in range(qubits):
            for lane in range(_LANES):
                shot = np.uint64(min(first + lane, shots - 1))
                # One step more keeps every cost positive, so that no walk to a side can go in circles.
                work.costs[qubit, lane] = (
                    1 + search.costs[np.uint64(search.rows[shot]), qubit, corrections[shot, qubit]]
                )
        _shortest_strings(graph, work)
        _join_strings(labels, graph, work)
        for row in range(first, min(first + _LANES, shots)):
            costs = search.costs[search.rows[row]]
            for label in range(1, len(labels)):
                its_class = search.classes[label]
                size = _trace_net(labels, graph, work, row - first, label, members)
                for member in members[:size]:
                    if member < qubits:
                        nets[row, its_class, member] ^= search.pauli
                        sign = 1.0 if nets[row, its_class, member] else -1.0  # Crossing strings cancel.
                        totals[row, its_class, 0] += sign * costs[member, corrections[row, member]]
                        totals[row, its_class, 1] += sign * costs[member, 0]


@helper
def _entry(table: NDArray[np.uint16], row: int) -> Any:
    return load(Steps(), row_address(table, row))


@helper
def _shortest_strings(graph: StringGraph, work: _Scratch) -> None:
    """Sweep over the nodes until no string gets shorter in any lane."""
    lanes, steps = Steps(), graph.steps
    for node in range(len(work.distances)):
        for lane in range(_LANES):
            work.distances[node, lane] = _UNREACHED if node else 0
    has_gained = True
    while has_gained:
        allow_interrupt(3 * len(steps))
        gain = _entry(work.distances, 0)
        for node in range(len(work.distances)):
            shortest = before = _entry(work.distances, node)
            for step in range(graph.starts[node], graph.starts[node + 1]):
                cost = times(lanes, _entry(work.costs, steps[step, 0]), _entry(work.costs, steps[step, 1]))
                shortest = plus(lanes, shortest, times(lanes, cost, _entry(work.distances, steps[step, 2])))
            store(row_address(work.distances, node), shortest)
            gain = at_least(gain, difference(before, shortest))
        store(row_address(work.gain, 0), gain)
        has_gained = False
        for lane in range(_LANES):
            has_gained |= work.gain[0, lane] > 0


@helper
def _join_strings(labels: tuple[int, ...], graph: StringGraph, work: _Scratch) -> None:
    """Write the cost of the cheapest net with each label but 0 at each junction."""
    count, lanes = len(labels), Steps()
    unreached = _entry(work.distances, graph.nodes[-1, -1])
    for junction in range(len(graph.junctions)):
        for label in range(1, count):
            cheapest = unreached
            for way in range(count * count):
                total = _entry(work.costs, graph.junctions[junction, 0])
                for node in _arms(labels, graph, junction, label, way):
                    total = times(lanes, total, _entry(work.distances, node))
                cheapest = plus(lanes, cheapest, total)
            store(row_address(work.totals, junction * count + label), cheapest)


@helper
def _arms(
    labels: tuple[int, ...], graph: StringGraph, junction: int, label: int, way: int
) -> tuple[Any, ...]:
    """Return the nodes of a junction's three strings, for one way to share a label among them."""
    first, second, row = way // len(labels), way % len(labels), graph.junctions[junction]
    third = label ^ row[4] ^ first ^ second
    return graph.nodes[row[1], first], graph.nodes[row[2], second], graph.nodes[row[3], third]


@helper
def _trace_net(
    labels: tuple[int, ...],
    graph: StringGraph,
    work: _Scratch,
    lane: int,
    label: int,
    members: NDArray[np.uint32],
) -> int:
    """List the qubits of one lane's cheapest net with a label, and return how many there are."""
    count, best, cheapest = len(labels), 0, _UNREACHED
    for junction in range(len(graph.junctions)):
        if work.totals[np.uint64(junction * count + label), lane] < cheapest:
            best, cheapest = junction, work.totals[junction * count + label, lane]
    members[0], size = graph.junctions[best, 0], 1
    for way in range(count * count):
        arms, total = _arms(labels, graph, best, label, way), np.int64(work.costs[members[0], lane])
        for node in arms:
            total += work.distances[node, lane]
        if total == cheapest < _UNREACHED:
            for node in arms:
                size += _trace_string(graph, work, lane, node, members[size:])
            return size
    return 0


@helper
def _trace_string(
    graph: StringGraph, work: _Scratch, lane: int, node: int, members: NDArray[np.uint32]
) -> int:
    """List the qubits of a node's shortest string, and return how many there are."""
    step, size = np.int64(graph.starts[node]), 0
    while node:
        first, second, target = graph.steps[step, 0], graph.steps[step, 1], graph.steps[step, 2]
        length = np.int64(work.costs[first, lane]) + work.costs[second, lane] + work.distances[target, lane]
        step += 1
        if length == work.distances[node, lane]:
            members[size], members[size + 1] = first, second
            node, step, size = target, np.int64(graph.starts[target]), size + 2
    return size


class Challengers:
    """The cheapest logical that moves each of some corrections to each other class.

    Args:
        nets: The code's nets.
        corrections: Shape ``(shots, qubits)``: the leaders' corrections.
        leaders: Their classes.
        odds: The odds of a batch.
        shots: Each correction's shot in that batch.

    Attributes:
        excess: Shape ``(shots, classes)``: how much heavier the logical makes the correction, in typical
            weights. It is infinite for the leader itself, and where no logical was found.
        is_close: Whether the logical lies so far on the correction that its class needs a seeded run.
    """

    def __init__(
        self,
        nets: Nets,
        corrections: NDArray[np.uint8],
        leaders: NDArray[np.intp],
        odds: Odds,
        shots: NDArray[np.intp],
    ) -> None:
        self._corrections = corrections
        self._nets, totals = nets.cheapest(corrections, odds.steps, shots % len(odds.steps))
        # A logical is one net or the sum of two, such as an X and a Z string. Class 0 has the empty net.
        classes, rows = np.arange(totals.shape[1]), np.arange(len(shots))[:, None]
        totals[~self._nets.any(axis=2) & (classes > 0), 0] = np.inf
        self._moves = leaders[:, None] ^ classes
        pairs = totals[:, None] + totals[rows[:, :, None], self._moves[:, :, None] ^ classes]
        self._first_nets = pairs[..., 0].argmin(axis=2)
        off, whole = np.moveaxis(pairs[rows, classes, self._first_nets], 2, 0)
        off[self._moves == 0] = np.inf
        self.excess, self.is_close = (2 * off - whole) / STEPS, off <= _DOUBTFUL_SHARE * whole

    def seeds(self, rows: NDArray[np.intp], classes: NDArray[np.intp]) -> NDArray[np.uint8]:
        """Return the corrections of some rows, each moved to a class."""
        first = self._first_nets[rows, classes]
        return (
            self._corrections[rows]
            ^ self._nets[rows, first]
            ^ self._nets[rows, first ^ self._moves[rows, classes]]
        )
