"""The infinite lattice: from the coordinates of defects to faces (Proposition 2 of the paper)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.model.triangle import node_colours
from colour_ptas.scheme.faces import Nodes
from colour_ptas.scheme.hexagon import Hexagon
from colour_ptas.scheme.parameters import MAX_FACES, Offsets, check_offsets, check_portals, portals_for
from colour_ptas.scheme.restricted import Domain
from colour_ptas.scheme.search import OffsetSearch

MAX_COORDINATE = 2**60


def decode_defects(
    defects: ArrayLike, *, portals: int | None = None, offsets: Offsets = 16
) -> NDArray[np.int64]:
    """Return faces of the infinite triangular lattice that generate exactly these defects.

    A node ``(x, y)`` lies ``x`` steps along the horizontal axis and ``y`` steps along the axis at 60
    degrees to it. Its colour is ``(x - y) % 3``. The up face ``(x, y, 0)`` has the nodes ``(x, y)``,
    ``(x + 1, y)`` and ``(x, y + 1)``. The down face ``(x, y, 1)`` has ``(x + 1, y + 1)`` for ``(x, y)``.

    Args:
        defects: Distinct integer nodes, shape ``(defects, 2)``, in any order.
        portals: The paper's M, a power of two. With None nothing is forbidden, and the answer has
            minimum weight.
        offsets: With ``portals``, how many offsets to try, or ``"all"``.

    Returns:
        Sorted rows ``(x, y, down)``, shape ``(faces, 3)``. They lie in the least hexagon round the defects.

    Raises:
        ValueError: The colours' parities disagree, so that no finite error set has these defects; or the
            defects are too spread out for the DP, which takes a hexagon about 24 steps across.

    >>> decode_defects([(0, 0), (1, 0), (0, 1)]).tolist()
    [[0, 0, 0]]
    >>> decode_defects([(10, 5), (11, 6)]).tolist()
    [[10, 5, 0], [10, 5, 1]]
    >>> len(decode_defects([(0, 0), (9, 0)], portals=1, offsets="all"))
    12
    """
    portals, offsets = None if portals is None else check_portals(portals), check_offsets(offsets)
    nodes = _checked_defects(defects)
    if not len(nodes):
        return np.zeros((0, 3), dtype=np.int64)
    origin = nodes.min(axis=0)
    nodes = nodes - origin
    try:
        if (num_faces := Hexagon.around(nodes).num_faces) > MAX_FACES:
            raise TooWide(f"The hexagon round them has {num_faces:,} faces; the DP takes {MAX_FACES:,}.")
        domain = Domain.of_defects(nodes)
        search = OffsetSearch(domain, portals or portals_for(0, domain.box.side), offsets)
    except TooWide as error:
        raise TooWide(f"The defects are too spread out. {error} Decode distant groups apart.") from None
    (chosen,) = search.solve(np.ones((1, len(nodes)), dtype=bool))
    return np.unique(domain.faces[chosen], axis=0) + np.append(origin, 0)


def _checked_defects(defects: ArrayLike) -> Nodes:
    """Return the defects, sorted."""
    expected = "defects must be integer pairs (x, y) from -2^60 to 2^60, of shape (defects, 2)"
    try:
        array = np.asarray(defects)
    except ValueError:
        raise ValueError(f"{expected}, but the rows differ in length.") from None
    if array.shape in ((0,), (0, 2)):
        return np.zeros((0, 2), dtype=np.int64)
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iu":
        raise ValueError(f"{expected}, but got {array.dtype} of shape {array.shape}.")
    if (largest := max(int(array.max()), -int(array.min()))) > MAX_COORDINATE:
        raise ValueError(f"{expected}, but one coordinate has size {largest}.")
    nodes, repeats = np.unique(array.astype(np.int64), axis=0, return_counts=True)
    if repeats.max() > 1:
        raise ValueError(f"The defect {tuple(nodes[repeats.argmax()].tolist())} is repeated. List each once.")
    red, green, blue = np.bincount(node_colours(nodes), minlength=3).tolist()
    if not red % 2 == green % 2 == blue % 2:
        raise ValueError(
            f"No error set has {red} red, {green} green and {blue} blue defects: a face flips one node "
            "of each colour, so the three counts have the same parity. A node's colour is (x - y) % 3."
        )
    return nodes
