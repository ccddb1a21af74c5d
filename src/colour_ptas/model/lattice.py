"""Recover the 6.6.6 triangle from which mechanisms flip which detectors, and bound its distance.

A node is told apart by its distances from the three corners, so one search from each corner proposes a
map onto the standard triangle. The map is accepted only if it gives back the model's check matrix.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from colour_ptas.model import Model, equal_columns
from colour_ptas.model.triangle import MAX_DISTANCE, Triangle, triangle


@dataclass(frozen=True, eq=False)
class Sector:
    """One copy of the triangle in a model.

    Attributes:
        detectors: Shape ``(nodes,)``: the model's detector at each of the triangle's nodes.
        mechanisms: Shape ``(faces,)``: the lightest mechanism that flips just this face of this sector.
    """

    detectors: NDArray[np.int64]
    mechanisms: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Lattice:
    """A model laid on the triangle.

    Attributes:
        triangle: The code.
        sectors: One, or two where both X and Z errors are seen.
        coupling: Shape ``(mechanisms, sectors)``: the face that each mechanism flips in each sector, or
            -1. A Y error has the same face in both, and an error that flips no detector has none.
            Mechanisms that differ only in their observables have equal rows.
        originals: Shape ``(detectors,)``: the sectors' detector that each of the model's detectors
            is or duplicates, or -1 for an idle one.
    """

    triangle: Triangle
    sectors: tuple[Sector, ...]
    coupling: NDArray[np.int64]
    originals: NDArray[np.int64]

    def defects(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return each shot's defects, shape ``(shots, sectors, nodes)``."""
        return np.take(syndromes, [sector.detectors for sector in self.sectors], axis=1)

    def explained(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return which shots some error set produces: idle detectors are quiet, and duplicates agree."""
        return np.all(syndromes == syndromes[:, self.originals] & (self.originals >= 0), axis=1)


def recognise(model: Model) -> Lattice | None:
    """Return the model's lattice, or None unless it is one whole triangle or two of the same distance."""
    originals = original_detectors(model.checks)
    detectors = np.unique(originals[originals >= 0])
    checks = model.checks[detectors]
    if not len(detectors) or np.diff(checks.indptr).max() > 6:
        return None
    count, sector_of_row = bulk_components(checks)
    distance = math.isqrt(8 * len(detectors) // (3 * count) + 1)
    if count > 2 or distance % 2 == 0 or not 3 <= distance <= MAX_DISTANCE:
        return None
    if (np.bincount(sector_of_row) != 3 * (distance**2 - 1) // 8).any():
        return None
    code = triangle(distance)
    sizes = np.diff(checks.indptr)
    placements = []
    for sector in range(count):
        rows = np.flatnonzero(sector_of_row == sector)
        part = checks[rows]
        alone = np.diff(part.indptr) == sizes
        # The triangle is chiral, so half of the proposals fail.
        orders = _node_orders(part[:, alone], code)
        placements.append([detectors[rows[o]] for o in orders if _faces(part[o], code) is not None])
    # Its rotations make any placement of the first sector as good as another.
    for placement in itertools.product(placements[0][:1], *placements[1:]):
        if lattice := _verified(model, code, placement, originals):
            return lattice
    return None


def original_detectors(checks: scipy.sparse.csc_array) -> NDArray[np.int64]:
    """For each detector, return the first one that the same mechanisms flip, or -1 if none flips it."""
    by_detector = scipy.sparse.csc_array(checks.T)
    by_detector.sort_indices()
    groups = equal_columns(by_detector)
    first = np.unique(groups, return_index=True)[1]
    return np.where(np.diff(by_detector.indptr) > 0, first[groups], -1)


def bulk_components(checks: scipy.sparse.csc_array) -> tuple[int, NDArray[np.int64]]:
    """Count and label the sets of detectors that mechanisms with three detectors connect.

    A Y error flips an even number of detectors, so these sets never span both sectors.
    """
    return csgraph.connected_components(neighbours(checks[:, np.diff(checks.indptr) == 3]), directed=False)


def neighbours(checks: scipy.sparse.csc_array) -> scipy.sparse.csr_array:
    """Return the graph in which detectors are joined if one mechanism flips both."""
    ones = checks.astype(np.float64)
    return scipy.sparse.csr_array(ones @ ones.T)


def _corner_distances(checks: scipy.sparse.csc_array) -> NDArray[np.float64]:
    """Return each node's distance from each corner, shape ``(3, nodes)``; no rows unless there are three."""
    corners = np.unique(checks[:, np.diff(checks.indptr) == 1].indices)
    if len(corners) != 3:
        return np.empty((0, checks.shape[0]))
    return csgraph.dijkstra(neighbours(checks), indices=corners, unweighted=True)


def _node_orders(checks: scipy.sparse.csc_array, code: Triangle) -> list[NDArray[np.intp]]:
    """Propose the row that lies at each of the code's nodes, for each way to pair up the corners."""
    found = _corner_distances(checks)
    if not len(found):
        return []
    rank = np.argsort(np.lexsort(_corner_distances(code.check_matrix)), kind="stable")
    return [np.lexsort(found[list(corners)])[rank] for corners in itertools.permutations(range(3))]


def _verified(
    model: Model, code: Triangle, placement: tuple[NDArray[np.int64], ...], originals: NDArray[np.int64]
) -> Lattice | None:
    """Return the lattice if, with these detectors at the nodes, every mechanism is one face or none."""
    sectors, coupling = [], []
    parts = [model.checks[detectors] for detectors in placement]
    sizes = sum(np.diff(part.indptr) for part in parts)
    lightest_first = np.argsort(model.weights, kind="stable")
    for detectors, part in zip(placement, parts, strict=True):
        faces = _faces(part, code)
        if faces is None:
            return None
        alone = lightest_first[((faces >= 0) & (np.diff(part.indptr) == sizes))[lightest_first]]
        covered, first = np.unique(faces[alone], return_index=True)
        if len(covered) < len(code.faces):
            return None
        sectors.append(Sector(detectors, alone[first]))
        coupling.append(faces)
    first_faces, last_faces = coupling[0], coupling[-1]
    if ((first_faces >= 0) & (last_faces >= 0) & (first_faces != last_faces)).any():
        return None
    return Lattice(code, tuple(sectors), np.stack(coupling, axis=1), originals)


def _faces(checks: scipy.sparse.csc_array, code: Triangle) -> NDArray[np.int64] | None:
    """Return the face that equals each column (-1 for an empty one), or None if a column is no face."""
    # A face's key has one digit per colour. Other columns can collide, so the result is compared in full.
    digits = (np.arange(len(code.nodes)) + 1) * (len(code.nodes) + 1) ** code.colours
    template = code.check_matrix
    keys = template.T @ digits
    order = np.argsort(keys, kind="stable")
    faces = order[np.searchsorted(keys[order], checks.T @ digits).clip(max=len(keys) - 1)]
    seen = np.diff(checks.indptr) > 0
    return None if (template[:, faces[seen]] != checks[:, seen]).nnz else np.where(seen, faces, -1)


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
