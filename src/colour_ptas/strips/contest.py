"""The classes of each shot, compared by stages of runs until one is left.

A run can get stuck, and then finds a class far less likely than it is. So a class is dropped only if it still
trails once the leader has been challenged. A run of low order can also overstate a class. So an earlier or a
cheaper run is only ever a *claim*, which a run of the stage's own order must bear out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.strips.challenge import Challengers
from colour_ptas.strips.nets import Nets
from colour_ptas.strips.runs import Odds, Run, Sweeper, seeded

# Two runs agree if their logs differ by less than this times the fourth root of the qubits, since a run errs
# most along a string that crosses the code. A run that falls further short is stuck.
_AGREEMENT = 0.35


class Stage(NamedTuple):
    """A run, and what it takes to drop a class after it.

    Attributes:
        run: The run.
        margin: How far the class must trail, in typical weights times sqrt(qubits).
        needs_agreement: Whether two runs must also have given the leader the same likelihood. In dense
            noise a false leader can pass the challenge. But it holds a long string, which two runs seldom lay
            alike.
    """

    run: Run
    margin: float = 0
    needs_agreement: bool = True


class Contest:
    """The classes of some shots, which runs estimate and stages drop. Arrays have a row for each shot.

    Args:
        sweeper: It makes the runs.
        nets: The code's nets, for the challenge.
        errors: An error set in class 0.
        odds: The odds of each value of each qubit.
        is_open: The classes that take part, by default all.

    Attributes:
        is_open: The classes that no stage has dropped.
        corrections: A likely error set in each class.
    """

    def __init__(
        self,
        sweeper: Sweeper,
        nets: Nets,
        errors: NDArray[np.uint8],
        odds: Odds,
        is_open: NDArray[np.bool_] | None = None,
    ) -> None:
        self._sweeper, self._nets, self._odds = sweeper, nets, odds
        self._size = math.sqrt(errors.shape[1])
        self._tolerance = _AGREEMENT * math.sqrt(self._size)
        self.corrections = errors[:, None] ^ sweeper.logicals
        self.is_open = np.ones(self.corrections.shape[:2], dtype=bool) if is_open is None else is_open.copy()
        self._logs = np.where(self.is_open & ~self.contested, 0, -np.inf)
        self._is_agreed = np.zeros_like(self.is_open)

    @property
    def contested(self) -> NDArray[np.bool_]:
        return self.is_open & (self.is_open.sum(axis=1, keepdims=True) > 1)

    @property
    def logs(self) -> NDArray[np.float64]:
        """Each class's ln(likelihood / the largest), at the true weights."""
        return (self._logs - self._logs.max(axis=1, keepdims=True)) * self._odds.stretch[:, None]

    @property
    def leaders(self) -> NDArray[np.intp]:
        return np.where(self.is_open, self._logs, -np.inf).argmax(axis=1)

    def hold(self, stages: tuple[Stage, ...]) -> "Contest":
        for number, (run, margin, needs_agreement) in enumerate(stages):
            lead = margin * self._size * self._odds.typical[:, None]
            self._run_afresh(run, 2 * number, self.contested)
            if needs_agreement:
                is_winning = self._trailing(lead).any(axis=1, keepdims=True) & self._is_leader()
                self._run_afresh(run, 2 * number + 3, is_winning & ~self._is_agreed)
            self._challenge(run, np.flatnonzero(self._trailing(lead).any(axis=1)))
            is_sure = self._is_agreed[self._is_leader()] | (not needs_agreement)
            self.is_open &= ~(self._trailing(lead) & is_sure[:, None])
        return self

    def _is_leader(self) -> NDArray[np.bool_]:
        return self.leaders[:, None] == np.arange(self.is_open.shape[1])

    def _trailing(self, lead: NDArray[np.float64]) -> NDArray[np.bool_]:
        return self.is_open & (self._logs < self._logs[self._is_leader()][:, None] - lead)

    def _run_afresh(self, run: Run, number: int, wanted: NDArray[np.bool_]) -> None:
        places = np.nonzero(wanted)
        earlier, corrections = self._logs[places], self.corrections[places]
        self._logs[places], self.corrections[places] = self._sweeper.run(
            run, number, corrections, self._odds, places[0]
        )
        self._is_agreed[places] = abs(self._logs[places] - earlier) < self._tolerance
        self._test_claims(run, *places, earlier, corrections)

    def _challenge(self, run: Run, shots: NDArray[np.intp]) -> None:
        """Challenge the leaders of some shots, and then any class that takes the lead."""
        while len(shots):
            leaders = self.leaders[shots]
            found = Challengers(self._nets, self.corrections[shots, leaders], leaders, self._odds, shots)
            # A challenger that is not close gets no run. Its weight still shows that the class is so likely.
            typical = self._odds.typical[shots % len(self._odds.typical), None]
            least = self._logs[shots, leaders, None] - found.excess * typical
            is_distant = self.is_open[shots] & ~found.is_close
            self._logs[shots] = np.maximum(self._logs[shots], np.where(is_distant, least, -np.inf))
            rows, classes = np.nonzero(self.is_open[shots] & found.is_close)
            claims, seeds = self._sweeper.run(
                self._sweeper.cheapest_seeded, 1, found.seeds(rows, classes), self._odds, shots[rows]
            )
            self._test_claims(run, shots[rows], classes, claims, seeds)
            shots = shots[self.leaders[shots] != leaders]

    def _test_claims(
        self,
        run: Run,
        shots: NDArray[np.intp],
        classes: NDArray[np.intp],
        claims: NDArray[np.float64],
        seeds: NDArray[np.uint8],
    ) -> None:
        """Where a class is claimed to be clearly likelier than it stands, run it from the claim's seed."""
        disputed = np.flatnonzero(claims > self._logs[shots, classes] + self._tolerance)
        shots, classes = shots[disputed], classes[disputed]
        logs, corrections = self._sweeper.run(seeded(run.orders[-1]), 1, seeds[disputed], self._odds, shots)
        was_stuck = logs > self._logs[shots, classes]
        places = shots[was_stuck], classes[was_stuck]
        self._logs[places], self.corrections[places] = logs[was_stuck], corrections[was_stuck]
        self._is_agreed[places] = False
