"""Decoding defects on the infinite lattice."""

import numpy as np
import pytest
import scipy.sparse

from colour_ptas import decode_defects
from colour_ptas.model.triangle import face_nodes
from colour_ptas.scheme.faces import syndrome

from support.oracles import integer_program_minimum


def random_defects(seed, width, errors):
    rng = np.random.default_rng(seed)
    return rng.permutation(syndrome(rng.integers(0, [width, width, 2], (errors, 3))))


def minimum_on_a_wider_patch(defects, width):
    faces = np.mgrid[-2 : width + 2, -2 : width + 2, 0:2].reshape(3, -1).T
    rows = (face_nodes(faces) + 2) @ [width + 5, 1]
    checks = scipy.sparse.csr_array((np.ones(rows.size), (rows.ravel(), np.arange(len(faces)).repeat(3))))
    target = np.isin(np.arange(checks.shape[0]), (defects + 2) @ [width + 5, 1])
    return integer_program_minimum(checks, np.ones(len(faces)), target)


def assert_generates(faces, defects):
    assert syndrome(faces).tolist() == sorted(np.asarray(defects).tolist())


@pytest.mark.parametrize("seed", range(8))
def test_the_answer_is_as_light_as_any_that_may_leave_the_hexagon(seed):
    defects = random_defects(seed, 5, 2 + 2 * seed)
    faces = decode_defects(defects)
    assert_generates(faces, defects)
    assert len(faces) == minimum_on_a_wider_patch(defects, 5)


@pytest.mark.parametrize("step", [(3, 0), (0, 3), (3, -3)])
def test_two_defects_on_one_lattice_line_are_joined_by_a_string(step):
    defects = [(0, 0), np.multiply(step, 20)]
    faces = decode_defects(defects)
    assert_generates(faces, defects)
    assert len(faces) == 80


def test_portals_bite_and_more_offsets_are_never_worse():
    defects = random_defects(1, 11, 40)
    answers = [decode_defects(defects, portals=1, offsets=offsets) for offsets in (1, 3, "all")]
    for faces in answers:
        assert_generates(faces, defects)
    assert len(answers[0]) >= len(answers[1]) >= len(answers[2]) == len(decode_defects(defects))
    assert len(answers[0]) > len(answers[2])


def test_order_dtype_and_translation_change_nothing():
    defects, far = random_defects(0, 5, 8), np.array([2**60 - 9, -(2**60)])
    faces = decode_defects(defects)
    assert np.array_equal(decode_defects(defects[::-1].astype(np.uint8)), faces)
    assert np.array_equal(decode_defects(defects + far), faces + np.append(far, 0))


@pytest.mark.parametrize("nothing", [[], (), np.zeros((0, 2))])
def test_no_defects_need_no_faces(nothing):
    faces = decode_defects(nothing)
    assert faces.shape == (0, 3) and faces.dtype == np.int64


@pytest.mark.parametrize(
    ("defects", "message"),
    [
        ([(0, 0)], "1 red, 0 green and 0 blue"),
        ([(0, 0), (1, 0)], "same parity"),
        ([(2, 5), (0, 0), (2, 5)], r"\(2, 5\) is repeated"),
        ([0, 0], r"shape \(2,\)"),
        ([(0, 0, 0)], r"shape \(1, 3\)"),
        ([(0, 0), (1,)], "differ in length"),
        ([(0.0, 0.0), (1.0, 1.0)], "float64"),
        ([(False, False), (True, True)], "bool"),
        (None, "object"),
        ([(0, 0), (3 * 10**30, 0)], r"2\^60"),
        (np.array([(0, 0), (2**64 - 1, 0)], dtype=np.uint64), r"2\^60"),
        ([(-(2**60), -(2**60)), (2**60, 2**60)], "too spread out"),
        ([(0, 0), (3 * 10**9, 0)], "too spread out"),
        ([(0, 0), (75, 75)], "too spread out.*does not fit"),
    ],
)
def test_bad_defects_are_refused(defects, message):
    with pytest.raises(ValueError, match=message):
        decode_defects(defects)


def test_bad_options_are_refused_even_without_defects():
    with pytest.raises(ValueError, match="power of two"):
        decode_defects([], portals=0)
    with pytest.raises(ValueError, match="offsets"):
        decode_defects([], offsets=0)
