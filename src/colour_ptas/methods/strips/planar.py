"""A model read as a planar colour code. This is the one place that says "not planar".

A colour code's checks are also its stabilisers, so the error sets of a class are one of them plus any sum of
checks. An error set is held as the value of each qubit.
"""

import functools
import random

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from colour_ptas.methods.dp.explain import Explainer, by_shot, sliced_parities
from colour_ptas.methods.dp.units import whole_units
from colour_ptas.methods.strips.rows import find_strips
from colour_ptas.model import parities
from colour_ptas.model.gf2 import split
from colour_ptas.model.lattice import neighbours
from colour_ptas.model.qubits import Qubits
from colour_ptas.model.shots import UnexplainedShot, pack, unpack
from colour_ptas.runtime import portable_math

MAX_CLASSES = 16
# So many random sets with no syndrome span every class, but for a chance of 2^-60.
_SAMPLES = 64


class NotPlanar(ValueError):
    """Strips cannot decode this model. The arguments are the reason, and then any sentences of advice."""

    def __str__(self) -> str:
        reason, *advice = self.args
        return " ".join(
            [
                "The model is not planar: strips need a flat colour code with perfect measurements and "
                f"independent noise on each qubit, but {reason}.",
                *advice,
                "The decoder 'ptas' takes any model.",
            ]
        )


