"""Imperfect codes take the routes of whole ones, and give answers as good, in the user's own terms."""

import numpy as np
import pytest
import scipy.sparse
import scipy.special
import stim

import colour_ptas
from colour_ptas import Decoder, code_capacity_circuit, phenomenological_circuit
from colour_ptas.ladder.structure import Structure
from colour_ptas.model import Model
from colour_ptas.model.error_lines import circuit_dem, read_check_matrix, read_dem
from colour_ptas.rewriting import basis
from colour_ptas.rewriting.heralds import find_heralded_qubits
from colour_ptas.rewriting.rewritten import RewrittenModel

from support import devices
from support.ladders import hold_back_the_dp, use_small_windows
from support.planar_codes import hexagonal_rectangle, logicals_of, square_octagon_triangle

pytestmark = pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
APPROXIMATE = {"maximum_likelihood": "approximate"}


def plain_form(checks, flips, p=0.05):
    model = Model.from_lines(read_check_matrix(checks, None, p, flips)).without_idle_detectors()
    written = Structure(RewrittenModel(model).plain)
    return written.restored or written


def test_any_dead_qubit_and_any_two_side_by_side_are_put_back():
    checks, logicals = devices.triangle_matrices(13)
    rng, touching = np.random.default_rng(0), np.argwhere(np.triu(checks.T.astype(int) @ checks, 1))
    for qubits in [*np.arange(0, checks.shape[1], 2)[:, None], *rng.permutation(touching)[:60]]:
        dead = np.isin(np.arange(checks.shape[1]), qubits)
        found = plain_form(*devices.merged(checks, logicals, dead, rng))
        assert found.lattice.triangle.distance == 13, qubits
        assert found.restoration.dead == len(qubits)


@pytest.mark.parametrize("sectors", [1, 2])
@pytest.mark.parametrize(
    "checks",
    [devices.triangle_matrices(25)[0], square_octagon_triangle(12), hexagonal_rectangle(7, 7)],
    ids=["6.6.6", "4.8.8", "rectangle"],
)
def test_codes_with_every_kind_of_fault_at_once_are_planar(checks, sectors):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        fates = rng.random(checks.shape[1])
        halves = [devices.merged(checks, logicals_of(checks), fates < 0.01, rng) for _ in range(sectors)]
        p = np.tile(np.where(fates > 0.98, 0, 0.03), (2 * sectors - 1, 1))
        p[1:, abs(fates - 0.5) < 0.01], p[:-1, abs(fates - 0.6) < 0.01] = 0, 0
        matrices = [scipy.sparse.block_diag(each, format="csr") for each in zip(*halves, strict=True)]
        detectors, flips = (each @ devices.with_paulis(np.eye(len(fates)), sectors) for each in matrices)
        found = plain_form(detectors[rng.permutation(detectors.shape[0])], flips, p.ravel())
        assert found.class_strips.code.checks.shape == checks.shape


def lost_qubits(sectors, share_dead, share_noiseless):
    rng, (checks, logicals) = np.random.default_rng(1), devices.triangle_matrices(17 if sectors == 1 else 11)
    fates = rng.permutation(checks.shape[1]) / checks.shape[1]
    summed, logicals = devices.merged(checks, logicals, fates < share_dead, rng)
    p = np.where(
        fates >= 1 - share_noiseless, 0, devices.independent(0.09 if sectors == 1 else 0.15, sectors)
    )
    matrices = (devices.with_paulis(each, sectors) for each in (summed, logicals))
    dem = devices.dem_of(*matrices, np.tile(p * (fates >= share_dead), 2 * sectors - 1))
    return dem, dem.compile_sampler(seed=0).sample(600)[0]


def heralded(noise, channel, step=1, p=0.05):
    plain = code_capacity_circuit(17 if noise == "bitflip" else 11, p, noise=noise)
    circuit = devices.with_channel(plain, channel, range(0, plain.num_qubits - 1, step))
    return circuit_dem(circuit), circuit.compile_detector_sampler(seed=0).sample(600)


