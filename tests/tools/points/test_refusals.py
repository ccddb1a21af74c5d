import pytest

from colour_ptas.methods.dp.plan import MAX_ADDITIONS, TooWide
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.model import Model
from colour_ptas.tools.decoders.lookup import find_decoder
from colour_ptas.tools.points import grid
from colour_ptas.tools.points.grid import GridPoint
from colour_ptas.tools.points.refusals import early_refusal

from support.command_line import run


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("worst_case --distances 501", "past distance 35"),
        ("worst_case --distances 19 --noise depolarising", "past distance 17"),
        ("worst_case --distances 3 --noise phenomenological --rounds 90000", "not 899,997"),
        ("sweep --distances 501 --decoders ptas-ml", "past distance 35"),
        ("sweep --distances 501 --decoders ptas-m1", "32,768 faces"),
        (
            "sweep --distances 81 --decoders restriction ptas-m4 --noise phenomenological",
            "perfect measurements",
        ),
    ],
)
def test_a_hopeless_point_is_never_built(words, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(grid, "_built", lambda *_: pytest.fail("A circuit was built."))
    result = run(*words.split())
    assert result.status == 1
    assert cause in result.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("decoder", ["restriction", "concat-mwpm", "ptas-m1"])
@pytest.mark.parametrize(
    ("noise", "rounds"), [("depolarising", None), ("phenomenological", 1), ("phenomenological", 2)]
)
def test_early_refusals_are_those_of_the_decoders(decoder, noise, rounds):
    point = GridPoint(decoder, noise, 5, 0.05, rounds)
    try:
        find_decoder(decoder).compile_decoder_for_dem(dem=point.task().detector_error_model)
    except ValueError:
        assert early_refusal(point)
    else:
        assert early_refusal(point) is None


@pytest.mark.parametrize(("noise", "reach"), [("bitflip", 35), ("depolarising", 17)])
def test_the_documented_reach_is_the_last_distance_that_is_planned_and_let_through(noise, reach):
    def plan(point):
        model = Model.from_dem(point.task().detector_error_model)
        return find_plan(model.checks, model.flips)

    last, past = (GridPoint("ptas", noise, distance, 0.01) for distance in (reach, reach + 2))
    assert plan(last).additions <= MAX_ADDITIONS
    assert early_refusal(last, kind="worst_case") is None
    with pytest.raises(TooWide):
        plan(past)
    assert f"past distance {reach}" in early_refusal(past, kind="worst_case")
    assert early_refusal(past) is None
