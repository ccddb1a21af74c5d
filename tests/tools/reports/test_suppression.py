import dataclasses
import math
import re

import numpy as np
import pytest
import sinter

from colour_ptas import FailureRate
from colour_ptas.tools.reports.plots import lambda_figure, report_figure
from colour_ptas.tools.reports.rates import Rate, WeightedRate, gather
from colour_ptas.tools.reports.suppression import fit_suppression
from colour_ptas.tools.reports.table import report_text


def true_rate(distance):
    return 0.1 * 4 ** (-distance / 2)


def weighted(distance, rate, error=0.05, reliable=True):
    estimate = FailureRate(rate, error * rate, error**-2, reliable, 1000, (0, 1))
    return WeightedRate("ptas", "bitflip", distance, 0.01, 1000, 500, 0, estimate=estimate)


def counted(distance, errors, shots=10**6):
    return Rate("ptas", "bitflip", distance, 0.01, shots, int(errors), 1e-6)


def mixed(rng):
    plain = [counted(d, rng.binomial(10**6, true_rate(d))) for d in (5, 7, 9)]
    return plain + [weighted(d, true_rate(d) * rng.normal(1, 0.05)) for d in (9, 15)]


def test_the_error_of_lambda_covers_the_truth_as_often_as_it_claims():
    fits = [fit_suppression(mixed(np.random.default_rng(seed)))[0] for seed in range(300)]
    pulls = np.array([(fit.factor - 4) / fit.error for fit in fits])
    assert 0.62 < np.mean(abs(pulls) < 1) < 0.82
    assert abs(pulls.mean()) < 0.2
    assert np.mean([fit.is_poor for fit in fits]) < 0.04


def test_the_distance_for_a_target_is_the_least_odd_one_that_reaches_it():
    (fit,) = fit_suppression([weighted(d, true_rate(d), 0.001) for d in (5, 11, 21)])
    for target in 1e-12, 3e-13, 1e-5, 1e-30:
        distance = next(d for d in range(3, 200, 2) if true_rate(d) <= target)
        assert fit.need(target)[:4] == (distance, distance, distance, distance > 21)
    assert fit.need(1e-12).qubits == 1027
    assert fit.need(0.5).distance == 3


def test_unreliable_rates_and_rising_curves_give_no_fit():
    good = [weighted(d, true_rate(d)) for d in (5, 7, 9)]
    with_bad = [*good, weighted(21, 1e-30, reliable=False), counted(11, 3, 10**9), counted(13, 0)]
    assert fit_suppression(with_bad) == fit_suppression(good) != []
    assert not fit_suppression([*with_bad[1:], counted(9, 200)])
    assert not fit_suppression([counted(d, 1000 * d) for d in (5, 7, 9)])
    assert "Lambda needs reliable rates at three distances" in report_text(with_bad[1:], target_rate=1e-12)


def test_the_table_and_the_plots_mark_extrapolation_and_a_poor_fit():
    straight = [weighted(d, true_rate(d)) for d in (5, 11, 21)]
    assert report_text(straight, target_rate=1e-12).splitlines()[-1].split()[2:] == (
        ["4.000", "+-", "0.035", "0.0/1", "5", "to", "21", "37", "1,027", "extrapolated"]
    )
    assert "extrapolated" not in report_text(straight, target_rate=1e-5)
    bent = [weighted(d, math.exp(-(d**1.5) / 5)) for d in (5, 11, 21)]
    assert "POOR FIT" in report_text(bent)
    for figure in report_figure(bent, target_rate=1e-12), lambda_figure(bent, 1e-12):
        (axes,) = [each for each in figure.axes if each.get_xlabel() == "distance d"]
        label = axes.get_legend().get_texts()[0].get_text()
        assert "(poor fit)" in label
        assert "qubits (extrapolated)" in label
    with pytest.raises(ValueError, match="three distances"):
        lambda_figure(straight[:2], None)


def memories(per_shot, *, per_round=False, p=0.01):
    """Take the failures per shot at each distance, of a memory with d rounds."""
    terms = {"p": p, "noise": "phenomenological"}
    rows = [
        sinter.TaskStats(f"{d} {p}", "ptas", terms | {"d": d, "r": d}, 10**7, round(10**7 * rate))
        for d, rate in per_shot.items()
    ]
    return gather(rows, per_round=per_round)


def test_failures_that_fall_only_per_round_give_no_lambda():
    rates = memories({5: 0.119, 9: 0.152, 11: 0.163}, per_round=True)
    assert rates[0].value > 1.2 * rates[1].value > 1.3 * rates[2].value
    assert not fit_suppression(rates)
    assert "failures per shot clearly fall" in " ".join(report_text(rates, target_rate=1e-9).split())


def test_failures_that_turn_up_again_give_no_lambda():
    falling = {3: 0.2, 5: 0.14, 7: 0.1, 9: 0.08, 11: 0.07}
    assert fit_suppression(memories(falling))
    assert not fit_suppression(memories(falling | {13: 0.075}))


def test_small_codes_give_no_lambda_above_the_threshold_of_large_ones():
    small = memories({3: 0.4, 5: 0.38, 7: 0.36}, p=0.035)
    assert fit_suppression(small + memories({11: 0.2, 21: 0.1}, p=0.03))
    assert not fit_suppression(small + memories({11: 0.2, 21: 0.3}, p=0.03))


def test_lambda_names_its_unit_and_is_also_given_per_round_where_the_rounds_grow():
    per_shot = {d: (1 - (1 - 2 * 0.024 * 4 ** (-d / 2)) ** d) / 2 for d in (3, 5, 7)}
    rates = memories(per_shot)
    assert [(fit.unit, round(fit.factor, 2)) for fit in fit_suppression(rates)] == [
        ("shot", 2.54),
        ("round", 4),
    ]
    assert re.search(
        r"Lambda per shot .* d for 1e-09 per shot .* 2\.54 .*Lambda per round .* 4\.00",
        report_text(rates, target_rate=1e-9),
        flags=re.DOTALL,
    )
    for figure in report_figure(rates), lambda_figure(rates, None):
        (axes,) = [each for each in figure.axes if each.get_xlabel() == "distance d"]
        label = axes.get_legend().get_texts()[0].get_text()
        assert re.fullmatch(
            r"ptas: Λ = 2\.54 ± \S+ per shot \(poor fit\)\nΛ = 4\.00\d ± \S+ per round", label
        )
    assert [fit.unit for fit in fit_suppression(memories(per_shot, per_round=True))] == ["round"]
    assert [fit.unit for fit in fit_suppression([dataclasses.replace(rate, rounds=3) for rate in rates])] == [
        "shot"
    ]