class PlanarCode:
    """One connected model's qubits, classes and rows. Raises `NotPlanar`.

    Attributes:
        values: How many values a qubit or a spin has: 2 or 4.
        checks: 0/1, shape ``(checks, qubits)``, for one sector.
        strips: The strips from each of up to three corners.
        logicals: Shape ``(classes, qubits)``: what to add to an error set to move it to each class. The
            first sector's part of a class is the low half of its number.
    """

    def __init__(self, qubits: Qubits) -> None:
        self.qubits, self._mechanisms, self.values = qubits, qubits.mechanisms, qubits.mechanisms.shape[1]
        if qubits.checks is None:
            raise NotPlanar("its X and Z checks are not alike")
        if ((self._mechanisms >= 0).sum(axis=1) < len(qubits.sectors)).any():
            raise NotPlanar("one of its qubits has just one kind of error, where others have several")
        self.checks = qubits.checks
        if ((self.checks @ self.checks.T.astype(np.int64)).data % 2).any():
            raise NotPlanar("its checks are not also its stabilisers")
        if csgraph.connected_components(neighbours(self.checks))[0] > 1:
            raise NotPlanar("its checks form separate codes")
        self.strips = find_strips(self.checks)
        if not self.strips:
            raise NotPlanar("its checks do not lie in rows, as on a torus")
        self._explainer = Explainer(self.checks)
        self.logicals = self._every_class()

    def class_flips(self) -> NDArray[np.bool_]:
        """Return the observables that each of the ``logicals`` flips. Raise if a class has no one pattern."""
        if any(((flips @ self.checks.T.astype(np.int64)).data % 2).any() for flips in self._flips):
            raise NotPlanar(
                "a stabiliser flips an observable (with a check matrix, pass the logicals as faults_matrix)"
            )
        return np.logical_xor.reduce(
            [parities(flips, self.logicals >> sector & 1 == 1) for sector, flips in enumerate(self._flips)]
        )

    def classes_differ_in_parity(self) -> bool:
        """Whether there are two classes, whose weights are an odd and an even number of one unit."""
        unit, counts = whole_units(self.qubits.model.weights)
        if not unit or len(self.logicals) != 2:
            return False
        counts = np.nan_to_num(counts[self._mechanisms[:, 1]], posinf=1).astype(np.int64)
        return not (self.checks @ counts % 2).any() and bool(self.logicals[1] @ counts % 2)

    @functools.cached_property
    def _flips(self) -> list[scipy.sparse.csr_array]:
        return _flips_by_sector(self.qubits.model.flips, self._mechanisms)

    def logicals_with(self, values: int) -> NDArray[np.uint8]:
        """Return the logicals that need only so many values: with 2, those of the first sector."""
        return self.logicals[self.logicals.max(axis=1) < values]

    @property
    def checks_of_qubits(self) -> NDArray[np.int64]:
        """Shape ``(qubits, 3)``, padded with -1."""
        starts, places = self.checks.indptr[:-1, None], np.arange(3)
        padded = np.append(self.checks.indices, -1)
        return padded[np.where(places < np.diff(self.checks.indptr)[:, None], starts + places, -1)]

    def defects(self, packed: NDArray[np.uint8]) -> list[NDArray[np.uint8]]:
        """Cut packed syndromes into those of each sector."""
        sectors, originals = self.qubits.sectors, self.qubits.originals
        if len(sectors[0]) == len(originals):
            return [packed]
        syndromes = unpack(packed, len(originals))
        if sum(map(len, sectors)) < len(originals):
            UnexplainedShot.raise_first((syndromes != syndromes[:, originals]).any(axis=1))
        return [pack(syndromes.take(detectors, axis=1)) for detectors in sectors]

    def explain(self, packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Return some qubit values that give each syndrome, shape ``(shots, qubits)``."""
        bits = [self._explained(defects).view(np.uint8) for defects in self.defects(packed)]
        return bits[0] if len(bits) == 1 else bits[0] + 2 * bits[1]

    def base_flips(self, packed: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Return the observables that `explain`'s errors flip."""
        words = [
            sliced_parities(flips, self._explainer.explain(defects))
            for flips, defects in zip(self._flips, self.defects(packed), strict=True)
        ]
        return by_shot(np.bitwise_xor.reduce(words), len(packed))

    def class_checks(self) -> scipy.sparse.csc_array:
        """Return parities of mechanisms that tell all classes apart, whatever the model's observables."""
        basis = basis_of(self.logicals)
        rows = np.zeros((len(basis), self.qubits.model.num_mechanisms + 1), dtype=np.uint8)
        rows[:, self._mechanisms] = np.bitwise_count(basis[:, :, None] & np.arange(self.values)) % 2
        return scipy.sparse.csc_array(rows[:, :-1])

    def value_weights(self, weights: NDArray[np.float64], *, summed: bool) -> NDArray[np.float64]:
        """Turn rows of mechanisms' weights into those of values, shape ``(rows, qubits, values)``.

        A value comes about by its own mechanism, or by the other two: X is also Y times Z. With ``summed``
        the chances of both ways are added, and otherwise the lighter way is taken. Disjoint Paulis have only
        the first way.
        """
        direct, indirect = self._two_ways(weights)
        lighter = np.minimum(direct, indirect)
        if not summed or self.values == 2:
            return lighter
        apart = np.maximum(direct, indirect) - np.where(np.isinf(lighter), 0, lighter)
        total = lighter - portable_math.log1p(portable_math.exp(-apart))
        return total - total[:, :, :1]

    def mechanisms_of(self, errors: NDArray[np.uint8], weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Return the lightest mechanisms for rows of qubit values. ``weights`` has one row, or as many."""
        direct, indirect = self._two_ways(weights)
        is_indirect = (indirect < direct) | (self._mechanisms < 0) & (np.arange(self.values) > 0)
        chosen = np.zeros((len(errors), weights.shape[1] + 1), dtype=bool)
        swapped = (
            np.take_along_axis(is_indirect, errors[:, :, None], 2)[:, :, 0] if is_indirect.any() else False
        )
        for value in range(1, self.values):
            chosen[:, self._mechanisms[:, value]] = (errors == value) ^ swapped
        return np.ascontiguousarray(chosen[:, :-1])

    def values_of(self, chosen: NDArray[np.bool_]) -> NDArray[np.uint8]:
        """Return the qubit values that rows of mechanisms add up to."""
        padded = np.pad(chosen, ((0, 0), (0, 1))).view(np.uint8)
        errors = np.zeros((len(chosen), len(self._mechanisms)), dtype=np.uint8)
        for value in range(1, self.values):
            errors ^= padded.take(self._mechanisms[:, value], axis=1) * np.uint8(value)
        return errors

    def _two_ways(self, weights: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        direct = np.pad(weights, ((0, 0), (0, 1)), constant_values=np.inf)[:, self._mechanisms]
        direct[:, :, 0] = 0
        if self.values == 2:
            return direct, np.full_like(direct, np.inf)
        _, x, z, y = np.moveaxis(direct, 2, 0)
        indirect = np.stack([x + z + y, z + y, x + y, x + z], axis=2)
        if (disjoint := self.qubits.model.disjoint) is not None:
            indirect[:, np.append(disjoint, False)[self._mechanisms].any(axis=1)] = np.inf
        return direct, indirect

    def _explained(self, defects: NDArray[np.uint8]) -> NDArray[np.bool_]:
        return by_shot(self._explainer.explain(defects), len(defects))

    def _every_class(self) -> NDArray[np.uint8]:
        """Sets with no syndrome lie in one class just if they overlap alike with all other such sets."""
        qubits = self.checks.shape[1]
        bits = np.frombuffer(random.Random(0).randbytes(_SAMPLES * qubits), dtype=np.uint8)
        samples = bits.reshape(_SAMPLES, qubits) < 128
        samples ^= self._explained(pack(parities(self.checks, samples)))
        overlaps = [int.from_bytes(np.packbits((samples & each).sum(axis=1) % 2)) for each in samples]
        basis = [samples[overlaps.index(row)].view(np.uint8) for row in split(overlaps)[0]]
        if self.values ** len(basis) > MAX_CLASSES:
            raise NotPlanar(
                f"it has {self.values ** len(basis):,} logical classes, and the limit is {MAX_CLASSES}"
            )
        logicals = np.zeros((1, qubits), dtype=np.uint8)
        for sector in range(len(self.qubits.sectors)):
            for logical in basis:
                logicals = np.concatenate([logicals, logicals ^ logical << sector])
        return logicals


def basis_of(logicals: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return the logicals whose numbers are powers of two. Every other is the sum of those in its number."""
    return logicals[[1 << bit for bit in range(len(logicals).bit_length() - 1)]]


def _flips_by_sector(
    flips: scipy.sparse.csc_array, mechanisms: NDArray[np.int64]
) -> list[scipy.sparse.csr_array]:
    """Return the observables that each bit of each qubit's value flips."""
    padded = scipy.sparse.hstack([flips, scipy.sparse.csc_array((flips.shape[0], 1))], "csc", np.int64)
    by_value = [padded[:, column % padded.shape[1]] for column in mechanisms.T[1:]]
    if len(by_value) == 3:
        # A qubit's three Paulis flip nothing together, so a missing one flips what the other two do.
        total = by_value[0] + by_value[1] + by_value[2]
        if (total[:, (mechanisms[:, 1:] >= 0).all(axis=1)].data % 2).any():
            raise NotPlanar("a Y error does not flip the observables of its X and Z errors")
        missing = (scipy.sparse.diags_array(mechanisms[:, value] < 0, dtype=np.int64) for value in (1, 2))
        by_value = [own + total @ mask for own, mask in zip(by_value[:2], missing, strict=True)]
    by_sector = [scipy.sparse.csr_array(matrix) for matrix in by_value]
    for matrix in by_sector:
        matrix.data %= 2
        matrix.eliminate_zeros()
    return by_sector