MODELS = {
    "dead": lambda: lost_qubits(1, 0.02, 0),
    "noiseless": lambda: lost_qubits(1, 0, 0.05),
    "dead and noiseless, with Y": lambda: lost_qubits(2, 0.02, 0.03),
    "erasures": lambda: heralded("bitflip", "HERALDED_ERASE(0.25)"),
    "erasures alone": lambda: heralded("depolarising", "HERALDED_ERASE(0.45)", p=0),
    "erasures on some, with Y": lambda: heralded("depolarising", "HERALDED_ERASE(0.3)", 3, 0.12),
    "biased erasures": lambda: heralded("depolarising", "HERALDED_PAULI_CHANNEL_1(0.15, 0, 0, 0.15)", p=0.1),
    "a herald of a sure error": lambda: heralded(
        "depolarising", "HERALDED_PAULI_CHANNEL_1(0, 0.1, 0.1, 0.1)", p=0.1
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_past_the_dp_answers_are_nearly_those_of_the_dp_on_the_model_as_written(monkeypatch, name):
    dem, shots = MODELS[name]()
    lines, model = read_dem(dem), Model.from_dem(dem)
    dp, packed = Structure(model).class_dp, np.packbits(shots, axis=1, bitorder="little")
    minimum, surprisals = dp.class_weights(packed).min(axis=1), dp.class_surprisals(packed)
    chances = np.exp(surprisals.min(axis=1, keepdims=True) - surprisals)
    chances /= chances.sum(axis=1, keepdims=True)
    hold_back_the_dp(monkeypatch)

    lightest, likeliest = (Decoder.from_detector_error_model(dem, **each) for each in ({}, APPROXIMATE))
    assert "cold strips" in lightest.describe()
    for decoder in lightest, likeliest:
        found = decoder.solve_batch(shots[:100])
        assert (devices.times(lines.checks, found.errors) == shots[:100]).all()
        assert (devices.times(lines.flips, found.errors) == found.observables).all()
        assert (found.lower_bound <= minimum[:100] + 1e-9).all()
        assert (found.weight >= minimum[:100] - 1e-9).all()
        if decoder is lightest:
            assert np.mean(found.weight < minimum[:100] + 1e-9) >= 0.9
    # An estimate takes a herald's errors as exclusive, which the model, and so the DP, does not.
    classes = (dp.base_flips(packed) ^ likeliest.decode_batch(shots))[:, None] == dp.class_flips
    allowed = 1.03 if "Heralds" in likeliest.describe() else 1.01
    assert (1 - chances[classes.all(axis=2)]).sum() <= allowed * (1 - chances.max(axis=1)).sum()


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
def test_an_estimate_has_the_probabilities_of_the_circuit_and_not_of_its_model(noise):
    plain, circuit = (code_capacity_circuit(5, 0.01, noise=noise, erasure=share) for share in (0, 0.4))
    shots = circuit.compile_detector_sampler(seed=0).sample(200)
    checks, mask = np.split(shots, [plain.num_detectors], axis=1)
    true = Decoder.from_stim_circuit(plain).class_probabilities(
        checks, erasures=mask[:, colour_ptas.error_qubits(plain)]
    )
    decoder = Decoder.from_stim_circuit(circuit, **APPROXIMATE)
    np.testing.assert_allclose(decoder.class_probabilities(shots, exact=False), true, atol=1e-6)
    assert abs(decoder.class_probabilities(shots) - true).max() > 0.05


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
@pytest.mark.parametrize("p", [0, 0.01])
@pytest.mark.parametrize("misread", [1e-6, 0.05, 0.4])
def test_an_estimate_knows_that_a_misread_flag_can_miss_an_error(noise, p, misread):
    dem = circuit_dem(code_capacity_circuit(5, p, noise=noise, erasure=0.2))
    dem += stim.DetectorErrorModel(
        "\n".join(f"error({misread}) D{dem.num_detectors - 1 - flag}" for flag in range(19))
    )
    shots = dem.compile_sampler(seed=0).sample(200)[0]
    surprisals = Structure(Model.from_dem(dem)).class_dp.class_surprisals(
        np.packbits(shots, axis=1, bitorder="little")
    )
    true = scipy.special.softmax(-surprisals, axis=1)
    decoder = Decoder.from_detector_error_model(dem, **APPROXIMATE)
    assert "Heralds: 19" in decoder.describe()
    estimated = decoder.class_probabilities(shots, exact=False)
    np.testing.assert_allclose(np.sort(estimated), np.sort(true), rtol=1e-6)


@pytest.mark.parametrize("name", ["noiseless", "a herald of a sure error"])
def test_strict_proves_every_shot(monkeypatch, name):
    dem, shots = MODELS[name]()
    minimum = Decoder.from_detector_error_model(dem).solve_batch(shots[:3]).weight
    hold_back_the_dp(monkeypatch)
    use_small_windows(monkeypatch)
    found = Decoder.from_detector_error_model(dem, strict=True).solve_batch(shots[:3])
    assert found.proved.all()
    assert (found.lower_bound <= minimum + 1e-9).all()
    assert (found.weight <= 1.01 * minimum).all()


@pytest.mark.parametrize("options", [{}, APPROXIMATE])
def test_a_shot_that_only_a_noiseless_qubit_explains_is_refused(monkeypatch, options):
    checks, logicals = devices.triangle_matrices(17)
    hold_back_the_dp(monkeypatch)
    # Two checks at a corner are left with the same qubits, so they must agree.
    corner = np.flatnonzero(checks[checks[:, checks.sum(axis=0) == 1].argmax(axis=0)[0]])
    p = np.where(np.isin(np.arange(checks.shape[1]), corner), 0, 0.05)
    decoder = Decoder.from_check_matrix(checks, error_probabilities=p, faults_matrix=logicals, **options)
    with pytest.raises(ValueError, match="syndrome of shot 1"):
        decoder.decode_batch([0 * checks[:, 0], checks[:, corner[0]]])


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
@pytest.mark.parametrize("options", [{}, APPROXIMATE])
def test_heralds_give_the_answers_of_a_mask(monkeypatch, noise, options):
    use_small_windows(monkeypatch)
    plain, circuit = (code_capacity_circuit(37, 0.03, noise=noise, erasure=share) for share in (0, 0.35))
    shots, flips = circuit.compile_detector_sampler(seed=0).sample(64, separate_observables=True)
    checks, mask = np.split(shots, [plain.num_detectors], axis=1)
    by_mask = Decoder.from_stim_circuit(plain, **options).decode_batch(
        checks, erasures=mask[:, colour_ptas.error_qubits(plain)]
    )
    decoder = Decoder.from_stim_circuit(circuit, **options)
    assert "Heralds: 1,027" in decoder.describe()
    assert (decoder.decode_batch(shots) != by_mask).any(axis=1).sum() <= 3
    assert (by_mask != flips).any(axis=1).sum() <= 12


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
@pytest.mark.parametrize("p", [0, 0.01])
def test_every_herald_is_found_and_no_check_passes_for_one(noise, p):
    plain = code_capacity_circuit(7, p, noise=noise)
    for qubits in [range(37), *([qubit] for qubit in range(37) if p)]:
        model = Model.from_dem(circuit_dem(devices.with_channel(plain, "HERALDED_ERASE(0.1)", qubits)))
        found = sorted(herald for qubit in find_heralded_qubits(model) for herald in qubit.heralded)
        assert found == list(range(plain.num_detectors, model.num_detectors))


def test_raw_check_values_become_differences_in_time():
    model = Model.from_dem(circuit_dem(phenomenological_circuit(9, 0.02, rounds=12)))
    sums = devices.running_sums(12, 30)
    raw = Model.from_mechanisms(basis.times(sums, model.checks), model.flips, model.weights)
    reading = RewrittenModel(raw)
    differences = {row.tobytes(): number for number, row in enumerate(model.checks.toarray())}
    order = [differences[row.tobytes()] for row in reading.plain.checks.toarray()]
    assert sorted(order) == list(range(360))
    events = np.random.default_rng(0).random((5, 360)) < 0.2
    packed = np.packbits(devices.times(sums, events), axis=1, bitorder="little")
    assert (
        reading.shots(packed, None).packed == np.packbits(events[:, order], axis=1, bitorder="little")
    ).all()
    assert RewrittenModel(model).plain is model


def test_the_search_for_a_basis_stops_at_its_limit(monkeypatch):
    dense = scipy.sparse.csc_array(np.tri(40, dtype=np.uint8))
    assert basis.times(basis.sparser_basis(dense), dense).nnz == 40
    monkeypatch.setattr(basis, "MAX_WORK", 1000)
    assert basis.sparser_basis(dense).nnz == 40


@pytest.mark.parametrize("name", ["restriction", "concat-mwpm"])
def test_the_baselines_take_merged_checks(name):
    dem, _ = lost_qubits(1, 0.02, 0)
    singles = read_dem(dem)
    decoder = colour_ptas.sinter_decoders()[name].compile_decoder_for_dem(dem=dem)
    shots = np.packbits(singles.checks.T.toarray(), axis=1, bitorder="little")
    assert (
        decoder.decode_shots_bit_packed(bit_packed_detection_event_data=shots) == singles.flips.T.toarray()
    ).all()


def noisy_gates():
    """Every error of these gates is the sum of two errors on single qubits."""
    checks, logicals = devices.triangle_matrices(9)
    both = np.vstack([checks, logicals])
    first, second = np.argwhere(np.triu(checks.T.astype(int) @ checks, 1) == 2).T
    crossed = np.vstack([both[:, first], both[:, second]])
    errors = np.hstack([devices.with_paulis(both, 2).toarray(), crossed, np.roll(crossed, len(both), axis=0)])
    is_check = np.tile(np.arange(len(both)) < len(checks), 2)
    return devices.dem_of(errors[is_check], errors[~is_check], np.full(errors.shape[1], 0.001))


def mostly_noiseless():
    checks, logicals = devices.triangle_matrices(21)
    return devices.dem_of(checks, logicals, np.where(np.random.default_rng(0).random(331) < 0.45, 0, 0.05))


@pytest.mark.parametrize(
    ("dem", "words"),
    [
        (lambda: devices.surface_code(9, "XYZ"), "surface or repetition code. PyMatching"),
        (lambda: circuit_dem(phenomenological_circuit(5, 0.01)), "Noisy measurements"),
        (noisy_gates, "errors for each detector.*noisy gates"),
        (mostly_noiseless, "dead or noiseless qubits.*p = 1e-12"),
    ],
)
def test_a_refusal_names_the_cause_and_what_to_do(monkeypatch, dem, words):
    hold_back_the_dp(monkeypatch)
    with pytest.raises(ValueError, match=f"not planar.*{words}.*'ptas' takes any model"):
        Decoder.from_detector_error_model(dem(), **APPROXIMATE)
