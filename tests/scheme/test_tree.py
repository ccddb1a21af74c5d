"""The definitions of sections 2 and 3 of the paper, and Lemmas 5 to 9."""

import itertools
import math

import numpy as np
import pytest

from colour_ptas.model.triangle import face_nodes, node_colours, triangle
from colour_ptas.scheme.parameters import (
    box_side,
    check_offsets,
    check_portals,
    nothing_forbidden,
    paper_factor,
    portals_for,
)
from colour_ptas.scheme.tree import Rhombus, RhombusTree, diameter, first_offsets, syndrome_box, triangle_box

SIZES = [(16, 1), (32, 1), (32, 2), (32, 8), (64, 1), (64, 2), (64, 4)]


def random_tree(side, portals):
    rng = np.random.default_rng([side, portals])
    base, offset = rng.integers(-50, 50, 2).tolist(), rng.integers(-side, 0, 2).tolist()
    return RhombusTree(Rhombus(tuple(base), side), portals, tuple(offset))


def faces_near(rhombus):
    span = np.mgrid[-1 : rhombus.side, -1 : rhombus.side, 0:2].reshape(3, -1).T
    return np.add(span, (*rhombus.base, 0))


def nodes_inside(rhombus, faces):
    return rhombus.contains(face_nodes(faces)).sum(axis=1)


def test_box_side_obeys_the_inequality_where_the_papers_exponent_does_not():
    for d in range(2, 600):
        side = box_side(d)
        assert 2 * d <= side < 4 * d and side.bit_count() == 1
        papers = 2 ** (math.floor(math.log2(d)) + 1)
        assert (papers >= 2 * d) == (d.bit_count() == 1)
    assert box_side(1) == 4


def test_the_papers_placement_can_leave_a_defect_outside_the_root_and_ours_cannot():
    defects = np.array([[2, 2], [4, 1]])
    assert diameter(defects) == 2
    assert not RhombusTree(Rhombus((0, 0), box_side(2)), 1, (-4, -4)).root.contains(defects).all()
    rng = np.random.default_rng(0)
    for nodes in [defects, *rng.integers(-9, 9, (200, 3, 2))]:
        assert syndrome_box(nodes).contains(nodes).all()
    for distance in range(3, 36, 2):
        box, nodes = triangle_box(triangle(distance)), face_nodes(triangle(distance).faces).reshape(-1, 2)
        assert diameter(nodes) == distance
        for offset in itertools.product([-box.side, -1], repeat=2):
            assert RhombusTree(box, 1, offset).root.contains(nodes).all()


@pytest.mark.parametrize("epsilon", [1e-300, 0.01, 0.3, 1, 11, 20])
def test_portals_for_is_the_least_power_of_two_that_gives_the_factor(epsilon):
    for side in (8, 64, 1024):
        portals = portals_for(epsilon, side)
        needed = 22 * math.log2(side) / (3 * epsilon)
        assert check_portals(portals) == portals and needed <= portals < 2 * needed
        assert paper_factor(portals, side) <= 1 + epsilon


def test_the_papers_own_m_forbids_nothing_up_to_side_512():
    assert all(nothing_forbidden(portals_for(1, 2**k), 2**k) for k in range(2, 10))
    assert not nothing_forbidden(portals_for(1, 1024), 1024)
    assert nothing_forbidden(portals_for(0, 1024), 1024)


@pytest.mark.parametrize("side", [4, 8, 16, 32, 64])
def test_nothing_forbidden_agrees_with_the_tree(side):
    for portals in (1, 2, 4, 8, 16, 2**70):
        tree = RhombusTree(Rhombus((0, 0), side), portals, (-1, -2))
        assert nothing_forbidden(portals, side) == tree.is_portal_respecting(faces_near(tree.box))


@pytest.mark.parametrize("bad", [True, 2.0, 0, -2, "2", "ALL", None, np.array([2]), np.True_])
def test_bad_options_are_refused(bad):
    with pytest.raises(ValueError, match="power of two"):
        check_portals(bad)
    with pytest.raises(ValueError, match="positive integer"):
        check_offsets(bad)


def test_other_bad_parameters_are_refused():
    with pytest.raises(ValueError, match="power of two"):
        check_portals(6)
    for epsilon in (-1, math.nan, math.inf, "1", True):
        with pytest.raises(ValueError, match="epsilon"):
            portals_for(epsilon, 8)
    for offset in ((0, -1), (-9, -1), (-1.0, -1), (-1,), 3, "ab"):
        with pytest.raises(ValueError, match="from -8 to -1"):
            RhombusTree(Rhombus((0, 0), 8), 1, offset)
    assert (check_portals(np.int8(4)), check_offsets(np.int64(3)), check_offsets("all")) == (4, 3, "all")


def test_offsets_are_prefixes_of_one_order_of_all_offsets():
    every = list(first_offsets(16, "all"))
    assert sorted(every) == list(itertools.product(range(-16, 0), repeat=2))
    assert all(list(first_offsets(16, count)) == every[:count] for count in (1, 7, 256, 10**30))
    assert every[:3] == [(-2, -13), (-3, -5), (-13, -7)]  # sinter's names rely on this order


