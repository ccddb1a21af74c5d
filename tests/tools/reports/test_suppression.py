import math

import numpy as np
import pytest

from colour_ptas import FailureRate
from colour_ptas.tools.reports.plots import lambda_figure, report_figure
from colour_ptas.tools.reports.rates import Rate, WeightedRate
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
        assert fit.need(target) == (distance, distance, distance, distance > 21)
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
