"""Error sets on the infinite lattice: integer arrays with one row ``(x, y, down)`` per face."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.triangle import face_nodes

Faces = NDArray[np.int64]
Nodes = NDArray[np.int64]


def as_faces(faces: ArrayLike) -> Faces:
    return np.asarray(faces, dtype=np.int64).reshape(-1, 3)


def odd_rows(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return, sorted, the rows that occur an odd number of times: the sum of a multiset mod 2."""
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    return distinct[counts % 2 == 1]


def syndrome(faces: ArrayLike) -> Nodes:
    """Return, sorted, the defects that an error set generates.

    >>> syndrome([(0, 0, 0), (0, 0, 1)]).tolist()
    [[0, 0], [1, 1]]
    """
    return odd_rows(face_nodes(as_faces(faces)).reshape(-1, 2))


def faces_with_nodes(nodes: Nodes) -> Faces:
    """Invert ``face_nodes``, for nodes of shape ``(faces, 3, 2)`` in any order."""
    base = nodes.min(axis=1)
    down = (nodes - base[:, None]).sum(axis=(1, 2)) == 4
    return np.column_stack([base, down])


def positions(rows: NDArray[np.int64], table: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return where each row stands in a table of distinct rows, or -1."""
    index = {tuple(row): position for position, row in enumerate(table.tolist())}
    return np.array([index.get(tuple(row), -1) for row in rows.tolist()], dtype=np.int64)
