"""Exact answers for one check matrix, from one plan."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.explain import Explainer, by_shot, sliced_parities
from colour_ptas.methods.dp.kernels import lightest_sets, root_tables
from colour_ptas.methods.dp.plan import Plan
from colour_ptas.methods.dp.program import Program, as_lanes, trail, upward
from colour_ptas.methods.dp.rounding import NO_SLACK, SATURATED_STEPS, Slack, in_doubt, round_down
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING, whole_units
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, pack, renumbered
from colour_ptas.runtime import portable_math
from colour_ptas.runtime.jit import VECTOR_BYTES
from colour_ptas.runtime.lanes import Counts, Probabilities, Semiring, Steps, Surprisals, Weights, new_arena

_SATURATED = 255
# Each underflow loses under 1e-307 of probability, so a plan's 2^28 of them cannot matter above this.
_SAFE_PROBABILITY = 1e-280
# On smaller plans, in additions per column, it costs more than it saves to round each shot's own weights,
# or to look for close rivals on the walk back.
_WORTH_ROUNDING, _WORTH_CHECKING = 64, 128


class ExactSolver:
    """Minimum-weight error sets, and the weight or probability of each logical class.

    Class ``i`` of a shot flips the observables ``base_flips ^ class_flips[i]``. Methods take optional
    non-negative weights of shape ``(shots, columns)`` in place of the solver's own.

    Attributes:
        unit: The weight of which all the solver's own are small multiples, or 0.
    """

    def __init__(
        self,
        checks: scipy.sparse.csc_array,
        flips: scipy.sparse.csc_array,
        weights: NDArray[np.float64],
        plan: Plan,
    ) -> None:
        plan.check_fits()
        self.plan = plan
        self._flips = scipy.sparse.csr_array(flips)
        self._weights = np.asarray(weights, dtype=np.float64)
        self.unit, self._counts = whole_units(self._weights)
        self._explainer = Explainer(scipy.sparse.csc_array(checks))
        self._predicting, self._solving = upward(plan, keep_tables=False), upward(plan, keep_tables=True)
        self._trail = trail(plan.tree, plan.joins)
        self._spare_arenas: list[NDArray[np.uint8]] = []
        self.class_flips = np.zeros((1, flips.shape[0]), dtype=bool)
        for mask in plan.classes:
            bits = [bool(mask >> observable & 1) for observable in range(flips.shape[0])]
            self.class_flips = np.concatenate([self.class_flips, self.class_flips ^ bits])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_spare_arenas": []}

    def solve(
        self,
        syndromes: NDArray[np.bool_],
        weights: ShotWeights = None,
        classes: NDArray[np.int64] | None = None,
    ) -> NDArray[np.bool_]:
        """Return a minimum-weight error set for each shot, in the given class if there is one."""
        return self.lightest(pack(syndromes), weights, classes)[0]

    def lightest(
        self, packed: NDArray[np.uint8], weights: ShotWeights = None, classes: NDArray[np.int64] | None = None
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return `solve` of packed syndromes, and whether another class is as light."""
        wanted = np.full(len(packed), -1) if classes is None else classes
        chosen = np.empty((len(packed), self.plan.num_columns), dtype=bool)
        totals, redo = np.empty((len(packed), 2)), np.ones(len(packed), dtype=bool)
        if weights is None and self.unit:
            chosen, totals = self._walk(Counts(), packed, _on_costs(self._counts, np.uint8), wanted)
            redo = totals[:, 0] == _SATURATED
        elif self._is_larger_than(_WORTH_CHECKING) and (rounded := self._rounded(weights, len(packed))):
            chosen, totals = self._walk(Steps(), packed, rounded[0], wanted, rounded[1])
            redo = totals[:, 0] == SATURATED_STEPS
        if redo.any():
            costs = _on_costs(self._counts if weights is None else weights[redo], np.float64)
            chosen[redo], totals[redo] = self._walk(Weights(), packed[redo], costs, wanted[redo])
        return chosen, are_lightest(totals)[:, 1] & np.isfinite(totals[:, 1])

    def predict(
        self, packed: NDArray[np.uint8], weights: ShotWeights = None
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return the observable flips of `lightest`, from the root table alone, and whether classes tie."""
        errors = self._explainer.explain(packed)
        best, is_tied = np.empty(len(packed), dtype=np.intp), np.zeros(len(packed), dtype=bool)
        redo = np.ones(len(packed), dtype=bool)
        # Erasures only make some weights 0, so the others stay whole numbers of units.
        if self.unit and (weights is None or ((weights == self._weights) | (weights == 0)).all()):
            costs = _on_costs(self._counts, np.uint8)
            costs = costs if weights is None else costs * (weights != 0)[:, :, None]
            roots = self._roots(Counts(), errors, costs, len(packed))
            by_class = np.ascontiguousarray(roots.T)  # NumPy is slow along short rows.
            best, least = roots.argmin(axis=1), by_class.min(axis=0)
            is_tied, redo = (by_class == least).sum(axis=0, dtype=np.uint16) > 1, least == _SATURATED
        elif rounded := self._rounded(weights, len(packed)):
            roots = self._roots(Steps(), errors, rounded[0], len(packed))
            best, redo = roots.argmin(axis=1), in_doubt(roots, rounded[1])
            redo |= roots[np.arange(len(best)), best] == SATURATED_STEPS
        if len(shots := np.flatnonzero(redo)):
            totals = self._float_roots(packed[shots], self._counts if weights is None else weights[shots])
            with renumbered(shots):
                UnexplainedShot.raise_first(np.isinf(totals).all(axis=1))
            best[shots], is_tied[shots] = totals.argmin(axis=1), has_tie(totals)
        base_flips = by_shot(sliced_parities(self._flips, errors), len(packed))
        return base_flips ^ self.class_flips.take(best, axis=0), is_tied

    def base_flips(self, packed: NDArray[np.uint8]) -> NDArray[np.bool_]:
        return by_shot(sliced_parities(self._flips, self._explainer.explain(packed)), len(packed))

    def class_weights(self, packed: NDArray[np.uint8], weights: ShotWeights = None) -> NDArray[np.float64]:
        """Return the minimum weight in each class, shape ``(shots, classes)``."""
        if weights is not None or not self.unit:
            return self._float_roots(packed, self._weights if weights is None else weights)
        errors = self._explainer.explain(packed)
        roots = self._roots(Counts(), errors, _on_costs(self._counts, np.uint8), len(packed)).astype(
            np.float64
        )
        if (redo := (roots == _SATURATED).any(axis=1)).any():
            roots[redo] = self._float_roots(packed[redo], self._counts)
        return roots * self.unit

    def distance(self) -> float:
        """Return the weight of the lightest set that flips an observable and no detector."""
        return float(self.class_weights(np.zeros((1, 0), dtype=np.uint8))[0, 1:].min(initial=np.inf))

    def class_surprisals(self, packed: NDArray[np.uint8], weights: ShotWeights = None) -> NDArray[np.float64]:
        """Return -ln P(syndrome and class), shape ``(shots, classes)``."""
        log_odds = self._weights[None] if weights is None else weights
        odds = portable_math.exp(-log_odds)
        chances = np.stack([1 / (1 + odds), odds / (1 + odds)], axis=-1)
        roots = self._roots(Probabilities(), self._explainer.explain(packed), chances, len(packed))
        surprisals = -portable_math.log(np.maximum(roots, _SAFE_PROBABILITY))
        if (redo := (roots <= _SAFE_PROBABILITY).any(axis=1)).any():
            off = portable_math.log1p(odds)
            costs = np.stack([off, off + log_odds], axis=-1)[redo if len(off) > 1 else slice(None)]
            surprisals[redo] = self._roots(
                Surprisals(), self._explainer.explain(packed[redo]), costs, redo.sum()
            )
        return surprisals

    def compile(self, *, corrections: bool = False) -> None:
        """Compile now whatever a later `predict` or `class_weights` could need, and perhaps `lightest`."""
        if corrections:
            # A few shots run on doubles, and the weights of more are rounded.
            for shots in (1, VECTOR_BYTES // 2):
                for weights in (None, np.tile(self._weights, (shots, 1))):
                    self.lightest(np.zeros((shots, 0), dtype=np.uint8), weights)
        # Doubles take over once a shot saturates a byte. No sampled shot has twice its expected errors.
        chances = 1 / (1 + 1 / portable_math.exp(-np.minimum(self._weights, 100)))
        if not self.unit or 2 * (np.minimum(self._counts, _SATURATED) * chances).sum() >= _SATURATED:
            self._compile(Weights(), _on_costs(self._counts, np.float64))
        if not self.unit:
            self._compile(Steps(), self._own_rounded[0])

    def compile_likelihoods(self) -> None:
        for semiring in (Probabilities(), Surprisals()):
            self._compile(semiring, _on_costs(self._counts, np.float64))

    def _compile(self, semiring: Semiring, costs: NDArray) -> None:
        self._roots(semiring, np.zeros((0, self.plan.num_columns), dtype=np.uint64), costs, 0)

    @cached_property
    def _own_rounded(self) -> tuple[NDArray[np.uint16], Slack]:
        return round_down(self._weights[None])

    def _rounded(self, weights: ShotWeights, shots: int) -> tuple[NDArray[np.uint16], Slack] | None:
        """Return rounded costs and their slack, or None where going straight to doubles is as quick."""
        if shots <= VECTOR_BYTES // 8:
            return None
        if weights is None:
            return self._own_rounded
        return round_down(weights) if self._is_larger_than(_WORTH_ROUNDING) else None

    def _is_larger_than(self, additions_per_column: int) -> bool:
        return self.plan.additions >= additions_per_column * self.plan.num_columns

    def _float_roots(self, packed: NDArray[np.uint8], weights: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._roots(
            Weights(), self._explainer.explain(packed), _on_costs(weights, np.float64), len(packed)
        )

    def _roots(self, semiring: Semiring, errors: NDArray[np.uint64], costs: NDArray, shots: int) -> NDArray:
        roots = np.empty((shots, len(self.class_flips)), dtype=costs.dtype)
        arena = self._take_arena(self._predicting)
        root_tables(semiring, self._predicting, as_lanes(arena, semiring), errors, costs, roots)
        self._spare_arenas.append(arena)
        return roots

    def _walk(
        self,
        semiring: Semiring,
        packed: NDArray[np.uint8],
        costs: NDArray,
        wanted: NDArray[np.int64],
        slack: Slack = NO_SLACK,
    ) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        errors = self._explainer.explain(packed)
        chosen, weights = (
            np.empty((len(packed), self.plan.num_columns), dtype=bool),
            np.empty((len(packed), 2)),
        )
        lanes, classes = as_lanes(new_arena(self._solving.size), semiring), len(self.class_flips)
        lightest_sets(
            semiring,
            self._solving,
            self._trail,
            lanes,
            errors,
            costs,
            slack,
            wanted,
            classes,
            chosen,
            weights,
        )
        return chosen, weights

    def _take_arena(self, program: Program) -> NDArray[np.uint8]:
        """Reuse memory whose pages are already mapped, but never that of a call on another thread."""
        try:
            return self._spare_arenas.pop()
        except IndexError:
            return new_arena(program.size)


def are_lightest(totals: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the weights in each row that equal its least, but for rounding."""
    return totals <= totals.min(axis=1, keepdims=True) * (1 + RELATIVE_ROUNDING)


def has_tie(totals: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Say of each row of weights whether several are the lightest."""
    return are_lightest(totals).sum(axis=1) > 1


def _on_costs(weights: NDArray[np.float64], dtype: type) -> NDArray:
    costs: NDArray = np.zeros((*np.atleast_2d(weights).shape, 2), dtype=dtype)
    costs[:, :, 1] = np.minimum(weights, _SATURATED) if dtype is np.uint8 else weights
    return costs
