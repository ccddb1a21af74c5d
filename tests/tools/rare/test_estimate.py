import dataclasses
import math

import numpy as np
import pytest
import sinter
import stim
from hypothesis import given, settings

import colour_ptas
from colour_ptas import estimate_failure_rate
from colour_ptas.tools.rare.experiment import Experiment
from colour_ptas.tools.rare.guard import Guard
from colour_ptas.tools.rare.known_failures import KnownFailures
from colour_ptas.tools.rare.proposals import Proposal, Proposals
from colour_ptas.tools.rare.sampler import ImportanceSampler, choose_mixture
from colour_ptas.tools.rare.tally import Tally

from support import oracles
from support.exact_rates import Constant, WrongOnce, exact_rate, lines_of, small_model
from support.random_models import seeds

DECODERS = ["ptas", "ptas-ml", "restriction", "concat-mwpm"]
TWO_BLOCKS = """
    error(0.01) D0 L0
    error(0.02) D0 D1
    error(0.01) D1
    error(0.001) D2 L1
    error(0.03) D2 D3
    error(0.02) D3
    error(0.2) D4
"""


def assert_agrees(estimate, exact, precision):
    assert estimate.reliable
    assert estimate.standard_error < precision * exact
    assert abs(estimate.rate - exact) <= 4 * estimate.standard_error


@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize(
    "model",
    [(3, 0.1), (5, 1e-9), (7, 0.001), (5, 0.001, "bitflip", True), (5, 0.001, "depolarising")],
    ids=str,
)
def test_estimates_agree_with_the_sum_over_all_syndromes(model, decoder):
    dem = small_model(*model)
    assert_agrees(estimate_failure_rate(dem, decoder, shots=30_000, seed=1), exact_rate(dem, decoder), 0.05)


@pytest.mark.parametrize("decoder", DECODERS)
def test_estimates_agree_with_plain_sampling(decoder):
    circuit, shots = colour_ptas.code_capacity_circuit(11, 0.05), 100_000
    events, flips = circuit.compile_detector_sampler(seed=1).sample(
        shots, separate_observables=True, bit_packed=True
    )
    compiled = colour_ptas.sinter_decoders()[decoder].compile_decoder_for_dem(
        dem=circuit.detector_error_model()
    )
    failures = (compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events) != flips).sum()
    estimate = estimate_failure_rate(circuit, decoder, shots=30_000, seed=1)
    assert estimate.standard_error < 0.04 * estimate.rate
    assert abs(estimate.rate - failures / shots) < 4 * math.hypot(
        estimate.standard_error, failures**0.5 / shots
    )


@pytest.mark.parametrize("decoder", ["ptas", "restriction"])
def test_two_standard_errors_cover_the_exact_rate(decoder):
    """Each pilot serves several seeds here. benchmarks/rare.py runs one for each."""
    dem = small_model(7, 0.001)
    exact, sampler, covered = exact_rate(dem, decoder), ImportanceSampler(Experiment(dem, decoder)), []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        if seed % 20 == 0:
            mixture = choose_mixture(sampler, 4000, rng)
        if (estimate := sampler.tally(mixture, 4000, rng).estimate()).reliable:
            covered.append(abs(estimate.rate - exact) <= 2 * estimate.standard_error)
    assert len(covered) > 150
    assert 0.9 <= np.mean(covered) < 1


@settings(max_examples=10)
@given(seeds)
def test_a_proposal_draws_each_error_set_with_the_density_that_it_states(seed):
    rng = np.random.default_rng(seed)
    experiment = Experiment(stim.DetectorErrorModel(TWO_BLOCKS), "ptas")
    proposals, proposal = Proposals(experiment), Proposal(rng.uniform(0, 0.6), rng.uniform(0.3, 2))
    every = np.arange(2**7)[:, None] >> np.arange(7) & 1 == 1
    p = 1 / (1 + np.exp(experiment.model.weights))
    (ratios,) = proposals.density_ratios([proposal], proposals.without_witnesses(every), rng)
    density = np.where(every, p, 1 - p).prod(axis=1) * ratios
    assert density.sum() == pytest.approx(1, rel=1e-12)
    counts = np.bincount(
        oracles.as_integers(proposals.draw(proposal, 100_000, rng).errors), minlength=len(every)
    )
    assert (abs(counts - 100_000 * density) < 6 * np.sqrt(100_000 * density) + 4).all()


