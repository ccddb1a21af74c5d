import concurrent.futures
import math
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given

import colour_ptas
from colour_ptas import Decoder
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.random_models import sampled, seeds

CIRCUIT = colour_ptas.code_capacity_circuit(7, 0.1)


@pytest.fixture(scope="module")
def decoder():
    return Decoder.from_stim_circuit(CIRCUIT)


def from_text(text, **options):
    return Decoder.from_detector_error_model(stim.DetectorErrorModel(text), **options)


def random_dem(rng):
    """Return a model with every oddity, and each line's symptom (4 detectors, 2 observables) and p."""
    names = ["D0", "D1", "D2", "D3", "L0", "L1"]
    text, symptoms, probabilities = ["detector D3", "logical_observable L1"], [], []
    for _ in range(rng.integers(0, 11)):
        pieces = [rng.choice(6, rng.integers(1, 3)) for _ in range(rng.integers(1, 3))]
        p = rng.choice([0, 0.5, 1, 0.1, 0.1, 0.8, rng.random(), rng.random()])
        text.append(f"error[tag]({p}) " + " ^ ".join(" ".join(names[i] for i in piece) for piece in pieces))
        symptoms.append(np.bincount(np.concatenate(pieces), minlength=6) % 2)
        probabilities.append(p)
    return (
        stim.DetectorErrorModel("\n".join(text)),
        np.reshape(symptoms, (-1, 6)).astype(int),
        np.array(probabilities),
    )


@given(seeds)
def test_odd_models_give_the_likeliest_set_of_mechanisms(seed):
    rng = np.random.default_rng(seed)
    dem, symptoms, probabilities = random_dem(rng)
    merged = {}
    for symptom, p in zip(map(tuple, symptoms), probabilities, strict=True):
        q = merged.get(symptom, 0)
        merged[symptom] = p * (1 - q) + q * (1 - p)
    merged.pop((0,) * 6, None)
    default = sum((np.array(s) for s, p in merged.items() if p > 0.5), np.zeros(6, dtype=int)) % 2 == 1
    free = {s: abs(math.log((1 - p) / p)) for s, p in merged.items() if 0 < p < 1}
    shots = ((rng.random((20, len(symptoms))) < probabilities) @ symptoms % 2 == 1)[:, :4]

    decoder = Decoder.from_detector_error_model(dem)
    found = decoder.solve_batch(shots)
    assert (found.errors @ symptoms % 2 == np.hstack([shots, found.observables])).all()
    assert (decoder.decode_batch(shots) == found.observables).all()
    checks = np.reshape(list(free), (-1, 6)).T[:4]
    minimum = oracles.brute_force_minimum(checks, list(free.values()), shots ^ default[:4])
    np.testing.assert_allclose(found.weight, minimum, atol=1e-9)
    assert (found.lower_bound == found.weight).all()
    assert found.proved.all()


def test_a_merged_mechanism_marks_its_likeliest_line():
    found = from_text("error(0.1) D0 L0\nerror(0.2) D0 L0\nerror(0.25) D0").solve([1])
    assert found.errors.tolist() == [False, True, False]
    assert found.weight == pytest.approx(math.log(0.74 / 0.26))


def test_repeat_blocks_are_numbered_as_in_the_flattened_model():
    decoder = from_text("repeat 3 {\nerror(0.1) D0 D1\nshift_detectors 1\n}\nerror(0.1) D0 L0")
    assert decoder.solve([0, 1, 1, 0]).errors.tolist() == [False, True, False, False]


@pytest.mark.parametrize("maximum_likelihood", [False, True])
def test_models_with_nothing_in_them(maximum_likelihood):
    def build(text):
        return from_text(text, maximum_likelihood=maximum_likelihood)

    assert build("").decode_batch(np.zeros((3, 0), dtype=bool)).shape == (3, 0)
    assert build("error(0.9) L0\nerror(0.1) L1").decode([]).tolist() == [1, 0]
    assert build("error(0.1) D0").solve([1]).errors.tolist() == [True]
    with pytest.raises(ValueError, match=r"shot 1\."):
        build("detector D0").decode_batch([[0], [1]])


def test_more_than_64_observables():
    decoder = from_text("\n".join(f"error(0.1) D{i} D{i + 1} L{i}" for i in range(70)))
    shots = np.zeros((1, 71), dtype=bool)
    shots[0, [63, 69]] = True
    assert np.flatnonzero(decoder.decode_batch(shots)).tolist() == list(range(63, 69))
    assert (
        decoder.decode_batch(shots, bit_packed_predictions=True) == pack(decoder.decode_batch(shots))
    ).all()


def test_connected_components_are_solved_apart():
    checks = triangle(13).check_matrix
    many = scipy.sparse.block_diag([checks] * 3 + [triangle(3).check_matrix] * 20)
    decoder = Decoder.from_check_matrix(many, faults_matrix=np.ones((1, many.shape[1])))
    _, syndromes = oracles.sample_syndromes(many, 0.1, 40, 0)
    found, rows = decoder.solve_batch(syndromes), checks.shape[0]
    alone = Decoder.from_check_matrix(checks).solve_batch(syndromes[:, rows : 2 * rows])
    assert (found.errors[:, 127:254].sum(axis=1) == alone.weight).all()
    assert (oracles.syndromes_of(many, found.errors) == syndromes).all()
    assert (decoder.decode_batch(syndromes)[:, 0] == found.errors.sum(axis=1) % 2).all()
    assert "Components: 5" in decoder.describe()


