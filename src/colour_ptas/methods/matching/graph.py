"""The graphs on which a colour code is matched: its restricted lattices, each held by PyMatching."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from colour_ptas.model import merge_lines, parities

BOUNDARY = -1
# PyMatching takes whole numbers below 2^24 as they are, and rounds any other weights to the nearest step.
STEPS = 2**22
# PyMatching doubles the weights and holds a region's radius in 32 bits, so it hangs at a radius of 2^30.
_MAX_RADIUS = 2**29

COLOURS = range(3)


def whole_steps(weights: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """Round weights down to whole steps, and return them with the weight of ``STEPS`` steps."""
    if not weights.any():
        return weights, 0.0
    # A few huge weights, which stand for "never", must not round all the others to nothing.
    top = min(float(weights.max()), 1024 * max(1.0, float(np.median(weights))))
    return np.floor(np.minimum(weights, top) / top * STEPS), top


def incidence(ends: NDArray[np.int64], num_nodes: int) -> scipy.sparse.csc_array:
    """Return the matrix with a column for each row of ``ends``, and a 1 at each end that is a node."""
    columns, places = np.nonzero(ends != BOUNDARY)
    entries = np.ones(len(columns), dtype=np.uint8), (ends[columns, places], columns)
    return scipy.sparse.csc_array(entries, shape=(num_nodes, len(ends)))


class Graph:
    """Edges between the columns of a batch of defects. Columns that no edge touches are ignored.

    Args:
        ends: Shape ``(edges, 2)``: each edge's nodes, one of which may be ``BOUNDARY``.
        steps: Each edge's weight, from ``whole_steps``.

    Attributes:
        num_parts: The number of connected parts.
        num_closed_parts: How many of them have no boundary, and so need an even number of defects.
    """

    def __init__(self, ends: NDArray[np.int64], steps: NDArray[np.float64]) -> None:
        self._nodes = np.unique(ends[ends != BOUNDARY])
        ends = np.where(ends == BOUNDARY, BOUNDARY, np.searchsorted(self._nodes, ends))
        self._checks = incidence(ends, len(self._nodes))
        self._steps = steps
        ones = self._checks.astype(np.float64)
        self.num_parts, part_of_node = csgraph.connected_components(ones @ ones.T, directed=False)
        open_parts = part_of_node[ends.max(axis=1)[ends.min(axis=1) == BOUNDARY]]
        closed_parts = np.setdiff1d(np.arange(self.num_parts), open_parts)
        self._closed = incidence(part_of_node[:, None], self.num_parts)[closed_parts]
        self.num_closed_parts = len(closed_parts)

    def match(self, defects: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return each shot's lightest edge set, shape ``(shots, edges)``; empty if it has none."""
        if not len(self._steps):
            return np.zeros((len(defects), 0), dtype=bool)
        return self._with_paths.decode_batch(self._matchable(defects)).view(bool)

    def minimum(self, defects: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the steps in each shot's lightest edge set, rounded down; 0 if it has none."""
        _, weights = self._without_paths.decode_batch(self._matchable(defects), return_weights=True)
        return weights * self._scale

    def _matchable(self, defects: NDArray[np.bool_]) -> NDArray[np.uint8]:
        defects = np.take(defects, self._nodes, axis=1)
        if self.num_closed_parts:
            defects[parities(self._closed, defects).any(axis=1)] = False
        return defects.view(np.uint8)

    @functools.cached_property
    def _scale(self) -> int:
        """The steps in one unit of PyMatching's weights: a power of two that keeps every radius in range.

        A region stops growing at the boundary. In a closed part two unmatched regions meet within half the
        diameter, which is at most the distance from any one node to the farthest.
        """
        boundary, starts = len(self._nodes), self._checks.indptr
        first, last = self._checks.indices[starts[:-1]], self._checks.indices[starts[1:] - 1]
        ends = first, np.where(first == last, boundary, last)
        lengths = scipy.sparse.csr_matrix((self._steps, ends), shape=(boundary + 1, boundary + 1))
        closed = self._closed.tocsr()
        sources = [boundary, *closed.indices[closed.indptr[:-1]]]
        radius = csgraph.dijkstra(lengths, directed=False, indices=sources, min_only=True).max()
        return 1 << int(radius // _MAX_RADIUS).bit_length()

    @functools.cached_property
    def _with_paths(self) -> Any:
        return self._matching(scipy.sparse.identity(len(self._steps), dtype=np.uint8, format="csc"))

    @functools.cached_property
    def _without_paths(self) -> Any:
        return self._matching(scipy.sparse.csc_matrix((1, len(self._steps)), dtype=np.uint8))

    def _matching(self, faults: scipy.sparse.csc_matrix) -> Any:
        import pymatching

        return pymatching.Matching.from_check_matrix(
            scipy.sparse.csc_matrix(self._checks),
            weights=self._steps // self._scale,  # rounded down, so that a minimum stays a lower bound
            faults_matrix=faults,
            merge_strategy="smallest-weight",
            use_virtual_boundary_node=True,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.endswith("_paths")}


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
