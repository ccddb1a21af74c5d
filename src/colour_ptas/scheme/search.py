"""The scheme's outer loop: solve the restricted problem at each offset, and keep the lightest answer.

Each offset's plan is the paper's tree, improved by annealing. That is seeded, so the plan depends on the
offset's problem alone.
"""

import hashlib
import multiprocessing
import pickle
import sys
import zlib
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from tqdm import tqdm

from colour_ptas.methods.dp.canonical import shape_key
from colour_ptas.methods.dp.checkpoints import MAX_WIDTH, why_too_large
from colour_ptas.methods.dp.plan import Plan, TooWide
from colour_ptas.methods.dp.planner import ENTRY_COST, anneal, most_legs
from colour_ptas.runtime import disk_cache
from colour_ptas.runtime.source_digest import source_digest
from colour_ptas.scheme.fixing import fix_each
from colour_ptas.scheme.parameters import MAX_FACES, Offsets
from colour_ptas.scheme.restricted import Domain, RestrictedProblem, RestrictedSolver
from colour_ptas.scheme.tree import RhombusTree, count_offsets, first_offsets

MAX_OFFSETS_TIMES_FACES = 2**22
MAX_STORED_BYTES = 2**29
_UNPACKED_BYTES = 2**25

# On the codes tried, annealing never brought the paper's tree down to a third of its width.
_HOPELESS_WIDTH = 3 * MAX_WIDTH
# Each attempt anneals for so many sweeps, and is the last if its plan is too wide by over so many bits.
_ATTEMPTS = ((250, 9), (1000, 6), (4000, 3), (16_000, 0))
_MAX_ROTATIONS = 2**27
# A rotation takes as long as 100 additions, so a search takes about as long as 50 runs of its plan.
_ROTATIONS_PER_ADDITION = 0.5
_HOT, _COLD = 0.7, 0.08

_DELAY_SECONDS = 2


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


def check_hopeful(problem: RestrictedProblem, paper_joins: NDArray[np.int64]) -> None:
    """Raise `TooWide` if the paper's tree is so wide that no search could help."""
    if (width := problem.sectors * most_legs(problem.face_checks, paper_joins)) > _HOPELESS_WIDTH:
        raise TooWide(
            f"The DP does not fit: the paper's tree has a table of about 2^{width} entries, which no search "
            f"brings down to the limit of 2^{MAX_WIDTH}."
        )


def annealed_plan(
    problem: RestrictedProblem,
    paper_joins: NDArray[np.int64],
    advance: Callable[[float], object] = lambda _: None,
) -> Plan:
    """Return the best plan found, which may be too large to run. ``advance`` gets shares that add up to 1."""
    # A face's Paulis stay together, so its tree is that of one sector in which each check counts twice.
    checks = scipy.sparse.vstack([problem.face_checks] * problem.sectors, format="csc")
    key = repr((hashlib.sha256(shape_key(checks) + paper_joins.tobytes()).hexdigest(), source_digest()))
    if (stored := disk_cache.read("plans", key)) is not None:
        advance(1)
        return problem.plan(np.frombuffer(stored, dtype="<i8").reshape(-1, 2))
    attempts = []
    for seed, (sweeps, overshoot) in enumerate(_ATTEMPTS):
        sweeps = min(sweeps, _MAX_ROTATIONS // checks.shape[1])
        joins = anneal(checks, paper_joins, sweeps, _HOT, _COLD, seed)
        plan = problem.plan(joins)
        advance(1 / len(_ATTEMPTS))
        cost = plan.additions + ENTRY_COST * sum(plan.table_sizes)
        attempts.append((why_too_large(plan) is not None, cost, joins, plan))
        is_too_large, cost, joins, plan = min(attempts, key=lambda attempt: attempt[:2])
        if max(plan.table_sizes) > 2 ** (MAX_WIDTH + overshoot):
            break
        if not is_too_large and 4 * sweeps * len(joins) > _ROTATIONS_PER_ADDITION * cost:
            break
    advance(1 - len(attempts) / len(_ATTEMPTS))
    if source_digest():
        disk_cache.write("plans", key, joins.astype("<i8").tobytes())
    return plan


def progress(description: str, total: float) -> tqdm:
    """Workers show none, since they share the terminal with the command that started them."""
    return tqdm(
        desc=description,
        total=total,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
        delay=_DELAY_SECONDS,
        leave=False,
        disable=sys.stderr is None or not sys.stderr.isatty() or multiprocessing.parent_process() is not None,
    )
