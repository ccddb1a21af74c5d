"""Compare the logical classes of each shot, with stages of ever more careful runs, until one class is left.

A run can get stuck, and then finds a class far less likely than it is. So a class is dropped only if it still
trails after the leading class has passed the challenge of `nets`. A run with short Markov chains can also
overstate a class. So the result of an earlier or cheaper run is only a *claim*, which a run with the chains
of the present stage must confirm.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.nets import Challengers, Nets
from colour_ptas.methods.strips.runs import Odds, Run, Sweeper, seeded
from colour_ptas.runtime.jit import kernel

# Two runs agree if their logs differ by less than this times the fourth root of the qubits, since a run errs
# most along a string that crosses the code. A run that falls further short is stuck.
_AGREEMENT = 0.35
# A class trails *far* if it trails by this many typical weights, and by this margin as in a `Stage`. A rough
# estimate is then enough to drop it.
FAR_LEAD, _FAR_MARGIN = 8, 0.2
# Messages have a floor, which `tables` explains. If a few errors together weighed more than that, a run could
# pay the floor in their place, and would overstate its class. So weights are scaled down to a typical
# one of at most 4, and then capped.
_HEAVIEST_TYPICAL, _HEAVIEST = 4.0, 10.0

# For each of some jobs, its class's log likelihood and an error set in that class.
Estimates = tuple[NDArray[np.float64], NDArray[np.uint8]]


class Stage(NamedTuple):
    """A run, and what it takes to drop a class after it.

    Attributes:
        run: The run.
        margin: How far the class must trail, in typical weights times sqrt(qubits).
        needs_agreement: Whether two runs must also have given the leader the same likelihood. In dense
            noise a false leader can pass the challenge. But its correction holds a long string of errors,
            which two runs seldom put in the same place.
        least_lead: How far the class must trail on a code of any size, in typical weights.
    """

    run: Run
    margin: float = 0
    needs_agreement: bool = True
    least_lead: float = 0


# The stages under bit flips, where a spin has 2 values, and with Y errors, where it has 4. Under bit flips,
# the first stage settles the shots that are far below the threshold. The last stages take only close calls,
# and shots on which runs have differed.
STAGES = {
    2: (
        Stage(Run((2, 2), (1.33,)), margin=_FAR_MARGIN, needs_agreement=False),
        Stage(Run((2, 2, 3, 3, 3), (1.1, 1.25, 1.45, 1.8)), margin=0.02),
        *[Stage(Run((2, 3, 3, 3, 4), (1.15, 1.35, 1.65, 2.0)))] * 2,
    ),
    4: (
        Stage(Run((1, 2, 2), (1.5, 2.0)), margin=0.015),
        *[Stage(Run((1, 2, 2, 2, 2), (1.15, 1.35, 1.7, 2.1)))] * 2,
    ),
}


def true_odds(weights: NDArray[np.float64]) -> Odds:
    """Return odds for a contest that are as close to the true ones as its runs can bear."""
    return Odds.of(weights, 0, _HEAVIEST_TYPICAL, _HEAVIEST)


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
        self._gains = np.zeros_like(self._logs)  # from seeded runs, since the class's last fresh run

    @property
    def contested(self) -> NDArray[np.bool_]:
        return self.is_open & (self.is_open.sum(axis=1, keepdims=True) > 1)

    @property
    def logs(self) -> NDArray[np.float64]:
        """Each class's ln(likelihood / the largest), at the true weights."""
        largest = np.nan_to_num(self._logs.max(axis=1, keepdims=True), neginf=0)
        return (self._logs - largest) * self._odds.stretch[:, None]

    @property
    def leaders(self) -> NDArray[np.intp]:
        return np.where(self.is_open, self._logs, -np.inf).argmax(axis=1)

    def start_from(self, shots: NDArray[np.intp], corrections: NDArray[np.uint8], *, are_light: bool) -> None:
        """Seed a run with a correction for each class of some shots, which later runs then have to match.

        If the corrections ``are_light``, as those of cold runs are, a far heavier class is dropped.
        """
        rows, classes = np.nonzero(self.contested[shots])
        places, own = (shots[rows], classes), corrections[rows, classes]
        self._logs[places], self.corrections[places] = self._floors(own, own, shots[rows]), own
        if are_light:
            lead = max(_FAR_MARGIN * self._size, FAR_LEAD) * self._odds.typical[:, None]
            self.is_open[shots] &= ~self._trailing(lead)[shots]
        rows, classes = np.nonzero(self.contested[shots])
        places, run = (shots[rows], classes), seeded(STAGES[self._sweeper.values][1].run.orders[-1])
        self._logs[places], self.corrections[places] = self._polish(
            run, self.corrections[places], shots[rows]
        )

    def hold(self, stages: tuple[Stage, ...]) -> "Contest":
        for number, (run, margin, needs_agreement, least_lead) in enumerate(stages):
            if not self.contested.any():
                break
            lead = max(margin * self._size, least_lead) * self._odds.typical[:, None]
            self._run_afresh(run, 2 * number, self.contested)
            # Uneven weights leave more runs stuck, and their cheapest logicals need not be nets. So there no
            # class is dropped after a single run.
            is_uneven = self._odds.is_uneven[:, None]
            is_checked = is_uneven | needs_agreement
            if is_checked.any():
                is_decided = self._trailing(lead).any(axis=1, keepdims=True) & is_checked
                is_due = is_decided & (self._is_leader() | is_uneven & self.is_open)
                self._run_afresh(run, 2 * number + 3, is_due & ~self._is_agreed)
            shots = np.flatnonzero(self._trailing(lead).any(axis=1))
            self._challenge(run, shots, self.leaders[shots])
            # A class that a seeded run has raised was stuck, and may be short by as much again.
            is_agreed = self._is_agreed[self._is_leader()][:, None]
            is_out = self._trailing(lead + self._gains) & is_agreed
            self.is_open &= ~np.where(is_checked, is_out, self._trailing(lead))
        # Where every run of every class was stuck, the way out can lead through a class that trails.
        for rival in range(self.is_open.shape[1]):
            shots = np.flatnonzero(self.contested[:, rival] & ~self._is_agreed[self._is_leader()])
            self._challenge(run, shots, np.full(len(shots), rival))
        return self

    def _is_leader(self) -> NDArray[np.bool_]:
        return self.leaders[:, None] == np.arange(self.is_open.shape[1])

    def _trailing(self, lead: NDArray[np.float64]) -> NDArray[np.bool_]:
        return self.is_open & (self._logs < self._logs[self._is_leader()][:, None] - lead)

    def _run_afresh(self, run: Run, number: int, wanted: NDArray[np.bool_]) -> None:
        shots, classes = places = np.nonzero(wanted)
        earlier, given = self._logs[places], self.corrections[places]
        self._logs[places], floors, self.corrections[places] = self._run(run, number, given, shots)
        self._is_agreed[places] = abs(self._logs[places] - earlier) < self._tolerance
        self._gains[places] = 0
        self._test_claims(run, shots, classes, np.maximum(earlier, floors), self.corrections[places])

    def _challenge(self, run: Run, shots: NDArray[np.intp], defenders: NDArray[np.intp]) -> None:
        """Challenge one class of each of some shots, and then any class that takes the lead."""
        while len(shots):
            before = self._logs[shots]
            found = Challengers(self._nets, self.corrections[shots, defenders], defenders, self._odds, shots)
            # A challenger that is not close gets no run. Its weight still shows that the class is so likely.
            typical = self._odds.typical[shots % len(self._odds.typical), None]
            least = self._logs[shots, defenders, None] - found.excess * typical
            is_distant = self.is_open[shots] & ~found.is_close
            self._logs[shots] = np.maximum(before, np.where(is_distant, least, -np.inf))
            rows, classes = np.nonzero(self.is_open[shots] & found.is_close)
            polished = self._polish(self._sweeper.cheapest_seeded, found.seeds(rows, classes), shots[rows])
            self._test_claims(run, shots[rows], classes, *polished)
            leaders = self.leaders[shots]
            has_risen = self._logs[shots, leaders] > before[np.arange(len(shots)), leaders]
            shots, defenders = shots[has_risen], leaders[has_risen]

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
        logs, corrections = self._polish(seeded(run.orders[-1]), seeds[disputed], shots)
        was_stuck = logs > self._logs[shots, classes]
        places = shots[was_stuck], classes[was_stuck]
        self._gains[places] += logs[was_stuck] - self._logs[places]
        self._logs[places], self.corrections[places] = logs[was_stuck], corrections[was_stuck]
        self._is_agreed[places] = False

    def _polish(self, run: Run, seeds: NDArray[np.uint8], shots: NDArray[np.intp]) -> Estimates:
        logs, floors, corrections = self._run(run, 1, seeds, shots)
        return np.maximum(logs, floors), corrections

    def _run(
        self, run: Run, number: int, given: NDArray[np.uint8], shots: NDArray[np.intp]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.uint8]]:
        """Return each job's log, a floor for that, and the lighter of its given and its new error set."""
        logs, found = self._sweeper.run(run, number, given, self._odds, shots)
        floors = self._floors(given, found, shots)
        # What a run adds to the floor is entropy, which must not grow when the weights are stretched back.
        stretch = self._odds.stretch[shots % len(self._odds.stretch)]
        return logs - np.maximum(logs - floors, 0) * (1 - 1 / stretch), floors, found

    def _floors(
        self, given: NDArray[np.uint8], found: NDArray[np.uint8], shots: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        """Leave the lighter of two error sets in ``found``. Their class is at least as likely as that one."""
        totals = np.empty(len(shots))
        _keep_lighter(self._odds.weights, shots % len(self._odds.weights), given, found, totals)
        return -totals


@kernel
def _keep_lighter(
    weights: NDArray[np.float32],
    rows: NDArray[np.intp],
    given: NDArray[np.uint8],
    found: NDArray[np.uint8],
    totals: NDArray[np.float64],
) -> None:
    """Replace each row of ``found`` by that of ``given`` if it is heavier, and write its weight."""
    for job in range(len(rows)):
        own, before, after = weights[rows[job]], np.int64(0), np.int64(0)
        for qubit in range(len(own)):  # A sum of integers is several times as fast as one of floats.
            before += np.int32(own[qubit, given[job, qubit]] * np.float32(2**24))
            after += np.int32(own[qubit, found[job, qubit]] * np.float32(2**24))
        if before < after:
            for qubit in range(len(own)):
                found[job, qubit] = given[job, qubit]
        totals[job] = min(before, after) / 2**24