def test_known_failures_are_drawn_with_the_density_that_they_state():
    p = np.array([0.1, 0.3, 0.05, 0.2, 0.4, 0.01, 0.5, 0.1, 0.2])
    every = np.arange(2**9)[:, None] >> np.arange(9) & 1 == 1
    chances, listed = np.where(every, p, 1 - p).prod(axis=1), [0, 3, 5, 7, 257]
    known = KnownFailures(
        np.packbits(every[listed], axis=1, bitorder="little"),
        chances[listed],
        p / (1 - p),
        np.ones(0),
        np.ones(0),
    )
    density = chances * known.density_ratios(every)
    assert density.sum() == pytest.approx(1, rel=1e-12)
    counts = np.bincount(oracles.as_integers(known.draw(100_000, np.random.default_rng(1))), minlength=2**9)
    assert (abs(counts - 100_000 * density) <= 5 * np.sqrt(100_000 * density)).all()


@pytest.mark.parametrize(
    ("text", "decoder"),
    [
        (TWO_BLOCKS, "ptas"),
        ("error(0.999) D0 L0\nerror(0.002) D0 D1\nerror(0.9) D1\nerror(1) D1 L0\nerror(0) D0", "ptas"),
        ("error(0.5) D0 L0\nerror(0.5) D0 D1\nerror(1e-7) D1\nerror(1e-300) D0", "ptas"),
        ("error(1e-4) D0 ^ L0\nerror(1e-4) D0 L0\nerror(1e-4) D0 D1\nerror(1e-4) D1", "ptas"),
        ("error(1e-12) L0", "ptas"),
        ("error(0.1) D0 L0", Constant()),
    ],
    ids=["two blocks", "likely errors", "erasures", "equal lines", "no detector", "no logical"],
)
def test_odd_models_get_their_exact_rate(text, decoder):
    dem = stim.DetectorErrorModel(text)
    assert_agrees(estimate_failure_rate(dem, decoder, shots=20_000, seed=1), exact_rate(dem, decoder), 0.05)


@pytest.mark.parametrize(
    ("distance", "p", "lines", "seed"),
    [(21, 0.001, [150], 1), (21, 0.001, [150], 2), (15, 0.001, [30, 120], 1), (9, 1e-7, [30], 1)],
)
def test_a_decoder_that_fails_on_one_single_error_or_pair_is_caught(distance, p, lines, seed):
    dem = small_model(distance, p)
    estimate = estimate_failure_rate(dem, WrongOnce(*lines), shots=4000, seed=seed)
    assert_agrees(estimate, p ** len(lines) * (1 - p) ** (dem.num_errors - len(lines)), 0.05)
    assert estimate.covered_weights == (0, 1, 2)


@pytest.mark.parametrize("stays_wrong", [False, True])
def test_a_light_failure_is_weighed_rightly_beside_other_errors(stays_wrong):
    dem, decoder = small_model(5, 0.01, "bitflip", True), WrongOnce(3, 12, stays_wrong=stays_wrong)
    assert_agrees(estimate_failure_rate(dem, decoder, shots=20_000, seed=1), exact_rate(dem, decoder), 0.03)


def test_light_failures_are_all_found_and_drawn_with_the_density_that_they_state():
    experiment = Experiment(stim.DetectorErrorModel(TWO_BLOCKS), Constant(1))
    light, every = Guard(experiment).find_failures(), np.arange(2**7)[:, None] >> np.arange(7) & 1 == 1
    expected = np.flatnonzero(experiment.fails(every) & (every.sum(axis=1) <= 2))
    assert sorted(oracles.as_integers(light.lightest(100))) == expected.tolist()
    p = 1 / (1 + np.exp(experiment.model.weights))
    density = np.where(every, p, 1 - p).prod(axis=1) * light.density_ratios(every)
    assert density.sum() == pytest.approx(1, rel=1e-12)
    counts = np.bincount(oracles.as_integers(light.draw(100_000, np.random.default_rng(1))), minlength=2**7)
    assert (abs(counts - 100_000 * density) < 6 * np.sqrt(100_000 * density) + 4).all()


