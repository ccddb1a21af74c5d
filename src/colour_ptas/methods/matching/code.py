"""One sector as a three-coloured lattice, and its restricted lattices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.matching.graph import BOUNDARY, Graph, whole_steps
from colour_ptas.model import merge_lines

COLOURS = range(3)


@dataclass(frozen=True, eq=False)
class ColourCode:
    """The faces of one sector.

    Attributes:
        face_checks: Shape ``(faces, 3)``: each face's node of each colour, or ``BOUNDARY``.
        weights: Shape ``(faces,)``.
        steps: The weights in whole steps.
    """

    face_checks: NDArray[np.int64]
    weights: NDArray[np.float64]
    steps: NDArray[np.float64]

    @property
    def num_nodes(self) -> int:
        return int(self.face_checks.max()) + 1


class RestrictedLattice:
    """The lattice without the nodes of one colour. Each face leaves one edge, which two faces share.

    Args:
        code: The sector.
        colour: The colour that is left out.
        lighter_face: Give an edge the weight of its lighter face, as a lower bound needs. Otherwise it
            has the log odds that exactly one of its faces is flipped.

    Attributes:
        ends: Shape ``(edges, 2)``: each edge's nodes, in order of colour.
        edge_of_face: Each face's edge, or ``BOUNDARY`` if the face has no node of the two colours.
    """

    def __init__(self, code: ColourCode, colour: int, *, lighter_face: bool = False) -> None:
        pairs = np.delete(code.face_checks, colour, axis=1)
        seen = (pairs != BOUNDARY).any(axis=1)
        self.ends, edges = np.unique(pairs[seen], axis=0, return_inverse=True)
        edges = edges.ravel()
        self.edge_of_face = np.full(len(pairs), BOUNDARY)
        self.edge_of_face[seen] = edges
        if lighter_face:
            steps = np.full(len(self.ends), np.inf)
            np.minimum.at(steps, edges, code.steps[seen])
        else:
            steps = whole_steps(merge_lines(code.weights[None, seen], edges)[0][0])[0]
        self.graph = Graph(self.ends, steps)


def weigh(faces: NDArray[np.bool_], steps: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sum along the last axis. Sums of whole steps are exact, so no batch rounds a tie its own way."""
    return np.einsum("...f,f->...", faces, steps)


def lightest(options: list[NDArray[np.bool_]], steps: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return each shot's lightest option; the first of them on a tie."""
    stacked = np.stack(options)
    best = weigh(stacked, steps).argmin(axis=0)
    return stacked[best, np.arange(len(best))]
