import pickle
import subprocess
import sys

import numpy as np
import pytest
import stim

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.methods.matching.graph import RestrictedLattice
from colour_ptas.methods.matching.sectors import Sectors
from colour_ptas.model import Model
from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.model.lattice import recognise
from colour_ptas.model.shots import UnexplainedShot
from colour_ptas.rewriting.heralds import find_heralded_qubits
from colour_ptas.tools.baselines import sinter as adapters
from colour_ptas.tools.baselines.concatenated import Concatenated, TwoStages
from colour_ptas.tools.baselines.restriction import Fans, Restriction

from support import lattice_models as models
from support import oracles

each_solver = pytest.mark.parametrize("solver", [Restriction, Concatenated])
each_decoder = pytest.mark.parametrize(
    "decoder", [adapters.RestrictionDecoder(), adapters.ConcatMwpmDecoder()], ids=["restriction", "concat"]
)

CODES = {
    "triangle": models.bitflip(9),
    "depolarising": models.depolarising(models.bitflip(7)),
    "three triangles": np.kron(np.eye(3), models.bitflip(7)),
    "6.6.6 torus": models.hexagonal_torus(6),
    "4.8.8 torus": models.depolarising(models.square_octagon_torus(4)),
}


def build(solver, model):
    return solver(model, recognise(model))


def predict(decoder, dem, shots):
    return decoder.compile_decoder_for_dem(dem=dem).decode_shots_bit_packed(
        bit_packed_detection_event_data=shots
    )


def sample(distance, p, shots, noise="bitflip"):
    dem = circuit_dem(code_capacity_circuit(distance, p, noise=noise))
    return dem, *dem.compile_sampler(seed=distance).sample(shots, bit_packed=True)[:2]


@each_solver
@pytest.mark.parametrize("name", CODES)
def test_corrections_give_the_syndrome_and_single_errors_are_found(solver, name):
    model = models.model_of(models.shuffled(CODES[name], 0))
    decoder = build(solver, model)
    _, syndromes = oracles.sample_syndromes(model.checks, 0.1, 200, 0)
    assert (oracles.syndromes_of(model.checks, decoder.solve(syndromes)) == syndromes).all()
    singles = np.eye(model.num_mechanisms, dtype=bool)
    assert (decoder.solve(oracles.syndromes_of(model.checks, singles)) == singles).all()


@each_solver
def test_a_model_with_missing_faces_is_refused_at_once_or_always_decoded(solver):
    rng, decoded = np.random.default_rng(0), 0
    for trial in range(60):
        checks = CODES["triangle" if trial % 3 else "6.6.6 torus"]
        model = models.model_of(checks[:, rng.random(checks.shape[1]) > 0.02 + trial / 300])
        try:
            decoder = build(solver, model)
        except ValueError as error:
            assert "matching baselines need" in str(error)
            continue
        _, syndromes = oracles.sample_syndromes(model.checks, 0.2, 50, trial)
        assert (oracles.syndromes_of(model.checks, decoder.solve(syndromes)) == syndromes).all()
        decoded += 1
    assert decoded >= 20


@pytest.mark.parametrize("colour", range(3))
def test_both_lifts_are_the_lightest_with_their_edges(colour):
    rng = np.random.default_rng(colour)
    model = models.model_of(models.bitflip(5), rng.uniform(0.1, 3, 19))
    (code,) = Sectors(model, recognise(model)).codes
    faces = rng.random((100, 19)) < 0.3

    def matrix(rows):
        return np.arange(rows.max() + 1)[:, None] == rows

    def assert_lightest(lifted, constraints):
        wanted = oracles.syndromes_of(constraints, faces)
        assert (oracles.syndromes_of(constraints, lifted) == wanted).all()
        symptoms, totals = oracles.every_error_set(constraints, code.weights)
        best = [totals[symptoms == target].min() for target in oracles.as_integers(wanted)]
        assert lifted @ code.weights == pytest.approx(best, abs=1e-4)

    edges = [RestrictedLattice(code, c).edge_of_face for c in range(3)]
    nodes = np.any([code.face_checks[:, c] == np.arange(9)[:, None] for c in range(3)], axis=0)
    opposite = matrix(edges.pop(colour))
    lifted = TwoStages(code, colour).lift(*(oracles.syndromes_of(m, faces) for m in (nodes, opposite)))
    assert_lightest(lifted, np.vstack([nodes, opposite]))

    spokes = np.stack([edges[0], np.where(edges[1] < 0, -1, edges[1] + edges[0].max() + 1)], axis=1)
    around = np.vstack([matrix(edges[0]), matrix(edges[1])])
    assert_lightest(Fans(code, colour, spokes).lift(oracles.syndromes_of(around, faces)), around)


