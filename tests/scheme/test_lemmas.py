"""The lemmas that change an error set: fixing (4, 10, 11), projection (12, 13) and reflection (14)."""

from collections import Counter

import numpy as np
import pytest

from colour_ptas.model.triangle import ROW_FORMS, face_nodes, node_colours, triangle
from colour_ptas.scheme.faces import faces_with_nodes, odd_rows, positions, syndrome
from colour_ptas.scheme.fixing import fix_each, fix_error, fix_error_set, fixing_cost
from colour_ptas.scheme.hexagon import Hexagon, reflect_each, reflect_into
from colour_ptas.scheme.parameters import paper_factor
from colour_ptas.scheme.reduced import (
    post_process,
    post_processed_positions,
    project_half_plane,
    reduced_syndrome,
    removed_checks,
    trim,
)
from colour_ptas.scheme.tree import Rhombus, RhombusTree, diameter, first_offsets


def patch(low, high):
    return np.mgrid[low:high, low:high, 0:2].reshape(3, -1).T


def as_set(rows):
    return set(map(tuple, np.asarray(rows).tolist()))


def defects_of(faces):
    flips = Counter(
        node
        for x, y, down in np.asarray(faces).tolist()
        for node in [(x + down, y + down), (x + 1, y), (x, y + 1)]
    )
    return {node for node, count in flips.items() if count % 2}


def loops_round(nodes):
    """The sum of the six faces round each node, which has no syndrome."""
    six = np.array([[0, 0, 0], [-1, 0, 0], [0, -1, 0], [-1, 0, 1], [0, -1, 1], [-1, -1, 1]])
    return odd_rows((np.pad(nodes, [(0, 0), (0, 1)])[:, None] + six).reshape(-1, 3))


def test_face_helpers_agree_with_plain_sets():
    rng = np.random.default_rng(0)
    faces = rng.permutation(patch(-4, 4))[:50]
    assert as_set(syndrome(faces)) == defects_of(faces)
    assert np.array_equal(faces_with_nodes(face_nodes(faces)[:, [2, 0, 1]]), faces)
    assert syndrome([]).shape == (0, 2)


@pytest.mark.parametrize(("side", "portals"), [(16, 1), (32, 1), (32, 2), (32, 4), (64, 1), (64, 2), (64, 8)])
def test_lemma_10_holds_for_every_forbidden_face(side, portals):
    tree = RhombusTree(Rhombus((3, -7), side), portals, (-5, -10))
    faces = patch(0, side)  # one whole period of the tree
    faces = faces[tree.is_forbidden_error(faces)]
    fixes = fix_each(tree, faces)
    assert len(fixes) and tree.is_portal_respecting(np.concatenate(fixes))
    for face, level, cost, fix in zip(
        faces, tree.minimum_level(faces), fixing_cost(tree, faces), fixes, strict=True
    ):
        assert defects_of(fix) == defects_of([face])
        portal_error, steps = fix[0], np.abs(fix[0] - face).sum()
        assert node_colours(portal_error[:2]) == node_colours(face[:2]) and portal_error[2] == face[2]
        assert tree.is_portal_error(fix, level)[0] and tree.is_boundary_error(fix, level).sum() == 1
        assert 3 <= steps <= side / (2**level * portals) / 2 + 1
        assert len(as_set(fix)) == len(fix) == 8 * steps / 3 + 3
        assert len(fix) <= cost == pytest.approx(11 * side / (3 * 2**level * portals))


def test_fixing_keeps_a_face_that_is_not_forbidden():
    tree = RhombusTree(Rhombus((0, 0), 16), 1, (-16, -16))
    assert fix_error(tree, (1, -1, 0)).tolist() == [[1, -1, 0]]
    assert fixing_cost(tree, [(1, -1, 0)]) == 0
    assert len(fix_error(tree, (3, -1, 0))) == 11
    assert fix_error_set(tree, []).shape == (0, 3)


@pytest.mark.parametrize(("side", "portals"), [(16, 1), (32, 2), (64, 1), (64, 4), (128, 1), (128, 16)])
def test_lemma_11_the_mean_cost_over_all_offsets_is_within_the_papers_bound(side, portals):
    # Moving the face over one period of the tree is the same as moving the tree over every offset.
    tree = RhombusTree(Rhombus((0, 0), side), portals, (-1, -1))
    for down in (0, 1):
        faces = patch(0, side)[down::2]
        added = np.mean([len(fix) - 1 for fix in fix_each(tree, faces)])
        assert 0 < added < fixing_cost(tree, faces).mean() <= 22 * np.log2(side) / (3 * portals)


@pytest.mark.parametrize("seed", range(2))
def test_lemma_4_fixing_a_set_costs_little_on_average(seed):
    box = Rhombus((0, 0), 16)
    faces = np.random.default_rng(seed).permutation(patch(0, 15))[: 3 + 40 * seed]
    sizes = []
    for offset in first_offsets(box.side, "all"):
        tree = RhombusTree(box, 1, offset)
        fixed = fix_error_set(tree, faces)
        assert tree.is_portal_respecting(fixed) and defects_of(fixed) == defects_of(faces)
        assert tree.root.contains(face_nodes(fixed)).all()
        assert len(fixed) <= len(faces) + fixing_cost(tree, faces).sum()
        sizes.append(len(fixed))
    assert len(faces) < np.mean(sizes) <= paper_factor(1, box.side) * len(faces)


