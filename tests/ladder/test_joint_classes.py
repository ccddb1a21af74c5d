"""Observables that span several components: a readout error, or a product of two codes' logicals."""

import numpy as np
import pytest
import scipy.sparse
import stim

import colour_ptas
from colour_ptas import Decoder
from colour_ptas.model.triangle import triangle

from support import oracles
from support.planar_codes import Noisy

APPROXIMATE = {"maximum_likelihood": "approximate"}


def test_a_large_planar_model_may_have_an_error_that_flips_only_an_observable():
    dem = colour_ptas.code_capacity_circuit(41, 0.09).detector_error_model()
    shots = dem.compile_sampler(seed=1).sample(64)[0]
    plain = Decoder.from_detector_error_model(dem, **APPROXIMATE)
    decoder = Decoder.from_detector_error_model(
        dem + stim.DetectorErrorModel("error(1e-6) L0"), **APPROXIMATE
    )
    assert (decoder.decode_batch(shots) == plain.decode_batch(shots)).all()
    assert (decoder.solve_batch(shots).errors[:, :-1] == plain.solve_batch(shots).errors).mean() > 0.999
    chances = plain.class_probabilities(shots, exact=False)
    expected = chances * (1 - 1e-6) + chances[:, ::-1] * 1e-6
    assert decoder.class_probabilities(shots, exact=False) == pytest.approx(expected)
    gaps = np.minimum(plain.complementary_gap(shots, exact=False), np.log(1e6 - 1))
    assert decoder.complementary_gap(shots, exact=False) == pytest.approx(gaps)


@pytest.mark.parametrize("seed", range(3))
def test_codes_with_joint_observables_beside_every_choice_of_their_classes(seed):
    """Each code is too large to be bundled. Three classes give two observables, so choices coincide."""
    rng, sums = np.random.default_rng(seed), np.array([[1, 1, 0], [0, 1, 1]])
    codes = [Noisy(triangle(11).check_matrix.toarray(), rng.uniform(0.1, 0.3, 91)) for _ in range(3)]
    own_shots = [code.sample(200, seed)[0] for code in codes]
    flips = sums @ scipy.sparse.block_diag([code.flips for code in codes]).toarray()
    checks, p = scipy.sparse.block_diag([code.checks for code in codes]), np.hstack([c.p for c in codes])
    decoder = Decoder.from_check_matrix(
        checks, error_probabilities=p, faults_matrix=flips, maximum_likelihood=True
    )

    chances, weights = np.zeros((200, 4)), np.full((200, 4), np.inf)
    own_chances, own_weights = [], []
    for code, shots in zip(codes, own_shots, strict=True):
        alone = code.decoder()
        lightest, gaps = alone.solve_batch(shots), alone.complementary_gap(shots)
        own_chances.append(alone.class_probabilities(shots))
        own_weights.append(lightest.weight[:, None] + gaps[:, None] * (lightest.observables != [0, 1]))
    for choice in np.ndindex(2, 2, 2):
        joint = sums @ choice % 2 @ [1, 2]
        chances[:, joint] += np.prod([own[:, c] for own, c in zip(own_chances, choice, strict=True)], axis=0)
        total = sum(own[:, c] for own, c in zip(own_weights, choice, strict=True))
        weights[:, joint] = np.minimum(weights[:, joint], total)

    shots, likeliest = np.hstack(own_shots), chances.argmax(axis=1)
    found = decoder.solve_batch(shots)
    assert decoder.class_probabilities(shots) == pytest.approx(chances)
    assert (oracles.as_integers(decoder.decode_batch(shots)) == likeliest).all()
    assert (oracles.as_integers(found.observables) == likeliest).all()
    assert found.weight == pytest.approx(weights[np.arange(200), likeliest])
    assert found.lower_bound == pytest.approx(weights.min(axis=1))
    assert decoder.complementary_gap(shots) == pytest.approx(np.diff(np.sort(weights))[:, 0])


def test_too_many_joint_classes_are_refused():
    """Each of 13 pairs of errors has its own class, and a last observable links them all."""
    checks = np.kron(np.eye(13, dtype=int), [[1, 1]])
    flips = np.kron(np.vstack([np.eye(13, dtype=int), np.ones(13, dtype=int)]), [[1, 0]])
    with pytest.raises(ValueError, match=r"2\^13 linked classes"):
        Decoder.from_check_matrix(checks, faults_matrix=flips, maximum_likelihood=True)
