"""Lower bounds from matching, which sees strings of any length.

With Y errors there are three views of a shot, each a bit-flip problem on the triangle: the two sectors,
and their sum, in which Y errors cancel. Every X, Y or Z error shows in exactly two of them.
"""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.matching.graph import (
    BOUNDARY,
    COLOURS,
    STEPS,
    ColourCode,
    RestrictedLattice,
    incidence,
    whole_steps,
)
from colour_ptas.model import Model, parities
from colour_ptas.model.lattice import Lattice
from colour_ptas.model.triangle import Triangle

# Matchings are exact sums of whole steps. This covers the few roundings on the way to steps and back.
_ROUNDING = 1 - 2.0**-48
# Each view's class, for each of the four classes of two sectors.
_VIEW_CLASSES = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [0, 1, 1, 0]])


class _ClassBounds:
    """Matching within each logical class of one triangle, whose faces weigh so many whole ``steps``.

    Stabilisers have even size and logical operators have odd size, so a correction's class is the parity of
    its number of faces. Add each side as a checked node of its colour. Every face then has one node of each
    colour, so the class fixes whether each side is a defect.
    """

    def __init__(self, code: Triangle, steps: NDArray[np.float64]) -> None:
        face_checks = np.where(code.face_checks == BOUNDARY, len(code.nodes) + np.arange(3), code.face_checks)
        closed = ColourCode(face_checks, weights=steps, steps=steps)
        self._colours = incidence(code.colours[:, None], 3)
        self._graphs = [RestrictedLattice(closed, colour, lighter_face=True).graph for colour in COLOURS]

    def lower_bounds(self, defects: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return a bound, in steps, on the lightest correction in the even and the odd class of each shot."""
        odd = parities(self._colours, defects)
        defects = np.hstack([np.repeat(defects, 2, axis=0), np.stack([odd, ~odd], axis=1).reshape(-1, 3)])
        return np.max([graph.minimum(defects) for graph in self._graphs], axis=0).reshape(-1, 2)


class MatchingBounds:
    """Bounds each shot's minimum weight on a triangle, or on the X and Z triangles together."""

    def __init__(self, model: Model, lattice: Lattice) -> None:
        self._lattice = lattice
        finite = model.weights[model.weights < np.inf]
        self._unit = float(finite[0]) if len(np.unique(finite)) == 1 else 0.0
        # No lightest string takes an error that weighs as much as a whole side.
        weights = np.nan_to_num(model.weights, posinf=lattice.triangle.distance * finite.max(initial=0))
        known: dict[bytes, _ClassBounds] = {}

        def scaled(shares: NDArray[np.float64]) -> tuple[_ClassBounds, float]:
            steps, top = whole_steps(shares)
            if (key := steps.tobytes()) not in known:
                known[key] = _ClassBounds(lattice.triangle, steps)
            return known[key], top

        self._splits = [[scaled(shares) for shares in split] for split in _weight_splits(weights, lattice)]

    def lower_bounds(self, syndromes: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return a weight that no correction of each shot is below, shape ``(shots,)``."""
        views = list(self._lattice.defects(syndromes).swapaxes(0, 1))
        views.append(views[0] ^ views[-1])
        known: dict[tuple[int, _ClassBounds], NDArray[np.float64]] = {}
        totals = np.zeros((len(self._splits), len(syndromes), 4))
        for total, split in zip(totals, self._splits, strict=True):
            for view, (classes, top) in enumerate(split):
                if top:
                    if (view, classes) not in known:
                        known[view, classes] = classes.lower_bounds(views[view])[:, _VIEW_CLASSES[view]]
                    total += known[view, classes] / STEPS * top
        bounds = totals.max(axis=0).min(axis=1) * _ROUNDING
        # With equal weights, the minimum is a whole number of errors.
        return np.ceil(bounds / self._unit) * self._unit * _ROUNDING if self._unit else bounds


def _weight_splits(weights: NDArray[np.float64], lattice: Lattice) -> NDArray[np.float64]:
    """Weigh each face in each view so that no mechanism is lighter than the faces that it shows as.

    Returns:
        Shape ``(splits, views, faces)``. With Y errors, three splits each favour one view, which suits a
        string of one Pauli, and the fourth is even, which suits scattered errors.
    """
    singles = np.array([weights[sector.mechanisms] for sector in lattice.sectors])
    coupled = (lattice.coupling >= 0).sum(axis=1) == 2
    if not coupled.any():
        return singles[None]
    x, z = singles
    y = np.full(len(x), np.inf)
    np.minimum.at(y, lattice.coupling[coupled, 0], weights[coupled])

    def split(both: NDArray[np.float64], x_first: bool) -> list[NDArray[np.float64]]:
        lead = np.minimum((x if x_first else z) - both, y)
        rest = np.minimum((z if x_first else x) - both, y - lead)
        return [lead, rest, both] if x_first else [rest, lead, both]

    nothing, most = np.zeros(len(x)), np.minimum(x, z)
    even = np.clip((x + z - y) / 2, 0, most)
    splits = np.array([split(nothing, True), split(nothing, False), split(most, True), split(even, True)])
    # Where X, Y and Z weights differ only by rounding, what is left over is not worth a matching.
    return np.where(splits < 1e-9 * most, 0, splits)