@each_solver
def test_weights_steer_the_correction(solver):
    side = np.isin(np.arange(61), models.triangle(9).side_faces(0))
    error = side & (np.cumsum(side) <= 7)
    syndrome = oracles.syndromes_of(models.bitflip(9), error[None])
    assert (build(solver, models.model_of(models.bitflip(9))).solve(syndrome) == side ^ error).all()
    for heavy in 5, 1e12:
        weighted = models.model_of(models.bitflip(9), np.where(error, 0.1, heavy))
        assert (build(solver, weighted).solve(syndrome) == error).all()


def test_each_sector_has_the_marginal_probability():
    model = Model.from_dem(sample(5, 0.12, 0, "depolarising")[0])
    for code in Sectors(model, recognise(model)).codes:
        assert code.weights == pytest.approx(np.log(0.92 / 0.08))


@pytest.mark.parametrize(
    ("decoder", "p"), [(adapters.RestrictionDecoder(), 0.07), (adapters.ConcatMwpmDecoder(), 0.075)]
)
def test_a_larger_code_fails_less(decoder, p):
    failures = []
    for distance in 11, 25:
        dem, shots, flips = sample(distance, p, 4000)
        failures.append(np.count_nonzero(predict(decoder, dem, shots) != flips))
    assert failures[1] < failures[0] < 320


@each_solver
def test_an_answer_depends_only_on_its_shot(solver):
    decoder = build(solver, models.model_of(CODES["depolarising"]))
    _, syndromes = oracles.sample_syndromes(CODES["depolarising"], 0.08, 300, 1)
    chosen = decoder.solve(syndromes)
    copy = pickle.loads(pickle.dumps(decoder))
    assert (copy.solve(syndromes[::-1])[::-1] == chosen).all()
    assert (np.vstack([decoder.solve(row[None]) for row in syndromes[:30]]) == chosen[:30]).all()


@each_decoder
def test_odd_batches(decoder, monkeypatch):
    dem, shots, _ = sample(7, 0.1, 50, "depolarising")
    expected = predict(decoder, dem, shots)
    monkeypatch.setattr(adapters, "_CHUNK_BITS", 1000)
    shots.flags.writeable = False
    assert (predict(decoder, dem, shots) == expected).all()
    assert (predict(decoder, dem, shots[::2]) == expected[::2]).all()
    assert (predict(decoder, dem, np.asfortranarray(shots)) == expected).all()
    assert predict(decoder, dem, shots[:0]).shape == (0, 1)
    for bad in shots[:, 1:], shots.astype(np.int64), shots[0]:
        with pytest.raises(ValueError, match=r"Expected bit-packed uint8 shots of shape \(shots, 5\)"):
            predict(decoder, dem, bad)


@each_decoder
def test_an_unexplained_shot_is_named(decoder, monkeypatch):
    monkeypatch.setattr(adapters, "_CHUNK_BITS", 50)
    dem = sample(5, 0.1, 0)[0] + stim.DetectorErrorModel("detector D9")
    shots = np.zeros((9, 2), dtype=np.uint8)
    shots[7, 1] = 2
    with pytest.raises(ValueError, match="shot 7"):
        predict(decoder, dem, shots)


@each_solver
def test_a_lone_defect_on_a_torus_is_unexplained(solver):
    syndromes = np.zeros((3, 36), dtype=bool)
    syndromes[2, 5] = True
    with pytest.raises(UnexplainedShot, match="shot 2"):
        build(solver, models.model_of(CODES["6.6.6 torus"])).solve(syndromes)


