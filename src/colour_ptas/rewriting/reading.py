"""The steps that come before a model is split into components: its heralds, and then its basis."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model import Model
from colour_ptas.model.shots import ShotWeights, without_idle
from colour_ptas.rewriting.basis import with_sparse_detectors
from colour_ptas.rewriting.conditioning import Conditioned, Conditioning
from colour_ptas.runtime.wording import counted


class Shots(NamedTuple):
    """Shots of the plain model. ``log_odds`` is given only where it differs from ``weights``."""

    packed: NDArray[np.uint8]
    weights: ShotWeights
    log_odds: ShotWeights = None
    conditioned: Conditioned | None = None


class Reading:
    """A model as it is ``written``, and its ``plain`` form, which has the same mechanisms but for heralds."""

    def __init__(self, written: Model, conditioning: Conditioning | None = None) -> None:
        self.written, self.conditioning = written, conditioning
        self.plain = conditioning.model if conditioning else written
        self._basis, self._idle = None, None
        if sparse := with_sparse_detectors(self.plain):
            self.plain, self._basis = sparse
        if (trimmed := self.plain.without_idle_detectors()) is not self.plain:
            self.plain, self._idle = trimmed, trimmed.idle

    def shots(self, packed: NDArray[np.uint8], weights: ShotWeights, *, exact: bool = True) -> Shots:
        shots = Shots(packed, weights)
        if self.conditioning:
            given = self.conditioning.condition(packed, weights, exact=exact)
            shots = Shots(given.packed, given.weights, given.log_odds, given)
        if self._basis:
            shots = shots._replace(packed=self._basis(shots.packed))
        return shots if self._idle is None else shots._replace(packed=without_idle(shots.packed, self._idle))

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
        return lines