def test_check_matrix_conventions():
    checks = [[1, 1, 0], [0, 1, 1]]
    assert Decoder.from_check_matrix(checks, weights=[1, 5, 1]).decode([1, 1]).tolist() == [1, 0, 1]
    assert Decoder.from_check_matrix(checks, weights=[-1, -1, 1]).decode([0, 0]).tolist() == [1, 1, 1]
    assert Decoder.from_check_matrix(checks, error_probabilities=[0.1, 0, 0.1]).decode([1, 1]).tolist() == [
        1,
        0,
        1,
    ]
    assert Decoder.from_check_matrix(checks, faults_matrix=[[0, 1, 0]]).decode([1, 1]).tolist() == [1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": [[2, 1]]}, "only 0s and 1s"),
        ({"H": [1, 1]}, "2D"),
        ({"weights": [1, 2, 3]}, "2 numbers"),
        ({"weights": [1, math.nan]}, "NaN"),
        ({"weights": 1, "error_probabilities": 0.1}, "not both"),
        ({"error_probabilities": [0.1, 1.5]}, r"\[1\] is 1.5"),
        ({"faults_matrix": [[1]]}, "1 columns"),
        ({"epsilon": -0.1}, "epsilon"),
        ({"epsilon": math.nan}, "epsilon"),
        ({"epsilon": "0.1"}, "epsilon"),
        ({"portals": 3}, "power of two"),
        ({"offsets": 0}, "offsets"),
        ({"strict": "yes"}, "strict"),
        ({"strict": True, "maximum_likelihood": True}, "cannot be combined"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Decoder.from_check_matrix(**{"H": [[1, 1]], **arguments})


@pytest.mark.parametrize(
    "text", ["repeat 1000000000000 {\nerror(0.1) D0\nshift_detectors 1\n}", "error(0.1) D99999999999"]
)
def test_a_huge_model_is_refused_before_it_is_expanded(text):
    with pytest.raises(ValueError, match="the limit is"):
        from_text(text)


def test_any_memory_layout_gives_the_same_answers(decoder):
    shots, _ = sampled(CIRCUIT, 150)
    expected = decoder.decode_batch(shots)
    for packed, array in ((False, shots), (False, shots.astype(np.int64)), (True, pack(shots))):
        frozen = array.copy()
        frozen.flags.writeable = False
        for variant in (frozen, np.asfortranarray(array), np.repeat(array, 2, axis=0)[::2]):
            assert (decoder.decode_batch(variant, bit_packed_shots=packed) == expected).all()
    assert decoder.decode_batch(shots[:0]).shape == (0, 1)
    assert decoder.solve_batch(shots[:0]).errors.shape == (0, 37)


@pytest.mark.parametrize(
    ("shots", "packed", "message"),
    [
        (np.zeros((2, 17), dtype=bool), False, r"\(shots, 18\).*\(2, 17\)"),
        (np.zeros(18, dtype=bool), False, r"\(shots, 18\).*\(18,\)"),
        (np.full((2, 18), 0.5), False, "only 0s and 1s"),
        (np.full((2, 18), np.nan), False, "only 0s and 1s"),
        (np.full((2, 18), "0"), False, "U1"),
        ([[0] * 18, [0]], False, "shots as one array"),
        ((np.zeros((2, 18)), np.zeros((2, 1))), False, "only the detection events"),
        ((np.zeros((2, 3), np.uint8), np.zeros((2, 3), np.uint8), None), True, "only the detection events"),
        (np.full((2, 18), 2), False, "only 0s and 1s"),
        (np.zeros((2, 3), dtype=np.int64), True, "uint8.*int64"),
        (np.zeros((2, 18), dtype=np.uint8), True, r"\(shots, 3\).*\(2, 18\)"),
        (np.full((2, 3), 255, dtype=np.uint8), True, "past the model's 18 detectors"),
    ],
)
def test_bad_shots_are_named(decoder, shots, packed, message):
    with pytest.raises(ValueError, match=message):
        decoder.decode_batch(shots, bit_packed_shots=packed)


@pytest.mark.parametrize("shots", [0, 1, 3])
@pytest.mark.parametrize(
    ("one_row", "odds"),
    [({"weights": [[3, 1]]}, math.exp(-2)), ({"erasures": [[0, 1]]}, math.exp(-1))],
    ids=["weights", "erasures"],
)
def test_one_row_serves_all_shots_in_every_method(one_row, odds, shots):
    # Either error explains a shot. They weigh 1 and 5 in the model, but the row makes the second lighter.
    decoder = Decoder.from_check_matrix([[1, 1]], weights=[1, 5], faults_matrix=[[0, 1]])
    fired = np.ones((shots, 1), dtype=bool)
    assert decoder.decode_batch(fired, **one_row).tolist() == [[1]] * shots
    assert decoder.solve_batch(fired, **one_row).errors.tolist() == [[False, True]] * shots
    assert decoder.complementary_gap(fired, **one_row).tolist() == pytest.approx([-math.log(odds)] * shots)
    flipped = decoder.class_probabilities(fired, **one_row)[:, 1]
    assert flipped.tolist() == pytest.approx([1 / (1 + odds)] * shots)
    assert decoder.decode([1], **one_row).tolist() == [1]
    assert decoder.solve([1], **one_row).errors.tolist() == [False, True]


@pytest.mark.parametrize("name", ["weights", "erasures"])
@pytest.mark.parametrize("shape", [(2, 37), (3, 1), (1, 1), (1, 1, 37)])
def test_no_other_shape_is_stretched_to_fit_the_batch(decoder, name, shape):
    with pytest.raises(ValueError, match=rf"Expected {name} .* \(3, 37\) with one row per shot"):
        decoder.decode_batch(np.zeros((3, 18)), **{name: np.ones(shape)})


def test_floats_that_are_0_or_1_are_bits(decoder):
    shots, _ = sampled(CIRCUIT, 50)
    erasures = np.arange(37) % 3 == 0
    assert (decoder.decode_batch(shots.astype(float)) == decoder.decode_batch(shots)).all()
    assert decoder.decode(np.zeros(18)).tolist() == [0]
    as_floats = decoder.solve_batch(shots, erasures=erasures.astype(float))
    assert (as_floats.weight == decoder.solve_batch(shots, erasures=erasures).weight).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"syndrome": ["0"] * 18}, r"shape \(18,\), but got <U1 of shape \(18,\)"),
        ({"syndrome": [2] * 18}, r"only 0s and 1s\.$"),
        ({"weights": [1, 2]}, r"shape \(37,\), but got int64 of shape \(2,\)"),
        ({"weights": [[1, 2], [1]]}, "weights as one array"),
        ({"erasures": [[1, 0], [1]]}, "erasures as one array"),
        ({"erasures": [0.5] * 37}, "mask of 0s and 1s"),
    ],
)
def test_one_bad_shot_is_described_as_it_was_passed(decoder, arguments, message):
    with pytest.raises(ValueError, match=message):
        decoder.decode(**{"syndrome": [0] * 18, **arguments})


