"""A lower bound on the weight of every logical operator, for models too wide for the DP to give it."""

import math

import numpy as np
import scipy.sparse

from colour_ptas.model import Model
from colour_ptas.model.lattice import Lattice


def distance_bound(model: Model, lattice: Lattice) -> float:
    """Bound the weight of any set that flips an observable and no detector. Return 0 if none is known.

    If no stabiliser flips an observable, such a set is a logical operator in some sector.
    """
    code, flips = lattice.triangle, model.flips.astype(np.int64)
    rebuilt = scipy.sparse.csc_array(flips.shape, dtype=np.int64)
    for sector, faces in zip(lattice.sectors, lattice.coupling.T, strict=True):
        of_faces = flips[:, sector.mechanisms]
        if ((of_faces @ code.check_matrix.T).data % 2).any():
            return 0
        rebuilt += of_faces[:, faces] @ scipy.sparse.diags_array(faces >= 0, dtype=np.int64)
    # Each mechanism must flip just the observables of its faces.
    if ((rebuilt + flips).data % 2).any():
        return 0
    return lightest_logical(model, lattice)


def lightest_logical(model: Model, lattice: Lattice) -> float:
    """Bound the weight of any logical operator of the triangle, which touches at least d qubits."""
    qubits, lightest = lattice.coupling.max(axis=1), np.full(len(lattice.triangle.faces), np.inf)
    np.minimum.at(lightest, qubits[qubits >= 0], model.weights[qubits >= 0])
    return math.fsum(np.sort(lightest)[: lattice.triangle.distance])
