"""Errors of a few short strings, which have shown the error floors of approximate decoders.

A *string* is a stretch of a track. Each error has fewer qubits than half of the shortest track.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from colour_ptas.tools.rare.logicals import PlanarQubits
from colour_ptas.tools.rare.tracks import NoTracks, Tracks

MAX_STRINGS = 6
# Every string of these lengths is laid from each corner along each side: alone, and with one other.
_CORNER_LENGTHS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24)
_RANDOM_ERRORS = 2048
_LEAST_DISTANCE = 7  # Below it, single errors and pairs are all that a decoder must get right.


def string_errors(qubits: PlanarQubits) -> Iterator[NDArray[np.int64]]:
    """Yield the mechanisms of each error, in order. They are the same in every run."""
    code, rng = qubits.strips.code, np.random.default_rng(0)
    if 2 * code.checks.shape[1] < _LEAST_DISTANCE**2:
        return
    try:
        tracks = Tracks(code.checks)
    except NoTracks:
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
