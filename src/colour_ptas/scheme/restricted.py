"""The minimum-weight portal-respecting error set at one offset, by the DP (section 4 of the paper)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.checkpoints import CheckpointSolver
from colour_ptas.methods.dp.plan import Plan, plan_from_tree
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.model import parities
from colour_ptas.model.triangle import Triangle, face_nodes
from colour_ptas.scheme.faces import Faces, Nodes, positions
from colour_ptas.scheme.fixing import fix_each
from colour_ptas.scheme.hexagon import Hexagon, reflect_each
from colour_ptas.scheme.reduced import post_processed_positions, removed_checks
from colour_ptas.scheme.tree import Rhombus, RhombusTree, syndrome_box, triangle_box

# For one sector and for two: the sectors, by row, that each of a face's errors flips.
_PAULIS = {1: [[1]], 2: [[1, 0, 1], [0, 1, 1]]}


@dataclass(frozen=True, eq=False)
class Domain:
    """A part of the lattice that is known to hold a minimum-weight error set.

    Attributes:
        shape: A bounded code, or a hexagon of the infinite lattice.
        box: The syndrome box.
        faces: The faces of the shape.
        nodes: Where defects may be. A syndrome has one bit for each.
        removed: The nodes that are not checked. All others are, inside the shape and outside it.
        sectors: 2 under depolarising noise, where a face has an X, a Z and a Y error of one weight. A
            syndrome or an error set then has its X part first, and its Z part second. A Y is in both.
    """

    shape: Triangle | Hexagon
    box: Rhombus
    faces: Faces
    nodes: Nodes
    removed: Nodes
    sectors: int = 1

    @classmethod
    def of_triangle(cls, triangle: Triangle, sectors: int = 1) -> "Domain":
        box, removed = triangle_box(triangle), removed_checks(triangle)
        return cls(triangle, box, triangle.faces, triangle.nodes, removed, sectors)

    @classmethod
    def of_defects(cls, defects: Nodes) -> "Domain":
        hexagon = Hexagon.around(defects)
        return cls(hexagon, syndrome_box(defects), hexagon.faces, defects, defects[:0])

    def weights(self, errors: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Return how many faces have any Pauli, in each row of error sets."""
        return errors.reshape(len(errors), self.sectors, len(self.faces)).any(axis=1).sum(axis=1)

    def bring_inside(self, faces: Faces) -> NDArray[np.int64]:
        """Return which of the domain's faces each face is projected or reflected to, or -1 for none."""
        if isinstance(self.shape, Triangle):
            return post_processed_positions(self.shape, faces)
        return positions(reflect_each(self.shape, faces), self.faces)


