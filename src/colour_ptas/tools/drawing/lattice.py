"""The triangle on Matplotlib axes: its nodes, its sides, and marked faces. Positions are ``cartesian``."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.triangle import ROW_FORMS, Triangle, cartesian, face_nodes, node_colours

# Okabe and Ito's red, green, blue and yellow, which stay apart for colour-blind readers.
NODE_COLOURS = np.array(["#d55e00", "#009e73", "#0072b2"])
CHOSEN_COLOUR = "#f0d442"
ERROR_COLOUR = "#222222"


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
