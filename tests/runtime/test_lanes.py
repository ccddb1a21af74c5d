import numba
import numpy as np

from colour_ptas.methods.windows.multipliers import empty_lanes
from colour_ptas.runtime.lanes import SoftMin, fraction, load, row_address, store


@numba.njit
def scale_rows(rows, factor):
    for row in range(len(rows)):
        store(row_address(rows, row), fraction(load(SoftMin(0), row_address(rows, row)), factor))


def test_a_fraction_of_every_short_integer_is_rounded_half_up():
    values = np.arange(-(2**15), 2**15)
    rows = empty_lanes(1, 2**16)[0]
    for factor in (0, 1, 10_922, 2**14, 2**15 - 1, -(2**14), -(2**15)):
        rows[:] = values[:, None]
        scale_rows(rows, factor)
        expected = ((values * factor + 2**14) // 2**15).astype(np.int16)
        assert (rows == expected[:, None]).all()
