import math
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
import sinter
import stim
from scipy import stats

from colour_ptas import (
    Decoder,
    PtasDecoder,
    code_capacity_circuit,
    compare_decoders,
    phenomenological_circuit,
)
from colour_ptas.tools.comparisons import Counts, comparisons, mcnemar, ratio_interval

from support.command_line import output, refusal, run
from support.exact_rates import exact_rate

CIRCUIT = code_capacity_circuit(5, 0.08)
MINE = """
import numpy as np, sinter, colour_ptas

class Breaks(sinter.Decoder, sinter.CompiledDecoder):
    calls = 0
    def compile_decoder_for_dem(self, *, dem):
        return self
    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        self.calls += 1
        if self.calls > 1:
            raise KeyError("worn out")
        return np.zeros((len(bit_packed_detection_event_data), 1), np.uint8)

def decoders():
    return {"breaks": Breaks(), "picky": colour_ptas.PtasDecoder(min_gap=3), "same":
    colour_ptas.PtasDecoder()}
"""
CUSTOM = "--custom_decoders_module_function", "compared:decoders"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "compared", raising=False)
    (tmp_path / "compared.py").write_text(MINE)
    return tmp_path


class Sloppy(sinter.Decoder, sinter.CompiledDecoder):
    """`ptas`, but wrong on a random few shots, so that any two of these are equally good."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def compile_decoder_for_dem(self, *, dem):
        self.inner = PtasDecoder().compile_decoder_for_dem(dem=dem)
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        right = self.inner.decode_shots_bit_packed(
            bit_packed_detection_event_data=bit_packed_detection_event_data
        )
        return right ^ (self.rng.random(right.shape) < 0.03)


def test_two_equally_good_decoders_raise_few_false_alarms():
    runs = [
        compare_decoders(
            CIRCUIT, {"a": Sloppy([seed, 0]), "b": Sloppy([seed, 1])}, shots=1024, seed=seed, expected=False
        )["b"]
        for seed in range(200)
    ]
    assert 0.005 < np.mean([run.p_value < 0.05 for run in runs]) < 0.08
    assert 0.91 < np.mean([run.ratio_interval[0] < 1 < run.ratio_interval[1] for run in runs]) < 0.99


@pytest.mark.parametrize("counts", [(0, 0), (0, 7), (3, 3), (12, 5), (480, 560)])
def test_mcnemar_is_the_exact_binomial_test(counts):
    assert mcnemar(*counts) == pytest.approx(
        stats.binomtest(counts[0], sum(counts)).pvalue if any(counts) else 1
    )


@pytest.mark.parametrize("means", [(200, 30, 5), (3, 10, 1), (0.5, 4, 4), (40, 1, 0.2)])
def test_the_interval_covers_the_true_ratio(means):
    ratio = (means[0] + means[1]) / (means[0] + means[2])
    intervals = [
        ratio_interval(*counts) for counts in np.random.default_rng(0).poisson(means, (2000, 3)).tolist()
    ]
    assert np.mean([low <= ratio <= high for low, high in intervals]) > 0.935


def test_counts_and_expected_failures_agree_with_the_sum_over_all_syndromes():
    names, shots, dem = ["ptas-ml", "restriction"], 50_000, CIRCUIT.detector_error_model()
    best, worse = compare_decoders(CIRCUIT, names, shots=shots, seed=1).values()
    rates = [exact_rate(dem, name) for name in names]
    for found, rate in zip((best, worse), rates, strict=True):
        assert abs(found.failures - shots * rate) < 4 * math.sqrt(shots * rate)
        assert found.expected_failures == pytest.approx(shots * rate, rel=0.03)
    assert worse.failures - best.failures == worse.only_it_fails - worse.only_reference_fails > 0
    assert worse.both_fail + worse.only_reference_fails == best.failures
    assert (best.over_optimum, best.is_exact) == (1, True)
    assert abs(worse.over_optimum - rates[1] / rates[0]) < 4 * worse.over_optimum_error < 0.05


def test_the_error_of_the_expected_ratio_is_its_spread():
    runs = [
        compare_decoders(CIRCUIT, ["restriction"], shots=2000, seed=seed)["restriction"] for seed in range(40)
    ]
    assert np.std([run.over_optimum for run in runs]) == pytest.approx(
        np.mean([run.over_optimum_error for run in runs]), rel=0.3
    )


@pytest.mark.parametrize(
    ("circuit", "is_exact"),
    [
        (code_capacity_circuit(51, 0.09), False),
        (code_capacity_circuit(5, 0.05, erasure=0.2), False),
        (phenomenological_circuit(11, 0.01), None),
    ],
    ids=["past the DP", "heralds", "not planar"],
)
@pytest.mark.filterwarnings("ignore:stim's error model only approximates")
def test_probabilities_are_marked_as_estimates_or_left_out(circuit, is_exact):
    from support.exact_rates import Constant

    (found,) = compare_decoders(circuit, {"zero": Constant()}, shots=32, seed=0).values()
    assert found.is_exact is is_exact
    assert (found.over_optimum is None) == (is_exact is None)


@pytest.fixture
def estimated(monkeypatch):
    """Have the exact probabilities taken for estimates, after they pass through a function."""

    def distort_by(change):
        exact = Decoder.class_probabilities
        monkeypatch.setattr("colour_ptas.tools.comparisons.has_exact_likelihoods", lambda _: False)
        monkeypatch.setattr(
            Decoder, "class_probabilities", lambda *args, **options: change(exact(*args, **options))
        )

    return distort_by


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (np.round, "ptas-ml fails on .* where they predict 0.0"),
        (np.fliplr, "ptas-ml fails on"),
    ],
    ids=["too sure", "backwards"],
)
def test_expected_failures_are_withheld_if_the_counts_contradict_them(estimated, change, words):
    estimated(change)
    with pytest.warns(UserWarning, match=f"withheld.*{words}") as caught:
        found = compare_decoders(CIRCUIT, ["ptas-ml", "restriction"], shots=4000, seed=0)
    assert caught[0].filename == __file__
    for each in found.values():
        assert (each.expected_failures, each.over_optimum, each.over_optimum_error, each.is_exact) == (
            None,
        ) * 4
        assert each.failures > 0


def test_a_backward_ranking_is_caught_on_the_disputed_shots_where_the_totals_agree():
    common = {"shots": 100_000, "best": 10_000}
    totals = {
        "a": Counts(failures=10_030, **common),
        "b": Counts(
            failures=9_990,
            excess=40,
            only_it_fails=30,
            only_reference_fails=70,
            disputed=100,
            expected_only_it_fails=70,
            expected_only_reference_fails=30,
            **common,
        ),
    }
    found, (note,) = comparisons(totals, False, None)
    assert found["b"].over_optimum is None
    assert "b fails and a does not on 30 of the shots, where they predict 70.0" in note


@pytest.mark.parametrize(("p", "shots"), [(0.08, 1024), (0.12, 100), (0.005, 1024)])
def test_right_estimates_are_kept(estimated, p, shots):
    estimated(lambda chances: chances)
    circuit = code_capacity_circuit(5, p)
    with warnings.catch_warnings(action="error"):
        for seed in range(8):
            found = compare_decoders(circuit, ["restriction", "ptas"], shots=shots, seed=seed)
            assert found["ptas"].is_exact is False


def test_the_table_says_where_the_model_only_approximates_the_circuit(folder):
    # In the last, the circuit flips 44% of the shots, and stim's model 34%.
    noises = "X_ERROR(0.2) 0", "PAULI_CHANNEL_1(0.1, 0.1, 0) 0", "E(0.2) X0\nELSE_CORRELATED_ERROR(0.3) X0"
    files = [folder / f"kind={index}.stim" for index in range(3)]
    for file, noise in zip(files, noises, strict=True):
        file.write_text(f"{noise}\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    flags = "--decoders", "ptas-ml", "--processes", 1, "--seed", 0, "--max_shots", 2000
    result = run("compare", "--circuits", *files, *flags)
    assert "ptas-ml is optimal for that model, and not for the circuit" in result.err
    exact, close, far = " ".join(result.out.decode().split()).split(".stim")[1:]
    assert "over optimum (exact)" in exact and "approximates" not in exact
    assert "over optimum (estimated)" in close and "cases of its PAULI_CHANNEL_1" in close
    assert "over optimum (" not in far and "ELSE_CORRELATED_ERROR" in far and "withheld" in far


def test_memory_does_not_grow_with_the_shots():
    peaks = []
    for shots in 2048, 2048, 200_000:
        tracemalloc.start()
        compare_decoders(CIRCUIT, ["ptas", "ptas-ml"], shots=shots)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"decoders": "ptas"}, "list of names"),
        ({"decoders": []}, "no decoders"),
        ({"decoders": [PtasDecoder()]}, "dictionary"),
        ({"decoders": ["ptsa"]}, "Did you mean"),
        ({"circuit": CIRCUIT.detector_error_model()}, "stim.Circuit"),
        ({"circuit": stim.Circuit("M 0")}, "no observables"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_input_names_its_cause(change, words):
    with pytest.raises(ValueError, match=words):
        compare_decoders(**{"circuit": CIRCUIT, "decoders": ["ptas"]} | change)


def rows_of(result):
    return {
        line.split()[0]: line.split()[1:]
        for line in result.out.decode().splitlines()
        if line.startswith("  ")
    }


def test_the_command_gives_the_counts_of_the_function_on_any_number_of_workers_and_saves_disagreements(
    folder,
):
    names, flags = (
        ["ptas-ml", "restriction"],
        ["--distances", 5, "--probabilities", 0.08, "--max_shots", 30_001, "--seed", 4],
    )
    found = compare_decoders(CIRCUIT, names, shots=30_001, seed=4)["restriction"]
    for processes in 1, 2:
        result = run(
            "compare", "--decoders", *names, *flags, "--processes", processes, "--disagreements", processes
        )
        shots, failures, _, only_it, only_reference, *_ = rows_of(result)["restriction"]
        wanted = found.shots, found.failures, found.only_it_fails, found.only_reference_fails
        assert [shots, failures, only_it, only_reference] == [f"{each:,}" for each in wanted]
    stem = "d=5,p=0.08,noise=bitflip"
    assert (folder / f"1/{stem}.dets").read_text() == (folder / f"2/{stem}.dets").read_text()
    files = ["--dem", f"1/{stem}.stim", "--in", f"1/{stem}.dets", "--in_format", "dets"]
    mistakes = output(
        "count_mistakes", *files, "--in_includes_appended_observables", "--decoder", "restriction"
    )
    assert (
        mistakes.decode() == f"{found.only_it_fails} / {found.only_it_fails + found.only_reference_fails}\n"
    )
    output("draw", *files, "--shot", 2, "--out", "shot.png")


def test_a_decoder_that_refuses_breaks_or_discards_spares_the_others(folder):
    flags = (
        "--distances",
        5,
        "--probabilities",
        0.1,
        "--max_shots",
        3000,
        "--processes",
        1,
        "--erasure",
        0.1,
        *CUSTOM,
    )
    result = run("compare", *flags, "--decoders", "ptas", "restriction", "breaks", "picky")
    assert result.status == 1
    assert "Skipped restriction" in result.err
    assert "Gave up breaks" in result.err
    rows = rows_of(result)
    assert [rows[name][0] for name in ("ptas", "breaks", "picky")] == ["3,000", "1,024", "3,000"]
    assert rows["ptas"][1] == "0" != rows["picky"][1]
    assert rows["picky"][4:6] == ["0", "0"]
    assert "No point" in run("compare", *flags, "--decoders", "restriction", "ptas").err


def test_predict_and_count_mistakes_take_peers_and_custom_decoders(folder):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.02
    )
    circuit.to_file("code.stim")
    circuit.compile_detector_sampler(seed=0).sample_write(200, filepath="shots.01", append_observables=True)
    files = (
        "--dem",
        "code.stim",
        "--in",
        "shots.01",
        "--in_format",
        "01",
        "--in_includes_appended_observables",
    )
    assert output("predict", *files, *CUSTOM, "--decoder", "same") == output("predict", *files)
    assert 0 < int(output("count_mistakes", *files, "--decoder", "pymatching").split()[0]) < 25
    assert "picky discards a shot" in refusal("count_mistakes", *files, *CUSTOM, "--decoder", "picky")
