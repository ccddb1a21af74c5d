"""The baselines as sinter decoders. Every worker imports this file, so the solvers load on demand."""

from collections.abc import Callable

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.model import Model, parities
from colour_ptas.model.shots import UnexplainedShot, checked_shots, pack, packed_rows, unpack

# Shots are decoded in chunks of about this many mechanism bits, so that memory does not grow with the batch.
_CHUNK_BITS = 1 << 21


class RestrictionDecoder(sinter.Decoder):
    """``restriction``: the restriction decoder of Kubica and Delfosse, on PyMatching."""

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        from colour_ptas.tools.baselines.plain_form import solver_for
        from colour_ptas.tools.baselines.restriction import Restriction

        model = Model.from_dem(dem)
        return _Compiled(model, solver_for(model, Restriction))


class ConcatMwpmDecoder(sinter.Decoder):
    """``concat-mwpm``: the concatenated matching decoder of Lee, Li and Bartlett, on PyMatching."""

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        from colour_ptas.tools.baselines.concatenated import Concatenated
        from colour_ptas.tools.baselines.plain_form import solver_for

        model = Model.from_dem(dem)
        return _Compiled(model, solver_for(model, Concatenated))


class _Compiled(sinter.CompiledDecoder):
    def __init__(self, model: Model, solve: Callable[[NDArray[np.bool_]], NDArray[np.bool_]]) -> None:
        self._model = model
        self._solve = solve
        # Build the graphs and compile now, so that sinter does not count it as decoding time.
        solve(np.zeros((1, model.num_detectors), dtype=bool))

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        model = self._model
        shots = checked_shots(bit_packed_detection_event_data, model.num_detectors, bit_packed=True)
        predictions = np.empty((len(shots), (model.num_observables + 7) // 8), dtype=np.uint8)
        chunk = max(
            1, _CHUNK_BITS // max(1, model.num_mechanisms, model.num_detectors, model.num_observables)
        )
        for start in range(0, len(shots), chunk):
            rows = packed_rows(shots[start : start + chunk], model.num_detectors, bit_packed=True)
            try:
                chosen = self._solve(unpack(rows, model.num_detectors) ^ model.default_syndrome)
            except UnexplainedShot as error:
                raise UnexplainedShot(start + error.shot) from None
            predictions[start : start + chunk] = pack(parities(model.flips, chosen) ^ model.default_flips)
        return predictions
