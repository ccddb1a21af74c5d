"""A model in its plain form, before it is split into components, with the maps of shots and corrections.

Three steps lead there. Heralds become weights (`conditioning`), detectors get a sparse basis (`basis`), and
*forced observables* are recognised. A forced observable is a logical operator that a user has written as a
detector, so that a shot can name its class. Such a detector crosses the whole code, which hides that the code
is planar. In the plain model it is one more observable, and each shot allows only the classes that give it
the detector's value. That is exact for any detector, so a wrong guess costs only time.
"""

import copy
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.search.quiet import FEW_OBSERVABLES
from colour_ptas.model import Model
from colour_ptas.model.shots import ShotWeights, pack, unpack, without_idle
from colour_ptas.rewriting.basis import with_sparse_detectors
from colour_ptas.rewriting.conditioning import Conditioned, Conditioning
from colour_ptas.rewriting.restoration import MAX_LOGICAL_OBSERVABLES
from colour_ptas.runtime.wording import counted

# The detectors that are tried have at least this many times the errors of any other.
_SIZE_RATIO = 1.5


class Shots(NamedTuple):
    """Shots of the plain model. ``log_odds`` is given only where it differs from ``weights``.

    ``forced`` has the values that each shot gives the forced observables, which are the model's last.
    """

    packed: NDArray[np.uint8]
    weights: ShotWeights
    log_odds: ShotWeights = None
    conditioned: Conditioned | None = None
    forced: NDArray[np.bool_] | None = None


class RewrittenModel:
    """A model as it is ``written``, and its ``plain`` form, which has the same mechanisms but for heralds.

    Attributes:
        num_free_observables: How many of the plain model's observables come before the forced ones.
    """

    def __init__(self, written: Model, conditioning: Conditioning | None = None) -> None:
        self.written, self.conditioning = written, conditioning
        self.plain = conditioning.model if conditioning else written
        self._basis, self._idle = None, None
        if sparse := with_sparse_detectors(self.plain):
            self.plain, self._basis = sparse
        if (trimmed := self.plain.without_idle_detectors()) is not self.plain:
            self.plain, self._idle = trimmed, trimmed.idle
        self.num_free_observables = written.num_observables
        self._is_forced: NDArray[np.bool_] | None = None

    def with_forced(self, is_forced: NDArray[np.bool_]) -> "RewrittenModel":
        """Read some detectors of the plain model as forced observables."""
        rewritten = copy.copy(self)
        rewritten.plain, rewritten._is_forced = as_observables(self.plain, is_forced), is_forced
        rewritten.num_free_observables = rewritten.plain.num_observables - int(is_forced.sum())
        return rewritten

    @property
    def hides_observables(self) -> bool:
        """Whether the plain model lacks the written observables, so that only corrections give them."""
        return self.num_free_observables < self.written.num_observables

    def shots(self, packed: NDArray[np.uint8], weights: ShotWeights, *, exact: bool = True) -> Shots:
        shots = Shots(packed, weights)
        if self.conditioning:
            given = self.conditioning.condition(packed, weights, exact=exact)
            shots = Shots(given.packed, given.weights, given.log_odds, given)
        if self._basis:
            shots = shots._replace(packed=self._basis(shots.packed))
        if self._idle is not None:
            shots = shots._replace(packed=without_idle(shots.packed, self._idle))
        if (is_forced := self._is_forced) is not None:
            syndromes = unpack(shots.packed, len(is_forced))
            checks = pack(syndromes.compress(~is_forced, axis=1))
            shots = shots._replace(packed=checks, forced=syndromes[:, is_forced])
        return shots

    def corrections(self, shots: Shots, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Turn mechanisms of the plain model into those that are written."""
        if self.conditioning and shots.conditioned:
            return self.conditioning.corrections(shots.conditioned, chosen)
        return chosen

    def describe(self) -> list[str]:
        lines = []
        if self.conditioning:
            lines.append(
                f"Heralds: {counted(len(self.conditioning.heralds), 'detector')}, read as each shot's weights"
            )
        if self._basis:
            lines.append("Detectors: some are replaced by sums that fewer errors flip")
        if self._is_forced is not None:
            forced = counted(int(self._is_forced.sum()), "detector")
            lines.append(f"Forced observables: {forced}, read as limiting each shot's logical class")
        return lines


def likely_observables(model: Model) -> Iterator[NDArray[np.bool_]]:
    """Yield masks of the few detectors that are far larger than the rest, the fewest first."""
    sizes = np.bincount(model.checks.indices, minlength=model.num_detectors)
    largest = np.sort(sizes)[::-1][: FEW_OBSERVABLES + 1]
    for least in largest[:-1][largest[:-1] >= _SIZE_RATIO * largest[1:]]:
        yield sizes >= least


def as_observables(model: Model, is_forced: NDArray[np.bool_]) -> Model:
    """Put some detectors after the observables, or in their place if those say nothing of the classes."""
    own = model.flips if model.num_observables <= MAX_LOGICAL_OBSERVABLES else model.flips[:0]
    return dataclasses.replace(
        model,
        checks=model.checks[~is_forced].sorted_indices(),
        flips=scipy.sparse.vstack([own, model.checks[is_forced]], format="csc").sorted_indices(),
        dropped_checks=None if model.dropped_checks is None else model.dropped_checks[~is_forced],
    )
