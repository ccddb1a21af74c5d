"""A seeded search for light errors that a decoder gets wrong, on any planar colour code.

An error is up to six strings, each a stretch of a *track*: a side of the code, or a shortest logical operator
through the bulk. A population of errors moves and resizes its strings to shrink the decoder's margin. It uses
only the decoder's public methods, so it can be run against any release.
"""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from colour_ptas import UnprovedWarning

from support.oracles import as_integers
from support.planar_codes import Noisy

MAX_STRINGS, BULK_TRACKS = 6, 64


class Tracks:
    """``sides`` and ``bulk`` list logical operators, each as its qubits in order."""

    def __init__(self, checks, seed=0):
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

        self.sides, sides_of_colour = [], {}
        for colour in range(3):
            lacking = np.flatnonzero(checks.T @ (colours == colour) == 0)
            beside = checks[:, lacking].T @ checks[:, lacking]
            count, side_of = csgraph.connected_components(beside)
            for side in (np.flatnonzero(side_of == each) for each in range(count)):
                end = csgraph.dijkstra(beside, indices=side[0], unweighted=True)[side].argmax()
                self.sides.append(lacking[csgraph.breadth_first_order(beside, side[end])[0]])
                sides_of_colour.setdefault(colour, []).append(self._ways_to(self.sides[-1], graph, ends))

        self.bulk = []
        while len(self.bulk) < BULK_TRACKS:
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
    def _ways_to(side, graph, ends):
        """Return, for each check, the steps that lead nearer to a side: two qubits, and a check or None."""
        on_side, ways = set(side), {}
        for pair, both in ends.items():
            if len(both) == 1 and on_side & set(pair):
                ways.setdefault(both[0], []).append((sorted(pair, key=on_side.__contains__), None))
        steps = csgraph.dijkstra(graph, directed=False, indices=list(ways), min_only=True)
        for pair, both in ends.items():
            if len(both) == 2 and steps[both[0]] != steps[both[1]]:
                near, far = sorted(both, key=steps.__getitem__)
                ways.setdefault(far, []).append((pair, near))
        return ways

    def _walk(self, check, ways, rng):
        qubits = []
        while check in ways:
            pair, onward = ways[check][rng.integers(len(ways[check]))]
            qubits += sorted(pair, key=lambda qubit: check not in self._checks_of[qubit])
            check = onward
        return qubits


def _colours(checks):
    """Colour the checks so that each qubit's differ. Two of a qubit's three checks fix the third."""
    triples = [own for own in np.split(checks.indices, checks.indptr[1:-1]) if len(own) == 3]
    triples, colours = np.array(triples), np.full(checks.shape[0], -1)
    colours[triples[0]] = range(3)
    while len(due := triples[(colours[triples] < 0).sum(axis=1) == 1]):
        colours[due[colours[due] < 0]] = 2 - colours[due].sum(axis=1)
    # A check at a corner may be in no triple. It takes a colour that gives no qubit one colour twice, and
    # that leaves the sides shortest.
    options = []
    for choice in itertools.product(range(3), repeat=(is_left := colours < 0).sum()):
        colours[is_left] = choice
        counts = checks.T @ (colours[:, None] == range(3))
        if counts.max() == 1:
            options.append(((counts == 0).sum(axis=0).max(), colours.copy()))
    return min(options, key=lambda option: option[0])[1]


class String(NamedTuple):
    """``start`` is a share of the room that the track leaves, so 0 and 1 are its ends at any length."""

    track: int
    start: float
    length: int
    pauli: int


class Found(NamedTuple):
    """The fewest errors in strings that were decoded wrongly, or None; and the least margin of the others."""

    lightest_failure: int | None
    least_margin: float
    tried: int


