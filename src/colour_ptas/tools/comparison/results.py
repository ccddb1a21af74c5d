"""What a comparison counts, and the tests and intervals that follow from those counts."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_TWO_SIDED_95 = 1.959963984540054
_FALSE_ALARM = 0.01  # the greatest chance that a comparison's counts contradict probabilities that are right


@dataclasses.dataclass(frozen=True)
class Comparison:
    """One decoder's row of what `compare_decoders` returns. The *reference* is the first decoder.

    Attributes:
        shots: Those that it was given.
        discards: Those that it discarded.
        failures: Those of the others that it got wrong.
        seconds: Its time, without sampling or set-up.
        both_fail: Among the shots that it and the reference both kept, those that both get wrong.
        only_it_fails: Likewise.
        only_reference_fails: Likewise.
        p_value: The chance of so uneven a split of those last two, if the decoders were equally good:
            McNemar's exact two-sided test.
        ratio: Its failures over the reference's, on those shots. It is NaN if neither has any.
        ratio_interval: A 95% interval for the ratio of the rates, by the method of Bonett and Price.
        expected_failures: The sum, over the shots that it kept, of the chance that its prediction is wrong
            given the syndrome. This has far less noise than a count. It and the next three are None for a
            model that has no class probabilities, and where the counts contradict estimated ones.
        over_optimum: That over the expected failures of the best possible decoder, on the same shots.
        over_optimum_error: The standard error of that ratio.
        is_exact: Whether the probabilities are exact for the circuit. They are not if strips estimate them,
            or if stim's error model only approximates the circuit.
    """

    shots: int
    discards: int
    failures: int
    seconds: float
    both_fail: int
    only_it_fails: int
    only_reference_fails: int
    p_value: float
    ratio: float
    ratio_interval: tuple[float, float]
    expected_failures: float | None
    over_optimum: float | None
    over_optimum_error: float | None
    is_exact: bool | None


class Counts(NamedTuple):
    """Sums over one decoder's shots.

    ``best`` is the optimum's chance of failing, and ``excess`` the rest of this decoder's. A shot is
    ``disputed`` if it and the reference predict different flips.
    """

    shots: int = 0
    discards: int = 0
    failures: int = 0
    seconds: float = 0
    both_fail: int = 0
    only_it_fails: int = 0
    only_reference_fails: int = 0
    best: float = 0
    excess: float = 0
    best_squared: float = 0
    excess_squared: float = 0
    best_times_excess: float = 0
    disputed: int = 0
    expected_only_it_fails: float = 0
    expected_only_reference_fails: float = 0

    def with_chances(
        self,
        chances: NDArray[np.float64],
        own: NDArray[np.float64],
        reference: NDArray[np.float64],
        disputed: NDArray[np.bool_],
    ) -> "Counts":
        """Take each kept shot's class probabilities, and those of the two decoders' predictions."""
        ordered = np.sort(chances, axis=1)
        # The optimum's chance is the sum of the others, since 1 less the best would lose a tiny one.
        best, excess = ordered[:, :-1].sum(axis=1), ordered[:, -1] - own
        return self._replace(
            best=math.fsum(best),
            excess=math.fsum(excess),
            best_squared=math.fsum(best**2),
            excess_squared=math.fsum(excess**2),
            best_times_excess=math.fsum(best * excess),
            disputed=int(disputed.sum()),
            expected_only_it_fails=math.fsum(reference[disputed]),
            expected_only_reference_fails=math.fsum(own[disputed]),
        )

    def plus(self, other: "Counts") -> "Counts":
        return Counts._make(a + b for a, b in zip(self, other, strict=True))

    def comparison(self, is_exact: bool | None) -> Comparison:
        """``is_exact`` is None if there were no class probabilities."""
        own, reference = self.both_fail + self.only_it_fails, self.both_fail + self.only_reference_fails
        expected = over = error = None
        if is_exact is not None:
            expected, share = self.best + self.excess, _quotient(self.excess, self.best)
            # This is the delta method for a ratio of two sums over the same shots.
            spread = (
                self.excess_squared - 2 * share * self.best_times_excess + share * share * self.best_squared
            )
            over, error = 1 + share, _quotient(math.sqrt(max(spread, 0)), self.best)
        return Comparison(
            *self[:7],
            p_value=mcnemar(self.only_it_fails, self.only_reference_fails),
            ratio=_quotient(own, reference),
            ratio_interval=ratio_interval(self.both_fail, self.only_it_fails, self.only_reference_fails),
            expected_failures=expected,
            over_optimum=over,
            over_optimum_error=error,
            is_exact=is_exact,
        )


def comparisons(
    totals: Mapping[str, Counts], is_exact: bool | None, approximation: str | None
) -> tuple[dict[str, Comparison], list[str]]:
    """Return each decoder's row, and what a reader must know about the expected failures."""
    notes = []
    if is_exact is not None and approximation:
        notes.append(f"{approximation} The circuit's true optimum may fail less than the one estimated here.")
    if is_exact is False and (contradiction := _contradiction(totals)):
        is_exact = None
        notes.append(
            "Expected failures and 'over optimum' are withheld, since the estimated class probabilities are "
            f"wrong here: {contradiction}. The counts, ratios and p-values do not depend on them."
        )
    return {name: counts.comparison(is_exact) for name, counts in totals.items()}, notes


