"""The rhombus tree and its portals on Matplotlib axes. Positions are ``lattice.triangle.cartesian``."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from colour_ptas.model.triangle import Triangle, cartesian, face_nodes
from colour_ptas.scheme.faces import Faces
from colour_ptas.scheme.offsets import first_offsets
from colour_ptas.scheme.parameters import TILE_SIDE, nothing_forbidden
from colour_ptas.scheme.tree import Point, Rhombus, RhombusTree, triangle_box

CUT_COLOUR = "#3b2a6b"
PORTAL_COLOUR = "#d9c8f5"
FORBIDDEN_COLOUR = "#8c8c8c"


def draw_tree(ax: Axes, triangle: Triangle, portals: int, offset: Point | None = None) -> list[Artist]:
    """Lay the tree over a triangle, and return legend entries. `frame` then fits the view to its tiles.

    Both coordinates of ``offset`` are from -L to -1. The default is the first offset that the decoder tries.
    """
    box = triangle_box(triangle)
    tree = RhombusTree(box, portals, next(first_offsets(box.side, 1)) if offset is None else offset)
    return draw_tree_over(ax, tree, triangle.faces)


def draw_tree_over(ax: Axes, tree: RhombusTree, faces: Faces) -> list[Artist]:
    """Draw the tiles that meet some faces, thicker sides for larger rhombuses, and the forbidden faces.

    A portal tile is shaded where it opens a side that is closed elsewhere.
    """
    nodes = face_nodes(faces).reshape(-1, 2)
    bases = np.unique(tree.rhombus_bases(nodes, tree.levels[-1]), axis=0)
    sides, widths, portal_tiles = [], [], []
    for x, y in bases.tolist():
        corners = outline(Rhombus((x, y), TILE_SIDE))
        # Each of these faces crosses one side of the tile, and lies in it and one neighbour.
        crossing = np.add([[1, -1, 0], [3, 1, 0], [1, 3, 0], [-1, 1, 0]], (x, y, 0))
        levels = tree.minimum_level(crossing).tolist()
        sides += [corners[[side, (side + 1) % 4]] for side in range(4)]
        widths += [min(0.4 + 0.6 * (tree.levels[-1] - level), 2.8) for level in levels]
        can_close = np.array([not nothing_forbidden(tree.portals, tree.side(level)) for level in levels])
        if (can_close & ~tree.is_forbidden_error(crossing)).any():
            portal_tiles.append(corners)
    forbidden = list(cartesian(face_nodes(faces[tree.is_forbidden_error(faces)])))
    for layer in (
        PolyCollection(portal_tiles, facecolors=PORTAL_COLOUR, alpha=0.6, linewidths=0, zorder=1.5),
        PolyCollection(
            forbidden, facecolors=FORBIDDEN_COLOUR, edgecolors="#b8b8b8", linewidths=0.3, zorder=1.6
        ),
        LineCollection(sides, colors=CUT_COLOUR, linewidths=widths, capstyle="round", zorder=3.5),
    ):
        ax.add_collection(layer, autolim=False)
    ax.update_datalim(np.concatenate(sides))
    return [
        Line2D([], [], color=CUT_COLOUR, linewidth=1.5, label="side of a rhombus"),
        Patch(facecolor=PORTAL_COLOUR, alpha=0.6, label="portal tile"),
        Patch(facecolor=FORBIDDEN_COLOUR, label="forbidden face"),
    ]


def outline(rhombus: Rhombus) -> NDArray[np.float64]:
    """Return a rhombus's corners, anticlockwise from the bottom left. Its sides run between rows of nodes."""
    return cartesian(np.add(rhombus.base, rhombus.side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])) - 0.5)
