"""The scheme as a decoder of a model (Theorem 1 of the paper)."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.model import Model
from colour_ptas.model.lattice import Lattice
from colour_ptas.model.shots import UnexplainedShot
from colour_ptas.runtime.wording import counted
from colour_ptas.scheme.offsets import count_offsets
from colour_ptas.scheme.parameters import Offsets, box_side, check_offsets, check_portals, paper_factor
from colour_ptas.scheme.reach import reach
from colour_ptas.scheme.restricted import Domain
from colour_ptas.scheme.search import OffsetSearch


class SchemeSolver:
    """The lightest post-processed M-portal-respecting error set over some offsets.

    Syndromes have shape ``(shots, detectors)`` and are relative to the model's default syndrome.
    """

    def __init__(self, model: Model, lattice: Lattice | None, *, portals: int, offsets: Offsets) -> None:
        portals, offsets = check_portals(portals), check_offsets(offsets)
        self._lattice = lattice = _covered_by_proof(model, lattice)
        self._weights = model.weights
        self._mechanisms = np.stack([sector.mechanisms for sector in lattice.sectors])
        distance = lattice.triangle.distance
        num_offsets = count_offsets(box_side(distance), offsets)
        try:
            if distance > (limit := reach(portals, num_offsets)):
                raise TooWide(
                    f"With {counted(num_offsets, 'offset')}, the DP does not fit past distance {limit}."
                )
            self._search = OffsetSearch(Domain.of_triangle(lattice.triangle), portals, offsets)
        except TooWide as error:
            raise TooWide(
                f"portals={portals} cannot be run at distance {distance}. {error} "
                "Use a smaller code, fewer portals or fewer offsets, or leave portals unset."
            ) from None
        self._matching = None
        if self._search.factor > 1:
            from colour_ptas.methods.matching.bounds import MatchingBounds

            counting = dataclasses.replace(model, weights=np.ones(model.num_mechanisms))
            self._matching = MatchingBounds(counting, lattice)

    def corrections(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the chosen mechanisms, shape ``(shots, mechanisms)``."""
        if not (explained := self._lattice.explained(syndromes)).all():
            raise UnexplainedShot(int(explained.argmin()))
        defects = self._lattice.defects(syndromes)
        faces = self._search.solve(defects.reshape(-1, defects.shape[2]))
        chosen = np.zeros((len(syndromes), len(self._weights)), dtype=bool)
        chosen[:, self._mechanisms] = faces.reshape(len(syndromes), *self._mechanisms.shape)
        return chosen

    def lower_bounds(self, syndromes: NDArray[np.bool_], chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return for each shot a weight that no correction is below, given its `corrections`."""
        counts = np.count_nonzero(chosen[:, self._mechanisms], axis=2)
        factor = self._search.factor
        fewest = -(-counts * factor.denominator // factor.numerator)
        if self._matching is not None:
            for index, sector in enumerate(self._lattice.sectors):
                own_defects = syndromes & np.isin(self._lattice.originals, sector.detectors)
                matched = np.ceil(self._matching.lower_bounds(own_defects) - 1e-6).astype(np.int64)
                fewest[:, index] = np.maximum(fewest[:, index], matched)
        # Sums along rows, since a matrix product's rounding depends on the CPU and on the batch.
        below = (fewest * self._weights[self._mechanisms].min(axis=1)).sum(axis=1) * (1 - RELATIVE_ROUNDING)
        weight = np.where(chosen, self._weights, 0.0).sum(axis=1)
        return np.where((fewest == counts).all(axis=1), weight, below)

    def describe(self) -> list[str]:
        """Return a phrase that says what runs, and lines that say what it costs and what is guaranteed."""
        search = self._search
        portals, side = search.portals, search.domain.box.side
        if search.factor == 1:
            guarantee = "the exact minimum, since one of these offsets forbids no face of the triangle"
        else:
            guarantee = f"weight at most {math.ceil(100 * search.factor) / 100:.2f} times the minimum"
        return [
            f"the paper's scheme with M = {portals}, L = {side}, "
            f"best of {search.num_offsets:,} of the {side**2:,} offsets",
            f"Cost: {counted(search.num_problems, 'DP run')} for each triangle, "
            f"2^{math.log2(search.additions):.1f} additions a shot in all",
            f"Guarantee: {guarantee} (the paper's factor is {paper_factor(portals, side):.2f}, "
            "and needs all offsets)",
        ]


def _covered_by_proof(model: Model, lattice: Lattice | None) -> Lattice:
    def refusal(reason: str) -> ValueError:
        return ValueError(
            f"portals needs a 6.6.6 triangle with equal weights, as the paper's proof does, but {reason}. "
            "Leave portals unset (in sinter, use ptas) to decode this model."
        )

    if lattice is None:
        raise refusal("this model is no such triangle")
    if ((lattice.coupling >= 0).sum(axis=1) > 1).any():
        raise refusal("this model has Y errors, which couple its two triangles")
    for sector in lattice.sectors:
        weights = model.weights[sector.mechanisms]
        if np.ptp(weights) > RELATIVE_ROUNDING * weights.max():
            raise refusal(f"this model's weights range from {weights.min():.15g} to {weights.max():.15g}")
    return lattice
