"""A seeded search for light errors that a decoder gets wrong, on any planar colour code.

An error is up to six strings, each a stretch of a *track*: a side of the code, or a shortest logical operator
through the bulk. A population of errors moves and resizes its strings to shrink the decoder's margin.
"""

import warnings
from typing import NamedTuple

import numpy as np

from colour_ptas import UnprovedWarning
from colour_ptas.tools.rare.strings import MAX_STRINGS, Tracks

from support.oracles import as_integers
from support.planar_codes import Noisy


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
