"""A hexagon round the defects holds a minimum-weight error set (the paper's appendix)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.triangle import face_nodes
from colour_ptas.scheme.faces import Faces, Nodes, as_faces, faces_with_nodes, odd_rows

# The lattice lines are the level sets of x, y and x + y. Each normal raises its form by two.
_LINE_FORMS = np.array([[1, 0], [0, 1], [1, 1], [-1, 0], [0, -1], [-1, -1]])
_NORMALS = np.array([[2, -1], [-1, 2], [1, 1], [-2, 1], [1, -2], [-1, -1]])


@dataclass(frozen=True, eq=False)
class Hexagon:
    """The nodes where ``x, y, x + y, -x, -y, -x - y`` are at most ``limits``. A side may have no length."""

    limits: NDArray[np.int64]

    @classmethod
    def regular(cls, centre: ArrayLike, radius: int) -> "Hexagon":
        """Return the paper's hexagon H: ``centre`` is a defect and ``radius`` the syndrome's diameter."""
        return cls(_LINE_FORMS @ np.asarray(centre, dtype=np.int64) + radius)

    @classmethod
    def around(cls, defects: Nodes) -> "Hexagon":
        """Return the least hexagon that holds the defects. If they are in a line, it is one face wide."""
        limits = (defects @ _LINE_FORMS.T).max(axis=0)
        if (limits[:3] == -limits[3:]).any():
            return cls.around(np.concatenate([defects, face_nodes([*defects[0], 0])]))
        return cls(limits)

    @property
    def num_faces(self) -> int:
        x, y, total, least_x, least_y, least_total = self.limits.tolist()
        cut_corners = (x + y - total) ** 2 + (least_x + least_y - least_total) ** 2
        return 2 * (x + least_x) * (y + least_y) - cut_corners

    @property
    def faces(self) -> Faces:
        x, y, total, least_x, least_y, least_total = self.limits.tolist()
        return as_faces(
            [
                (column, row, down)
                for row in range(-least_y, y)
                for down in (0, 1)
                for column in range(max(-least_x, -least_total - row - down), min(x, total - row - down))
            ]
        )


def reflect_into(hexagon: Hexagon, faces: ArrayLike) -> Faces:
    """Bring an error set into a hexagon that holds its defects. This keeps them, and adds no weight."""
    return odd_rows(reflect_each(hexagon, faces))


def reflect_each(hexagon: Hexagon, faces: ArrayLike) -> Faces:
    """Fold the plane over the hexagon's sides until every face is inside, and return where each lands."""
    nodes = face_nodes(as_faces(faces))
    # This ends because a fold brings each face that it moves nearer to every point inside the hexagon.
    while (nodes @ _LINE_FORMS.T > hexagon.limits).any():
        for form, normal, limit in zip(_LINE_FORMS, _NORMALS, hexagon.limits, strict=True):
            nodes = nodes - np.maximum(nodes @ form - limit, 0)[..., None] * normal
    return faces_with_nodes(nodes)
