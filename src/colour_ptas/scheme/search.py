"""The scheme's outer loop: solve the restricted problem at each offset, and keep the lightest answer."""

import hashlib
import pickle
import zlib
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.runtime.progress import progress
from colour_ptas.scheme.fixing import fix_each
from colour_ptas.scheme.offsets import count_offsets, first_offsets
from colour_ptas.scheme.parameters import MAX_FACES, Offsets
from colour_ptas.scheme.planning import annealed_plan, check_hopeful
from colour_ptas.scheme.restricted import Domain, RestrictedProblem, RestrictedSolver
from colour_ptas.scheme.tree import RhombusTree

MAX_OFFSETS_TIMES_FACES = 2**22
MAX_STORED_BYTES = 2**29
_UNPACKED_BYTES = 2**25


class OffsetSearch:
    """The scheme on one domain, with every plan made in advance.

    Attributes:
        num_offsets: How many offsets the answer is the best of.
        num_problems: How many runs of the DP that takes.
        additions: The DP's additions per shot, over all runs.
        table_bytes: The memory of the largest run.
        factor: No answer is heavier than this times the minimum. It is 1 if an offset forbids none of the
            domain's faces. Otherwise it is the largest mean size of a face's fix, over these offsets.
    """

    def __init__(self, domain: Domain, portals: int, offsets: Offsets) -> None:
        self.domain, self.portals = domain, portals
        self.num_offsets = count_offsets(domain.box.side, offsets)
        self.additions = self.table_bytes = self._stored_bytes = 0
        self._solvers: list[RestrictedSolver | bytes] = []
        num_faces = len(domain.faces)
        if num_faces > MAX_FACES:
            raise TooWide(f"The scheme's DP does not fit: it takes {MAX_FACES:,} faces, not {num_faces:,}.")
        most_offsets = MAX_OFFSETS_TIMES_FACES // num_faces
        trees = self._trees(min(self.num_offsets, most_offsets))
        if free := next((tree for tree in trees if tree.is_portal_respecting(domain.faces)), None):
            # That offset gives the exact minimum, so no other can do better.
            problems, self.factor = [(RestrictedProblem(domain, domain.faces), free)], Fraction(1)
        elif self.num_offsets > most_offsets:
            raise ValueError(
                f"{self.num_offsets:,} offsets are too many for {num_faces:,} faces. "
                f"Pass offsets={most_offsets} or fewer."
            )
        else:
            problems, self.factor = self._distinct_problems()
        paper_joins = []
        for problem, tree in problems:  # A hopeless offset is refused before any other is planned.
            paper_joins.append(problem.paper_joins(tree))
            check_hopeful(problem, paper_joins[-1])
        with progress("Planning the paper's scheme", len(problems)) as bar:
            for (problem, _), joins in zip(problems, paper_joins, strict=True):
                self._add(problem.solver(annealed_plan(problem, joins, bar.update)))

    @property
    def num_problems(self) -> int:
        return len(self._solvers)

    def solve(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return an error set of the domain for each syndrome. Of equal answers, the first is kept."""
        best = np.zeros((len(syndromes), self.domain.sectors * len(self.domain.faces)), dtype=bool)
        fewest = np.full(len(syndromes), np.inf)
        with progress("Running the paper's scheme", self.additions * len(syndromes)) as bar:
            for stored in self._solvers if len(syndromes) else ():
                solver = pickle.loads(zlib.decompress(stored)) if isinstance(stored, bytes) else stored
                faces = solver.solve(syndromes, bar.update)
                counts = self.domain.weights(faces)
                better = counts < fewest
                best[better], fewest[better] = faces[better], counts[better]
        return best

    def _trees(self, count: int) -> Iterator[RhombusTree]:
        box = self.domain.box
        return (RhombusTree(box, self.portals, offset) for offset in first_offsets(box.side, count))

    def _distinct_problems(self) -> tuple[list[tuple[RestrictedProblem, RhombusTree]], Fraction]:
        """Return each distinct problem with its first tree, and the factor that these offsets prove.

        Each offset's answer is at most the total size of the fixes of a minimum-weight set, and the
        lightest answer is at most their mean.
        """
        problems: dict[bytes, tuple[RestrictedProblem, RhombusTree]] = {}
        fix_sizes = np.zeros(len(self.domain.faces), dtype=np.int64)
        for tree in self._trees(self.num_offsets):
            fixes = fix_each(tree, self.domain.faces)
            fix_sizes += [len(fix) for fix in fixes]
            problem = RestrictedProblem.of_fixes(self.domain, fixes)
            problems.setdefault(hashlib.sha256(problem.faces.tobytes()).digest(), (problem, tree))
        return list(problems.values()), Fraction(int(fix_sizes.max()), self.num_offsets)

    def _add(self, solver: RestrictedSolver) -> None:
        solver.dp.compile()
        self.additions += solver.dp.additions
        self.table_bytes = max(self.table_bytes, solver.dp.table_bytes)
        # Thousands of solvers would fill memory, so all but the first few are kept compressed.
        flat = pickle.dumps(solver)
        if self._solvers and self._stored_bytes + len(flat) > _UNPACKED_BYTES:
            flat = zlib.compress(flat, level=1)
            self._solvers.append(flat)
        else:
            self._solvers.append(solver)
        self._stored_bytes += len(flat)
        if self._stored_bytes > MAX_STORED_BYTES:
            raise ValueError(
                f"The plans for {self.num_offsets:,} offsets need over {MAX_STORED_BYTES >> 20} MiB. "
                f"Pass offsets={self.num_problems - 1} or fewer."
            )
