"""Models that no rewriting suits: the searches give up early, and a misleading model gets a warning."""

import numpy as np
import pytest
import scipy.sparse
import stim

from colour_ptas import Decoder, code_capacity_circuit, phenomenological_circuit
from colour_ptas.model import Model
from colour_ptas.model.error_lines import circuit_dem, read_check_matrix, read_dem
from colour_ptas.rewriting import basis, heralds, lost_qubits, restoration
from colour_ptas.rewriting.heralds import cautions, find_heralded_qubits

from support import devices


def count_calls(monkeypatch, owner, name, most):
    """Fail as soon as a function is called too often, which shows the work with no clock."""
    calls, function = iter(range(most)), getattr(owner, name)

    def counted(*arguments):
        assert next(calls, None) is not None, f"{name} was called over {most} times"
        return function(*arguments)

    monkeypatch.setattr(owner, name, counted)


@pytest.mark.parametrize("paulis", ["Y", "XY"])
def test_a_surface_code_is_not_searched_for_lost_qubits(monkeypatch, paulis):
    count_calls(monkeypatch, lost_qubits, "_silent_sets", 0)
    model = Model.from_dem(devices.surface_code(21, paulis)).without_idle_detectors()
    assert restoration.restore(model) is None


def test_one_error_on_many_detectors_is_searched_for_nothing(monkeypatch):
    checks = scipy.sparse.hstack([np.ones((5000, 1)), scipy.sparse.eye_array(5000, 200)])
    count_calls(monkeypatch, heralds._Errors, "rests", 0)
    count_calls(monkeypatch, basis, "sparser_basis", 0)
    count_calls(monkeypatch, restoration, "neighbours", 0)
    with pytest.raises(ValueError, match="link 25,000,200 pairs of detectors"):
        Decoder.from_check_matrix(checks, faults_matrix=np.ones((1, 201)))


def test_one_detector_on_many_errors_takes_linear_work(monkeypatch):
    checks = scipy.sparse.vstack([np.ones((1, 1000)), scipy.sparse.kron(np.eye(1000), np.ones((3, 1)))])
    model = Model.from_lines(read_check_matrix(checks, None, 0.1, np.ones((1, 1000))))

    class Counted(frozenset):
        def __eq__(self, other):
            return frozenset.__eq__(self, other)

        __hash__ = frozenset.__hash__

    monkeypatch.setattr(heralds, "Symptom", Counted)
    count_calls(monkeypatch, Counted, "__eq__", 20_000)
    assert not find_heralded_qubits(model)
    assert basis.with_sparse_detectors(model)[0].checks.nnz == 1000
    monkeypatch.setattr(basis, "MAX_WORK", 2**20)  # enough for the products, but not for the steps of Python
    assert basis.with_sparse_detectors(model) is None


def with_conditional_heralds(noise):
    plain = circuit_dem(code_capacity_circuit(5, 0.02, noise=noise))
    erasing = circuit_dem(code_capacity_circuit(5, 0, noise=noise, erasure=0.2))
    for line in erasing:
        if line.type == "error" and len(line.targets_copy()) > 1:
            plain.append("error", 0.5, line.targets_copy())
    return plain


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
def test_conditional_heralds_get_a_warning_that_points_to_the_mask(noise):
    with pytest.warns(UserWarning, match="19 conditional heralds.*'erasures'") as caught:
        decoder = Decoder.from_detector_error_model(with_conditional_heralds(noise))
    assert caught[0].filename == __file__
    assert f"Caution: {caught[0].message}" in decoder.describe()


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
@pytest.mark.parametrize("p", [0, 0.02, 0.5])
def test_ordinary_models_get_no_such_warning(noise, p):
    plain = code_capacity_circuit(5, p, noise=noise)
    circuits = [
        phenomenological_circuit(3, p),
        stim.Circuit.generated(
            "repetition_code:memory", distance=3, rounds=2, before_measure_flip_probability=p
        ),
        *(code_capacity_circuit(5, p, noise=noise, erasure=share) for share in (0, 0.2, 1)),
        *(code_capacity_circuit(5, p, noise=noise, dead=0.3, dead_seed=seed) for seed in range(10)),
        devices.with_channel(plain, "HERALDED_PAULI_CHANNEL_1(0, 0.3, 0.3, 0.3)", range(19)),
    ]
    for circuit in circuits:
        assert not cautions(Model.from_dem(circuit_dem(circuit)))


@pytest.mark.parametrize(("name", "read"), [("DetectorErrorModel", read_dem), ("Circuit", circuit_dem)])
def test_an_object_from_a_fork_of_stim_is_refused_with_its_module_and_the_cure(name, read):
    with pytest.raises(ValueError, match=rf"the {name} of the module forked_stim.*stim.{name}\(str"):
        read(type(name, (), {"__module__": "forked_stim"})())
