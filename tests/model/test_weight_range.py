import numpy as np
import pytest

from colour_ptas import Decoder, UnprovedWarning
from colour_ptas.model.triangle import triangle

from support import oracles

pytestmark = pytest.mark.filterwarnings("error")
LARGEST = np.finfo(float).max


def shots_on(distance):
    checks = triangle(distance).check_matrix
    return checks, np.ones((1, checks.shape[1])), oracles.sample_syndromes(checks, 0.03, 8, 1)[1]


@pytest.mark.parametrize("distance", [7, 21, 41])
@pytest.mark.parametrize("weight", [5e-324, 1e-300, 1e300, 1e308])
@pytest.mark.parametrize("per_shot", [False, True])
def test_the_scale_of_equal_weights_changes_no_answer(distance, weight, per_shot):
    checks, logical, shots = shots_on(distance)
    plain = Decoder.from_check_matrix(checks, faults_matrix=logical)
    decoder = plain if per_shot else Decoder.from_check_matrix(checks, faults_matrix=logical, weights=weight)
    given = {"weights": np.full(checks.shape[1], weight)} if per_shot else {}
    expected, found = plain.solve_batch(shots), decoder.solve_batch(shots, **given)
    assert (found.errors.sum(axis=1) == expected.weight).all()
    assert (decoder.decode_batch(shots, **given) == expected.observables).all()
    assert found.proved.all()
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(found.weight, expected.weight * weight)
    np.testing.assert_allclose(found.lower_bound, np.minimum(found.weight, LARGEST))


def test_soft_output_at_huge_weights():
    decoder = Decoder.from_check_matrix(
        [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]],
        weights=[1e308, 1e308, 1.5e308, 1e308],
        faults_matrix=[[1, 0, 0, 0]],
    )
    assert decoder.complementary_gap([[0, 1, 0]])[0] == pytest.approx(0.5e308)
    assert decoder.class_probabilities([[1, 0, 0]]).tolist() == [[0, 1]]


def test_tiny_weights_beside_huge_ones_get_a_true_bound():
    with pytest.warns(UnprovedWarning):
        found = Decoder.from_check_matrix([[1, 1, 1]], weights=[1e-323, 5e-324, 1e308]).solve([1])
    assert found.lower_bound <= 5e-324 <= found.weight <= 1e-323
    assert not found.proved
