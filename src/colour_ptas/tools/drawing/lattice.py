"""The triangle on Matplotlib axes: its nodes, its sides, marked faces, and the paper's rhombus tree."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.triangle import ROW_FORMS, Triangle, cartesian, face_nodes, node_colours
from colour_ptas.scheme.faces import Faces
from colour_ptas.scheme.parameters import TILE_SIDE, nothing_forbidden
from colour_ptas.scheme.tree import Point, Rhombus, RhombusTree, first_offsets, triangle_box

# Okabe and Ito's red, green, blue and yellow, which stay apart for colour-blind readers.
NODE_COLOURS = np.array(["#d55e00", "#009e73", "#0072b2"])
CHOSEN_COLOUR = "#f0d442"
ERROR_COLOUR = "#222222"

CUT_COLOUR = "#3b2a6b"
PORTAL_COLOUR = "#d9c8f5"
FORBIDDEN_COLOUR = "#8c8c8c"


def draw_lattice(ax: Axes, code: Triangle) -> list[Artist]:
    """Draw the faces, the checked nodes and the three sides. Like the others here, return legend entries."""
    corners = face_nodes(code.faces)
    width = _line_width(code)
    ax.add_collection(
        PolyCollection(list(cartesian(corners)), facecolors="#f6f6f6", edgecolors="#c4c4c4", linewidths=width)
    )
    _discs(ax, code.nodes, 0.2, facecolors=NODE_COLOURS[code.colours], zorder=4)
    nodes = np.unique(corners.reshape(-1, 2), axis=0)
    for colour, paint in enumerate(NODE_COLOURS):
        side = nodes[nodes @ ROW_FORMS[colour] == code.sides[colour]]
        ax.plot(*cartesian(side[[0, -1]]).T, color=paint, linewidth=2.5 * width, zorder=3)
        _discs(ax, side, 0.2, facecolors="white", edgecolors=paint, linewidths=1.5 * width, zorder=4)
    frame(ax)
    return [_marker("side (unchecked)", "o", 5, "white", "grey", linestyle="-")]


def frame(ax: Axes, margin: float = 0.6) -> None:
    """Fit the view to all that has been drawn, so that nothing is cut off."""
    (left, bottom), (right, top) = ax.dataLim.padded(margin).get_points()
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()


def draw_defects(ax: Axes, code: Triangle, defects: NDArray[np.bool_]) -> list[Artist]:
    """Enlarge the nodes where ``defects``, of shape ``(nodes,)``, is true."""
    nodes, width = code.nodes[defects], 1.5 * _line_width(code)
    paints = NODE_COLOURS[node_colours(nodes)]
    _discs(ax, nodes, 0.52, facecolors=paints, edgecolors="black", linewidths=width, zorder=6)
    return [_marker("defect", "o", 11, "grey", "black")]


def draw_chosen_faces(ax: Axes, code: Triangle, chosen: NDArray[np.bool_]) -> list[Artist]:
    """Fill the faces where ``chosen``, of shape ``(faces,)``, is true."""
    faces, edge = list(cartesian(face_nodes(code.faces[chosen]))), "#8a7400"
    ax.add_collection(
        PolyCollection(
            faces, facecolors=CHOSEN_COLOUR, edgecolors=edge, linewidths=_line_width(code), zorder=2
        )
    )
    return [Patch(facecolor=CHOSEN_COLOUR, edgecolor=edge, label="chosen face")]


def draw_true_faces(ax: Axes, code: Triangle, errors: NDArray[np.bool_]) -> list[Artist]:
    """Put a small dark triangle inside each face where ``errors``, of shape ``(faces,)``, is true."""
    corners = cartesian(face_nodes(code.faces[errors]))
    inner = 0.4 * corners + 0.6 * corners.mean(axis=1, keepdims=True)
    ax.add_collection(PolyCollection(list(inner), facecolors=ERROR_COLOUR, linewidths=0, zorder=5))
    return [_marker("true error", "^", 7, ERROR_COLOUR, ERROR_COLOUR)]


def _line_width(code: Triangle) -> float:
    return min(0.8, 14 / code.distance)


def _discs(ax: Axes, nodes: ArrayLike, diameter: float, **style: object) -> None:
    """Discs are sized in lattice steps, so that they suit any distance and figure size."""
    centres = cartesian(nodes)
    if len(centres):
        discs = EllipseCollection(
            diameter, diameter, 0, units="xy", offsets=centres, offset_transform=ax.transData
        )
        discs.update(style)
        ax.add_collection(discs, autolim=False)


def _marker(label: str, shape: str, size: float, fill: str, edge: str, linestyle: str = "none") -> Line2D:
    return Line2D(
        [], [], label=label, marker=shape, markersize=size, markerfacecolor=fill, color=edge, ls=linestyle
    )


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
