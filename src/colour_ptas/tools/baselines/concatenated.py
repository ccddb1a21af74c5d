"""The concatenated matching decoder of Lee, Li and Bartlett (arXiv 2404.07482)."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.matching.code import COLOURS, ColourCode, lightest
from colour_ptas.methods.matching.colouring import NotAColourCode
from colour_ptas.methods.matching.sectors import Sectors
from colour_ptas.methods.matching.two_stages import TwoStages
from colour_ptas.model import Model
from colour_ptas.model.lattice import Lattice


class Concatenated:
    """For each colour, match without it, then match its defects with the chosen edges. Keep the lightest."""

    def __init__(self, model: Model, lattice: Lattice | None) -> None:
        self._sectors = Sectors(model, lattice)
        self._decoders = [_SectorDecoder(code) for code in self._sectors.codes]

    def solve(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return mechanisms that produce each syndrome, shape ``(shots, mechanisms)``."""
        return self._sectors.solve(self._decoders, syndromes)


class _SectorDecoder:
    def __init__(self, code: ColourCode) -> None:
        self._steps = code.steps
        self._stages = [stages for colour in COLOURS if (stages := TwoStages(code, colour)).always_lifts]
        if not self._stages:
            raise NotAColourCode("this model lacks so many faces that a matching may have no lift")

    def __call__(self, defects: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return lightest([stages.decode(defects) for stages in self._stages], self._steps)
