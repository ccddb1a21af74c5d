import json
import math
import pathlib

import numpy as np
import pytest
import stim

import colour_ptas
from colour_ptas.tools.rare.experiment import Experiment
from colour_ptas.tools.rare.splitting import Splitter
from colour_ptas.tools.rare.tally import Tally
from colour_ptas.tools.results.ledger import read_results
from colour_ptas.tools.results.records import HEADER, EstimateRecord, format_record

from support.command_line import output
from support.exact_rates import Constant, WrongOnce, exact_rate, small_model

# A repetition code with a dead qubit, a likely error, and errors whose odds lie far apart.
UNEVEN = stim.DetectorErrorModel("""
    error(0.001) D0 L0
    error(0.5) D0 D1
    error(0.9) D1 D2
    error(1e-5) D2 D3
    error(0.01) D3 D4
    error(0.002) D4 D5
    error(0.03) D5
""")


def split(dem, decoder, replicas):
    splitter, rng = Splitter(Experiment(dem, decoder)), np.random.default_rng(1)
    return sum((splitter.replica(rng) for _ in range(replicas)), Tally()).estimate()


@pytest.mark.parametrize(
    ("dem", "decoder"),
    [
        (small_model(5, 0.1), "ptas"),
        (small_model(5, 1e-4), "ptas"),
        (small_model(5, 0.001, "bitflip", True), "restriction"),
        (small_model(5, 0.01, "depolarising"), "ptas"),
        (small_model(3, 0.03), "ptas"),  # Most of this rate is on the guard's sets, and much is not.
        (UNEVEN, "ptas"),
        (small_model(5, 0.001), WrongOnce(3, 11)),
        (small_model(5, 0.001), WrongOnce(3, stays_wrong=True)),
    ],
    ids=["common", "rare", "unequal", "depolarising", "guarded", "uneven", "wrong once", "stays wrong"],
)
def test_replicas_agree_with_the_sum_over_all_syndromes(dem, decoder):
    estimate, exact = split(dem, decoder, 40), exact_rate(dem, decoder)
    assert estimate.reliable
    assert estimate.standard_error < 0.15 * exact
    assert abs(estimate.rate - exact) <= 4 * estimate.standard_error + 1e-3 * exact


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
def test_a_circuit_is_split_and_agrees_with_plain_sampling():
    circuit, shots = colour_ptas.superdense_circuit(5, 0.002), 60_000
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    failures = (colour_ptas.Decoder.from_stim_circuit(circuit).decode_batch(events) != flips).sum()
    estimate = colour_ptas.estimate_failure_rate(circuit, shots=60_000, seed=1)
    assert estimate.replicas > 3
    assert estimate.covered_weights == (0, 1)
    assert estimate.rate == pytest.approx(failures / shots, rel=0.25)


def test_a_decoder_that_cannot_fail_is_refused():
    with pytest.raises(ValueError, match="hardly fails even on random errors"):
        split(stim.DetectorErrorModel("error(1e-30) D0\nerror(0.1) D1\nlogical_observable L0"), Constant(), 1)


@pytest.mark.parametrize(
    ("rates", "likeliest", "reliable"),
    [
        ([1.0] * 15, 0, False),
        ([1.0, 2.0] * 10, 1.4, True),
        ([1.0, 2.0] * 10, 1.6, False),
        ([1.0] * 99 + [100.0], 0, False),
        ([0.0] * 99, 0, False),
    ],
    ids=["too few", "enough", "below a known failure", "one dominates", "none seen"],
)
def test_what_makes_replicas_reliable(rates, likeliest, reliable):
    rates, unit = np.array(rates), 1e-190  # The squares of these rates would underflow.
    tally = Tally(1000, replicas=tuple(unit * rates), likeliest_failure=unit * likeliest)
    estimate = tally.estimate()
    assert (estimate.reliable, tally.effective_failures > 0) == (reliable, reliable)
    assert estimate.rate / unit == pytest.approx(rates.mean())
    assert estimate.standard_error / unit == pytest.approx(
        max(rates.std(ddof=1) / math.sqrt(len(rates)), rates.mean() / 1000)
    )


def test_a_replica_reports_the_likeliest_failure_that_it_saw():
    tally = Splitter(Experiment(small_model(5, 1e-4), "ptas")).replica(np.random.default_rng(0))
    assert tally.likeliest_failure == pytest.approx(1e-12 * (1 - 1e-4) ** 16, rel=1e-9, abs=0)


def test_replicas_are_left_out_of_a_sum_with_weighted_samples():
    weighted, replicas = (
        Tally(100, 2, 7e-9, 5e-9, 0, (0, 1)),
        Tally(50, covered_weights=(0, 1), replicas=(1e-3,)),
    )
    for total in weighted + replicas, replicas + weighted:
        assert (total.estimate(), total.left_out_shots) == (weighted.estimate(), 50)


@pytest.mark.parametrize("rates", [[], [-1], ["1"], [True], 3, None, [math.nan]], ids=str)
def test_a_stored_replica_must_be_a_rate(rates):
    record = EstimateRecord("a", "ptas", {}, 1, Tally(9, replicas=(1e-7, 0.0), likeliest_failure=1e-12))
    assert list(read_results(f"{HEADER}\n{format_record(record)}").totals.values()) == [record]
    line = json.dumps(json.loads(format_record(record)) | {"replicas": rates})
    with pytest.raises(ValueError, match="Line 2: replicas must be a list of one or more rates"):
        read_results(f"{HEADER}\n{line}\n")


def test_the_command_splits_on_several_workers_resumes_and_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # sinter's vacuous decoder never predicts a flip, so its rate is that of the observable.
    flags = "--noise si1000 --distances 5 --probabilities 1e-6 --decoders vacuous --quiet"
    counts = []
    for shots in 20_000, 100_000, 100_000:
        text = output(
            "estimate", *flags.split(), "--processes", 2, "--max_shots", shots, "--max_errors", 10**9
        )
        (record,) = read_results(pathlib.Path("estimate.jsonl").read_text()).totals.values()
        counts.append(len(record.tally.replicas))
    assert 0 < counts[0] < counts[1] == counts[2]
    assert b"Failures per shot by splitting" in text
    lines = colour_ptas.superdense_circuit(5, 1e-6).detector_error_model().flattened()
    flipping = [line.args_copy()[0] for line in lines if line.type == "error" and "L0" in str(line)]
    assert record.tally.estimate().rate == pytest.approx(sum(flipping), rel=0.01)
