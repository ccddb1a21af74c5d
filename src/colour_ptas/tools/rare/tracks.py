"""The *tracks* of a planar colour code: its sides, and shortest logical operators through its bulk."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

_BULK_TRACKS = 64

_Ways = dict[int, list[tuple[list[int], int | None]]]


class NoTracks(ValueError):
    """The code is no triangle or rectangle whose checks have three colours."""


class Tracks:
    """``sides`` and ``bulk`` list logical operators, each as its qubits in order. Raises `NoTracks`."""

    def __init__(self, checks: Any, seed: int = 0) -> None:
        checks, rng = scipy.sparse.csc_array(checks, dtype=int), np.random.default_rng(seed)
        self._checks_of = [set(column) for column in np.split(checks.indices, checks.indptr[1:-1])]
        shared = (checks.T @ checks).tocoo()
        # Two qubits that share two checks flip their other two, which have one colour.
        pairs = [
            (a, b) for a, b, count in zip(*shared.coords, shared.data, strict=True) if count == 2 and a < b
        ]
        ends = {pair: sorted(self._checks_of[pair[0]] ^ self._checks_of[pair[1]]) for pair in pairs}
        links = np.array([both for both in ends.values() if len(both) == 2]).T
        graph = scipy.sparse.csr_array((np.ones(links.shape[1]), links), shape=[checks.shape[0]] * 2)
        colours = _colours(checks)

        self.sides: list[NDArray[np.intp]] = []
        sides_of_colour: dict[int, list[_Ways]] = {}
        for colour in range(3):
            lacking = np.flatnonzero(checks.T @ (colours == colour) == 0)
            if not len(lacking):
                continue
            beside = checks[:, lacking].T @ checks[:, lacking]
            count, side_of = csgraph.connected_components(beside)
            for side in (np.flatnonzero(side_of == each) for each in range(count)):
                end = csgraph.dijkstra(beside, indices=side[0], unweighted=True)[side].argmax()
                self.sides.append(lacking[csgraph.breadth_first_order(beside, side[end])[0]])
                sides_of_colour.setdefault(colour, []).append(self._ways_to(self.sides[-1], graph, ends))

        if sorted(map(len, sides_of_colour.values())) not in ([1, 1, 1], [2, 2]):
            raise NoTracks
        self.bulk: list[NDArray[np.intp]] = []
        while len(self.bulk) < _BULK_TRACKS:
            qubit = rng.integers(checks.shape[1])
            own = sorted(self._checks_of[qubit])
            if len(self.sides) == 3:
                arms = [self._walk(check, sides_of_colour[colours[check]][0], rng) for check in own]
                self.bulk.append(np.array([*arms[0][::-1], qubit, *(q for arm in arms[1:] for q in arm)]))
            elif ways := sides_of_colour.get(colours[own[0]]):
                self.bulk.append(
                    np.array(self._walk(own[0], ways[0], rng)[::-1] + self._walk(own[0], ways[1], rng))
                )
        self.distance = min(map(len, self.sides + self.bulk))

    @staticmethod
    def _ways_to(
        side: NDArray[np.intp], graph: scipy.sparse.csr_array, ends: dict[tuple[int, int], list[int]]
    ) -> _Ways:
        """Return, for each check, the steps that lead nearer to a side: two qubits, and a check or None."""
        on_side, ways = set(side), _Ways()
        for pair, both in ends.items():
            if len(both) == 1 and on_side & set(pair):
                ways.setdefault(both[0], []).append((sorted(pair, key=on_side.__contains__), None))
        steps = csgraph.dijkstra(graph, directed=False, indices=list(ways), min_only=True)
        for pair, both in ends.items():
            if len(both) == 2 and steps[both[0]] != steps[both[1]]:
                near, far = sorted(both, key=steps.__getitem__)
                ways.setdefault(far, []).append((list(pair), near))
        return ways

    def _walk(self, check: int | None, ways: _Ways, rng: np.random.Generator) -> list[int]:
        qubits: list[int] = []
        while check is not None and check in ways:
            pair, onward = ways[check][rng.integers(len(ways[check]))]
            qubits += sorted(pair, key=lambda qubit: check not in self._checks_of[qubit])
            check = onward
        return qubits


def _colours(checks: scipy.sparse.csc_array) -> NDArray[np.int64]:
    """Colour the checks so that each qubit's differ. Two of a qubit's three checks fix the third."""
    triples = np.array([own for own in np.split(checks.indices, checks.indptr[1:-1]) if len(own) == 3])
    colours = np.full(checks.shape[0], -1)
    colours[triples[0]] = range(3)
    while len(due := triples[(colours[triples] < 0).sum(axis=1) == 1]):
        colours[due[colours[due] < 0]] = 2 - colours[due].sum(axis=1)
    # A check at a corner may be in no triple. It takes a colour that gives no qubit one colour twice, and
    # that leaves the sides shortest.
    options, is_left = [], colours < 0
    for choice in itertools.islice(itertools.product(range(3), repeat=is_left.sum()), 3**4):
        colours[is_left] = choice
        counts = checks.T @ (colours[:, None] == range(3))
        if counts.max() == 1:
            options.append(((counts == 0).sum(axis=0).max(), colours.copy()))
    if not options:
        raise NoTracks
    return min(options, key=lambda option: option[0])[1]
