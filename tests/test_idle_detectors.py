"""Detectors that no error flips change no answer, and a shot in which one fires is unexplained."""

import dataclasses

import numpy as np
import pytest
import stim

from colour_ptas import Decoder, code_capacity_circuit, sinter_decoders
from colour_ptas.methods.search import ensemble
from colour_ptas.methods.search.ensemble import cut_into_segments
from colour_ptas.model.shots import pack

from support.random_models import noisy_circuit, sampled

pytestmark = pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")

SMALL = code_capacity_circuit(5, 0.1)
METHODS = ["decode_batch", "solve_batch", "class_probabilities", "complementary_gap"]


def padded(circuit, shots, count=3):
    """Put idle detectors before and after the circuit's own."""
    idle = stim.Circuit("DETECTOR") * count
    return idle + circuit + idle, np.pad(shots, [(0, 0), (count, count)])


def assert_same(found, expected):
    if dataclasses.is_dataclass(found):
        found, expected = dataclasses.asdict(found), dataclasses.asdict(expected)
    np.testing.assert_equal(found, expected)


@pytest.mark.parametrize(
    ("options", "reweighted"),
    [({}, False), ({}, True), ({"maximum_likelihood": True}, False), ({"portals": 1, "offsets": 2}, False)],
)
def test_every_method_ignores_quiet_ones_and_names_a_shot_that_fires_one(options, reweighted):
    shots = sampled(SMALL, 30)[0]
    circuit, wider = padded(SMALL, shots)
    plain, decoder = (Decoder.from_stim_circuit(each, **options) for each in (SMALL, circuit))
    weights = np.random.default_rng(0).uniform(-1, 3, (30, 19)) if reweighted else None
    fired = wider.copy()
    fired[17, -1] = True
    for name in METHODS:
        method = getattr(decoder, name)
        assert_same(method(wider, weights=weights), getattr(plain, name)(shots, weights=weights))
        with pytest.raises(ValueError, match=r"shot 17\."):
            method(fired, weights=weights)


def test_a_fired_one_is_named_by_its_place_in_the_whole_batch():
    circuit, shots = padded(SMALL, np.zeros((5000, 9), dtype=bool))
    shots[4500, 0] = True
    with pytest.raises(ValueError, match=r"shot 4500\."):
        Decoder.from_stim_circuit(circuit).decode_batch(pack(shots), bit_packed_shots=True)


def test_windows_give_the_same_corrections_and_bounds():
    circuit = code_capacity_circuit(41, 0.09)
    shots = sampled(circuit, 8)[0]
    wider_circuit, wider = padded(circuit, shots, 315)
    found = Decoder.from_stim_circuit(wider_circuit).solve_batch(wider)
    assert_same(found, Decoder.from_stim_circuit(circuit).solve_batch(shots))


def test_a_long_memory_is_still_cut_into_segments(monkeypatch):
    counts = []

    def counted(*arguments):
        counts.append(len((cuts := cut_into_segments(*arguments))[0]))
        return cuts

    monkeypatch.setattr(ensemble, "cut_into_segments", counted)
    circuit = noisy_circuit(5, 40, 0.002)
    shots = sampled(circuit, 4)[0]
    wider_circuit, wider = padded(circuit, shots, 1)
    found = Decoder.from_stim_circuit(wider_circuit).decode_batch(wider)
    assert_same(found, Decoder.from_stim_circuit(circuit).decode_batch(shots))
    assert counts[0] == counts[-1] > 1


@pytest.mark.parametrize("name", ["restriction", "concat-mwpm"])
def test_the_matching_baselines(name):
    def predict(circuit, shots):
        compiled = sinter_decoders()[name].compile_decoder_for_dem(dem=circuit.detector_error_model())
        return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(shots))

    shots = sampled(SMALL, 100)[0]
    circuit, wider = padded(SMALL, shots)
    assert_same(predict(circuit, wider), predict(SMALL, shots))
    wider[17, 0] = True
    with pytest.raises(ValueError, match=r"shot 17\."):
        predict(circuit, wider)


def test_a_certain_error_fixes_its_detector_until_a_shot_reweights_it():
    # The first detector is always quiet, the second always fires, and no error flips the last.
    decoder = Decoder.from_check_matrix(np.eye(4, 3), error_probabilities=[0, 1, 0.1])
    assert decoder.decode([0, 1, 1, 0]).tolist() == [0, 1, 1]
    assert decoder.decode([1, 0, 1, 0], erasures=[1, 1, 0]).tolist() == [1, 0, 1]
    assert decoder.decode([1, 0, 0, 0], weights=[1, 1, 1]).tolist() == [1, 0, 0]
    for shot, erasures in [
        ([1, 1, 0, 0], None),
        ([0, 0, 0, 0], None),
        ([1, 1, 0, 0], [0, 1, 1]),
        ([0, 1, 0, 1], [1, 1, 1]),
    ]:
        with pytest.raises(ValueError, match=r"shot 0\."):
            decoder.decode(shot, erasures=erasures)


@pytest.mark.parametrize(("error", "flip"), [("", 0), ("error(0.9) L0", 1)])
@pytest.mark.parametrize("method", METHODS)
def test_a_model_whose_detectors_are_all_idle(error, flip, method):
    dem = stim.DetectorErrorModel(f"detector D1\nlogical_observable L0\n{error}")
    decoder = Decoder.from_detector_error_model(dem)
    assert decoder.decode([0, 0]).tolist() == [flip]
    plain = Decoder.from_detector_error_model(dem[1:])
    assert_same(getattr(decoder, method)([[0, 0]]), getattr(plain, method)(np.zeros((1, 0))))
    with pytest.raises(ValueError, match=r"shot 1\."):
        getattr(decoder, method)([[0, 0], [0, 1]])
