import numpy as np
import pytest
import sinter
import stim

import colour_ptas
from colour_ptas import Decoder, PtasDecoder
from colour_ptas.model.shots import pack

from support.random_models import sampled

STEANE = colour_ptas.code_capacity_circuit(3, 0.1)


def predictions(circuit, shots, **options):
    compiled = PtasDecoder(**options).compile_decoder_for_dem(dem=circuit.detector_error_model())
    return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(shots))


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


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
@pytest.mark.parametrize(("distance", "options"), [(7, {}), (7, {"maximum_likelihood": True}), (41, {})])
def test_shots_below_the_gap_are_flagged_and_one_at_it_is_kept(distance, options):
    circuit = colour_ptas.code_capacity_circuit(distance, 0.07)
    shots, _ = sampled(circuit, 32)
    decoder = Decoder.from_stim_circuit(circuit, **options)
    gaps = decoder.complementary_gap(shots, exact=False)
    middle = np.sort(gaps)[16]
    found = predictions(circuit, shots, min_gap=middle, **options)
    assert found.dtype == np.uint8
    assert found[:, 1].any()
    assert np.array_equal(found, np.column_stack([decoder.decode_batch(shots), gaps < middle]))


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