def test_adjacent_tiles_share_one_face_of_each_colour_and_orientation():
    tile = Rhombus((0, 0), 4)
    faces = faces_near(tile)
    inside = nodes_inside(tile, faces)
    assert (inside == 3).sum() == 18
    for neighbour in (Rhombus((4, 0), 4), Rhombus((0, -4), 4)):
        joining = faces[(inside % 3 > 0) & (inside + nodes_inside(neighbour, faces) == 3)]
        kinds = sorted(zip(node_colours(joining[:, :2]).tolist(), joining[:, 2].tolist(), strict=True))
        assert kinds == list(itertools.product(range(3), range(2)))


@pytest.mark.parametrize(("side", "portals"), [(16, 1), (32, 1), (32, 2), (32, 4)])
def test_errors_are_classified_as_the_paper_words_it(side, portals):
    tree = random_tree(side, portals)
    faces = faces_near(tree.root)
    faces = faces[nodes_inside(tree.root, faces) == 3]
    nodes, rhombuses, forbidden = face_nodes(faces), [tree.root], np.zeros(len(faces), dtype=bool)
    for level in tree.levels:
        rhombuses = [child for parent in rhombuses for child in parent.children()]
        assert set(rhombuses) == set(tree.rhombuses(level))
        met = sum(rhombus.contains(nodes).any(axis=1).astype(int) for rhombus in rhombuses)
        portal_tiles = [tile for rhombus in rhombuses for tile in rhombus.portal_tiles(portals)]
        in_portals = np.any([tile.contains(nodes) for tile in portal_tiles], axis=0)
        assert np.array_equal(tree.in_portal_tile(nodes, level), in_portals)
        assert np.array_equal(tree.is_boundary_error(faces, level), met >= 2)
        assert np.array_equal(tree.is_corner_error(faces, level), met == 3)
        assert np.array_equal(tree.is_portal_error(faces, level), (met >= 2) & in_portals.all(axis=1))
        assert np.array_equal(tree.minimum_level(faces) <= level, met >= 2)
        assert in_portals[met == 3].all()
        forbidden |= (met >= 2) & ~in_portals.all(axis=1)
    assert rhombuses[0].side == 4 and not rhombuses[0].children()
    assert forbidden.any() and np.array_equal(tree.is_forbidden_error(faces), forbidden)


def test_portal_tiles_stand_where_the_definition_puts_them():
    def bottom_row(portals):
        return [tile.base[0] // 4 for tile in Rhombus((0, 0), 64).portal_tiles(portals) if tile.base[1] == 0]

    assert bottom_row(1) == [0, 15]
    assert bottom_row(4) == [0, 4, 8, 12, 15]
    assert bottom_row(16) == bottom_row(64) == list(range(16))


@pytest.mark.parametrize(("side", "portals"), SIZES)
def test_lemma_5_portals_nest(side, portals):
    tree = random_tree(side, portals)
    for level in tree.levels[:-1]:
        for parent in tree.rhombuses(level):
            of_children = {tile for child in parent.children() for tile in child.portal_tiles(portals)}
            assert set(parent.portal_tiles(portals)) <= of_children


@pytest.mark.parametrize(("side", "portals"), SIZES)
def test_lemmas_6_and_7_a_rhombus_has_few_portal_errors_outside_and_inside(side, portals):
    tree = random_tree(side, portals)
    for level in [-1, *tree.levels]:
        for rhombus in itertools.islice(tree.rhombuses(level), 5):
            faces = faces_near(rhombus)
            inside = nodes_inside(rhombus, faces)
            if level >= 0:
                assert 0 < tree.is_portal_error(faces[inside % 3 > 0], level).sum() <= 36 * (portals + 1)
            if rhombus.children():
                assert 0 < tree.is_portal_error(faces[inside == 3], level + 1).sum() <= 36 * (portals + 1)


@pytest.mark.parametrize(("side", "portals"), SIZES)
def test_lemma_8_nothing_is_forbidden_within_the_tiles_along_a_side(side, portals):
    tree = random_tree(side, portals)
    for level in tree.levels:
        for rhombus in itertools.islice(tree.rhombuses(level), 5):
            faces = faces_near(rhombus)
            faces = faces[nodes_inside(rhombus, faces) == 3]
            tiles = (face_nodes(faces) - rhombus.base) // 4
            for axis, row in itertools.product((0, 1), (0, rhombus.side // 4 - 1)):
                along = faces[(tiles[:, :, axis] == row).all(axis=1)]
                assert len(along) == 6 * (rhombus.side - 1) and tree.is_portal_respecting(along)


@pytest.mark.parametrize("side", [4, 16, 128])
def test_lemma_9_there_are_fewer_than_l_squared_rhombuses(side):
    tree = random_tree(side, 1)
    assert sum(1 for level in [-1, *tree.levels] for _ in tree.rhombuses(level)) == (side**2 - 1) // 3
