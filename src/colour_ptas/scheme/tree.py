"""Tiles, the syndrome box, the rhombus tree, its portals and its offsets (sections 2 and 3 of the paper)."""

import itertools
import numbers
import random
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.triangle import Triangle, face_nodes
from colour_ptas.scheme.faces import Nodes, as_faces
from colour_ptas.scheme.parameters import TILE_SIDE, Offsets, box_side, check_portals

Point = tuple[int, int]

# The answers of ptas-m1, ptas-m2 and ptas-m4 depend on this, so it never changes.
_SEED = 2606_18035


@dataclass(frozen=True)
class Rhombus:
    """The ``side`` by ``side`` nodes whose bottom left node is ``base``. A tile has side 4."""

    base: Point
    side: int

    def contains(self, nodes: ArrayLike) -> NDArray[np.bool_]:
        within = np.subtract(nodes, self.base)
        return np.asarray(((within >= 0) & (within < self.side)).all(axis=-1))

    def children(self) -> list["Rhombus"]:
        """Return the four sub-rhombuses, bottom row first. A tile has none."""
        if self.side == TILE_SIDE:
            return []
        (x, y), half = self.base, self.side // 2
        return [Rhombus((x + right, y + up), half) for up in (0, half) for right in (0, half)]

    def portal_tiles(self, portals: int) -> list["Rhombus"]:
        """Return the portal tiles at ``M = portals``."""
        along = (TILE_SIDE * portal_indices(self.side, portals)).tolist()
        on_horizontal_sides = {(i, j) for i in along for j in (0, self.side - TILE_SIDE)}
        places = sorted(on_horizontal_sides | {(j, i) for i, j in on_horizontal_sides})
        return [Rhombus((self.base[0] + i, self.base[1] + j), TILE_SIDE) for i, j in places]


