"""Minimum-weight logical operators of the triangle, and errors that are pieces of them.

All arrays are bool, shape ``(count, faces)``, in the face order of ``triangle(distance)``.
"""

import functools

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from colour_ptas.model.triangle import cartesian, face_nodes, triangle

KINDS = ("side", "bulk", "branched")


def minimum_weight_logicals(distance, count, seed):
    """Return logical operators of ``distance`` faces. Row ``i`` is of kind ``KINDS[i % 3]``.

    A logical operator is one face with a string from each of its nodes to the side of that colour. A
    bulk one starts at a corner, so it has a single string; a branched one starts inside, and has three.
    """
    code, rng = triangle(distance), np.random.default_rng(seed)
    lengths = np.stack([_strings(distance, c)[0][code.face_checks[:, c]] for c in range(3)], axis=1)
    shortest = 1 + 2 * lengths.sum(axis=1) == distance
    arms = (lengths > 0).sum(axis=1)
    corners, inside = np.flatnonzero(shortest & (arms == 1)), np.flatnonzero(shortest & (arms == 3))
    logicals = np.zeros((count, len(code.faces)), dtype=bool)
    for row, logical in enumerate(logicals):
        kind = KINDS[row % 3]
        if kind == "side":
            logical[code.side_faces(row // 3 % 3)] = True
            continue
        centre = rng.choice(inside if kind == "branched" and len(inside) else corners)
        logical[centre] = True
        for colour, node in enumerate(code.face_checks[centre]):
            steps, links = _strings(distance, colour)
            while node != -1:
                closer = [link for link in links[node] if steps[link[0]] < steps[node]]
                node, faces = closer[rng.integers(len(closer))]
                logical[faces] ^= True
    # Stabilisers have even size, so an odd set with no syndrome is a logical operator.
    assert (logicals.sum(axis=1) == distance).all()
    assert not (code.check_matrix @ logicals.T.astype(np.int64) % 2).any()
    return logicals


def string_errors(distance, weight, count, seed):
    """Return ``weight`` faces from each of ``minimum_weight_logicals(distance, count, seed)``.

    Rows take turns in threes: the faces nearest to a random one, then a scattered choice. The rest of
    the logical is the lightest correction of the other class, and the error is the lightest of its own.
    """
    logicals = minimum_weight_logicals(distance, count, seed)
    centres = cartesian(face_nodes(triangle(distance).faces)).mean(axis=1)
    rng = np.random.default_rng([seed, 1])
    errors = np.zeros_like(logicals)
    for row, logical in enumerate(logicals):
        faces = rng.permutation(np.flatnonzero(logical))
        if row // 3 % 2 == 0:
            faces = faces[np.argsort(np.linalg.norm(centres[faces] - centres[faces[0]], axis=1))]
        errors[row, faces[:weight]] = True
    assert (errors.sum(axis=1) == weight).all()
    return errors


@functools.cache
def _strings(distance, colour):
    """Return each node's steps from the side (the last entry), and its links as (node, two faces).

    Two faces that share an edge flip just their two far nodes, which have the same colour.
    """
    code = triangle(distance)
    faces_at = {}
    for face, edge in enumerate(np.delete(code.face_checks, colour, axis=1)):
        faces_at.setdefault(tuple(edge), []).append(face)
    size = len(code.nodes) + 1
    links, graph = [[] for _ in range(size)], scipy.sparse.lil_array((size, size))
    for faces in faces_at.values():
        if len(faces) == 2:
            a, b = code.face_checks[faces, colour]
            links[a].append((b, faces))
            links[b].append((a, faces))
            graph[a, b] = 1
    return csgraph.dijkstra(graph.tocsr(), directed=False, indices=size - 1), links
