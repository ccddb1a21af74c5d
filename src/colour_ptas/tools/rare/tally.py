"""Weighted failures or the replicas of splitting, added up, and the estimate that they give."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

MIN_EFFECTIVE_FAILURES = 50
MIN_EFFECTIVE_REPLICAS = 16
LEAST_RATE = 1e-200
# A stored batch with no covered weights is from version 0.1, whose rates below this could be far too high.
_LEAST_UNCOVERED_RATE = 1e-150


@dataclasses.dataclass(frozen=True)
class FailureRate:
    """What `estimate_failure_rate` returns.

    Attributes:
        rate: The estimated chance that a shot fails.
        standard_error: That of `rate`, from the spread of the samples' weights or of the replicas. In
            importance sampling it also allows for failures that are too hard to draw.
        effective_failures: Plain sampling would need about this many failures to be as precise.
        reliable: Whether the error can be trusted. If not, a few samples carry the sum, and the rate and its
            error are both likely to be too low. Take more shots. Importance sampling needs 50 effective
            failures. Splitting needs 16 effective replicas, ``(sum of rates)^2 / sum of squared rates``, and
            a rate that is not below the probability of any failure that was seen.
        shots: The error sets that were decoded for the estimate, without those of any preparation.
        covered_weights: The numbers of errors of which every set was decoded, so that no such failure was
            missed: ``(0, 1, 2)``, or ``(0, 1)`` for a model with more than 1,000 error mechanisms. It is
            empty in a result that was stored without this field.
        covered_pairs: How many pairs of errors were decoded. In a larger model they are pairs of its
            likeliest errors, and of neighbours.
        covered_strings: How many errors made of a few short strings were decoded, as in a search for an error
            floor. Only a planar colour code has any.
        replicas: How many independent runs of splitting there were. It is 0 for importance sampling.
    """

    rate: float
    standard_error: float
    effective_failures: float
    reliable: bool
    shots: int
    covered_weights: tuple[int, ...] = ()
    covered_pairs: int = 0
    covered_strings: int = 0
    replicas: int = 0


@dataclasses.dataclass(frozen=True)
class Tally:
    """Each sample has the rate as its mean, whatever its mixture, so tallies of any mixtures add up.

    A tally of splitting has ``replicas`` in place of weights. In a sum with weights, those are left out.

    Another exception is a stored tally that covered no weight. It is left out of a sum with one that did, if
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
    replicas: tuple[float, ...] = ()  # the rate that each gave
    likeliest_failure: float = 0.0  # the largest probability of a failure that a replica or its guard saw

    @staticmethod
    def of(shots: int, weights: NDArray[np.float64]) -> "Tally":
        return Tally(shots, len(weights), math.fsum(weights), math.hypot(*weights))

    def __add__(self, other: "Tally") -> "Tally":
        for kept, left_out in ((self, other), (other, self)):
            if kept._supersedes(left_out):
                return dataclasses.replace(kept, left_out_shots=kept.left_out_shots + left_out.shots)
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
            self.replicas + other.replicas,
            max(self.likeliest_failure, other.likeliest_failure),
        )

    def _supersedes(self, other: "Tally") -> bool:
        if self.replicas or other.replicas:
            return bool(self.shots and not self.replicas)
        is_in_doubt = self.light_failures or other._may_be_too_high
        return bool(self.covered_weights and not other.covered_weights and is_in_doubt)

    @property
    def effective_failures(self) -> float:
        """What counts towards a limit on failures. A few replicas count for nothing, even if they agree."""
        if self.replicas:
            estimate = self.estimate()
            return estimate.effective_failures if estimate.reliable else 0.0
        return (self.weight_sum / self._norm) ** 2 if self._norm else 0.0

    @property
    def _norm(self) -> float:
        return math.hypot(self.weight_norm, self.unseen_norm)

    @property
    def _may_be_too_high(self) -> bool:
        return not self.covered_weights and 0 < self.weight_sum < _LEAST_UNCOVERED_RATE * self.shots

    def estimate(self) -> FailureRate:
        found = self._from_replicas() if self.replicas else self._from_weights()
        coverage = self.covered_weights, self.covered_pairs, self.covered_strings
        return FailureRate(*found, self.shots, *coverage, len(self.replicas))

    def _from_weights(self) -> tuple[float, float, float, bool]:
        effective = self.effective_failures
        spread = max(1 - effective / self.shots, 0) / (self.shots * (self.shots - 1)) if self.shots > 1 else 1
        reliable = effective >= MIN_EFFECTIVE_FAILURES and not self._may_be_too_high
        return self.weight_sum / self.shots, self._norm * math.sqrt(spread), effective, reliable

    def _from_replicas(self) -> tuple[float, float, float, bool]:
        count, total = len(self.replicas), math.fsum(self.replicas)
        if not (rate := total / count):
            return 0.0, 0.0, 0.0, False
        deviation = math.hypot(*(each - rate for each in self.replicas))
        error = deviation / math.sqrt(count * (count - 1)) if count > 1 else rate
        # Replicas can agree exactly if the guard found every failure, but none resolves less than a shot.
        error = max(error, rate / self.shots)
        are_enough = (total / math.hypot(*self.replicas)) ** 2 >= MIN_EFFECTIVE_REPLICAS
        # The rate of a known failure is summed in another order, so it may differ in the last digits.
        reliable = are_enough and rate >= self.likeliest_failure * (1 - 1e-9)
        return rate, error, (rate / error) ** 2, reliable


def check_rate(rate: float) -> float:
    if rate < LEAST_RATE:
        raise ValueError(
            f"The failure rate is below {LEAST_RATE:g}, which is too small to estimate. Use a larger p."
        )
    return rate
