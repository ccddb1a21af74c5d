"""Concatenated matching for one colour (Lee, Li and Bartlett, arXiv 2404.07482)."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.matching.code import ColourCode, RestrictedLattice
from colour_ptas.methods.matching.graph import BOUNDARY, Graph


class TwoStages:
    """The two matchings of one colour.

    In the second graph, the monochromatic lattice, each face joins its node of that colour to its edge
    in the restricted lattice.

    Attributes:
        always_lifts: Whether the second matching is sure to exist. Missing faces can cut its graph up.
    """

    def __init__(self, code: ColourCode, colour: int, *, lighter_face: bool = False) -> None:
        self.restricted = RestrictedLattice(code, colour, lighter_face=lighter_face)
        edges = self.restricted.edge_of_face
        ends = code.face_checks[:, colour], np.where(edges == BOUNDARY, BOUNDARY, code.num_nodes + edges)
        graph = self._monochromatic = Graph(np.stack(ends, axis=1), code.steps)
        # With a second colour on every face, the chosen edges have the parity of this colour's defects.
        even = (self.restricted.ends != BOUNDARY).all(axis=0).any()
        self.always_lifts = graph.num_closed_parts == 0 or (graph.num_parts == 1 and even)

    def lift(self, defects: NDArray[np.bool_], edges: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the lightest faces that produce the defects and leave exactly these restricted edges."""
        return self._monochromatic.match(np.hstack([defects, edges]))

    def decode(self, defects: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return self.lift(defects, self.restricted.graph.match(defects))
