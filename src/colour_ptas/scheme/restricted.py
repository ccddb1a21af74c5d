"""The minimum-weight portal-respecting error set at one offset, by the DP (section 4 of the paper)."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.plan import Plan, plan_from_tree
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.model import parities
from colour_ptas.model.triangle import Triangle, face_nodes
from colour_ptas.scheme.faces import Faces, Nodes, positions
from colour_ptas.scheme.fixing import fix_each
from colour_ptas.scheme.hexagon import Hexagon, reflect_each
from colour_ptas.scheme.reduced import post_processed_positions, removed_checks
from colour_ptas.scheme.tree import Rhombus, RhombusTree, syndrome_box, triangle_box


@dataclass(frozen=True, eq=False)
class Domain:
    """A part of the lattice that is known to hold a minimum-weight error set.

    Attributes:
        shape: A bounded code, or a hexagon of the infinite lattice.
        box: The syndrome box.
        faces: The faces of the shape.
        nodes: Where defects may be. A syndrome has one bit for each.
        removed: The nodes that are not checked. All others are, inside the shape and outside it.
    """

    shape: Triangle | Hexagon
    box: Rhombus
    faces: Faces
    nodes: Nodes
    removed: Nodes

    @classmethod
    def of_triangle(cls, triangle: Triangle) -> "Domain":
        return cls(triangle, triangle_box(triangle), triangle.faces, triangle.nodes, removed_checks(triangle))

    @classmethod
    def of_defects(cls, defects: Nodes) -> "Domain":
        hexagon = Hexagon.around(defects)
        return cls(hexagon, syndrome_box(defects), hexagon.faces, defects, defects[:0])

    def bring_inside(self, faces: Faces) -> NDArray[np.int64]:
        """Return which of the domain's faces each face is projected or reflected to, or -1 for none."""
        if isinstance(self.shape, Triangle):
            return post_processed_positions(self.shape, faces)
        return positions(reflect_each(self.shape, faces), self.faces)


@dataclass(frozen=True, eq=False)
class RestrictedProblem:
    """A domain without its forbidden faces, and with their fixes.

    That is less than R0, but it holds the fixed minimum-weight set, which is all that the proof needs.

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

    def check_matrix(self) -> scipy.sparse.csc_array:
        """Return which checks each face flips. The first rows are the domain's nodes."""
        nodes, columns = face_nodes(self.faces).reshape(-1, 2), np.arange(len(self.faces)).repeat(3)
        checked = positions(nodes, self.domain.removed) < 0
        nodes, columns = nodes[checked], columns[checked]
        rows = positions(nodes, self.domain.nodes)
        others, other_rows = np.unique(nodes[rows < 0], axis=0, return_inverse=True)
        rows[rows < 0] = len(self.domain.nodes) + other_rows.ravel()
        shape = len(self.domain.nodes) + len(others), len(self.faces)
        return scipy.sparse.csc_array((np.ones(len(rows), dtype=np.uint8), (rows, columns)), shape=shape)

    def tuned_plan(self, effort: float = 1.0) -> Plan:
        """Return the planner's order of joins."""
        return find_plan(self.check_matrix(), self._no_flips(), effort=effort)

    def paper_plan(self, tree: RhombusTree) -> Plan:
        """Return the paper's order of joins: each tile, then four children at a time.

        A boundary error counts towards the tile that holds the node ``(x, y)`` of its name.
        """
        joins: list[tuple[int, int]] = []

        def join(left: int, right: int) -> int:
            joins.append((left, right))
            return len(self.faces) + len(joins) - 1

        def solve(rhombus: Rhombus) -> list[int]:
            inside = np.flatnonzero(rhombus.contains(self.faces[:, :2])).tolist()
            if not inside or not (children := rhombus.children()):
                return merge(inside)
            bottom_left, bottom_right, top_left, top_right = map(solve, children)
            return merge(merge(bottom_left + bottom_right) + merge(top_left + top_right))

        def merge(parts: list[int]) -> list[int]:
            return [functools.reduce(join, parts)] if parts else []

        # A fix along a side of R0 has faces just beyond it, so start from the rhombuses that have any.
        roots = np.unique(tree.rhombus_bases(self.faces[:, :2], level=-1), axis=0).tolist()
        merge([part for x, y in roots for part in solve(Rhombus((x, y), tree.root.side))])
        return self.plan(np.array(joins))

    def plan(self, joins: NDArray[np.integer]) -> Plan:
        """Return the plan that has a given order of joins."""
        return plan_from_tree(self.check_matrix(), self._no_flips(), joins)

    def solver(self, plan: Plan) -> "RestrictedSolver":
        checks = self.check_matrix()
        exact = ExactSolver(checks, self._no_flips(), np.ones(len(self.faces)), plan)
        return RestrictedSolver(
            exact, checks.shape[0], self.domain.bring_inside(self.faces), len(self.domain.faces)
        )

    def _no_flips(self) -> scipy.sparse.csc_array:
        return scipy.sparse.csc_array((0, len(self.faces)), dtype=np.uint8)


class RestrictedSolver:
    """The DP for one restricted problem. Syndromes have shape ``(shots, domain's nodes)``."""

    def __init__(
        self, exact: ExactSolver, num_checks: int, images: NDArray[np.int64], num_faces: int
    ) -> None:
        self._exact, self._num_checks = exact, num_checks
        (kept,) = np.nonzero(images >= 0)
        entries = np.ones(len(kept), dtype=np.uint8), (images[kept], kept)
        self._bring_inside = scipy.sparse.csr_array(entries, shape=(num_faces, len(images)))

    def compile(self) -> None:
        """Compile now whatever a later call could need."""
        quiet = np.zeros((1, self._num_checks), dtype=bool)
        self._exact.solve(quiet)
        # A lightest set has no more faces than there are checks. Only 255 or more need wider lanes.
        if self._num_checks >= np.iinfo(np.uint8).max:
            self._exact.solve(quiet, np.ones((1, self._exact.plan.num_columns)))

    def portal_respecting(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the lightest set of the problem's faces for each shot."""
        return self._exact.solve(np.pad(syndromes, [(0, 0), (0, self._num_checks - syndromes.shape[1])]))

    def solve(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return that set brought inside the domain, as a set of the domain's faces. It is no heavier."""
        return parities(self._bring_inside, self.portal_respecting(syndromes))
