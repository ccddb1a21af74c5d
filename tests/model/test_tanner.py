import numba
import numpy as np
import pytest

from colour_ptas.model.tanner import list_differences


@numba.njit
def differences(a, b, out):
    return out[: list_differences(a, b, out)]


@pytest.mark.parametrize("steps", [(1, 1), (2, 1), (1, 3), (-1, 1)], ids=str)
def test_differences_are_right_whether_or_not_the_arrays_are_contiguous(steps):
    a, b = (np.random.default_rng(abs(step) + 7 * side).random(600) < 0.3 for side, step in enumerate(steps))
    a, b = a[:: steps[0]][:200], b[:: steps[1]][:200]
    assert differences(a, b, np.empty(200, np.uint32)).tolist() == np.flatnonzero(a != b).tolist()
