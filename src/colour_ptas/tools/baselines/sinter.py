"""The baselines as sinter decoders.

Each takes a model as it is written if it can. Otherwise it tries the plain form that `rewriting` gives.
"""

from collections.abc import Callable

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.methods.matching.sectors import NotAColourCode
from colour_ptas.model import Model, parities
from colour_ptas.model.lattice import recognise
from colour_ptas.model.shots import UnexplainedShot, checked_shots, pack, packed_rows, unpack
from colour_ptas.rewriting.heralds import find_heralded_qubits
from colour_ptas.rewriting.restoration import restore
from colour_ptas.rewriting.rewritten import RewrittenModel
from colour_ptas.tools.baselines.concatenated import Concatenated
from colour_ptas.tools.baselines.restriction import Restriction

# Shots are decoded in chunks of about this many mechanism bits, so that memory does not grow with the batch.
_CHUNK_BITS = 1 << 21

Solve = Callable[[NDArray[np.bool_]], NDArray[np.bool_]]


class RestrictionDecoder(sinter.Decoder):
    """``restriction``: the restriction decoder of Kubica and Delfosse, on PyMatching."""

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        model = Model.from_dem(dem)
        return _Compiled(model, solver_for(model, Restriction))


class ConcatMwpmDecoder(sinter.Decoder):
    """``concat-mwpm``: the concatenated matching decoder of Lee, Li and Bartlett, on PyMatching."""

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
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


def solver_for(model: Model, baseline: type[Restriction | Concatenated]) -> Solve:
    """Return a function from syndromes to the model's mechanisms."""
    if heralds := sorted(herald for qubit in find_heralded_qubits(model) for herald in qubit.heralded):
        names = ", ".join(f"D{detector}" for detector in heralds[:3]) + (", ..." if len(heralds) > 3 else "")
        raise NotAColourCode(f"this model has heralds of erasures or errors ({names}), which they cannot use")
    try:
        return baseline(model, recognise(model)).solve
    except NotAColourCode as refusal:
        try:
            return _on_plain_form(model, baseline)
        except NotAColourCode:
            raise refusal from None


def _on_plain_form(model: Model, baseline: type[Restriction | Concatenated]) -> Solve:
    rewritten = RewrittenModel(model)
    restoration = restore(rewritten.plain)
    plain = restoration.model if restoration else rewritten.plain
    possible = plain.weights < np.inf
    plain = Model.from_mechanisms(
        plain.checks[:, possible], plain.flips[:, possible], plain.weights[possible]
    )
    solver = baseline(plain, recognise(plain))

    def solve(syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        packed = rewritten.shots(pack(syndromes), None).packed
        packed = restoration.syndromes(packed) if restoration else packed
        return solver.solve(unpack(packed, plain.num_detectors))[:, : model.num_mechanisms]

    return solve
