"""Sectors and colours for a colour code that is no whole 6.6.6 triangle."""

import heapq

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from colour_ptas.model.lattice import bulk_components, neighbours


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
