"""Weighted failures added up, and the estimate that they give."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

MIN_EFFECTIVE_FAILURES = 50
# Batches that covered no weight are from a release whose rates could be several times too high below this.
_LEAST_UNCOVERED_RATE = 1e-150


@dataclasses.dataclass(frozen=True)
class FailureRate:
    """What `estimate_failure_rate` returns.

    Attributes:
        rate: The estimated chance that a shot fails: the sum of the failures' weights, over the shots.
        standard_error: That of `rate`, from the spread of the weights. It includes an allowance for failures
            that are too hard to draw, judged by those that the pilot run was lucky to find.
        effective_failures: ``(sum of weights)^2 / sum of squared weights``, with the same allowance. Plain
            sampling would need this many failures to be as precise.
        reliable: Whether there are at least 50 effective failures. If not, a few samples carry the sum: the
            rate and its error are then both likely to be too low. Take more shots.
        shots: The samples behind the estimate, without those of the pilot run.
        covered_weights: The numbers of errors of which every set was decoded, so that no such failure was
            missed: ``(0, 1, 2)``, or ``(0, 1)`` for a model with more than 1,000 error mechanisms. It is
            empty in a result that was stored without this field.
        covered_pairs: How many pairs of errors were decoded. In a larger model they are pairs of its
            likeliest errors, and of neighbours.
        covered_strings: How many errors made of a few short strings were decoded, as in a search for an error
            floor. Only a planar colour code has any.
    """

    rate: float
    standard_error: float
    effective_failures: float
    reliable: bool
    shots: int
    covered_weights: tuple[int, ...] = ()
    covered_pairs: int = 0
    covered_strings: int = 0


@dataclasses.dataclass(frozen=True)
class Tally:
    """Each sample has the rate as its mean, whatever its mixture, so tallies of any mixtures add up.

    The exception is a stored tally that covered no weight. It is left out of a sum with one that did, if
    there are light failures, which it may have missed. Its many shots would water down the rate unseen.
    """

    shots: int = 0
    failures: int = 0
    weight_sum: float = 0.0
    weight_norm: float = 0.0  # the root of the sum of squares, since a square could underflow
    unseen_norm: float = 0.0  # likewise, the allowance for failures that the samples may have missed
    covered_weights: tuple[int, ...] = ()
    light_failures: int = 0  # how many of the sets that were all decoded fail
    left_out_shots: int = 0  # these are not among `shots`
    covered_pairs: int = 0
    covered_strings: int = 0

    @staticmethod
    def of(shots: int, weights: NDArray[np.float64]) -> "Tally":
        return Tally(shots, len(weights), math.fsum(weights), math.hypot(*weights))

    def __add__(self, other: "Tally") -> "Tally":
        for covered, uncovered in ((self, other), (other, self)):
            is_in_doubt = covered.light_failures or uncovered._may_be_too_high
            if covered.covered_weights and not uncovered.covered_weights and is_in_doubt:
                return dataclasses.replace(covered, left_out_shots=covered.left_out_shots + uncovered.shots)
        return Tally(
            self.shots + other.shots,
            self.failures + other.failures,
            self.weight_sum + other.weight_sum,
            math.hypot(self.weight_norm, other.weight_norm),
            math.hypot(self.unseen_norm, other.unseen_norm),
            max(self.covered_weights, other.covered_weights),
            max(self.light_failures, other.light_failures),
            self.left_out_shots + other.left_out_shots,
            max(self.covered_pairs, other.covered_pairs),
            max(self.covered_strings, other.covered_strings),
        )

    @property
    def effective_failures(self) -> float:
        return (self.weight_sum / self._norm) ** 2 if self._norm else 0.0

    @property
    def _norm(self) -> float:
        return math.hypot(self.weight_norm, self.unseen_norm)

    @property
    def _may_be_too_high(self) -> bool:
        return not self.covered_weights and 0 < self.weight_sum < _LEAST_UNCOVERED_RATE * self.shots

    def estimate(self) -> FailureRate:
        effective = self.effective_failures
        spread = max(1 - effective / self.shots, 0) / (self.shots * (self.shots - 1)) if self.shots > 1 else 1
        return FailureRate(
            rate=self.weight_sum / self.shots,
            standard_error=self._norm * math.sqrt(spread),
            effective_failures=effective,
            reliable=effective >= MIN_EFFECTIVE_FAILURES and not self._may_be_too_high,
            shots=self.shots,
            covered_weights=self.covered_weights,
            covered_pairs=self.covered_pairs,
            covered_strings=self.covered_strings,
        )
