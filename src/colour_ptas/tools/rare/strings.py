"""Errors made of a few short strings, on which approximate decoders tend to have their error floors.

A *track* is a side of a planar colour code, or a shortest logical operator through its bulk. A *string* is a
stretch of a track. Each error has fewer qubits than half of the shortest track.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from colour_ptas.methods.matching.sectors import NotAColourCode, find_colours
from colour_ptas.tools.rare.logicals import PlanarQubits

_BULK_TRACKS = 64

_Ways = dict[int, list[tuple[list[int], int | None]]]

MAX_STRINGS = 6
# Every string of these lengths is laid from each corner along each side: alone, and with one other.
_CORNER_LENGTHS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24)
_RANDOM_ERRORS = 2048
_LEAST_DISTANCE = 7  # Below it, single errors and pairs are all that a decoder must get right.


class NoTracks(ValueError):
    """The code is no triangle or rectangle."""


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
        colours = find_colours(checks)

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


def string_errors(qubits: PlanarQubits) -> Iterator[NDArray[np.int64]]:
    """Yield the mechanisms of each error, in order. They are the same in every run."""
    code, rng = qubits.strips.code, np.random.default_rng(0)
    if 2 * code.checks.shape[1] < _LEAST_DISTANCE**2:
        return
    try:
        tracks = Tracks(code.checks)
    except (NotAColourCode, NoTracks):
        return
    most = (tracks.distance - 1) // 2
    corners = [
        way[:length]
        for side in tracks.sides
        for way in (side, side[::-1])
        for length in _CORNER_LENGTHS
        if length <= most
    ]
    errors = [[each] for each in corners] + list(map(list, itertools.combinations(corners, 2)))
    for _ in range(_RANDOM_ERRORS if most > 2 else 0):
        cuts = np.sort(rng.integers(most + 1, size=rng.integers(1, MAX_STRINGS + 1)))
        errors.append([_random_string(tracks, length, rng) for length in np.diff(cuts, prepend=0)])
    for strings in errors:
        if sum(map(len, strings)) <= most:
            values, pauli = np.zeros(code.checks.shape[1], dtype=np.uint8), rng.integers(1, code.values)
            for string in strings:
                values[string] ^= np.uint8(pauli if rng.random() < 0.8 else rng.integers(1, code.values))
            (hit,) = np.nonzero(values)
            mechanisms = qubits.ways[hit, values[hit], 0, 0]
            yield np.sort(mechanisms[mechanisms >= 0])


def _random_string(tracks: Tracks, length: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Half lie on a side, and two thirds at an end of their track."""
    kind = tracks.sides if rng.random() < 0.5 else tracks.bulk
    track = kind[rng.integers(len(kind))]
    start = round(rng.choice([0, 1, rng.random()]) * (len(track) - length))
    return track[start : start + length]