@pytest.mark.parametrize("distance", [3, 5, 11])
def test_the_reduced_code_agrees_with_the_bounded_code_inside_the_triangle(distance):
    code = triangle(distance)
    assert len(removed_checks(code)) == 3 * (distance + 1) // 2
    for face, column in zip(code.faces, code.check_matrix.toarray().T, strict=True):
        assert as_set(reduced_syndrome(code, face)) == as_set(code.nodes[column == 1])
    outside = patch(-12, 14)
    outside = outside[positions(outside, code.faces) < 0]
    assert all(defects_of([face]) - as_set(code.nodes) - as_set(removed_checks(code)) for face in outside)


@pytest.mark.parametrize("colour", range(3))
def test_lemma_12_projection_adds_no_weight_and_changes_the_syndrome_on_the_third_row_alone(colour):
    code, rng = triangle(7), np.random.default_rng(colour)

    def rows(nodes):
        return np.reshape(list(nodes), (-1, 2)) @ ROW_FORMS[colour] - code.sides[colour]

    plane = patch(-12, 12)
    lowest_row = rows(face_nodes(plane)).reshape(-1, 3).min(axis=1)
    centres = plane[::2, :2][rows(plane[::2, :2]) <= 0]
    for _ in range(30):
        faces = odd_rows(
            np.concatenate(
                [rng.permutation(plane[lowest_row == 0])[:5], loops_round(rng.permutation(centres)[:40])]
            )
        )
        assert set(rows(defects_of(faces))) <= {0, 1, 2} and rows(face_nodes(faces)).min() < 0
        projected = project_half_plane(code, colour, faces)
        assert len(projected) <= len(faces)
        assert set(rows(face_nodes(projected))) <= {0, 1, 2}
        assert set(rows(defects_of(faces) ^ defects_of(projected))) <= {0}


@pytest.mark.parametrize("distance", [3, 5, 7, 9, 19])
def test_lemma_13_post_processing_keeps_the_syndrome_of_every_set_near_the_triangle(distance):
    """It is linear, so Gaussian elimination covers every set that flips no check outside the triangle."""
    code, faces = triangle(distance), patch(-distance - 16, distance + 16)
    inner = {node: 1 << index for index, node in enumerate(as_set(code.nodes))}
    removed, outer, pivots, sets_checked = as_set(removed_checks(code)), {}, {}, 0
    for face, image in zip(faces, post_processed_positions(code, faces), strict=True):
        nodes = defects_of([face]) - removed
        outside = sum(1 << outer.setdefault(node, len(outer)) for node in sorted(nodes - inner.keys()))
        change = sum(
            inner.get(node, 0) for node in nodes ^ defects_of(code.faces[[image] * (int(image) >= 0)])
        )
        while outside.bit_length() in pivots:
            other_outside, other_change = pivots[outside.bit_length()]
            outside, change = outside ^ other_outside, change ^ other_change
        if outside:
            pivots[outside.bit_length()] = outside, change
        else:
            assert change == 0
            sets_checked += 1
    assert sets_checked > len(faces) // 3


def test_lemma_13_on_random_sets():
    code, rng = triangle(7), np.random.default_rng(1)
    for _ in range(40):
        inside = rng.permutation(code.faces)[:6]
        faces = odd_rows(np.concatenate([inside, loops_round(rng.integers(-6, 9, (30, 2)))]))
        result = post_process(code, faces)
        assert len(result) <= len(faces) and as_set(result) <= as_set(code.faces)
        assert np.array_equal(reduced_syndrome(code, result), reduced_syndrome(code, inside))
        images = post_processed_positions(code, faces)
        assert np.array_equal(result, odd_rows(code.faces[images[images >= 0]]))


def test_one_projection_can_break_the_hypothesis_of_the_next():
    code = triangle(3)
    faces = np.array([[-1, 1, 1], [-1, 2, 0], [-1, 2, 1], [0, 1, 1], [0, 2, 0]])
    assert as_set(reduced_syndrome(code, faces)) <= as_set(code.nodes)
    once = project_half_plane(code, 0, faces)
    assert (syndrome(once) @ ROW_FORMS[1] < code.sides[1]).any()
    assert np.array_equal(reduced_syndrome(code, post_process(code, faces)), reduced_syndrome(code, faces))
    assert len(trim(code, once)) < len(once)


def test_hexagons_list_and_count_exactly_the_faces_inside():
    rng, plane = np.random.default_rng(2), patch(-8, 8)
    x, y = np.moveaxis(face_nodes(plane), 2, 0)
    for defects in [[[0, 0], [4, 0]], [[0, 3], [3, 0]], [[1, 1]], *rng.integers(-6, 6, (50, 3, 2))]:
        hexagon = Hexagon.around(np.array(defects))
        inside = plane[(np.stack([x, y, x + y, -x, -y, -x - y], axis=2) <= hexagon.limits).all(axis=(1, 2))]
        assert as_set(hexagon.faces) == as_set(inside) and hexagon.num_faces == len(inside) > 0
        assert as_set(defects) <= as_set(face_nodes(inside).reshape(-1, 2))
    assert Hexagon.regular((5, -2), 3).num_faces == 6 * 3**2


@pytest.mark.parametrize("seed", range(20))
def test_lemma_14_reflection_keeps_the_syndrome_and_adds_no_weight(seed):
    rng = np.random.default_rng(seed)
    near = rng.permutation(patch(0, 4))[: 1 + seed % 5]
    faces = odd_rows(np.concatenate([near, loops_round(rng.integers(-30, 30, (60, 2)))]))
    defects = syndrome(faces)
    for hexagon in (Hexagon.regular(defects[0], diameter(defects)), Hexagon.around(defects)):
        assert as_set(reflect_each(hexagon, faces)) <= as_set(hexagon.faces)
        reflected = reflect_into(hexagon, faces)
        assert len(reflected) < len(faces) and defects_of(reflected) == defects_of(near)
        assert np.array_equal(reflect_each(hexagon, hexagon.faces), hexagon.faces)
