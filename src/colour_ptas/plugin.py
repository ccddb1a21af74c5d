"""Adapters for sinter."""

import dataclasses
import math
import time
import warnings
from collections import Counter
from typing import Any

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.decoder import Decoder, compile_ahead, decode_with_gaps
from colour_ptas.ladder.ladder import Question
from colour_ptas.ladder.options import Likelihood, Offsets, Options, check_non_negative
from colour_ptas.model.shots import pack
from colour_ptas.solutions import UnprovedWarning


class PtasDecoder(sinter.Decoder):
    """A `Decoder` for sinter. It holds the options of `Decoder.from_detector_error_model`, and one more.

    Args:
        min_gap: Discard each shot whose ``complementary_gap(exact=False)`` is below this. The gap is in
            units of weight, ``ln((1 - p) / p)``, and is an estimate where the exact DP does not fit. Each
            prediction then ends with an extra byte, 1 for a discard, which ``sinter.collect`` counts. A
            discarded shot whose classes tie may get either of them.

    sinter's task id holds a decoder's name and not its options, so give each setting its own name.

    >>> custom_decoders = {"ptas-5%": PtasDecoder(epsilon=0.05), "ptas-gap-4": PtasDecoder(min_gap=4)}
    """

    _min_gap: float | None = None  # Pickles from version 0.1 lack this attribute.

    def __init__(
        self,
        *,
        epsilon: float = Options.epsilon,
        portals: int | None = Options.portals,
        offsets: Offsets = Options.offsets,
        strict: bool = Options.strict,
        maximum_likelihood: Likelihood = Options.maximum_likelihood,
        min_gap: float | None = None,
    ) -> None:
        self._options = Options(epsilon, portals, offsets, strict, maximum_likelihood)
        if min_gap is not None:
            check_non_negative("min_gap", min_gap)
            self._min_gap = float(min_gap)

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        decoder = Decoder.from_detector_error_model(dem, **dataclasses.asdict(self._options))
        if self._min_gap is None:
            compile_ahead(decoder, Question.FLIPS)
            return _CompiledPtas(decoder)
        compile_ahead(decoder, _question_for(self._min_gap))
        return _CompiledPostselection(decoder, self._min_gap)

    def decode_via_files(self, **arguments: Any) -> None:
        """Serve ``sinter.predict_observables`` and its kin. They cannot discard, so ``min_gap`` raises."""
        if self._min_gap is not None:
            raise ValueError(
                "A decoder with min_gap discards shots, but sinter's predict functions have no way to say "
                "which. Use sinter.collect, or Decoder.decode_batch with Decoder.complementary_gap."
            )
        super().decode_via_files(**arguments)


class _CompiledPtas(sinter.CompiledDecoder):
    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        return self._decoder.decode_batch(
            bit_packed_detection_event_data, bit_packed_shots=True, bit_packed_predictions=True
        )


class _CompiledPostselection(_CompiledPtas):
    """sinter discards a shot if its prediction has one byte too many, and that byte is not 0."""

    def __init__(self, decoder: Decoder, min_gap: float) -> None:
        super().__init__(decoder)
        self._min_gap = min_gap

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        shots = bit_packed_detection_event_data
        predictions, gaps = decode_with_gaps(self._decoder, shots, _question_for(self._min_gap))
        return np.column_stack([predictions, gaps < self._min_gap])


def _question_for(min_gap: float) -> Question:
    both = Question.FLIPS | Question.GAP
    return both | Question.TIES_DISCARDED if min_gap else both


class _Audit(sinter.Sampler, sinter.Decoder):
    """`ptas`, with ``unproved`` shots, ``weight_milli`` and ``bound_milli`` summed in ``custom_counts``.

    Where sinter only asks for predictions there is nowhere to put counts, and it is plain `ptas`.
    """

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return PtasDecoder().compile_decoder_for_dem(dem=dem)

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return _CompiledAudit(task)


class _CompiledAudit(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task) -> None:
        self._task = task
        dem = task.detector_error_model
        self._decoder = (
            Decoder.from_stim_circuit(task.circuit) if dem is None else Decoder.from_detector_error_model(dem)
        )
        compile_ahead(self._decoder, Question.CORRECTION)
        self._sampler = task.circuit.compile_detector_sampler()

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        syndromes, flips = self._sampler.sample(suggested_shots, separate_observables=True, bit_packed=True)
        kept = _passes(syndromes, self._task.postselection_mask)
        with warnings.catch_warnings(action="ignore", category=UnprovedWarning):
            found = self._decoder.solve_batch(syndromes[kept], bit_packed_shots=True)
        wrong = pack(found.observables.view(bool)) ^ flips[kept]
        counted = _passes(wrong, self._task.postselected_observables_mask)
        # sinter's counts are integers. Rounding outwards keeps weight / bound an upper bound.
        counts = Counter(
            unproved=int((~found.proved[counted]).sum()),
            weight_milli=math.ceil(1000 * found.weight[counted].sum()),
            bound_milli=math.floor(1000 * found.lower_bound[counted].sum()),
        )
        return sinter.AnonTaskStats(
            shots=suggested_shots,
            errors=int(wrong[counted].any(axis=1).sum()),
            discards=suggested_shots - int(counted.sum()),
            seconds=time.monotonic() - start,
            custom_counts=counts,
        )


def _passes(packed: NDArray[np.uint8], mask: NDArray[np.uint8] | None) -> NDArray[np.bool_]:
    if mask is None:
        return np.ones(len(packed), dtype=bool)
    return np.count_nonzero(packed & mask, axis=1) == 0
