import numpy as np
import pytest
import stim

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.model import Model, parities
from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.model.lattice import recognise

from support import lattice_models as models


def assert_describes(lattice, model):
    """Random mechanisms must flip the same nodes through the lattice as through the model."""
    chosen = np.random.default_rng(0).random((20, model.num_mechanisms)) < 0.5
    syndromes = parities(model.checks, chosen)
    assert lattice.explained(syndromes).all()
    size = len(lattice.triangle.faces)
    for index, sector in enumerate(lattice.sectors):
        column = lattice.coupling[:, index]
        faces = np.array([np.bincount(column[row & (column >= 0)], minlength=size) % 2 for row in chosen])
        assert (parities(lattice.triangle.check_matrix, faces) == lattice.defects(syndromes)[:, index]).all()
        assert (column[sector.mechanisms] == np.arange(size)).all()
        assert ((lattice.coupling[sector.mechanisms] >= 0).sum(axis=1) == 1).all()


@pytest.mark.parametrize("distance", [3, 5, 7, 9, 11, 21])
@pytest.mark.parametrize(
    "paulis", [[[1]], [[1, 0], [0, 1]], [[1, 0, 1], [0, 1, 1]]], ids=["bitflip", "no Y", "depolarising"]
)
def test_any_labelling_is_recognised(distance, paulis):
    for seed in range(6):
        model = models.model_of(models.shuffled(np.kron(paulis, models.bitflip(distance)), seed))
        lattice = recognise(model)
        assert (lattice.triangle.distance, len(lattice.sectors)) == (distance, len(paulis))
        assert_describes(lattice, model)


def test_a_large_triangle_is_recognised():
    model = models.model_of(models.shuffled(models.triangle(161).check_matrix, 0))
    assert_describes(recognise(model), model)


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
def test_our_circuits_keep_their_own_numbering(noise):
    lattice = recognise(Model.from_dem(circuit_dem(code_capacity_circuit(7, 0.1, noise=noise))))
    detectors = np.concatenate([sector.detectors for sector in lattice.sectors])
    assert (detectors == np.arange(len(detectors))).all()


def test_stims_own_colour_code_is_recognised():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=7, rounds=2, before_round_data_depolarization=0.05
    )
    model = Model.from_dem(circuit_dem(circuit))
    lattice = recognise(model)
    assert (lattice.triangle.distance, len(lattice.sectors)) == (7, 2)
    assert_describes(lattice, model)


def test_idle_and_duplicated_detectors():
    checks = models.bitflip(5)
    model = models.model_of(np.vstack([0 * checks[:1], checks, checks[:2]]))
    lattice = recognise(model)
    assert_describes(lattice, model)
    # A lone defect is unexplained on the idle detector, and on either copy of a duplicated one.
    explained = lattice.explained(np.eye(model.num_detectors, dtype=bool))
    assert np.flatnonzero(~explained).tolist() == [0, 1, 2, 10, 11]


def test_parallel_and_undetectable_mechanisms():
    checks = models.bitflip(3)
    model = models.model_of(np.hstack([checks, checks[:, :1], 0 * checks[:, :1]]), [2] * 7 + [1, 1])
    lattice = recognise(model)
    assert_describes(lattice, model)
    assert sorted(lattice.sectors[0].mechanisms) == [1, 2, 3, 4, 5, 6, 7]
    assert lattice.coupling[8, 0] == -1


def test_y_errors_on_some_qubits_only():
    checks = models.depolarising(models.bitflip(7))[:, :-30]
    for seed in range(6):
        model = models.model_of(models.shuffled(checks, seed))
        assert_describes(recognise(model), model)


@pytest.mark.parametrize("checks", [models.bitflip(5), models.depolarising(models.bitflip(3))])
def test_one_changed_entry_is_noticed(checks):
    for row, column in list(np.ndindex(checks.shape))[::2]:
        changed = checks.copy()
        changed[row, column] ^= 1
        model = models.model_of(changed)
        if lattice := recognise(model):
            # A corner's Y error may lose one of its halves, which leaves a true lattice.
            assert changed[:, column].sum() == 1 and column >= 14 and len(lattice.sectors) == 2
            assert_describes(lattice, model)


def _y_on_different_qubits():
    checks = models.depolarising(models.bitflip(5))
    checks[9:, 38:] = np.roll(checks[9:, 38:], 1, axis=1)
    return checks


def _two_distances():
    small, large = models.bitflip(3), models.bitflip(5)
    return np.block([[small, np.zeros((3, 19))], [np.zeros((9, 7)), large]])


@pytest.mark.parametrize(
    "checks",
    [
        np.zeros((0, 0)),
        np.zeros((3, 2)),
        np.eye(3),
        np.ones((9, 1)),
        models.bitflip(7)[:, 1:],
        np.delete(models.bitflip(7), 18, axis=1),
        np.kron(np.eye(3), models.bitflip(3)),
        models.hexagonal_torus(3),
        models.square_octagon_torus(4),
        _y_on_different_qubits(),
        _two_distances(),
    ],
)
def test_other_models_are_not_recognised(checks):
    assert recognise(models.model_of(checks)) is None
