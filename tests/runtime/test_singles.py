import numpy as np

from colour_ptas.runtime import singles
from colour_ptas.runtime.jit import kernel
from colour_ptas.runtime.lanes import Singles, load, new_lanes, row_address, store


@kernel
def apply_all(inputs, out):
    a, b = load(Singles(), row_address(inputs, 0)), load(Singles(), row_address(inputs, 1))
    arithmetic = a + b, a - b, a * b, a / b, 1 - a, a * 0.1, a * b + a, singles.filled(3)
    for row, value in enumerate((*arithmetic, singles.maximum(a, 0), singles.exp2(a), singles.log2(b))):
        store(row_address(out, row), value)


def test_operations_round_as_numpys_do_and_logarithms_are_straight_between_powers_of_two():
    rng, inputs, out = np.random.default_rng(0), new_lanes(2, np.float32), new_lanes(11, np.float32)
    exponents = np.arange(-40, 41)
    for _ in range(100):
        inputs[:] = rng.uniform(-36, 36, inputs.shape)
        inputs[1] = abs(inputs[1])
        inputs[:, 0] = rng.integers(-36, 37), 2.0 ** rng.integers(-36, 37)
        apply_all(inputs, out)
        a, b = inputs
        arithmetic = a + b, a - b, a * b, a / b, 1 - a, a * np.float32(0.1), a * b + a, np.full_like(a, 3)
        assert (out[:8] == arithmetic).all()
        assert (out[8] == np.maximum(a, 0)).all()
        np.testing.assert_allclose(out[9], np.interp(a, exponents, 2.0**exponents), rtol=1e-6)
        np.testing.assert_allclose(out[10], np.interp(b, 2.0**exponents, exponents), atol=1e-5)
        assert (out[9, 0], 2 ** float(out[10, 0])) == (2 ** float(a[0]), b[0])
