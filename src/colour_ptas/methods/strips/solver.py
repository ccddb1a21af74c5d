"""Strips with the same methods as the exact DP's solver, so that a caller can use either.

A class's likelihood comes from a contest (see `contest`) at the true odds. With Y errors, each sector first
has a contest alone, and the classes that those leave open go on to a joint one. Under uneven weights a run on
both sectors often gets stuck, so the joint contest then starts from the light corrections of `corrections`.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.contest import STAGES, Contest, true_odds
from colour_ptas.methods.strips.corrections import COLD, AllowedErrors, ColdRuns, Lightest
from colour_ptas.methods.strips.nets import Challengers, Nets
from colour_ptas.methods.strips.planar import NotPlanar, PlanarCode
from colour_ptas.methods.strips.runs import Odds, Sweeper
from colour_ptas.methods.strips.sectors import Sectors
from colour_ptas.model.shots import ShotWeights
from colour_ptas.runtime import portable_math

# The *load* is the entropy of the noise over what the checks can remove. Thresholds lie near a load of 1.
# Strips fall short sooner with Y errors, where spins have 4 values and chains are short.
_MAX_UNEVEN_LOAD = {2: 0.8, 4: 2 / 3}
# A bias of 3 makes the heaviest weight over this many times the mean. So does erasing a sixth of the qubits.
_SPREAD_RATIO = 1.2
CAUTION = (
    "The noise differs much from qubit to qubit, and is close to the threshold. On such a model the decoder "
    "can fail more often than it should, and its estimated probabilities and gaps can be far too sure"
)


class Likelihoods:
    def __init__(
        self, code: PlanarCode, sweeper: Sweeper, nets: Nets, sectors: Sectors | None, cold: ColdRuns
    ) -> None:
        self._code, self._sweeper, self._nets, self._sectors, self._cold = code, sweeper, nets, sectors, cold

    def compile(self) -> None:
        errors = np.zeros_like(self._sweeper.logicals[:1])
        for sweeper in [self._sweeper, *([self._sectors.sweeper] if self._sectors else [])]:
            weights = np.ones((*errors.shape, sweeper.values))
            weights[:, :, 0] = 0
            Contest(sweeper, self._nets, errors, true_odds(weights)).hold(STAGES[sweeper.values][:1])
        if self._sectors:
            is_possible = np.ones((1, len(self._code.logicals)), dtype=bool)
            self._cold.lightest(errors, np.ones((1, self._code.qubits.model.num_mechanisms)), is_possible)

    def logs(
        self, errors: NDArray[np.uint8], weights: NDArray[np.float64], is_possible: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        """Return ln of each class's likelihood, less a constant for each shot, given errors in class 0."""
        odds = true_odds(self._code.value_weights(weights, summed=True))
        if self._sectors is None:
            return Contest(self._sweeper, self._nets, errors, odds, is_possible).hold(STAGES[2]).logs
        apart, is_open = self._sectors.compare(errors, odds)
        is_open &= is_possible
        # If the sectors left only impossible classes open, they were wrong.
        is_open |= is_possible & ~is_open.any(axis=1, keepdims=True)
        contest = Contest(self._sweeper, self._nets, errors, odds, is_open)
        if len(shots := np.flatnonzero(odds.is_uneven & contest.contested.any(axis=1))):
            own = weights if len(weights) == 1 else weights[shots]
            chosen = self._cold.lightest(errors[shots], own, is_open[shots]).chosen
            values = self._code.values_of(chosen.reshape(-1, weights.shape[1]))
            contest.start_from(shots, values.reshape(*chosen.shape[:2], -1), are_light=True)
        return np.where(is_possible & ~is_open, apart, contest.hold(STAGES[4]).logs)