def test_an_unexplained_shot_is_numbered_in_the_whole_batch():
    shots = np.zeros((10_000, 2), dtype=bool)
    shots[9_001, 0] = True
    decoder = from_text("error(0.1) D0 D1")
    for method in (decoder.decode_batch, decoder.solve_batch, decoder.complementary_gap):
        with pytest.raises(ValueError, match=r"shot 9001\."):
            method(shots)


def test_an_answer_ignores_its_batch_its_thread_and_pickling(decoder):
    shots, _ = sampled(CIRCUIT, 5000)
    found = decoder.solve_batch(shots)
    assert (decoder.solve_batch(shots[::-1]).errors[::-1] == found.errors).all()
    single = decoder.solve(shots[4999])
    assert (single.errors == found.errors[-1]).all()
    assert single.weight == found.weight[-1]
    assert (pickle.loads(pickle.dumps(decoder)).solve_batch(shots).errors == found.errors).all()
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert all(
            (flips == found.observables).all() for flips in pool.map(decoder.decode_batch, [shots] * 16)
        )


def test_memory_does_not_grow_with_the_batch(decoder):
    def peak(count):
        shots = np.zeros((count, 3), dtype=np.uint8)
        tracemalloc.start()
        decoder.decode_batch(shots, bit_packed_shots=True)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest - count

    peak(1)
    assert peak(1_000_000) < 1.5 * peak(20_000)


def test_the_failure_rate_at_distance_11():
    circuit = colour_ptas.code_capacity_circuit(11, 0.05)
    shots, flips = sampled(circuit, 400_000)
    assert (Decoder.from_stim_circuit(circuit).decode_batch(shots) != flips).mean() == pytest.approx(
        5e-3, rel=0.1
    )


def test_describe_names_the_lattice_the_route_and_the_guarantee(decoder):
    for words in ("triangle of distance 7", "nothing is forbidden", "exact DP", "additions", "exact minimum"):
        assert words in decoder.describe()
    coupled = Decoder.from_stim_circuit(colour_ptas.code_capacity_circuit(5, 0.1, noise="depolarising"))
    assert "two coupled" in coupled.describe()


def test_strict_with_portals_proves_every_shot():
    circuit = colour_ptas.code_capacity_circuit(13, 0.1)
    shots, _ = sampled(circuit, 64)
    assert not Decoder.from_stim_circuit(circuit, portals=1, offsets=1).solve_batch(shots).proved.all()
    found = Decoder.from_stim_circuit(circuit, portals=1, offsets=1, strict=True).solve_batch(shots)
    assert found.proved.all()
    np.testing.assert_allclose(found.weight, Decoder.from_stim_circuit(circuit).solve_batch(shots).weight)
