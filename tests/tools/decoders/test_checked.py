"""What a user's decoder or sampler may return."""

import collections
import shutil

import numpy as np
import pytest
import sinter
import stim

import colour_ptas
from colour_ptas.tools.decoders.checked import CheckedDecoder
from colour_ptas.tools.runner.sweep_job import TaskSampler

from support.own_decoders import Constant, Counting


class Writes(sinter.Decoder):
    def __init__(self, answer):
        self.answer = answer

    def decode_via_files(self, *, dets_b8_in_path, obs_predictions_b8_out_path, **_):
        obs_predictions_b8_out_path.write_bytes(self.answer(dets_b8_in_path.read_bytes()))


def decode_two_shots(decoder, observables):
    dem = stim.DetectorErrorModel(f"error(0.1) D0 L{observables - 1}")
    return CheckedDecoder(decoder, dem).decode(np.array([[0], [1]], dtype=np.uint8))


@pytest.mark.parametrize(
    ("returned", "observables", "cause"),
    [
        ([[0.0], [1.0]], 1, "are float64, not integers"),
        (np.float32([[0.2], [0.9]]), 1, "are float32, not integers"),
        ([[0], [np.nan]], 1, "are float64 with NaN"),
        ([[0j], [1j]], 1, "are complex128"),
        ([["0"], ["1"]], 1, "are <U1"),
        ([[0], [None]], 1, "are object"),
        (None, 1, "returned None"),
        ([[0], [0, 1]], 1, "rows of different lengths"),
        ([[0], [-1]], 1, "hold -1, which is not a byte"),
        (np.int8([[0], [-128]]), 8, "hold -128, which is not a byte"),
        ([[0], [256]], 8, "hold 256, which is not a byte"),
        ([[256, 0], [0, 0]], 9, "hold 256, which is not a byte"),
        ([[False], [True]], 2, "bool, which cannot hold 2 bit-packed observables"),
        ([[False, True], [True, True]], 2, "bool, which cannot hold 2 bit-packed observables"),
        ([[0, 1], [1, 1]], 2, r"shape \(2, 2\), not \(2, 1\)"),
        (np.uint8([[0, 1, 0], [1, 1, 0]]), 3, r"shape \(2, 3\), not \(2, 1\)"),
        (np.uint8([[0]]), 1, r"shape \(1, 1\), not \(2, 1\)"),
    ],
)
def test_predictions_that_are_not_packed_bits_are_refused_by_name(returned, observables, cause):
    with pytest.raises(ValueError, match=cause):
        decode_two_shots(Constant(lambda _: returned), observables)


@pytest.mark.parametrize(
    ("returned", "observables"), [([[False], [True]], 1), ([[0], [3]], 2), (np.uint16([[255], [7]]), 8)]
)
def test_any_type_that_holds_the_bytes_will_do(returned, observables):
    predicted, discarded = decode_two_shots(Constant(lambda _: returned), observables)
    assert (predicted.dtype, discarded) == (np.uint8, None)
    assert np.array_equal(predicted, returned)


def test_two_unpacked_observables_read_as_one_and_a_discard_as_the_docs_warn():
    predicted, discarded = decode_two_shots(Constant(lambda _: np.uint8([[1, 0], [0, 1]])), 2)
    assert (predicted.tolist(), discarded.tolist()) == ([[1], [0]], [False, True])


def test_a_file_of_predictions_is_checked_as_an_array_is():
    assert decode_two_shots(Writes(lambda events: events), 1)[0].tolist() == [[0], [1]]
    with pytest.raises(ValueError, match="bitorder='little'"):
        decode_two_shots(Writes(lambda _: bytes([0, 128])), 1)
    with pytest.raises(ValueError, match="wrote 16 bytes of predictions for 2 shots, not 2"):
        decode_two_shots(Writes(lambda _: np.ones(2).tobytes()), 1)


@pytest.mark.parametrize("tool", [colour_ptas.estimate_failure_rate, colour_ptas.find_worst_case])
def test_rare_failures_are_not_counted_from_nan(tool):
    decoder = Constant(lambda events: np.full((len(events), 1), np.nan))
    with pytest.raises(ValueError, match="float64 with NaN"):
        tool(colour_ptas.code_capacity_circuit(3, 0.1), decoder, shots=100, seed=0)


def sampled_through_a_sweep(stats):
    sampler = Counting()
    sampler.sample = lambda _: stats
    return TaskSampler(sampler, sinter.Task(circuit=stim.Circuit())).sample(10)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"errors": 0.5}, "errors must be an integer, not float 0.5"),
        ({"shots": 10.0}, "shots must be an integer, not float 10.0"),
        ({"discards": np.True_}, "discards must be an integer, not bool True"),
        ({"seconds": np.inf}, "seconds must be finite"),
        (
            {"custom_counts": collections.Counter(weight=np.nan)},
            "'weight'] must be an integer, not float nan",
        ),
        ({"custom_counts": collections.Counter([3])}, "named by text, not by 3"),
    ],
)
def test_a_samplers_counts_must_be_integers(fields, cause):
    # Some versions of sinter refuse these themselves, as the sampler makes its result.
    stats = sinter.AnonTaskStats(shots=10)
    vars(stats).update(fields)
    with pytest.raises(ValueError, match=cause):
        sampled_through_a_sweep(stats)


def test_a_samplers_numpy_counts_can_be_written():
    counts = collections.Counter(weight=np.int64(7))
    stats = sampled_through_a_sweep(sinter.AnonTaskStats(np.int64(10), np.int32(2), custom_counts=counts))
    row = sinter.TaskStats("id", "mine", None, **vars(stats))
    (read,) = sinter.read_stats_from_csv_files([sinter.CSV_HEADER, row.to_csv_line()])
    assert (read.shots, read.errors, read.custom_counts) == (10, 2, {"weight": 7})


def test_a_decoder_of_files_gets_an_empty_folder_of_its_own():
    class Tidy(Writes):
        def decode_via_files(self, *, tmp_dir, **files):
            assert not list(tmp_dir.iterdir())
            (tmp_dir / "events.b8").write_bytes(b"notes")
            super().decode_via_files(**files)
            shutil.rmtree(tmp_dir)

    assert decode_two_shots(Tidy(bytes), 1)[0].tolist() == [[0], [1]]