class StripSolver:
    """Estimates for each pattern of flips of one planar code.

    Pattern ``i`` of a shot is ``base_flips ^ class_flips[i]``. Where the observables do not tell all classes
    apart, a pattern stands for several. Methods take optional weights of shape ``(1 or shots, mechanisms)``.

    Attributes:
        refusal: Why a class has no one pattern of flips, if that is so. Each class then counts as a pattern,
            and only corrections and likelihoods have a meaning.
    """

    def __init__(self, code: PlanarCode) -> None:
        self.code, self._model = code, code.qubits.model
        self.refusal: NotPlanar | None = None
        try:
            flips = code.class_flips()
        except NotPlanar as refusal:
            self.refusal, flips = refusal.with_traceback(None), np.eye(len(code.logicals), dtype=bool)[::-1]
        self.class_flips, patterns = np.unique(flips, axis=0, return_inverse=True)
        self._members = np.argsort(patterns.ravel(), kind="stable").reshape(len(self.class_flips), -1)
        self.tells_classes_apart = self._members.shape[1] == 1

    def base_flips(self, packed: NDArray[np.uint8]) -> NDArray[np.bool_]:
        return self.code.base_flips(packed)

    def class_surprisals(self, packed: NDArray[np.uint8], weights: ShotWeights = None) -> NDArray[np.float64]:
        """Return -ln P(syndrome and pattern), less a constant for each shot."""
        errors, weights = self.code.explain(packed), self._own(weights)
        # Runs hold no error impossible, so the classes that cannot happen are found apart.
        is_possible = self._allowed.possible_classes(errors, weights)
        logs = self._likelihoods.logs(errors, weights, is_possible)
        members = logs[:, self._members]
        top = np.nan_to_num(members.max(axis=2), neginf=0)
        return -top - portable_math.log(portable_math.exp(members - top[:, :, None]).sum(axis=2))

    def lightest(self, packed: NDArray[np.uint8], weights: ShotWeights = None) -> Lightest:
        """Return the lightest correction found with each pattern."""
        errors, weights = self.code.explain(packed), self._own(weights)
        is_possible = self._allowed.possible_classes(errors, weights)
        chosen, totals = self._corrections.lightest(errors, weights, is_possible)
        classes = self._members[np.arange(len(self._members)), totals[:, self._members].argmin(axis=2)]
        shots = np.arange(len(packed))[:, None]
        return Lightest(chosen[shots, classes], totals[shots, classes])

    def has_close_rival(self, chosen: NDArray[np.bool_], weights: ShotWeights) -> NDArray[np.bool_]:
        """Say whether a net lies so far on each correction that its class may be as light."""
        return self._challengers(self.code.values_of(chosen), self._own(weights))[0].is_close.any(axis=1)

    def distance(self) -> float:
        """Estimate the weight of the lightest set that flips an observable and no detector."""
        found, odds = self._challengers(np.zeros_like(self.code.logicals[:1]), self._own(None))
        return float(
            found.excess[0, self._members[1:]].min(initial=np.inf) * odds.typical[0] * odds.stretch[0]
        )

    def is_past_its_range(self, weights: ShotWeights = None) -> bool:
        """Say whether the noise of the first row of weights is that of which `CAUTION` speaks."""
        own = self.code.value_weights(self._own(weights)[:1], summed=True)
        if np.allclose(own, own[:, :1]):
            return False
        # With Y errors, chains are too short for a milder spread too, though caps gain nothing there.
        odds = true_odds(own)
        is_spread = self.code.values == 4 and odds.weights.max() > _SPREAD_RATIO * odds.coupling[0]
        if not (odds.is_uneven[0] or is_spread):
            return False
        chances = portable_math.exp(-np.minimum(own[0], 700))
        chances /= chances.sum(axis=1, keepdims=True)
        bits = -(chances * portable_math.log(chances)).sum(axis=1).mean() / portable_math.LN2_HIGH
        # The checks of each sector remove half a bit from each qubit.
        return bool(bits / (self.code.values / 4) > _MAX_UNEVEN_LOAD[self.code.values])

    def compile_likelihoods(self) -> None:
        """Compile now whatever a later `class_surprisals` could need."""
        self._likelihoods.compile()

    @functools.cached_property
    def _allowed(self) -> AllowedErrors:
        return AllowedErrors(self.code)

    @functools.cached_property
    def _sectors(self) -> Sectors | None:
        return Sectors(self.code, self._nets) if self.code.values == 4 else None

    @functools.cached_property
    def _sweeper(self) -> Sweeper:
        return Sweeper(self.code, self.code.values)

    @functools.cached_property
    def _nets(self) -> Nets:
        return Nets(self.code)

    @functools.cached_property
    def _corrections(self) -> ColdRuns:
        return ColdRuns(self.code, self._sweeper, self._nets, self._sectors, self._allowed)

    @functools.cached_property
    def _likelihoods(self) -> Likelihoods:
        return Likelihoods(self.code, self._sweeper, self._nets, self._sectors, self._corrections)

    def _challengers(
        self, values: NDArray[np.uint8], weights: NDArray[np.float64]
    ) -> tuple[Challengers, Odds]:
        odds, shots = (
            Odds.of(self.code.value_weights(weights, summed=False), COLD, COLD),
            np.arange(len(values)),
        )
        return Challengers(self._nets, values, np.zeros_like(shots), odds, shots), odds

    def _own(self, weights: ShotWeights) -> NDArray[np.float64]:
        return self._model.weights[None] if weights is None else weights
