import functools
import math
import operator

import numpy as np
import pytest
import stim

import colour_ptas
from colour_ptas import find_worst_case

from support import oracles
from support.exact_rates import Constant, WrongOnce, exact_worst_case, lines_of, predictions, small_model


def assert_are_failures(dem, decoder, worst):
    for errors, prediction in (
        (worst.errors, worst.prediction),
        (worst.ratio_errors, worst.ratio_prediction),
    ):
        assert (errors.shape, errors.dtype) == ((dem.num_errors,), bool)
        symptoms = [symptom for (_, symptom), on in zip(lines_of(dem), errors, strict=True) if on]
        flips, syndrome = divmod(functools.reduce(operator.xor, symptoms, 0), 1 << dem.num_detectors)
        assert predictions(dem, decoder, [syndrome])[0] == oracles.as_integers(prediction) != flips


@pytest.mark.parametrize("decoder", ["ptas", "ptas-ml", "restriction", "concat-mwpm"])
@pytest.mark.parametrize(
    "model", [(7, 0.001), (5, 0.02, "bitflip", True), (3, 0.05, "depolarising", True)], ids=str
)
def test_the_search_finds_the_worst_of_all_syndromes(model, decoder):
    dem = small_model(*model)
    worst = find_worst_case(dem, decoder, shots=60_000, seed=1)
    assert (worst.weight, worst.ratio) == pytest.approx(exact_worst_case(dem, decoder))
    assert worst.weight == pytest.approx(
        np.array([math.log(1 / p - 1) for p, _ in lines_of(dem)]) @ worst.errors
    )
    assert_are_failures(dem, decoder, worst)


def test_the_exact_decoder_has_a_ratio_of_exactly_one():
    assert find_worst_case(small_model(7, 0.01, "bitflip", True), "ptas", shots=20_000, seed=1).ratio == 1


@pytest.mark.parametrize(("decoder", "errors"), [("restriction", 4), ("concat-mwpm", 5), ("ptas", 6)])
def test_the_known_failures_at_distance_11_are_found(decoder, errors):
    assert find_worst_case(small_model(11, 0.001), decoder, shots=60_000, seed=1).errors.sum() == errors


def test_a_single_error_that_a_decoder_gets_wrong_is_found():
    dem = small_model(7, 0.001)
    worst = find_worst_case(dem, WrongOnce(20), shots=30_000, seed=1)
    assert np.flatnonzero(worst.errors).tolist() == [20]
    assert worst.ratio == pytest.approx(exact_worst_case(dem, WrongOnce(20))[1])


def test_one_pair_that_a_decoder_gets_wrong_is_found_before_any_search():
    worst = find_worst_case(small_model(15, 0.001), WrongOnce(30, 120), shots=1, seed=1)
    assert (np.flatnonzero(worst.errors).tolist(), worst.covered_weights) == ([30, 120], (0, 1, 2))
    assert worst.ratio >= 13 / 2  # the pair and the predicted class differ by 15 errors or more


def test_errors_are_the_users_lines_across_independent_parts_and_likely_errors():
    dem = stim.DetectorErrorModel("""
        error(0) D3
        error(0.999) D0 L0
        error(0.002) D0 D1
        error(0.9) D1
        error(0.01) D2 L1
        error(0.3) D2
    """)
    for decoder in ("ptas", Constant(2)):
        worst = find_worst_case(dem, decoder, shots=5000, seed=1)
        assert worst.weight == pytest.approx(exact_worst_case(dem, decoder)[0])
        assert_are_failures(dem, decoder, worst)


def test_a_circuits_errors_are_laid_out_as_its_decoders_solutions():
    circuit = colour_ptas.code_capacity_circuit(3, 0.01, noise="depolarising")  # sinter splits its errors
    assert_are_failures(circuit.detector_error_model(), "ptas", find_worst_case(circuit, "ptas", shots=1))


def test_a_prediction_that_no_errors_give_has_an_infinite_ratio():
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0\nlogical_observable L1")
    worst = find_worst_case(dem, Constant(2), shots=1, seed=1)
    assert (worst.weight, worst.ratio) == (0, math.inf)


@pytest.mark.parametrize("text", ["error(0.1) D0 L0", "detector D0\nlogical_observable L0"])
def test_a_decoder_that_cannot_fail_has_no_worst_case(text):
    with pytest.raises(ValueError, match="no worst case"):
        find_worst_case(stim.DetectorErrorModel(text), "ptas", shots=1000)


def test_the_seed_fixes_the_result():
    first, again = (
        find_worst_case(small_model(9, 0.01), "restriction", shots=5000, seed=3) for _ in range(2)
    )
    assert first.errors.tolist() == again.errors.tolist()


def test_a_model_past_the_dp_is_refused():
    with pytest.raises(ValueError, match=r"needs the exact DP.*limit is 2\^28"):
        find_worst_case(colour_ptas.phenomenological_circuit(15, 0.01), "ptas")
