"""A colour code as matching needs it: split into its X and Z sectors, with three colours for the checks."""

import heapq
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from colour_ptas.methods.matching.graph import BOUNDARY, ColourCode, whole_steps
from colour_ptas.model import Model, equal_columns, merge_lines, parities
from colour_ptas.model.lattice import Lattice, bulk_components, neighbours, original_detectors
from colour_ptas.model.shots import UnexplainedShot

SectorDecoder = Callable[[NDArray[np.bool_]], NDArray[np.bool_]]

# A model does not say which round or qubit an error comes from, so the causes cannot be told apart.
_LINKED = (
    "this model's errors link its checks in a way that one round of X, Y and Z errors cannot, "
    "as happens with several noisy rounds or with errors on several qubits"
)


class NotAColourCode(ValueError):
    """The matching baselines cannot decode this model."""

    def __str__(self) -> str:
        return (
            "The matching baselines need a colour code with perfect measurements and one round of noise, "
            f"but {self.args[0]}. The decoder 'ptas' takes any model."
        )


def label_codes(checks: scipy.sparse.csc_array) -> NDArray[np.int64]:
    """Label each detector with its sector: a connected code that is decoded apart from the others."""
    sizes = np.diff(checks.indptr)
    _, bulk = bulk_components(checks)
    # A node that is on no three-node face, such as a spur, joins the sector of its neighbours.
    outlying = np.bincount(bulk)[bulk] == 1
    joining = (sizes == 3) | ((sizes == 2) & (checks.T @ outlying.astype(np.int64) > 0))
    _, sectors = csgraph.connected_components(neighbours(checks[:, joining]), directed=False)
    if len(np.unique(bulk[~outlying])) > len(np.unique(sectors[~outlying])):
        raise NotAColourCode("this model has layers of checks that are joined by two-detector errors")
    return sectors


def find_colours(faces: scipy.sparse.csc_array) -> NDArray[np.int64]:
    """Give the nodes (rows) three colours, so that no face (column) has two of one colour.

    Nodes with the fewest colours left go first. On a triangulation, every choice after the first face
    is forced.
    """
    graph = neighbours(faces)
    around = [row.tolist() for row in np.split(graph.indices, graph.indptr[1:-1])]
    colours = [-1] * len(around)
    left = [{0, 1, 2} for _ in around]
    queue = [(3, -len(others), node) for node, others in enumerate(around)]
    heapq.heapify(queue)
    while queue:
        node = heapq.heappop(queue)[-1]
        if colours[node] >= 0:
            continue
        if not left[node]:
            raise NotAColourCode("no three-colouring of this model's detectors was found")
        colours[node] = colour = min(left[node])
        for other in around[node]:
            if colours[other] < 0 and colour in left[other]:
                left[other].remove(colour)
                heapq.heappush(queue, (len(left[other]), -len(around[other]), other))
    return np.array(colours, dtype=np.int64)


