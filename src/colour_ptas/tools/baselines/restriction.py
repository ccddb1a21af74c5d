"""The restriction decoder of Kubica and Delfosse, with each side as one more node of its colour."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.matching.graph import BOUNDARY, COLOURS, ColourCode, RestrictedLattice, lightest
from colour_ptas.methods.matching.sectors import NotAColourCode, Sectors
from colour_ptas.model import Model
from colour_ptas.model.lattice import Lattice
from colour_ptas.runtime.jit import kernel


class Restriction:
    """Match in the three restricted lattices, lift at the nodes of each colour, and keep the lightest."""

    def __init__(self, model: Model, lattice: Lattice | None) -> None:
        self._sectors = Sectors(model, lattice)
        self._decoders = [_SectorDecoder(code) for code in self._sectors.codes]

    def solve(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return mechanisms that produce each syndrome, shape ``(shots, mechanisms)``."""
        return self._sectors.solve(self._decoders, syndromes)


class _SectorDecoder:
    def __init__(self, code: ColourCode) -> None:
        self._steps = code.steps
        self._lattices = [RestrictedLattice(code, colour) for colour in COLOURS]
        # Number the edges through all three lattices, as __call__ stacks them.
        edges = np.stack([lattice.edge_of_face for lattice in self._lattices], axis=1)
        firsts = np.cumsum([0] + [len(lattice.ends) for lattice in self._lattices[:-1]])
        edges = np.where(edges == BOUNDARY, BOUNDARY, edges + firsts)
        if np.bincount(edges[edges != BOUNDARY]).max() > 2:
            raise NotAColourCode("this model has an edge that lies in more than two faces")
        fans = (Fans(code, colour, np.delete(edges, colour, axis=1)) for colour in COLOURS)
        self._fans = [of_colour for of_colour in fans if of_colour.always_lifts]
        if not self._fans:
            raise NotAColourCode("this model lacks so many faces that a matching may have no lift")

    def __call__(self, defects: NDArray[np.bool_]) -> NDArray[np.bool_]:
        edges = np.hstack([lattice.graph.match(defects) for lattice in self._lattices])
        return lightest([fans.lift(edges) for fans in self._fans], self._steps)


class Fans:
    """The faces around each node of one colour, in order. The edges between them are the node's spokes.

    Walking round a node, the correction switches on or off at each matched spoke. A fan is a ring, or
    else a row that ends at a missing face or at a corner of the code, where the spoke is ``BOUNDARY``.

    Args:
        code: The sector.
        colour: The colour of the nodes.
        spokes: Shape ``(faces, 2)``: each face's two edges at its node of that colour.

    Attributes:
        always_lifts: Whether every pair of matchings is sure to have a lift.
    """

    def __init__(self, code: ColourCode, colour: int, spokes: NDArray[np.int64]) -> None:
        fans = _walk(spokes.tolist())
        self._faces = np.array([face for faces, _ in fans for face in faces])
        self._spokes = np.array([spoke for _, crossed in fans for spoke in crossed[:-1]])
        self._starts = np.cumsum([0] + [len(faces) for faces, _ in fans])
        self._reversible = np.array([crossed[0] == crossed[-1] for _, crossed in fans])
        self._steps = code.steps[self._faces].astype(np.int64)
        # A fan with no corner needs an even number of matched spokes. Only a whole checked node ensures it.
        nodes = code.face_checks[[faces[0] for faces, _ in fans], colour]
        cornered = np.array([crossed[-1] == BOUNDARY for _, crossed in fans])
        whole = (nodes != BOUNDARY) & (np.bincount(nodes + 1)[nodes + 1] == 1)
        self.always_lifts = bool((cornered | whole).all())

    def lift(self, edges: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the lightest faces whose boundary, among the spokes, is the matched edges."""
        chosen = np.empty((len(edges), len(self._faces)), dtype=bool)
        _lift(edges, self._starts, self._reversible, self._spokes, self._faces, self._steps, chosen)
        return chosen


def _walk(spokes: list[list[int]]) -> list[tuple[list[int], list[int]]]:
    """Return each fan's faces, and its spokes from before the first face to after the last."""
    faces_at = defaultdict(list)
    for face, pair in enumerate(spokes):
        for spoke in pair:
            faces_at[spoke].append(face)
    # Start a row at a missing face if it has one, else at a corner. What is left after that is rings.
    corners = faces_at.pop(BOUNDARY, [])
    beginnings = [(spoke, faces[0]) for spoke, faces in faces_at.items() if len(faces) == 1]
    beginnings += [(BOUNDARY, face) for face in corners]
    beginnings += [(pair[0], face) for face, pair in enumerate(spokes)]
    fans, visited = [], set()
    for spoke, first in beginnings:
        faces, crossed, ahead = [], [spoke], [first]
        while ahead := [face for face in ahead if face not in visited]:
            face = ahead[0]
            visited.add(face)
            faces.append(face)
            crossed.append(sum(spokes[face]) - crossed[-1])
            ahead = faces_at[crossed[-1]]
        if faces:
            fans.append((faces, crossed))
    return fans


@kernel
def _lift(
    edges: NDArray[np.bool_],
    starts: NDArray[np.int64],
    reversible: NDArray[np.bool_],
    spokes: NDArray[np.int64],
    faces: NDArray[np.int64],
    steps: NDArray[np.int64],
    chosen: NDArray[np.bool_],
) -> None:
    for shot in range(len(edges)):
        for fan in range(len(reversible)):
            on, excess = False, 0
            for place in range(starts[fan], starts[fan + 1]):
                if spokes[place] != BOUNDARY:
                    on ^= edges[shot, spokes[place]]
                chosen[shot, faces[place]] = on
                excess += steps[place] if on else -steps[place]
            if excess > 0 and reversible[fan]:
                for place in range(starts[fan], starts[fan + 1]):
                    chosen[shot, faces[place]] ^= True
