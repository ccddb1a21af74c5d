"""The dual lattice of the 6.6.6 code, and the triangle that a distance cuts from it.

A node is ``(x, y)`` on the paper's axes: horizontal, and diagonal at 60 degrees. A face is
``(x, y, down)``. The up face (``down = 0``) has nodes ``(x, y), (x+1, y), (x, y+1)``; the down face
has ``(x+1, y+1), (x+1, y), (x, y+1)``.
"""

import functools
import math
import numbers
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

MAX_DISTANCE = 501

# Each of these linear forms is constant along rows of one colour that run parallel to one side.
ROW_FORMS = np.array([[-2, -1], [1, -1], [1, 2]])


def node_colours(nodes: ArrayLike) -> NDArray[np.int64]:
    """Return the colour (0 red, 1 green, 2 blue) of nodes of shape ``(..., 2)``."""
    nodes = np.asarray(nodes, dtype=np.int64)
    return (nodes[..., 0] - nodes[..., 1]) % 3


def face_nodes(faces: ArrayLike) -> NDArray[np.int64]:
    """Return the nodes, shape ``(..., 3, 2)``, of faces of shape ``(..., 3)``."""
    faces = np.asarray(faces, dtype=np.int64)
    base, down = faces[..., :2], faces[..., 2:]
    return np.stack([base + down, np.add(base, (1, 0)), np.add(base, (0, 1))], axis=-2)


def cartesian(nodes: ArrayLike) -> NDArray[np.float64]:
    """Return where nodes of shape ``(..., 2)`` lie in the plane."""
    return np.asarray(nodes, dtype=np.float64) @ np.array([[1, 0], [0.5, math.sqrt(3) / 2]])


@dataclass(frozen=True, eq=False)
class Triangle:
    """The bounded colour code of one distance.

    Attributes:
        distance: The code distance.
        sides: Shape ``(3,)``. The side of colour ``c`` is the row of unchecked nodes, all of that
            colour, where ``ROW_FORMS[c] @ node == sides[c]``. The form is larger inside.
        nodes: Shape ``(checks, 2)``: the checked nodes.
        faces: Shape ``(qubits, 3)``.
        face_checks: Shape ``(qubits, 3)``: for each colour, the index in ``nodes`` of the face's node
            of that colour, or -1 where that node lies on the side.
    """

    distance: int
    sides: NDArray[np.int64]
    nodes: NDArray[np.int64]
    faces: NDArray[np.int64]
    face_checks: NDArray[np.int64]

    @property
    def colours(self) -> NDArray[np.int64]:
        """The colour of each checked node."""
        return node_colours(self.nodes)

    @property
    def check_matrix(self) -> scipy.sparse.csc_array:
        """Which nodes (rows) each face (column) flips."""
        faces, colours = np.nonzero(self.face_checks >= 0)
        entries = np.ones(len(faces), dtype=np.uint8), (self.face_checks[faces, colours], faces)
        return scipy.sparse.csc_array(entries, shape=(len(self.nodes), len(self.faces)))

    def side_faces(self, colour: int) -> NDArray[np.intp]:
        """Return the faces along one side: a logical operator of minimum weight."""
        return np.flatnonzero(self.face_checks[:, colour] < 0)


@functools.lru_cache(maxsize=16, typed=True)
def triangle(distance: int) -> Triangle:
    """Build the triangle of an odd distance.

    >>> len(triangle(5).faces), len(triangle(5).nodes)
    (19, 9)
    """
    if not isinstance(distance, numbers.Integral) or distance % 2 == 0 or not 3 <= distance <= MAX_DISTANCE:
        raise ValueError(f"distance must be an odd integer from 3 to {MAX_DISTANCE}, not {distance!r}.")
    distance = int(distance)
    sides = np.array([-3 * (distance - 1) // 2, -2, -1])
    y, x, down = np.mgrid[-distance:distance, -2:distance, 0:2].reshape(3, -1)
    faces = np.stack([x, y, down], axis=1)
    faces = faces[(face_nodes(faces) @ ROW_FORMS.T >= sides).all(axis=(1, 2))]
    corners = face_nodes(faces)
    by_colour = np.argsort(node_colours(corners), axis=1, kind="stable")
    corners = np.take_along_axis(corners, by_colour[:, :, None], axis=1)
    checked = (corners @ ROW_FORMS.T > sides).all(axis=2)
    rows_first, index = np.unique(corners[checked][:, ::-1], axis=0, return_inverse=True)
    face_checks = np.full(checked.shape, -1)
    face_checks[checked] = index.ravel()
    arrays = sides, np.ascontiguousarray(rows_first[:, ::-1]), faces, face_checks
    for array in arrays:
        array.flags.writeable = False  # every caller shares them
    return Triangle(distance, *arrays)