class Sectors:
    """The X and Z parts of a colour code, and any other parts that no face connects.

    Faces are numbered through all sectors in turn. A mechanism is one face, or two in different sectors.

    Attributes:
        codes: Each sector's faces, weighted by the log odds that they are flipped, by any mechanism.
        detectors: Each sector's detectors, in the order of its nodes.
        spans: Each sector's range of faces.
        singles: For each face, the lightest mechanism that flips it alone.
        pairs: Shape ``(pairs, 2)``: the faces that a Y error flips together. No face is in two pairs.
        doubles: For each pair, the lightest mechanism that flips it.
    """

    def __init__(self, model: Model, lattice: Lattice | None) -> None:
        self._model = model
        self.detectors = (
            [sector.detectors for sector in lattice.sectors] if lattice else _sector_detectors(model)
        )
        sizes = np.diff(model.checks[np.concatenate([np.zeros(0, np.int64), *self.detectors])].indptr)
        self.codes: list[ColourCode] = []
        self.spans: list[slice] = []
        singles: list[int] = []
        faces_of = np.full((model.num_mechanisms, 2), -1)
        rows = model.checks.tocsr()
        for detectors in self.detectors:
            part = scipy.sparse.csc_array(rows[detectors])
            mechanisms = np.flatnonzero(np.diff(part.indptr))
            mechanisms = mechanisms[np.argsort(model.weights[mechanisms], kind="stable")]
            part = part[:, mechanisms].sorted_indices()
            faces = equal_columns(part)
            alone = np.flatnonzero(np.diff(part.indptr) == sizes[mechanisms])
            covered, first = np.unique(faces[alone], return_index=True)
            if len(covered) <= faces.max() or (faces_of[mechanisms, 1] >= 0).any():
                raise NotAColourCode(_LINKED)
            faces_of[mechanisms, (faces_of[mechanisms, 0] >= 0).astype(int)] = len(singles) + faces
            self.spans.append(slice(len(singles), len(singles) + len(covered)))
            singles.extend(mechanisms[alone[first]])
            marginals = merge_lines(model.weights[None, mechanisms], faces)[0][0]
            face_checks = _face_checks(part[:, alone[first]], lattice)
            self.codes.append(ColourCode(face_checks, marginals, whole_steps(marginals)[0]))
        self.singles = np.array(singles, dtype=np.int64)
        doubles = np.flatnonzero(faces_of[:, 1] >= 0)
        doubles = doubles[np.argsort(model.weights[doubles], kind="stable")]
        self.pairs, first = np.unique(faces_of[doubles], axis=0, return_index=True)
        self.doubles = doubles[first]
        if len(np.unique(self.pairs)) < self.pairs.size:
            raise NotAColourCode(_LINKED)

    def defects(self, syndromes: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
        return [np.take(syndromes, detectors, axis=1) for detectors in self.detectors]

    def solve(self, decoders: Sequence[SectorDecoder], syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Decode each sector apart, and return the mechanisms."""
        pieces = zip(decoders, self.defects(syndromes), strict=True)
        faces = np.hstack([np.zeros((len(syndromes), 0), bool), *(decode(part) for decode, part in pieces)])
        return self.checked(self.mechanisms(faces), syndromes)

    def mechanisms(self, faces: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the lightest mechanisms that flip exactly these faces."""
        chosen = np.zeros((len(faces), self._model.num_mechanisms), dtype=bool)
        chosen[:, self.singles] = faces
        singles = self.singles[self.pairs.T]
        (x, z), y = self._model.weights[singles], self._model.weights[self.doubles]
        has_x, has_z = chosen[:, singles[0]], chosen[:, singles[1]]
        use_y = has_x & has_z & (y < x + z) | has_x & ~has_z & (y + z < x) | ~has_x & has_z & (y + x < z)
        chosen[:, singles[0]], chosen[:, singles[1]] = has_x ^ use_y, has_z ^ use_y
        chosen[:, self.doubles] = use_y
        return chosen

    def checked(self, chosen: NDArray[np.bool_], syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The decoders correct every shot that has a correction, so a mismatch means that there is none."""
        wrong = np.flatnonzero((parities(self._model.checks, chosen) != syndromes).any(axis=1))
        if len(wrong):
            raise UnexplainedShot(wrong[0])
        return chosen


def _sector_detectors(model: Model) -> list[NDArray[np.int64]]:
    originals = original_detectors(model.checks)
    detectors = np.unique(originals[originals >= 0])
    if not len(detectors):
        return []
    checks = model.checks[detectors]
    if (most := np.diff(checks.indptr).max()) > 6:
        raise NotAColourCode(f"this model has an error that flips {most} detectors")
    sectors = label_codes(checks)
    return np.split(detectors[np.argsort(sectors, kind="stable")], np.cumsum(np.bincount(sectors))[:-1])


def _face_checks(faces: scipy.sparse.csc_array, lattice: Lattice | None) -> NDArray[np.int64]:
    colours = lattice.triangle.colours if lattice else find_colours(faces)
    face_checks = np.full((faces.shape[1], 3), BOUNDARY)
    nodes, columns = faces.nonzero()
    face_checks[columns, colours[nodes]] = nodes
    return face_checks
