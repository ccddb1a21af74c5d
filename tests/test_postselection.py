import numpy as np
import pytest
import sinter
import stim

import colour_ptas
from colour_ptas import PtasDecoder
from colour_ptas.model.shots import pack

from support import oracles
from support.random_models import sampled

STEANE = colour_ptas.code_capacity_circuit(3, 0.1)


def predictions(circuit, shots, **options):
    compiled = PtasDecoder(**options).compile_decoder_for_dem(dem=circuit.detector_error_model())
    return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(shots))


def symptoms(dem, errors):
    """Have stim say which detectors and observables each set of errors flips."""
    return dem.compile_sampler().sample(len(errors), recorded_errors_to_replay=errors)[:2]


def test_sinter_counts_the_discards_and_the_errors_of_kept_shots():
    # The Steane code's gap is 3 ln 9 with no defect, and otherwise ln 9. So only its codewords are kept.
    (stats,) = sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=STEANE)],
        decoders=["gap"],
        custom_decoders={"gap": PtasDecoder(min_gap=4)},
        max_shots=100_000,
    )
    logical = 7 * 0.1**3 * 0.9**4 + 0.1**7
    trivial = 0.9**7 + 7 * 0.1**4 * 0.9**3
    assert stats.discards / stats.shots == pytest.approx(1 - trivial - logical, abs=0.01)
    assert stats.errors / stats.shots == pytest.approx(logical, abs=0.0015)


@pytest.mark.parametrize("options", [{}, {"maximum_likelihood": True}])
def test_shots_are_flagged_by_the_gap_that_a_trellis_gives(options):
    circuit = colour_ptas.code_capacity_circuit(5, 0.1)
    dem, shots = circuit.detector_error_model(), sampled(circuit, 64)[0]
    checks, flips = symptoms(dem, np.eye(dem.num_errors, dtype=bool))
    # With the observable as one more check, the minimum is the fewest errors in a class.
    unflipped, flipped = (
        oracles.trellis_minimum(
            np.hstack([checks, flips]).T, np.ones(dem.num_errors), np.column_stack([shots, [flip] * 64])
        )
        for flip in (0, 1)
    )
    gaps = abs(unflipped - flipped)
    assert set(gaps) == {1, 3, 5}
    for errors in (0.99, 1.01, 2.99, 3.01, 4.99, 5.01):
        found = predictions(circuit, shots, min_gap=errors * np.log(9), **options)
        assert found.dtype == np.uint8
        assert np.array_equal(found[:, 1], gaps < errors)
    if not options:  # The likeliest class need not be the lightest.
        assert np.array_equal(found[:, 0], flipped < unflipped)


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
def test_past_the_dp_a_string_is_flagged_when_it_covers_about_half_a_side():
    circuit = colour_ptas.code_capacity_circuit(41, 0.1)
    dem = circuit.detector_error_model()
    side = np.flatnonzero(symptoms(dem, np.eye(dem.num_errors, dtype=bool))[1])
    # The observable's 41 errors are a logical operator, so k of them have a gap of |41 - 2 k| errors.
    lengths = [1, 5, 20, 21, 36]
    errors = np.array([np.isin(np.arange(dem.num_errors), side[:length]) for length in lengths])
    found = predictions(circuit, symptoms(dem, errors)[0], min_gap=10 * np.log(9))
    assert found[:, 1].tolist() == [0, 0, 1, 1, 0]
    assert found[[0, 1, 4], 0].tolist() == [1, 1, 1]  # The other 5 errors of the side explain the last shot.


def test_a_shot_just_at_the_gap_is_kept():
    # Either qubit explains the defect, so the gap is exactly 0.
    tie = stim.Circuit("X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert [predictions(tie, np.array([[True]]), min_gap=gap)[0, 1] for gap in (0, 1e-9)] == [0, 1]


def test_no_shots_and_no_observables_still_get_the_extra_byte():
    assert predictions(STEANE, np.zeros((0, 3), dtype=bool), min_gap=0).shape == (0, 2)
    circuit = stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]")
    assert predictions(circuit, np.array([[False], [True]]), min_gap=5).tolist() == [[0], [0]]


def test_sinters_predictions_refuse_a_decoder_that_discards():
    with pytest.raises(ValueError, match="min_gap discards shots"):
        sinter.predict_observables(
            dem=STEANE.detector_error_model(),
            dets=sampled(STEANE, 4)[0],
            decoder="gap",
            custom_decoders={"gap": PtasDecoder(min_gap=4)},
        )


@pytest.mark.parametrize("min_gap", [-1, np.nan, np.inf, "3", True])
def test_a_bad_gap_is_refused(min_gap):
    with pytest.raises(ValueError, match="min_gap must be a finite number, 0 or more"):
        PtasDecoder(min_gap=min_gap)
