"""The triangular colour codes that our circuits are made of, on the 6.6.6 and the 4.8.8 lattice."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.triangle import face_nodes, triangle

LATTICES = HEXAGONAL, SQUARE_OCTAGON = "6.6.6", "4.8.8"


@dataclass(frozen=True, eq=False)
class TriangleCode:
    """The code of `code_capacity_circuit`, with that circuit's order of qubits and detectors.

    The X and the Z checks are alike, and so are the two logical operators. Under depolarising noise the
    circuit has every Z check, and then every X check.

    Attributes:
        check_matrix: Sparse uint8 ``(checks, qubits)``.
        logicals: uint8 ``(1, qubits)``: the logical operator that the circuit measures.
        coordinates: ``(qubits, 2)``: each qubit's ``QUBIT_COORDS``. The axes meet at 60 degrees on
            the 6.6.6 lattice, and at 90 on 4.8.8.
        check_coordinates: ``(checks, 2)``: the first two coordinates of each detector.
        colours: ``(checks,)``: 0, 1 or 2.
    """

    check_matrix: scipy.sparse.csr_array
    logicals: NDArray[np.uint8]
    coordinates: NDArray[np.int64]
    check_coordinates: NDArray[np.int64]
    colours: NDArray[np.int64]


def triangle_code(distance: int, *, lattice: str = "6.6.6") -> TriangleCode:
    """Return the triangular code of an odd distance, from 3 to 501, on the lattice "6.6.6" or "4.8.8".

    A decoder built from its matrix takes weights and erasures in the order of the qubits.

    >>> code = triangle_code(5)
    >>> code.check_matrix.shape, code.logicals.shape, code.coordinates.shape
    ((9, 19), (1, 19), (19, 2))
    >>> triangle_code(5, lattice="4.8.8").check_matrix.shape
    (8, 17)
    """
    check_lattice(lattice)
    code = triangle(distance)
    if lattice == SQUARE_OCTAGON:
        return _square_octagon_code(code.distance)
    logicals = (code.face_checks[None, :, 0] < 0).astype(np.uint8)
    # Coordinates are tripled, so that the centres of faces are whole numbers too.
    centres = face_nodes(code.faces).sum(axis=1)
    return TriangleCode(code.check_matrix.tocsr(), logicals, centres, 3 * code.nodes, code.colours)


def check_lattice(lattice: object) -> None:
    if not isinstance(lattice, str) or lattice not in LATTICES:
        raise ValueError(f"lattice must be '{HEXAGONAL}' or '{SQUARE_OCTAGON}', not {lattice!r}.")


def data_qubits(distance: int, lattice: str) -> int:
    return (distance**2 + 2 * distance - 1) // 2 if lattice == SQUARE_OCTAGON else (3 * distance**2 + 1) // 4


def _square_octagon_code(distance: int) -> TriangleCode:
    """Octagons lie at even coordinates, in two colours like a chessboard, and squares at odd ones.

    A qubit lies between a square and two octagons. Each leg of the right triangle lacks the octagons of one
    colour, and its long side lacks the squares.
    """
    size, ring = distance + 1, np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    squares = np.mgrid[1:size:2, 1:size:2].reshape(2, -1).T[:, None, None]
    around = np.stack([0 * ring, ring, np.roll(ring, 1, axis=0)], axis=1)
    nodes = (squares + around).reshape(-1, 3, 2)
    # One sharp corner would have a check on a single qubit, so both are left out.
    corner = (size, 0) if size % 4 else (0, size)
    nodes = nodes[((nodes.sum(axis=2) <= size) & (nodes != corner).any(axis=2)).all(axis=1)]
    x, y = nodes[..., 0], nodes[..., 1]
    colours = np.where(x % 2, 2, (x + y) // 2 % 2)
    is_checked = np.choose(colours, [y > 0, x > 0, x + y < size])
    checks, first, rows = np.unique(nodes[is_checked], axis=0, return_index=True, return_inverse=True)
    entries = np.ones(rows.size, dtype=np.uint8), (rows.ravel(), is_checked.nonzero()[0])
    logicals = (~is_checked[None, :, 0]).astype(np.uint8)
    matrix = scipy.sparse.csr_array(entries, shape=(len(checks), len(nodes)))
    return TriangleCode(matrix, logicals, nodes.sum(axis=1), 3 * checks, colours[is_checked][first])
