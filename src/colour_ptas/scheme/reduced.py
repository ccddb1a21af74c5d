"""Bounded codes: the reduced colour code, and the way back into the triangle (section 6 of the paper)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.triangle import ROW_FORMS, Triangle, face_nodes
from colour_ptas.scheme.faces import Faces, Nodes, as_faces, faces_with_nodes, odd_rows, positions, syndrome

# The lattice step at right angles to each side, inwards. It goes two rows up.
_INWARDS = np.array([[-1, 0], [1, -1], [0, 1]])


def removed_checks(triangle: Triangle) -> Nodes:
    """Return the nodes that the reduced colour code leaves unchecked. It checks all others in the plane."""
    nodes = np.unique(face_nodes(triangle.faces).reshape(-1, 2), axis=0)
    return nodes[(nodes @ ROW_FORMS.T == triangle.sides).any(axis=1)]


def reduced_syndrome(triangle: Triangle, faces: ArrayLike) -> Nodes:
    """Return, sorted, the defects that an error set generates in the reduced colour code."""
    defects = syndrome(faces)
    return defects[positions(defects, removed_checks(triangle)) < 0]


def project_half_plane(triangle: Triangle, colour: int, faces: ArrayLike) -> Faces:
    """Move the faces that lie beyond one side onto the three rows that end at that side.

    This adds no weight. If no defect lies beyond the side, the syndrome changes only on the side's own row.
    """
    images, kept = _project(triangle, colour, as_faces(faces))
    return odd_rows(images[kept])


def trim(triangle: Triangle, faces: ArrayLike) -> Faces:
    """Drop the faces that are not in the triangle."""
    faces = as_faces(faces)
    return faces[positions(faces, triangle.faces) >= 0]


def post_process(triangle: Triangle, faces: ArrayLike) -> Faces:
    """Project at each side in turn, then trim.

    This adds no weight. If the set's reduced syndrome lies in the triangle, the result generates it.
    """
    for colour in range(3):
        faces = project_half_plane(triangle, colour, faces)
    return trim(triangle, faces)


def post_processed_positions(triangle: Triangle, faces: Faces) -> NDArray[np.int64]:
    """Return which of the triangle's faces ``post_process`` turns each face into, or -1 for none."""
    survives = np.ones(len(faces), dtype=bool)
    for colour in range(3):
        faces, kept = _project(triangle, colour, faces)
        survives &= kept
    return np.where(survives, positions(faces, triangle.faces), -1)


def _project(triangle: Triangle, colour: int, faces: Faces) -> tuple[Faces, NDArray[np.bool_]]:
    """Return each face's image, and whether it has one: an edge at right angles to the side has none."""
    nodes, inwards = face_nodes(faces), _INWARDS[colour]
    rows = nodes @ ROW_FORMS[colour] - triangle.sides[colour]  # 0 on the side
    beyond = rows.min(axis=1) < 0
    # Without its node of the side's colour, a face is an edge. Both ends move inwards to row 1 or 2.
    ends = (nodes + (2 - rows)[..., None] // 2 * inwards)[rows % 3 != 0].reshape(-1, 2, 2)
    is_loop = (ends[:, 0] == ends[:, 1]).all(axis=1)
    on_second_row = ends[np.arange(len(ends)), (ends @ ROW_FORMS[colour]).argmax(axis=1)]
    images = faces_with_nodes(np.concatenate([ends, (on_second_row - inwards)[:, None]], axis=1))
    return np.where((beyond & ~is_loop)[:, None], images, faces), ~(beyond & is_loop)
