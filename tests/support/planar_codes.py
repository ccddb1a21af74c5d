"""Planar colour codes as check matrices, built with no help from the decoder's own lattice."""

import numpy as np
import scipy.sparse

from colour_ptas import Decoder


def _from_faces(faces, is_checked):
    """At a corner, a check of one qubit is dropped, and any other odd one gains a qubit of its own."""
    nodes = sorted({node for face in faces for node in face if is_checked(node)})
    checks = np.array([[node in face for face in faces] for node in nodes], dtype=np.uint8)
    lone = checks.sum(axis=1) == 1
    checks = checks[~lone][:, ~checks[lone].any(axis=0)]
    extra = np.eye(len(checks), dtype=np.uint8)[:, checks.sum(axis=1) % 2 == 1]
    return np.hstack([checks[:, checks.any(axis=0)], extra])


def _square_octagon_faces(width, height):
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    return [
        [(x + 0.5, y + 0.5), *((x + a, y + b) for a, b in (ring[i - 1], ring[i]))]
        for x, y in np.ndindex(width, height)
        for i in range(4)
    ]


def square_octagon_rectangle(width, height):
    """The 4.8.8 code with two logical qubits."""

    def is_checked(node):
        return node[0] not in (0, width) if sum(node) % 2 else node[1] not in (0, height)

    return _from_faces(_square_octagon_faces(width, height), is_checked)


def square_octagon_triangle(size):
    """The 4.8.8 code of distance ``2 * size - 1``, for an even ``size``."""

    def is_checked(node):
        x, y = node
        return x + y < size if x % 1 else (x > 0 if (x + y) % 2 else y > 0)

    faces = [face for face in _square_octagon_faces(size, size) if max(map(sum, face)) <= size]
    return _from_faces(faces, is_checked)


def hexagonal_rectangle(width, height):
    """The 6.6.6 code with two logical qubits: a parallelogram between rows of red and of green nodes."""

    def margins(node):
        across, along = 2 * node[0] + node[1], node[1] - node[0] + 1
        return across, 3 * width - across, along, 3 * height - along

    reach = range(-2 * (width + height), 2 * (width + height))
    faces = [[(x + down, y + down), (x + 1, y), (x, y + 1)] for x in reach for y in reach for down in (0, 1)]
    inside = [face for face in faces if min(min(margins(node)) for node in face) >= 0]
    return _from_faces(inside, lambda node: min(margins(node)) > 0)


def logicals_of(checks):
    """Return a basis of the sets with no syndrome, less the stabilisers, by plain elimination."""

    def reduced(vectors, mask):
        pivots, vanishing = {}, []
        for vector in vectors:
            while (top := (vector & mask).bit_length()) in pivots:
                vector ^= pivots[top]
            if top:
                pivots[top] = vector
            else:
                vanishing.append(vector)
        return list(pivots.values()), vanishing

    def number(bits):
        return sum(1 << int(place) for place in np.flatnonzero(bits))

    qubits = checks.shape[1]
    silent = reduced([number(column) << qubits | 1 << q for q, column in enumerate(checks.T)], -1 << qubits)[
        1
    ]
    stabilisers = reduced(map(number, checks), -1)[0]
    logicals = reduced(stabilisers + silent, -1)[0][len(stabilisers) :]
    return np.array(
        [[logical >> qubit & 1 for qubit in range(qubits)] for logical in logicals], dtype=np.uint8
    )


class Noisy:
    """A code with independent errors: ``p`` has a row for X, or rows for X, Z and Y."""

    def __init__(self, checks, p):
        p = np.atleast_2d(p)
        paulis = [[1]] if len(p) == 1 else [[1, 0, 1], [0, 1, 1]]
        self.p = np.broadcast_to(p, (len(p), checks.shape[1])).ravel()
        self.checks, self.flips = (
            scipy.sparse.csr_array(scipy.sparse.kron(paulis, rows), dtype=int)
            for rows in (checks, logicals_of(checks))
        )

    def decoder(self, **options):
        return Decoder.from_check_matrix(
            self.checks, error_probabilities=self.p, faults_matrix=self.flips, **options
        )

    def sample(self, shots, seed=0, erasures=None):
        errors = np.random.default_rng(seed).random((shots, len(self.p))) < np.where(erasures, 0.5, self.p)
        return (self.checks @ errors.T).T % 2 == 1, (self.flips @ errors.T).T % 2 == 1
