"""Draw the picture of windows in docs/how-it-works.md, beside this file."""

import pathlib

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from colour_ptas.model.triangle import cartesian, face_nodes, triangle
from colour_ptas.tools.drawing.lattice import draw_lattice

RADIUS = 2
COLOURS = "#e69f00", "#56b4e9", "#cc79a7"


def windows_picture() -> Figure:
    code = triangle(25)
    corners = cartesian(face_nodes(code.faces))
    middle = code.nodes[np.linalg.norm(cartesian(code.nodes) - corners.mean(axis=(0, 1)), axis=1).argmin()]
    windows = []
    for centre in middle - 1 + (RADIUS + 1) * np.array([[0, 0], [1, 0], [0, 1]]):
        x, y = (code.nodes - centre).T
        ball = np.max(np.abs([x, y, x + y]), axis=0) <= RADIUS
        windows.append((ball, code.check_matrix.T @ ball.astype(int) > 0))
    shared = np.all([faces for _, faces in windows], axis=0)

    figure = Figure(figsize=(11, 5.8), layout="constrained")
    one, three = figure.subplots(1, 2)
    for ax, shown in ((one, windows[:1]), (three, windows)):
        draw_lattice(ax, code)
        for (_, faces), colour in zip(shown, COLOURS, strict=False):
            ax.add_collection(PolyCollection(list(corners[faces]), facecolors=colour, alpha=0.45, zorder=2))
    three.add_collection(PolyCollection(list(corners[shared]), facecolors="#444", edgecolors="w", zorder=3))
    enforced = cartesian(code.nodes[windows[0][0]])
    legend = [
        one.scatter(*enforced.T, 70, "none", edgecolors="black", zorder=5, label="detector that it enforces"),
        Patch(facecolor=COLOURS[0], alpha=0.45, label="error that it holds"),
        Patch(facecolor="#444", label="error whose weight is split among all three"),
    ]
    one.set_title(f"A window of radius {RADIUS}")
    three.set_title("Three neighbours; the rest cover the code in the same way")
    figure.legend(handles=legend, loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    windows_picture().savefig(pathlib.Path(__file__).with_name("windows.png"), dpi=90)