@each_decoder
@pytest.mark.parametrize(
    ("text", "shot", "expected"),
    [
        ("", [], []),
        ("error(0.1) L0", [], [0]),
        ("error(0.9) L1", [], [2]),
        ("detector D2\nlogical_observable L0", [0], [0]),
        ("error(0.1) D0", [1], []),
        ("error(1) D0 L0\nerror(0.1) D0 L1", [0], [3]),
        ("error(0.5) D0 L70", [1], [0] * 8 + [64]),
    ],
)
def test_degenerate_models(decoder, text, shot, expected):
    predictions = predict(decoder, stim.DetectorErrorModel(text), np.array([shot], dtype=np.uint8))
    assert predictions.dtype == np.uint8
    assert predictions.tolist() == [expected]


@each_decoder
@pytest.mark.parametrize("noise", ["before_measure_flip_probability", "after_clifford_depolarization"])
def test_noisy_measurements_are_refused(decoder, noise):
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=4, before_round_data_depolarization=0.01, **{noise: 0.01}
    )
    with pytest.raises(ValueError, match="colour code with perfect measurements"):
        decoder.compile_decoder_for_dem(dem=circuit_dem(circuit))


@each_decoder
@pytest.mark.parametrize("rounds", [4, 5, 6])
def test_several_noisy_rounds_are_named(decoder, rounds):
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=rounds, before_round_data_depolarization=0.01
    )
    with pytest.raises(ValueError, match="several noisy rounds"):
        decoder.compile_decoder_for_dem(dem=circuit_dem(circuit))


def heralded(channel, qubits, noise, p):
    """Return a d=5 model with a heralded channel, and its first herald. Heralds come last."""
    circuit = code_capacity_circuit(5, p, noise=noise)
    first, second = (index for index, item in enumerate(circuit) if item.name == "TICK")
    before = circuit[:first].num_measurements
    result = circuit[:second] + stim.Circuit(f"{channel} {' '.join(map(str, qubits))}")
    for item in circuit[second:]:
        targets = item.targets_copy()
        if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [stim.target_rec(t.value - len(qubits) * (t.value < -before)) for t in targets]
        result.append(item.name, targets, item.gate_args_copy())
    for index in range(len(qubits)):
        result.append("DETECTOR", [stim.target_rec(index - len(qubits) - before)])
    return circuit_dem(result), circuit.num_detectors


@each_decoder
@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
@pytest.mark.parametrize("channel", ["HERALDED_ERASE(0.2)", "HERALDED_PAULI_CHANNEL_1(0, 0.1, 0.1, 0.1)"])
def test_heralds_are_refused_and_named(decoder, noise, channel):
    for p in 0, 0.01:
        with pytest.raises(ValueError, match="has heralds"):
            decoder.compile_decoder_for_dem(dem=heralded(channel, range(19), noise, p)[0])
    for qubit in range(19):
        dem, herald = heralded(channel, [qubit], noise, 0.01)
        with pytest.raises(ValueError, match=rf"has heralds .*\(D{herald}\)"):
            decoder.compile_decoder_for_dem(dem=dem)


@each_solver
def test_the_checks_of_steane_codes_are_no_heralds(solver):
    checks = np.kron(np.eye(3), models.bitflip(3))
    singles = np.eye(21, dtype=bool)
    decoder = build(solver, models.model_of(checks))
    assert (decoder.solve(oracles.syndromes_of(checks, singles)) == singles).all()


@pytest.mark.parametrize("missing", range(7))
def test_a_missing_face_makes_no_herald(missing):
    model = models.model_of(np.delete(models.bitflip(3), missing, axis=1))
    assert find_heralded_qubits(model) == []


@each_solver
def test_a_lattice_without_three_colours_is_refused(solver):
    with pytest.raises(ValueError, match="three-colouring"):
        build(solver, models.model_of(models.hexagonal_torus(5)))


def test_the_adapters_do_not_load_pymatching():
    script = "import sys, colour_ptas.tools.baselines.sinter; sys.exit('pymatching' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
