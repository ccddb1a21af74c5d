"""Draw the pictures of docs/paper.md, beside this file."""

import pathlib

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from colour_ptas.model.triangle import cartesian, face_nodes, node_colours, triangle
from colour_ptas.scheme.faces import Faces, Nodes, syndrome
from colour_ptas.scheme.fixing import fix_error
from colour_ptas.scheme.reduced import post_process, reduced_syndrome
from colour_ptas.scheme.tree import Rhombus, RhombusTree, triangle_box
from colour_ptas.tools.drawing.lattice import (
    CHOSEN_COLOUR,
    NODE_COLOURS,
    draw_lattice,
    draw_tree,
    draw_tree_over,
    frame,
    outline,
)


def patch(left: int, right: int, bottom: int, top: int) -> Faces:
    return np.mgrid[left:right, bottom:top, 0:2].reshape(3, -1).T


def fill(ax: Axes, faces: Faces, colour: str, label: str) -> Artist:
    corners = list(cartesian(face_nodes(faces)))
    ax.add_collection(PolyCollection(corners, facecolors=colour, edgecolors="#555", linewidths=0.7, zorder=2))
    return Patch(facecolor=colour, edgecolor="#555", label=label)


def grid(ax: Axes, faces: Faces) -> None:
    corners = list(cartesian(face_nodes(faces)))
    ax.add_collection(PolyCollection(corners, facecolors="none", edgecolors="#ddd", linewidths=0.5, zorder=0))


def mark(ax: Axes, defects: Nodes) -> Artist:
    ax.scatter(*cartesian(defects).T, 70, NODE_COLOURS[node_colours(defects)], edgecolors="black", zorder=6)
    return Line2D([], [], ls="none", marker="o", markersize=8, mfc="grey", color="black", label="defect")


def view(ax: Axes, points: np.ndarray, margin: float) -> None:
    (left, bottom), (right, top) = points.min(axis=0) - margin, points.max(axis=0) + margin
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()


def tree_picture() -> Figure:
    figure = Figure(figsize=(14, 5.4), layout="constrained")
    whole, bounded = figure.subplots(1, 2, width_ratios=[1.3, 1])
    tree = RhombusTree(Rhombus((0, 0), 32), 2, (-14, -10))
    x, y = tree.root.base
    legend = draw_tree_over(whole, tree, patch(x, x + 63, y, y + 63))
    box = outline(tree.box)[[0, 1, 2, 3, 0]]
    legend += whole.plot(*box.T, "--", color="#d55e00", zorder=5, label="syndrome box")
    view(whole, outline(tree.root), 1)
    whole.set_title("R0 for L = 32 and M = 2, at offset (-14, -10)")
    code = triangle(19)
    legend += draw_lattice(bounded, code)
    draw_tree(bounded, code, 2, (-23, -22))
    frame(bounded)
    bounded.set_title("Distance 19 (L = 64), M = 2, offset (-23, -22)")
    figure.legend(handles=legend, loc="outside lower center", ncols=5, frameon=False)
    return figure


def fix_picture() -> Figure:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    ax = figure.subplots()
    tree, face = RhombusTree(Rhombus((0, 0), 16), 1, (-16, -16)), np.array([[6, -1, 0]])
    fix = fix_error(tree, face)
    grid(ax, patch(-8, 24, -5, 5))
    legend = draw_tree_over(ax, tree, patch(-8, 24, -4, 3))
    legend += [
        fill(ax, face, "#cc3377", "forbidden error f"),
        fill(ax, fix[:1], "#56b4e9", "portal error p"),
        fill(ax, fix[1:], CHOSEN_COLOUR, "the two paths"),
        mark(ax, syndrome(fix)),
    ]
    view(ax, np.array([[-2.5, -3], [17.5, 2.2]]), 0)
    ax.set_title(
        f"Fixing f with D = {abs(fix[0] - face).sum()}: {len(fix)} faces with the same three defects"
    )
    figure.legend(handles=legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def projection_picture() -> Figure:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    code = triangle(11)
    tree = RhombusTree(triangle_box(code), 1, (-4, -28))
    before = fix_error(tree, (6, -2, 0))
    stages = {
        "A fix that leaves the triangle": before,
        "After projection and trimming": post_process(code, before),
    }
    for ax, (name, faces) in zip(figure.subplots(1, 2), stages.items(), strict=True):
        grid(ax, patch(-20, 25, -15, 15))
        legend = draw_lattice(ax, code)
        legend += [fill(ax, faces, CHOSEN_COLOUR, "error"), mark(ax, reduced_syndrome(code, faces))]
        view(ax, cartesian(face_nodes(np.concatenate([before, code.faces]))).reshape(-1, 2), 0.6)
        ax.set_title(f"{name}: {len(faces)} faces")
    figure.legend(handles=legend, loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    for name, picture in [("tree", tree_picture), ("fix", fix_picture), ("projection", projection_picture)]:
        picture().savefig(pathlib.Path(__file__).with_name(f"paper-{name}.png"), dpi=90)
