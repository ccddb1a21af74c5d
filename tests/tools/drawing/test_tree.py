"""The overlay of the rhombus tree."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from colour_ptas import Decoder, draw
from colour_ptas.model.triangle import cartesian, face_nodes, triangle
from colour_ptas.scheme.tree import RhombusTree, first_offsets, triangle_box
from colour_ptas.tools.drawing.lattice import draw_tree


def test_the_overlay_marks_the_forbidden_faces_of_the_first_offset_and_keeps_the_view():
    code, ax = triangle(19), Figure().subplots()
    ax.set(xlim=(0, 3), ylim=(0, 2))
    draw_tree(ax, code, 1)
    tree = RhombusTree(triangle_box(code), 1, next(first_offsets(64, 1)))
    portal_tiles, forbidden, _ = ax.collections
    drawn = [path.vertices[:3] for path in forbidden.get_paths()]
    assert len(drawn) and len(portal_tiles.get_paths())
    assert np.allclose(drawn, cartesian(face_nodes(code.faces[tree.is_forbidden_error(code.faces)])))
    assert ax.get_xlim() == (0, 3) and ax.get_ylim() == (0, 2)


@pytest.mark.parametrize("offset", [(-1, -1), (-6, -10), (-32, -3)])
def test_no_side_of_a_tile_is_cut_off(offset):
    decoder = Decoder.from_check_matrix(triangle(9).check_matrix)
    (ax,) = draw(decoder, [0] * decoder.num_detectors, portals=1, offset=offset).axes
    (sides,) = (layer for layer in ax.collections if isinstance(layer, LineCollection))
    ends = np.concatenate(sides.get_segments())
    assert (ax.viewLim.min < ends).all() and (ends < ax.viewLim.max).all()


def test_a_large_m_draws_sides_alone():
    ax = Figure().subplots()
    draw_tree(ax, triangle(19), 16, (-5, -5))
    assert [bool(layer.get_paths()) for layer in ax.collections] == [False, False, True]


def test_an_offset_out_of_range_is_refused():
    with pytest.raises(ValueError, match="from -16 to -1"):
        draw_tree(Figure().subplots(), triangle(5), 1, (0, 0))
