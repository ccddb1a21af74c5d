"""The concatenated matching decoder of Lee, Li and Bartlett (arXiv 2404.07482)."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.matching.graph import (
    BOUNDARY,
    COLOURS,
    ColourCode,
    Graph,
    RestrictedLattice,
    lightest,
)
from colour_ptas.methods.matching.sectors import NotAColourCode, Sectors
from colour_ptas.model import Model
from colour_ptas.model.lattice import Lattice


class Concatenated:
    """For each colour, match without it, then match its defects with the chosen edges. Keep the lightest."""

    def __init__(self, model: Model, lattice: Lattice | None) -> None:
        self._sectors = Sectors(model, lattice)
        self._decoders = [_SectorDecoder(code) for code in self._sectors.codes]

    def solve(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return mechanisms that produce each syndrome, shape ``(shots, mechanisms)``."""
        return self._sectors.solve(self._decoders, syndromes)


class _SectorDecoder:
    def __init__(self, code: ColourCode) -> None:
        self._steps = code.steps
        self._stages = [stages for colour in COLOURS if (stages := TwoStages(code, colour)).always_lifts]
        if not self._stages:
            raise NotAColourCode("this model lacks so many faces that a matching may have no lift")

    def __call__(self, defects: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return lightest([stages.decode(defects) for stages in self._stages], self._steps)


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
