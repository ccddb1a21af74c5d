import numpy as np
from colour_ptas.methods.search.belief_propagation import new_lanes

from colour_ptas.runtime import singles
from colour_ptas.runtime.jit import kernel
from colour_ptas.runtime.lanes import Singles, load, row_address, store


@kernel
def apply_all(inputs, out):
    a, b = load(Singles(), row_address(inputs, 0)), load(Singles(), row_address(inputs, 1))
    arithmetic = a + b, a - b, a * b, a / b, 1 - a, a * 0.1, a * b + a, singles.filled(3)
    others = singles.minimum(a, b), singles.maximum(a, 0), singles.times_sign(a, b), singles.magnitude(a)
    for row, value in enumerate((*arithmetic, *others, singles.exp2(a), singles.log2(singles.magnitude(b)))):
        store(row_address(out, row), value)


def test_operations_round_as_numpys_do_and_logarithms_are_straight_between_powers_of_two():
    rng, inputs, out = np.random.default_rng(0), new_lanes(2), new_lanes(14)
    exponents = np.arange(-40, 41)
    for _ in range(100):
        inputs[:] = rng.uniform(-36, 36, inputs.shape)
        inputs[:, 0] = rng.integers(-36, 37), 2.0 ** rng.integers(-36, 37)
        apply_all(inputs, out)
        a, b = inputs
        arithmetic = a + b, a - b, a * b, a / b, 1 - a, a * np.float32(0.1), a * b + a, np.full_like(a, 3)
        assert (out[:8] == arithmetic).all()
        assert (out[8:12] == [np.minimum(a, b), np.maximum(a, 0), a * np.sign(b), abs(a)]).all()
        np.testing.assert_allclose(out[12], np.interp(a, exponents, 2.0**exponents), rtol=1e-6)
        np.testing.assert_allclose(out[13], np.interp(abs(b), 2.0**exponents, exponents), atol=1e-5)
        assert (out[12, 0], 2 ** float(out[13, 0])) == (2 ** float(a[0]), b[0])
