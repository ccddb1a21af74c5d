"""A long model cut into overlapping segments, such as a memory circuit into runs of rounds.

Cuts follow the layers of a breadth-first search over detectors, so they need no coordinates.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse
from numpy.typing import NDArray


def cut_into_segments(
    checks: scipy.sparse.csc_array, stride: int, overlap: int
) -> tuple[list[NDArray[np.intp]], NDArray[np.intp]]:
    """Return each segment's columns, and for each row the segment whose middle is nearest.

    Segments start at least ``stride`` layers apart, and a model that is too short for two has none. Any set
    of columns whose detectors lie in ``overlap + 1`` layers in a row lies whole in one of them.
    """
    layers = _layers(checks)
    if layers is None or (count := (int(layers.max()) + 1 - overlap) // stride) < 2:
        return [], np.zeros(checks.shape[0], dtype=np.intp)
    starts = np.arange(count + 1) * (int(layers.max()) + 1 - overlap) // count
    degrees, segments = np.diff(checks.indptr), []
    for start, following in pairwise(starts):
        inside = (start <= layers) & (layers < following + overlap)
        segments.append(np.flatnonzero((inside.astype(np.int32) @ checks == degrees) & (degrees > 0)))
    return segments, np.searchsorted(starts[1:-1] + overlap // 2, layers, side="right")


def _layers(checks: scipy.sparse.csc_array) -> NDArray[np.int64] | None:
    """Return each detector's distance from one end of the model, or None if they are not all linked."""
    from scipy.sparse.csgraph import dijkstra

    pattern = checks.astype(bool)
    graph = scipy.sparse.csr_array(pattern @ pattern.T)
    end = int(dijkstra(graph, indices=0, unweighted=True).argmax())
    distances = dijkstra(graph, indices=end, unweighted=True)
    return distances.astype(np.int64) if np.isfinite(distances).all() else None
