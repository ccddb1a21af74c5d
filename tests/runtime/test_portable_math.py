import numba
import numpy as np
import pytest

from colour_ptas.methods.dp import planner
from colour_ptas.runtime import portable_math

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", [*RNG.uniform(-700, 700, 2000), *RNG.normal(size=2000), -np.inf, np.inf, -800, 0, np.nan]),
        ("log", [*10 ** RNG.uniform(-323, 308, 2000), *RNG.uniform(0.5, 2, 2000), 0, 1, np.inf, np.nan]),
        ("log1p", [*10 ** RNG.uniform(-300, 5, 2000), *RNG.uniform(-1, 1, 2000), -1, 0, np.inf]),
    ],
)
def test_each_function_agrees_with_numpy(name, values):
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(values)
    np.testing.assert_allclose(getattr(portable_math, name)(values), expected, rtol=1e-15)


def test_the_planners_logarithm_is_accurate():
    log = numba.njit(lambda x: planner._log(x))
    for x in [
        1.0,
        0.5**0.5,
        2**0.5,
        *np.exp(np.random.default_rng(0).uniform(-700, 700, 200)),
        *np.linspace(0.5, 2, 200),
    ]:
        assert log(x) == pytest.approx(np.log(x), rel=1e-11, abs=1e-15)
