import pytest
import stim

from colour_ptas.model.error_lines import check_size, count_paulis, estimate_flips

ROUND = "X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\n"


def repeat(count, body):
    return f"REPEAT {count} {{\n{body}\n}}\n"


@pytest.mark.parametrize(
    "text",
    [
        repeat(30_000, ROUND),
        repeat(300_000, ROUND),
        repeat(200, repeat(150, ROUND)),
        ROUND * 12_000,
        repeat(30_000, "DEPOLARIZE2(0.1) 0 1\nMPP Z0*Z1\nDETECTOR rec[-1]"),
        repeat(30_000, "HERALDED_ERASE(0.1) 0\nM 0\nDETECTOR rec[-1]"),
        repeat(30_000, "E(0.1) X0\nM 0") + "".join(f"DETECTOR rec[-{i}]\n" for i in range(1, 30_001)),
    ],
    ids=["repeated", "longer", "nested", "written out", "two qubits", "heralded", "detectors last"],
)
def test_a_circuit_with_a_quadratic_model_is_refused(text):
    with pytest.raises(ValueError, match="error model would be too large"):
        check_size(stim.Circuit(text))


@pytest.mark.parametrize(("rounds", "tolerance"), [(30, 0), (30_000, 0.05)])
def test_the_estimate_matches_the_sum(rounds, tolerance):
    circuit = stim.Circuit(ROUND + repeat(rounds // 10, repeat(10, ROUND)))
    assert count_paulis(circuit) == rounds + 1
    exact = (rounds + 1) * (rounds + 2) // 2
    assert estimate_flips(circuit, rounds + 1) == pytest.approx(exact, rel=tolerance)


def test_a_long_memory_is_far_inside_the_limit():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=11, rounds=300, after_clifford_depolarization=0.001
    )
    check_size(circuit)
    paulis = count_paulis(circuit)
    assert paulis < estimate_flips(circuit, paulis) < 10 * paulis