def test_past_the_limit_only_the_likeliest_errors_are_paired_and_the_result_says_so(monkeypatch):
    monkeypatch.setattr("colour_ptas.tools.rare.guard.MAX_PAIRED_MECHANISMS", 20)
    dem = small_model(7, 1e-6, "bitflip", True)
    order = np.argsort([-p for p, _ in lines_of(dem)], kind="stable").tolist()
    for lines in (order[8:10], order[-1:]):
        worst = colour_ptas.find_worst_case(dem, WrongOnce(*lines), shots=1, seed=1)
        assert (set(np.flatnonzero(worst.errors)), worst.covered_weights) == (set(lines), (0, 1))
    assert estimate_failure_rate(dem, shots=1, seed=1).covered_weights == (0, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [(5, 1e-62), (5, 1e-66), (3, 1e-90), (7, 1e-45)], ids=str)
def test_tiny_rates_are_right(model):
    dem = small_model(*model)
    assert_agrees(estimate_failure_rate(dem, shots=5000, seed=1), exact_rate(dem, "ptas"), 0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [(5, 1e-70), (5, 1e-105), (3, 1e-200), (5, 1e-300)], ids=str)
def test_rates_out_of_range_are_refused(model):
    with pytest.raises(ValueError, match="below 1e-200"):
        estimate_failure_rate(small_model(*model), shots=100, seed=1)