def _contradiction(totals: Mapping[str, Counts]) -> str | None:
    """Describe a count that the class probabilities cannot explain, if there is one.

    The disputed shots get tests of their own, since they alone decide how two decoders rank. Each count is a
    sum of independent trials with unequal chances. A binomial with the same mean has heavier tails
    (Hoeffding, 1956), so its test errs on the safe side.
    """
    from scipy import stats

    reference, tests = next(iter(totals)), []
    for name, own in totals.items():
        tests += [
            (f"{name} fails", own.failures, own.best + own.excess, own.shots - own.discards),
            (
                f"{name} fails and {reference} does not",
                own.only_it_fails,
                own.expected_only_it_fails,
                own.disputed,
            ),
            (
                f"{reference} fails and {name} does not",
                own.only_reference_fails,
                own.expected_only_reference_fails,
                own.disputed,
            ),
        ]
    tests = [test for test in tests if test[-1]]
    for event, seen, expected, trials in tests:
        if stats.binomtest(seen, trials, min(expected / trials, 1)).pvalue < _FALSE_ALARM / len(tests):
            return f"{event} on {seen:,} of the shots, where they predict {expected:,.1f}"
    return None


def mcnemar(first: int, second: int) -> float:
    from scipy import special

    fewer, more = sorted([first, second])
    return 1.0 if fewer == more else min(1.0, 2 * float(special.betainc(more, fewer + 1, 0.5)))


def ratio_interval(both: int, only_first: int, only_second: int) -> tuple[float, float]:
    """Combine Wilson's intervals for the two shares of the shots that either fails.

    See Bonett and Price, "Confidence intervals for a ratio of binomial proportions based on paired data",
    2006.
    """
    first, second, either = both + only_first, both + only_second, both + only_first + only_second
    if not either:
        return 0.0, math.inf
    paired = math.sqrt((only_first + only_second + 2) / ((first + 1) * (second + 1)))
    apart = sum(math.sqrt((1 - (count + 1) / (either + 2)) / (count + 1)) for count in (first, second))
    z = _TWO_SIDED_95 * paired / apart

    def wilson(count: int, side: int) -> float:
        return max(2 * count + z * z + side * z * math.sqrt(z * z + 4 * count * (1 - count / either)), 0) * (
            count > 0 or side > 0
        )

    return wilson(first, -1) / wilson(second, 1), _quotient(wilson(first, 1), wilson(second, -1))


def _quotient(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.inf if top else math.nan