@dataclass(frozen=True, eq=False)
class RestrictedProblem:
    """A domain without its forbidden faces, and with their fixes.

    That is less than R0, but it holds the fixed minimum-weight set, which is all that the proof needs. With
    two sectors, the DP's columns are every face's X, then every Z, and then every Y.

    Attributes:
        domain: Where the defects are.
        faces: The faces that the DP may use, sorted. None is forbidden.
    """

    domain: Domain
    faces: Faces

    @classmethod
    def at(cls, domain: Domain, tree: RhombusTree) -> "RestrictedProblem":
        return cls.of_fixes(domain, fix_each(tree, domain.faces))

    @classmethod
    def of_fixes(cls, domain: Domain, fixes: list[Faces]) -> "RestrictedProblem":
        return cls(domain, np.unique(np.concatenate(fixes), axis=0))

    @property
    def sectors(self) -> int:
        return self.domain.sectors

    def check_matrix(self) -> scipy.sparse.csc_array:
        """Return which checks each column flips, sector by sector."""
        return self._by_pauli(self.face_checks)

    @functools.cached_property
    def face_checks(self) -> scipy.sparse.csc_array:
        """Which checks of one sector each face flips. The first rows are the domain's nodes."""
        nodes, columns = face_nodes(self.faces).reshape(-1, 2), np.arange(len(self.faces)).repeat(3)
        checked = positions(nodes, self.domain.removed) < 0
        nodes, columns = nodes[checked], columns[checked]
        rows = positions(nodes, self.domain.nodes)
        others, other_rows = np.unique(nodes[rows < 0], axis=0, return_inverse=True)
        rows[rows < 0] = len(self.domain.nodes) + other_rows.ravel()
        shape = len(self.domain.nodes) + len(others), len(self.faces)
        return scipy.sparse.csc_array((np.ones(len(rows), dtype=np.uint8), (rows, columns)), shape=shape)

    def tuned_plan(self, effort: float = 1.0) -> Plan:
        """Return the plan that the exact DP's planner finds, without the paper's tree."""
        return find_plan(self.check_matrix(), self._no_flips(), effort=effort)

    def paper_plan(self, tree: RhombusTree) -> Plan:
        """Return the plan that has the paper's order of joins."""
        return self.plan(self.paper_joins(tree))

    def paper_joins(self, tree: RhombusTree) -> NDArray[np.int64]:
        """Return the paper's order of joins: each tile, then four children at a time.

        A boundary error counts towards the tile that holds the node ``(x, y)`` of its name.
        """
        joins: list[tuple[int, int]] = []

        def join(left: int, right: int) -> int:
            joins.append((left, right))
            return len(self.faces) + len(joins) - 1

        def solve(rhombus: Rhombus, near: NDArray[np.int64]) -> list[int]:
            inside = near[rhombus.contains(self.faces[near, :2])]
            if not len(inside) or not (children := rhombus.children()):
                return merge(inside.tolist())
            bottom_left, bottom_right, top_left, top_right = (solve(child, inside) for child in children)
            return merge(merge(bottom_left + bottom_right) + merge(top_left + top_right))

        def merge(parts: list[int]) -> list[int]:
            return [functools.reduce(join, parts)] if parts else []

        # A fix along a side of R0 has faces just beyond it, so start from the rhombuses that have any.
        roots = np.unique(tree.rhombus_bases(self.faces[:, :2], level=-1), axis=0).tolist()
        every = np.arange(len(self.faces))
        merge([part for x, y in roots for part in solve(Rhombus((x, y), tree.root.side), every)])
        return np.array(joins, dtype=np.int64).reshape(-1, 2)

    def plan(self, joins: NDArray[np.integer]) -> Plan:
        """Return the plan that joins the faces in a given order, each after its own Paulis."""
        if self.sectors == 2:
            x, z, y, x_and_z = np.arange(4 * len(self.faces)).reshape(4, -1)
            own = np.column_stack([x, z]), np.column_stack([x_and_z, y])
            joins = np.concatenate([*own, np.reshape(joins, (-1, 2)) + 4 * len(self.faces)])
        return plan_from_tree(self.check_matrix(), self._no_flips(), joins)

    def solver(self, plan: Plan) -> "RestrictedSolver":
        images = self.domain.bring_inside(self.faces)
        (kept,) = np.nonzero(images >= 0)
        entries = np.ones(len(kept), dtype=np.uint8), (images[kept], kept)
        inside = scipy.sparse.csc_array(entries, shape=(len(self.domain.faces), len(images)))
        dp = CheckpointSolver(self.check_matrix(), plan)
        return RestrictedSolver(dp, self.sectors, self.face_checks.shape[0], self._by_pauli(inside).tocsr())

    def _by_pauli(self, by_face: scipy.sparse.csc_array) -> scipy.sparse.csc_array:
        paulis = scipy.sparse.csc_array(np.array(_PAULIS[self.sectors], dtype=np.uint8))
        return scipy.sparse.kron(paulis, by_face, format="coo").tocsc()

    def _no_flips(self) -> scipy.sparse.csc_array:
        return scipy.sparse.csc_array((0, len(_PAULIS[self.sectors][0]) * len(self.faces)), dtype=np.uint8)


@dataclass(frozen=True, eq=False)
class RestrictedSolver:
    """The DP for one restricted problem. Syndromes and error sets are as in `Domain`."""

    dp: CheckpointSolver
    sectors: int
    checks_per_sector: int
    bring_inside: scipy.sparse.csr_array

    def portal_respecting(
        self, syndromes: NDArray[np.bool_], advance: Callable[[float], object] = lambda _: None
    ) -> NDArray[np.bool_]:
        """Return the lightest set of the problem's columns for each shot."""
        nodes = syndromes.shape[1] // self.sectors
        padded = np.zeros((len(syndromes), self.sectors, self.checks_per_sector), dtype=bool)
        padded[:, :, :nodes] = syndromes.reshape(len(syndromes), self.sectors, nodes)
        return self.dp.solve(padded.reshape(len(syndromes), self.sectors * self.checks_per_sector), advance)

    def solve(
        self, syndromes: NDArray[np.bool_], advance: Callable[[float], object] = lambda _: None
    ) -> NDArray[np.bool_]:
        """Return that set brought inside the domain, as an error set of the domain. It is no heavier."""
        return parities(self.bring_inside, self.portal_respecting(syndromes, advance))
