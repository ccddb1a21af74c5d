import numpy as np
import pytest
from scipy import special

from colour_ptas.tools.reports.rates import Rate
from colour_ptas.tools.reports.table import report_text
from colour_ptas.tools.reports.threshold import NoThreshold, fit_threshold

THRESHOLD, NU = 0.1023, 1.5
GRID = (0.05, 0.07, 0.085, 0.09, 0.095, 0.1, 0.105, 0.11, 0.12)


def synthetic(
    seed, *, shots=20_000, distances=(9, 13, 17, 21), grid=GRID, drift=0.0, max_errors=None, bent=False
):
    """Rates on a scaling curve that is not of the fitted form: a probit that levels off at one half."""
    rng = np.random.default_rng(seed)
    rates = []
    for d in distances:
        for p in grid:
            gap = THRESHOLD * np.log(p / THRESHOLD) if bent else p - THRESHOLD
            true = special.ndtr(-0.6 + 5 * (gap + drift / d**2) * d ** (1 / NU)) / 2
            if max_errors:
                taken, errors = max_errors + int(rng.negative_binomial(max_errors, true)), max_errors
            else:
                taken, errors = shots, int(rng.binomial(shots, true))
            rates.append(Rate("ptas", "bitflip", d, p, taken, errors, 1e-6))
    return rates


def test_many_shots_give_the_known_threshold_and_exponent():
    fit = fit_threshold(synthetic(0, shots=3_000_000))
    assert fit.p == pytest.approx(THRESHOLD, abs=1.5e-4)
    assert fit.error < 1e-4
    assert fit.nu == pytest.approx(NU, abs=0.03)
    assert fit.window == (0.085, 0.12)
    assert not fit.is_poor


@pytest.mark.parametrize(
    "options", [{"bent": True, "shots": 200_000}, {"max_errors": 2000, "grid": np.arange(5, 13) / 100}]
)
def test_the_uncertainty_covers_the_truth_as_often_as_it_claims(options):
    fits = [fit_threshold(synthetic(seed, **options)) for seed in range(200)]
    pulls = np.array([(fit.p - THRESHOLD) / fit.error for fit in fits])
    assert 0.60 < np.mean(np.abs(pulls) < 1) < 0.82
    assert np.mean(np.abs(pulls) < 2) > 0.91
    assert abs(pulls.mean()) < 0.25
    assert np.mean([fit.is_poor for fit in fits]) < 0.05


def test_curves_that_do_not_cross_at_one_point_are_called_a_poor_fit():
    rates = synthetic(1, shots=1_000_000, distances=(5, 9, 13, 17), drift=0.4)
    assert fit_threshold(rates).is_poor
    text = report_text(rates)
    assert "POOR FIT" in text
    assert "without d=5" in text


def test_a_report_says_when_the_larger_codes_alone_give_no_fit():
    rates = synthetic(1, shots=100_000, distances=(5, 17)) + synthetic(2, shots=20, distances=(21,))
    assert "no fit without d=5" in report_text(rates)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"grid": (0.05, 0.06, 0.07, 0.08)}, "do not bracket.*Add a higher p"),
        ({"grid": (0.12, 0.13, 0.14, 0.15)}, "do not bracket.*Add a lower p"),
        ({"grid": (0.101, 0.102, 0.103), "shots": 100}, "do not bracket.*more shots"),
        ({"distances": (9,)}, "two or more distances"),
        ({"grid": (0.08, 0.12)}, "between p=0.08 and p=0.12.*three probabilities"),
    ],
)
def test_data_without_a_threshold_say_why(options, reason):
    with pytest.raises(NoThreshold, match=reason):
        fit_threshold(synthetic(2, **options))


def test_short_runs_without_failures_are_no_sign_of_a_crossing():
    sparse = [
        Rate("ptas", "bitflip", d, p, shots, errors, 1e-6)
        for p, last in ((0.001, 0), (0.002, 1))
        for d, shots, errors in ((9, 10**7, 2 * last), (13, 10**5, 0), (21, 64, 0))
    ]
    assert fit_threshold([*sparse, *synthetic(3)]) == fit_threshold(synthetic(3))


def test_two_distances_are_flagged():
    assert "two distances only" in report_text(synthetic(4, distances=(9, 21)))