def test_noise_that_stim_rounds_badly_is_refused_unless_other_noise_is_stronger():
    with pytest.raises(ValueError, match="DEPOLARIZE1 with probability 1e-16"):
        estimate_failure_rate(colour_ptas.code_capacity_circuit(3, 1e-16, noise="depolarising"))
    circuit = stim.Circuit(
        "REPEAT 2 {\nPAULI_CHANNEL_1(1e-20, 0, 0) 0\n}\nM(0.1) 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    with pytest.warns(UserWarning, match="rounds such noise badly") as caught:
        assert_agrees(estimate_failure_rate(circuit, shots=2000, seed=1), 0.1, 0.05)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("p", [1e-6, 0.02, 0.05])
def test_a_minimum_weight_decoders_weights_have_the_documented_bound(p):
    dem = small_model(5, p)
    sampler, rng = ImportanceSampler(Experiment(dem, "ptas")), np.random.default_rng(1)
    mixture = choose_mixture(sampler, 4000, rng)
    assert min(mixture[Proposal(0.5, 1)], mixture[None]) >= 1 / 25
    # Every error set is tried, and the logicals among them give Z.
    symptoms, sizes = np.zeros(1, int), np.zeros(1, int)
    for _, symptom in lines_of(dem):
        symptoms, sizes = np.append(symptoms, symptoms ^ symptom), np.append(sizes, sizes + 1)
    total = ((2 * math.sqrt(p * (1 - p))) ** sizes[symptoms == 1 << dem.num_detectors]).sum()
    for errors, weights in sampler.failures(mixture, 4000, rng):
        samples = sampler.proposals.without_witnesses(errors)
        assert sampler.density_ratios([Proposal(0.5, 1)], samples, rng).min() * total >= 1 - 1e-9
        assert weights.max() <= 25 * total


def test_a_tally_that_covered_no_weight_is_left_out_where_it_may_be_wrong():
    old, new = Tally(10**6, 2000, 3e-17, 7e-19), Tally(1000, 500, 0.7, 0.04, 0, (0, 1, 2), light_failures=1)
    assert old.estimate().covered_weights == ()
    assert (old + new).estimate() == (new + old).estimate() == new.estimate()
    sound = dataclasses.replace(new, light_failures=0)
    assert ((old + sound).shots, (old + sound).covered_weights) == (10**6 + 1000, (0, 1, 2))
    tiny = Tally(10**6, 2000, 3e-177, 7e-179)
    assert old.estimate().reliable
    assert not tiny.estimate().reliable
    assert (tiny + sound).estimate() == sound.estimate()


def test_a_model_with_no_error_gives_certainty_or_no_claim():
    dem = stim.DetectorErrorModel("detector D0\nlogical_observable L0")
    assert estimate_failure_rate(dem, shots=100) == colour_ptas.FailureRate(0, 0, 0, False, 100, (0, 1, 2))
    certain = estimate_failure_rate(dem, Constant(1), shots=100)
    assert (certain.rate, certain.standard_error, certain.reliable) == (1, 0, True)


def test_a_tally_is_the_mean_and_its_error_even_where_squares_underflow():
    weights = np.random.default_rng(0).lognormal(0, 1, 300)
    samples = np.append(weights, np.zeros(700))
    for scale in (1, 1e-190):
        tally = Tally.of(400, scale * weights[:100]) + Tally.of(600, scale * weights[100:])
        estimate = dataclasses.replace(tally, covered_weights=(0, 1)).estimate()
        assert estimate.rate / scale == pytest.approx(samples.mean())
        assert estimate.standard_error / scale == pytest.approx(samples.std(ddof=1) / 1000**0.5)
        assert estimate.effective_failures == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
        assert estimate.reliable
    assert not Tally.of(10**6, np.append(np.ones(5000), 2000)).estimate().reliable


def test_the_seed_fixes_the_result_and_the_pilot_is_no_part_of_it():
    first, again, other = (estimate_failure_rate(small_model(5, 0.01), shots=10, seed=s) for s in (1, 1, 2))
    assert first == again != other
    assert (first.shots, first.reliable) == (10, False)
    assert first.effective_failures <= 10


def test_by_default_it_samples_until_the_estimate_is_precise():
    estimate = estimate_failure_rate(small_model(9, 0.003), "restriction", seed=1)
    assert estimate.effective_failures >= 1000
    assert estimate.shots > 50_000


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_run_that_misses_some_of_the_lightest_failures_is_not_called_reliable(seed):
    """A few sets of four errors carry this rate. The pilot lists some, and samples seldom hold more."""
    assert not estimate_failure_rate(small_model(11, 1e-4), "restriction", shots=30_000, seed=seed).reliable


def test_the_allowance_for_unseen_failures_is_their_variance_or_at_most_their_probability():
    known = KnownFailures(
        np.zeros((2, 1), np.uint8), np.ones(2), np.ones(1), np.array([1e-3, 1e-9]), np.array([0.5, 1e9])
    )
    assert known.unseen_error(10) / 10 == pytest.approx(1e-3 + 1e-9)
    assert known.unseen_error(10**6) / 10**6 == pytest.approx(math.hypot(math.sqrt(1e-3 * 0.5 / 10**6), 1e-9))


def test_a_decoder_that_only_works_through_files_is_used():
    class ThroughFiles(sinter.Decoder):
        def decode_via_files(self, *, num_shots, obs_predictions_b8_out_path, **_):
            obs_predictions_b8_out_path.write_bytes(bytes(num_shots))

    dem = small_model(3, 0.01)
    assert estimate_failure_rate(dem, ThroughFiles(), shots=99, seed=1) == estimate_failure_rate(
        dem, Constant(), shots=99, seed=1
    )


def test_a_peer_is_found_by_name():
    pytest.importorskip("chromobius")
    dem = small_model(7, 0.001)
    assert_agrees(estimate_failure_rate(dem, "chromobius", seed=1), exact_rate(dem, "chromobius"), 0.05)


def test_noise_that_the_model_only_approximates_gets_a_warning():
    circuit = stim.Circuit("HERALDED_ERASE(0.1) 0\nDETECTOR rec[-1]\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    with pytest.warns(UserWarning, match="treats them as independent") as caught:
        estimate_failure_rate(circuit, shots=10)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("function", [estimate_failure_rate, colour_ptas.find_worst_case])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "code.stim"}, "not str"),
        ({"model": stim.DetectorErrorModel("error(0.1) D0")}, "no observables"),
        ({"decoder": "ptsa"}, "Did you mean 'ptas'"),
        ({"decoder": colour_ptas.PtasDecoder}, "sinter.Decoder object"),
        ({"model": small_model(3, 0.1, "bitflip", True), "decoder": "ptas-m1"}, "portals"),
        ({"model": stim.DetectorErrorModel("error(0.1) L9"), "decoder": Constant()}, "have shape"),
        *(({"shots": bad}, "shots must be") for bad in (0, 1.5, "9", True, math.nan)),
        *(({"seed": bad}, "seed must be") for bad in (-1, 0.5, "1")),
    ],
)
def test_bad_input_names_its_cause(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(**{"model": small_model(3, 0.1), "decoder": "ptas"} | change)
