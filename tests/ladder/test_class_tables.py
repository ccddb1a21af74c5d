import numpy as np

import colour_ptas
from colour_ptas.ladder.state import State, class_weights, surprisals
from colour_ptas.ladder.structure import Structure
from colour_ptas.model import Model
from colour_ptas.model.shots import pack


def test_two_solvers_on_one_state_each_read_their_own_numbering_of_classes():
    dem = colour_ptas.code_capacity_circuit(5, 0.1, noise="depolarising").detector_error_model()
    structure, shots = Structure(Model.from_dem(dem)), np.arange(64)
    packed = pack(dem.compile_sampler(seed=1).sample(len(shots))[0])
    for table in class_weights, surprisals:
        shared = State(structure, packed, None, 0)
        solvers = structure.dp, structure.strips
        alone = [table(State(structure, packed, None, 0), solver, shots) for solver in solvers]
        assert (alone[0].argmin(axis=1) != alone[1].argmin(axis=1)).mean() > 0.2
        for solver, expected in zip(solvers, alone, strict=True):
            assert np.array_equal(table(shared, solver, shots), expected)
