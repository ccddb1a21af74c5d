"""A model read as Pauli errors on single qubits: which mechanism gives each qubit each value.

A qubit's *value* is 0 or 1 under bit flips. With Y errors it has two bits, one for each *sector*: the X or
the Z detectors. So 1 and 2 are the errors that one sector sees, and 3 is the Y error that both see.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.composites import find_sectors
from colour_ptas.model.lattice import bulk_components, original_detectors
from colour_ptas.model.mechanisms import Model, equal_columns

_UNLIKE_PAULIS = "its errors link checks in a way that X, Y and Z errors on single qubits cannot"


class NotPauliNoise(ValueError):
    """The model's errors are not those of single qubits. The argument says why."""


class Qubits:
    """One connected model's qubits. Raises `NotPauliNoise`.

    Attributes:
        originals: For each detector, the first one that the same mechanisms flip.
        sectors: The distinct detectors of the one sector, or of the two.
        mechanisms: Shape ``(qubits, values)``: the mechanism that gives each qubit each value, or -1.
        checks: 0/1, shape ``(checks, qubits)``, if every sector has the same checks, as in a colour code.
            The sectors then list their detectors in the order of these rows. Otherwise it is None.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.originals = model, original_detectors(model.checks)
        distinct = np.unique(self.originals)
        sizes = np.diff(model.checks[distinct].indptr)
        if not 0 < sizes.min() <= sizes.max() <= 6:
            raise NotPauliNoise(f"one of its errors flips {sizes.max() if sizes.min() else 'no'} detectors")
        twins = [distinct] if sizes.max() <= 3 else _twin_sectors(model, distinct)
        self.sectors = twins or _unlike_sectors(model, distinct)
        parts = [model.checks[detectors].sorted_indices() for detectors in self.sectors]
        part_sizes = np.array([np.diff(part.indptr) for part in parts])
        self.checks: scipy.sparse.csc_array | None = None
        if twins:
            either = scipy.sparse.csc_array(
                sum(parts[1:], parts[0]).astype(bool), dtype=np.uint8
            ).sorted_indices()
            if part_sizes.max() > 3 or ((part_sizes > 0) & (part_sizes != np.diff(either.indptr))).any():
                raise NotPauliNoise("one of its errors acts on several qubits")
            qubit = equal_columns(either)
            self.checks = either[:, np.unique(qubit, return_index=True)[1]]
        else:
            qubit = _joined_by_y(parts, part_sizes > 0)
        self.mechanisms = np.full((qubit.max() + 1, 2 ** len(parts)), -1)
        self.mechanisms[qubit, (1 << np.arange(len(parts))) @ (part_sizes > 0)] = np.arange(len(qubit))
        if (self.mechanisms >= 0).sum() < len(qubit):
            raise NotPauliNoise("two of its errors flip the same detectors and different observables")


def _twin_sectors(model: Model, distinct: NDArray[np.int64]) -> list[NDArray[np.int64]] | None:
    """Return two sectors whose detectors pair up, in that the same Y errors flip both of a pair."""
    checks = model.checks
    if model.dropped_checks is not None:
        checks = scipy.sparse.hstack([checks, model.dropped_checks], format="csc")
    sectors = bulk_components(checks[distinct])[1]
    in_first = sectors == np.bincount(sectors).argmax()
    first, second = distinct[in_first], distinct[~in_first]
    in_both = (np.diff(checks[first].indptr) > 0) & (np.diff(checks[second].indptr) > 0)
    groups = equal_columns(
        scipy.sparse.csc_array(checks[np.append(first, second)][:, in_both].T).sorted_indices()
    )
    own, others = groups[: len(first)], groups[len(first) :]
    if own.max() + 1 != len(first) or not np.array_equal(own, np.sort(others)):
        return None
    return [first, second[np.argsort(others, kind="stable")]]


def _unlike_sectors(model: Model, distinct: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """Return the two sectors of a code such as the surface code."""
    labels = find_sectors(model)[distinct]
    if len(np.unique(labels)) != 2:
        raise NotPauliNoise(_UNLIKE_PAULIS)
    return [distinct[labels == label] for label in np.unique(labels)]


def _joined_by_y(parts: list[scipy.sparse.csc_array], is_seen: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return each mechanism's qubit. A part in one sector shares its qubit with at most one in the other."""
    first, second = equal_columns(parts[0]), equal_columns(parts[1]) + parts[0].shape[1]
    is_y = is_seen.all(axis=0)
    if len(np.unique([first[is_y], second[is_y]])) < 2 * is_y.sum():
        raise NotPauliNoise(_UNLIKE_PAULIS)
    qubit_of_part = np.arange(2 * len(first))
    qubit_of_part[second[is_y]] = first[is_y]
    return np.unique(qubit_of_part[np.where(is_seen[0], first, second)], return_inverse=True)[1]
