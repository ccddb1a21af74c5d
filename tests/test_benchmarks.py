"""Each benchmark measures one row on a tiny code, so that none can break unseen. No time is asserted."""

import argparse
import importlib
import pathlib

import pytest

import colour_ptas

FOLDER = pathlib.Path(__file__).parents[1] / "benchmarks"
SMALL = "bitflip", 5, 0.08


@pytest.fixture
def script(monkeypatch, tmp_path):
    """Return a function that imports a benchmark, and replaces some of its constants."""
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.delattr("os.sched_setaffinity", raising=False)  # A benchmark would pin this process.

    def load(name, **constants):
        module = importlib.import_module(name)
        for constant, value in constants.items():
            monkeypatch.setattr(module, constant, value)
        return module

    load("harness", RESULTS=tmp_path, PICTURES=tmp_path)
    return load


@pytest.fixture
def code(script):
    return script("harness").Code(*SMALL)


def test_every_benchmark_has_a_test():
    assert {f"test_{path.stem}" for path in FOLDER.glob("*.py")} <= set(globals())


def test_harness(script):
    harness = script("harness")
    harness.save("table", [{"rate": 1 / 3}, {"rate": 2}], timed=True)
    assert harness.load("table") == [{"rate": "0.3333"}, {"rate": "2"}]
    assert "numba" in (harness.RESULTS / "machine.txt").read_text()


def test_accuracy(script, code):
    accuracy = script("accuracy", RATES=[("ptas", code, 2000, None)], WEIGHTS=[code], WEIGHT_SHOTS=200)
    assert 0.05 < next(accuracy.failure_rates())["rate"] < 0.12
    above = {row["decoder"]: row["above_minimum"] for row in accuracy.weight_ratios()}
    assert above["exact"] == above["finders"] == 0 < above["restriction"]
    assert 1 <= next(accuracy.beside_the_optimum())["over_optimum"] < 1.1


def test_beside_release(script):
    pytest.importorskip("chromobius")
    beside = script("beside_release")
    with beside.server(pathlib.Path(colour_ptas.__file__).parents[1]) as process:
        assert beside.ask(process, "chromobius,bitflip,5,0.05", 0) > 0


def test_bounds(script, code):
    row = script("bounds").measure(code, "unequal", 200)
    assert row["bound_above_minimum"] == 0 < 0.95 * row["with_defects"] < row["correction_is_minimum"]


def test_circuits(script):
    circuits = script("circuits")
    assert 0 < next(circuits.rows("failures", ["phenomenological,3,0.03=1024"]))["failures"] < 300
    assert next(circuits.rows("chains", ["phenomenological,3,0.03=64"]))["wrong_and_heavier"] == 0


def test_devices(script):
    devices = script("devices")
    for way in devices.RATES:
        row = devices.race(devices.pair_of(way, 9, 0.08, "bitflip", 2 * devices.BATCH), "ptas", 60)
        assert row["only_one_fails"] < row["failures"]


def test_gaps(script):
    gaps = script("gaps", PLOTTED_SHOTS=100)
    exact, estimated = gaps.exact_and_estimated()
    assert (abs(exact - estimated) < 1e-6).mean() > 0.3
    gaps.plot(exact, estimated)


def test_kernel(script):
    assert next(script("kernel", WORK=2**12).measure())["additions_per_cycle"] > 0


def test_light_failures(script):
    codes = {"small": (lambda: colour_ptas.triangle_code(11).check_matrix.toarray(), 1)}
    light = script("light_failures", CODES=codes)
    args = argparse.Namespace(codes=codes, decoders=["ptas"], seed=0, generations=1)
    assert next(light.search(args))["most_errors"] == 5
    assert next(light.gaps(args))["least_gap"] == pytest.approx(1)


def test_portals(script):
    portals = script("portals", PORTALS=[1], OFFSETS=[1])
    exact, restricted = rows = portals.measure(9, 0.08, 64, 0)
    assert restricted["at_minimum"] < exact["at_minimum"] == 64
    assert len(portals.plot(rows).axes) == 3


def test_portals_scaling(script):
    scaling = script("portals_scaling")
    exact, restricted = (scaling.measure(scaling.Setting("bitflip", portals, 1, 9)) for portals in (0, 1))
    assert float(exact["over_ptas"]) == 1 < float(restricted["over_ptas"])


def test_proofs(script, code):
    assert script("proofs").measure(code, 64)["proved"] == 1


def test_rare(script, code):
    rare = script("rare", COVERED=[("ptas", code, 2000, False)], TIMED=[("ptas", code, 50)], SEEDS=2)
    row = next(rare.coverage(None))
    assert row["mean"] == pytest.approx(row["true"], rel=0.2)
    assert next(rare.precision(argparse.Namespace(seconds=60)))["reliable"]


def test_resources(script, code):
    assert script("resources").work("ptas", code, 64, 1, 0)["peak_mb"] > 50


def test_speed(script, code):
    speed = script("speed", FASTEST_PEER="restriction", GAP_CODES=[code])
    (row,) = speed.measure(code, "ptas", (), 0.01)
    assert 0.05 < row["failures"] / row["shots"] < 0.12
    assert speed.plot([row]).axes
    assert next(speed.post_selection(0.01))["over_gap_alone"] > 0


def test_splitting(script, code):
    row = next(script("splitting", COVERED=[("ptas", code)], SEEDS=2).coverage())
    assert row["mean"] == pytest.approx(row["true"], rel=0.2)


def test_strips(script, code):
    row = next(script("strips", FLOORS=[(code, 2000)]).floors(None))
    assert row["failures"] == pytest.approx(row["own_chances"], rel=0.3)


def test_unequal(script):
    unequal = script("unequal", SMALL_SHOTS=32, TURNS=1, LARGE=[(11, 16)])
    row = next(unequal.beside_exact(list(unequal.FAMILIES)))
    assert float(row["optimum"]) <= float(row["expected"]) < 32
    assert next(unequal.large(list(unequal.FAMILIES)))["too_heavy"] == 0
    assert next(unequal.dp_speed((5,)))["ratio"] > 0