def portal_indices(side: int, portals: int) -> NDArray[np.int64]:
    """Return which tiles along one side of a rhombus are portal tiles, counted from its bottom left.

    >>> portal_indices(32, 2).tolist()
    [0, 4, 7]
    """
    tiles = side // TILE_SIDE
    return np.append(np.arange(0, tiles - 1, max(1, tiles // portals)), tiles - 1)


def diameter(nodes: Nodes) -> int:
    """Return the most lattice steps between two of the nodes."""
    return int(max(np.ptp(nodes, axis=0).max(), np.ptp(nodes.sum(axis=1))))


def syndrome_box(defects: Nodes) -> Rhombus:
    """Return the L by L rhombus based at the least x and the least y of the defects."""
    x, y = defects.min(axis=0).tolist()
    return Rhombus((x, y), box_side(max(1, diameter(defects))))


def triangle_box(triangle: Triangle) -> Rhombus:
    """Return one syndrome box for every shot of a bounded code. It holds all of the triangle's faces."""
    x, y = triangle.faces[:, :2].min(axis=0).tolist()
    return Rhombus((x, y), box_side(triangle.distance))


@dataclass(frozen=True)
class RhombusTree:
    """The rhombus tree at one offset, with ``M = portals``.

    The methods that classify errors take faces of shape ``(n, 3)`` and return one value for each. Beyond
    R0 they continue its level-0 rhombuses over the whole plane.

    Attributes:
        box: The syndrome box, of side L.
        portals: M.
        offset: The base of R0, relative to that of the box. Both coordinates are from -L to -1.
    """

    box: Rhombus
    portals: int
    offset: Point

    def __post_init__(self) -> None:
        check_portals(self.portals)
        offset, side = self.offset, self.box.side
        is_pair = np.ndim(offset) == 1 and len(offset) == 2
        if not is_pair or not all(isinstance(n, numbers.Integral) and -side <= n < 0 for n in offset):
            raise ValueError(f"offset must be two integers from {-side} to -1, not {offset!r}.")

    @property
    def root(self) -> Rhombus:
        """R0, at level -1."""
        (x, y), (right, up) = self.box.base, self.offset
        return Rhombus((x + right, y + up), 2 * self.box.side)

    @property
    def levels(self) -> range:
        """From level 0, of side L, to the level of the tiles."""
        return range((self.box.side // TILE_SIDE).bit_length())

    def side(self, level: int) -> int:
        return 2 * self.box.side >> level + 1

    def rhombuses(self, level: int) -> Iterator[Rhombus]:
        """Yield the rhombuses of one level."""
        root, side = self.root, self.side(level)
        for up in range(0, root.side, side):
            for right in range(0, root.side, side):
                yield Rhombus((root.base[0] + right, root.base[1] + up), side)

    def rhombus_bases(self, nodes: ArrayLike, level: int) -> Nodes:
        """Return the base of the rhombus of one level that holds each node."""
        return np.asarray(nodes) - np.subtract(nodes, self.root.base) % self.side(level)

    def in_portal_tile(self, nodes: ArrayLike, level: int) -> NDArray[np.bool_]:
        """Say whether each node lies in a portal tile of its rhombus at one level."""
        side = self.side(level)
        tile = np.subtract(nodes, self.root.base) % side // TILE_SIDE
        on_side = (tile == 0) | (tile == side // TILE_SIDE - 1)
        is_portal_index = np.zeros(side // TILE_SIDE, dtype=bool)
        is_portal_index[portal_indices(side, self.portals)] = True
        return on_side.any(axis=-1) & is_portal_index[tile].all(axis=-1)

    def sides_crossed(self, faces: ArrayLike, level: int) -> NDArray[np.bool_]:
        """Return shape ``(n, 2)``: whether each face crosses a diagonal side, and a horizontal side."""
        return (as_faces(faces)[:, :2] + 1 - self.root.base) % self.side(level) == 0

    def is_boundary_error(self, faces: ArrayLike, level: int) -> NDArray[np.bool_]:
        """Say whether each face has nodes in at least two rhombuses of one level."""
        return np.logical_or(*self.sides_crossed(faces, level).T)

    def is_corner_error(self, faces: ArrayLike, level: int) -> NDArray[np.bool_]:
        """Say whether each face has nodes in three rhombuses of one level."""
        return np.logical_and(*self.sides_crossed(faces, level).T)

    def is_portal_error(self, faces: ArrayLike, level: int) -> NDArray[np.bool_]:
        """Say whether each face is a boundary error of one level with every node in a portal tile."""
        portal = self.is_boundary_error(faces, level)
        portal[portal] = self.in_portal_tile(face_nodes(as_faces(faces)[portal]), level).all(axis=1)
        return portal

    def is_forbidden_error(self, faces: ArrayLike, level: int | None = None) -> NDArray[np.bool_]:
        """Say whether each face is a boundary error but no portal error, at one level or else at any."""
        if level is None:
            return np.logical_or.reduce([self.is_forbidden_error(faces, level) for level in self.levels])
        return self.is_boundary_error(faces, level) & ~self.is_portal_error(faces, level)

    def is_portal_respecting(self, faces: ArrayLike) -> bool:
        """Say whether an error set has no forbidden error."""
        return not self.is_forbidden_error(faces).any()

    def minimum_level(self, faces: ArrayLike) -> NDArray[np.int64]:
        """Return the least level at which each face is a boundary error; inside a tile, ``len(levels)``."""
        return np.sum([~self.is_boundary_error(faces, level) for level in self.levels], axis=0)


def count_offsets(side: int, offsets: Offsets) -> int:
    return side**2 if offsets == "all" else min(offsets, side**2)


def first_offsets(side: int, offsets: Offsets) -> Iterator[Point]:
    """Yield the start of one fixed random order of the ``L * L`` offsets, or all of it.

    >>> list(first_offsets(64, 2))
    [(-7, -49), (-12, -20)]
    """
    return itertools.islice(_without_repeats(side), count_offsets(side, offsets))


def _without_repeats(side: int) -> Iterator[Point]:
    # Of Python's and NumPy's methods, this one is promised to give the same numbers in every release.
    uniform = random.Random(_SEED).random
    seen: set[Point] = set()
    while len(seen) < side**2:
        offset = int(side * uniform()) - side, int(side * uniform()) - side
        if offset not in seen:
            seen.add(offset)
            yield offset
