"""Colour-code models for the tests of recognition and of the matching decoders."""

import numpy as np
import scipy.sparse

from colour_ptas.model import Model
from colour_ptas.model.error_lines import read_check_matrix
from colour_ptas.model.triangle import triangle


def model_of(checks, weights=None, flips=None):
    """Each column is its own observable by default, so that no two columns merge."""
    return Model.from_lines(read_check_matrix(checks, weights, None, flips))


def bitflip(distance):
    return triangle(distance).check_matrix.toarray()


def depolarising(checks):
    """Columns are every X error, then every Z error, then every Y error."""
    return np.kron([[1, 0, 1], [0, 1, 1]], checks)


def shuffled(checks, seed):
    rng = np.random.default_rng(seed)
    return scipy.sparse.csr_array(checks)[rng.permutation(checks.shape[0])][
        :, rng.permutation(checks.shape[1])
    ]


def _from_faces(faces):
    nodes = {node: row for row, node in enumerate(sorted({node for face in faces for node in face}))}
    checks = np.zeros((len(nodes), len(faces)), dtype=np.uint8)
    for column, face in enumerate(faces):
        checks[[nodes[node] for node in face], column] = 1
    return checks


def hexagonal_torus(size):
    """The 6.6.6 code on a torus. It has three colours only if ``size`` is a multiple of 3."""
    corners = [((down, down), (1, 0), (0, 1)) for down in (0, 1)]
    cells = np.ndindex(size, size)
    return _from_faces(
        [[((x + a) % size, (y + b) % size) for a, b in face] for x, y in cells for face in corners]
    )


def square_octagon_torus(size):
    """The 4.8.8 code on a torus of even ``size``: each cell of a grid is cut in four at its centre."""
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    faces = [
        [(x + 0.5, y + 0.5), *(((x + a) % size, (y + b) % size) for a, b in (ring[i - 1], ring[i]))]
        for x, y in np.ndindex(size, size)
        for i in range(4)
    ]
    return _from_faces(faces)