class Search:
    """Errors of at most ``share`` times the distance in strings, beside a ``background`` of other errors.

    A decoder is not blamed for a wrong class if its correction is no heavier than the error, which the
    background can bring about.
    """

    def __init__(self, checks, *, paulis=1, share, background=0.0, seed=0, **options):
        self._rng, tracks = np.random.default_rng(seed), Tracks(checks, seed)
        self._tracks, self._sides = tracks.sides + tracks.bulk, len(tracks.sides)
        self.distance, self.most = tracks.distance, int(np.ceil(share * tracks.distance)) - 1
        self._paulis, self._background, self._qubits = paulis, background, checks.shape[1]
        p = max(background, 0.001) / paulis
        self._noisy, self._unit = Noisy(checks, [[p]] * paulis), np.log((1 - p) / p)
        self._decoder, self._by_likelihood = self._noisy.decoder(**options), bool(options)

    def run(self, generations, population):
        """Each member keeps one background, and takes any change that does not raise its score."""
        members = [self._changed([]) for _ in range(population)]
        others = self._rng.random((population, self._paulis * self._qubits)) < self._background / self._paulis
        scores, least_margin = np.full(population, np.inf), np.inf
        for _ in range(generations):
            # A quarter of the members start from a better one's strings.
            parents = np.where(
                self._rng.random(population) < 0.25,
                self._rng.choice(np.argsort(scores, kind="stable")[: population // 8], population),
                np.arange(population),
            )
            offspring = [self._changed(members[parent]) for parent in parents]
            strings = np.array([self._errors(each) for each in offspring])
            margins = self._margins(strings ^ others)
            least_margin = margins.min(where=margins >= 0, initial=least_margin)
            # Every failure scores below every margin, and the lighter the lower.
            new_scores = np.where(margins < 0, strings.sum(axis=1) - self.distance, margins)
            for member in np.flatnonzero(new_scores <= scores):
                members[member], scores[member] = offspring[member], new_scores[member]
        lightest = int(scores.min()) + self.distance if scores.min() < 0 else None
        return Found(lightest, float(least_margin), generations * population)

    def _changed(self, strings):
        """Return the strings with one added, removed, moved or resized, and then cut down to the limit."""
        rng, strings = self._rng, list(strings)
        move, index = rng.integers(5), rng.integers(max(len(strings), 1))
        if not strings or (move == 0 and len(strings) < MAX_STRINGS):
            tracks = [rng.integers(self._sides), rng.integers(len(self._tracks)), *(s.track for s in strings)]
            start, length = rng.choice([0, 1, rng.random()]), rng.integers(1, self.most // 2 + 2)
            strings.append(String(rng.choice(tracks), start, length, rng.integers(self._paulis)))
        elif move == 1 and len(strings) > 1:
            del strings[index]
        elif move == 2:
            moved = np.clip(strings[index].start + rng.normal(0, rng.choice([0.03, 0.5])), 0, 1)
            strings[index] = strings[index]._replace(start=moved)
        elif move == 3 and rng.random() < 0.5:
            strings[index] = strings[index]._replace(
                track=rng.integers(rng.choice([self._sides, len(self._tracks)]))
            )
        else:
            resized = max(1, strings[index].length + rng.choice([-5, -2, -1, 1, 2, 5]))
            strings[index] = strings[index]._replace(length=resized)
        while sum(string.length for string in strings) > self.most:
            index = rng.integers(len(strings))
            strings[index] = strings[index]._replace(length=strings[index].length - 1)
            strings = [string for string in strings if string.length]
        return strings

    def _errors(self, strings):
        paulis = np.zeros(self._qubits, dtype=int)
        for track, start, length, pauli in strings:
            first = round(start * max(len(self._tracks[track]) - length, 0))
            paulis[self._tracks[track][first : first + length]] ^= pauli + 1
        return np.concatenate([paulis == pauli + 1 for pauli in range(self._paulis)])

    def _margins(self, errors):
        """Return by how many errors the decoder prefers its answer, or -1 where it is to blame."""
        shots, flips = ((matrix @ errors.T).T % 2 for matrix in (self._noisy.checks, self._noisy.flips))
        with warnings.catch_warnings(action="ignore", category=UnprovedWarning), np.errstate(divide="ignore"):
            if self._by_likelihood:
                chances = self._decoder.class_probabilities(shots, exact=False)
                second, first = np.log(np.sort(chances)[:, -2:].T)
                predicted, margins = chances.argmax(axis=1), first - second
            else:
                predicted = as_integers(self._decoder.decode_batch(shots))
                margins = self._decoder.complementary_gap(shots, exact=False)
            margins = np.minimum(margins / self._unit, 2 * self.distance)
            wrong = np.flatnonzero(predicted != as_integers(flips))
            is_heavier = True
            if self._background:
                is_heavier = self._decoder.solve_batch(shots[wrong]).errors.sum(axis=1) > errors[wrong].sum(
                    axis=1
                )
        margins[wrong] = np.where(is_heavier, -1, 2 * self.distance)
        return margins


def half_sides(checks, count, seed=0):
    """Return errors on just under or just over half of a shortest side of odd length, in two pieces.

    In every second error, the pieces start from the side's ends.
    """
    rng, tracks = np.random.default_rng(seed), Tracks(checks)
    sides = [side for side in tracks.sides if len(side) == tracks.distance]
    errors = np.zeros((count, checks.shape[1]), dtype=bool)
    for row, error in enumerate(errors):
        side, size = sides[rng.integers(len(sides))], tracks.distance // 2 + rng.integers(2)
        first = rng.integers(1, size)
        before, after = np.diff([0, *np.sort(rng.integers(len(side) - size, size=2))]) * (row % 2)
        error[side[before : before + first]] = error[side[::-1][after : after + size - first]] = True
    return errors
