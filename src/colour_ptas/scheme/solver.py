"""The scheme as a decoder of a model (Theorem 1 of the paper)."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.methods.matching.bounds import MatchingBounds
from colour_ptas.model import Model
from colour_ptas.model.lattice import Lattice
from colour_ptas.model.shots import UnexplainedShot
from colour_ptas.runtime.wording import counted
from colour_ptas.scheme.parameters import Offsets, check_offsets, check_portals, paper_factor
from colour_ptas.scheme.restricted import Domain
from colour_ptas.scheme.search import OffsetSearch

# Only `describe` uses this rough rate, which is that of large plans on one core.
_ADDITIONS_A_SECOND = 2e10


class SchemeSolver:
    """The lightest post-processed M-portal-respecting error set over some offsets.

    Syndromes have shape ``(shots, detectors)`` and are relative to the model's default syndrome.
    """

    def __init__(self, model: Model, lattice: Lattice | None, *, portals: int, offsets: Offsets) -> None:
        portals, offsets = check_portals(portals), check_offsets(offsets)
        self._lattice, self._mechanisms = _covered_by_proof(model, lattice)
        self._weights, triangle = model.weights, self._lattice.triangle
        self._has_y = len(self._mechanisms) == 3
        try:
            self._search = OffsetSearch(Domain.of_triangle(triangle, 1 + self._has_y), portals, offsets)
        except TooWide as error:
            raise TooWide(
                f"portals={portals} cannot be run at distance {triangle.distance}. {error} "
                "Use a smaller code, fewer portals or fewer offsets, or leave portals unset."
            ) from None
        self._matching = None
        if self._search.factor > 1:
            counting = dataclasses.replace(model, weights=np.ones(model.num_mechanisms))
            self._matching = MatchingBounds(counting, self._lattice)

    def corrections(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the chosen mechanisms, shape ``(shots, mechanisms)``."""
        if not (explained := self._lattice.explained(syndromes)).all():
            raise UnexplainedShot(int(explained.argmin()))
        defects = self._lattice.defects(syndromes)
        faces = self._search.solve(defects.reshape(-1, self._search.domain.sectors * defects.shape[2]))
        if self._has_y:
            x, z = np.hsplit(faces, 2)
            faces = np.hstack([x & ~z, z & ~x, x & z])
        chosen = np.zeros((len(syndromes), len(self._weights)), dtype=bool)
        chosen[:, self._mechanisms] = faces.reshape(len(syndromes), *self._mechanisms.shape)
        return chosen

    def lower_bounds(self, syndromes: NDArray[np.bool_], chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return for each shot a weight that no correction is below, given its `corrections`."""
        # Each row has the mechanisms of one problem: a triangle, or the two that Y errors couple.
        mechanisms = self._mechanisms.reshape(1, -1) if self._has_y else self._mechanisms
        counts = np.count_nonzero(chosen[:, mechanisms], axis=2)
        factor = self._search.factor
        fewest = -(-counts * factor.denominator // factor.numerator)
        if self._matching is not None:
            detectors = np.reshape(
                [sector.detectors for sector in self._lattice.sectors], (len(mechanisms), -1)
            )
            for index, own in enumerate(detectors):
                own_defects = syndromes & np.isin(self._lattice.originals, own)
                matched = np.ceil(self._matching.lower_bounds(own_defects) - 1e-6).astype(np.int64)
                fewest[:, index] = np.maximum(fewest[:, index], matched)
        # Sums along rows, since a matrix product's rounding depends on the CPU and on the batch.
        below = (fewest * self._weights[mechanisms].min(axis=1)).sum(axis=1) * (1 - RELATIVE_ROUNDING)
        weight = np.where(chosen, self._weights, 0.0).sum(axis=1)
        return np.where((fewest == counts).all(axis=1), weight, below)

    def describe(self) -> list[str]:
        """Return a phrase that says what runs, and lines that say what it costs and what is guaranteed."""
        search = self._search
        portals, side = search.portals, search.domain.box.side
        seconds = search.additions / _ADDITIONS_A_SECOND
        time = f"roughly {float(f'{seconds:.1g}'):g} s" if seconds > 0.01 else "some milliseconds at most"
        if search.factor == 1:
            guarantee = "the exact minimum, since one of these offsets forbids no face of the triangle"
        else:
            guarantee = f"weight at most {math.ceil(100 * search.factor) / 100:.2f} times the minimum"
        return [
            f"the paper's scheme with M = {portals}, L = {side}, "
            f"best of {search.num_offsets:,} of the {side**2:,} offsets",
            f"Cost: {counted(search.num_problems, 'DP run')}{'' if self._has_y else ' for each triangle'}, "
            f"2^{math.log2(search.additions):.1f} additions a shot in all, or {time} in a large batch",
            f"Memory: about {math.ceil(search.table_bytes / 1e6):,} MB of tables",
            f"Guarantee: {guarantee} (the paper's factor is {paper_factor(portals, side):.2f}, "
            "and needs all offsets)",
        ]


def _covered_by_proof(model: Model, lattice: Lattice | None) -> tuple[Lattice, NDArray[np.int64]]:
    """Return the lattice, and each face's mechanism: a row for each sector, and a third for Y errors."""

    def refusal(reason: str) -> ValueError:
        return ValueError(
            f"portals needs a 6.6.6 triangle with equal weights, as the paper's proof does, but {reason}. "
            "Leave portals unset (in sinter, use ptas) to decode this model."
        )

    if lattice is None:
        raise refusal("this model is no such triangle")
    mechanisms = equal_groups = np.stack([sector.mechanisms for sector in lattice.sectors])
    if len(coupled := np.flatnonzero((lattice.coupling >= 0).sum(axis=1) > 1)):
        coupled = coupled[np.argsort(model.weights[coupled], kind="stable")]
        faces, first = np.unique(lattice.coupling[coupled, 0], return_index=True)
        if len(faces) < mechanisms.shape[1]:
            raise refusal("only some of this model's qubits have Y errors")
        mechanisms = np.vstack([mechanisms, coupled[first]])
        equal_groups = mechanisms.reshape(1, -1)
    for weights in model.weights[equal_groups]:
        if np.ptp(weights) > RELATIVE_ROUNDING * weights.max():
            raise refusal(f"this model's weights range from {weights.min():.15g} to {weights.max():.15g}")
    return lattice, mechanisms
