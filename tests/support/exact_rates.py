"""Failure rates and worst cases from every syndrome of a small model, without the sampler or the DP."""

import functools
import operator

import numpy as np
import sinter
import stim

import colour_ptas
from colour_ptas.tools.decoders.lookup import find_decoder


def lines_of(dem):
    """Each error line's probability, and its symptom as an integer with the observables in the high bits."""
    found = []
    for line in dem.flattened():
        if line.type == "error":
            symptom = 0
            for target in line.targets_copy():
                if not target.is_separator():
                    symptom ^= 1 << target.val + dem.num_detectors * target.is_logical_observable_id()
            found.append((line.args_copy()[0], symptom))
    return found


def predictions(dem, decoder, syndromes):
    """Syndromes and predictions are integers."""
    decoder = find_decoder(decoder) if isinstance(decoder, str) else decoder
    events = (
        np.asarray(syndromes, dtype="<u8").view(np.uint8).reshape(-1, 8)[:, : (dem.num_detectors + 7) // 8]
    )
    compiled = decoder.compile_decoder_for_dem(dem=dem)
    return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events.copy())[:, 0].astype(int)


def _tables(dem):
    """The probability and the least weight of each class and syndrome, shape ``(classes, syndromes)``."""
    states = np.arange(1 << dem.num_detectors + dem.num_observables)
    chances, lightest = (states == 0) * 1.0, np.where(states == 0, 0, np.inf)
    for p, symptom in lines_of(dem):
        chances = (1 - p) * chances + p * chances[states ^ symptom]
        with np.errstate(divide="ignore"):
            weight = np.log(1 - np.float64(p)) - np.log(p)
        lightest = np.minimum(lightest + max(-weight, 0), lightest[states ^ symptom] + max(weight, 0))
    return (table.reshape(-1, 1 << dem.num_detectors) for table in (chances, lightest))


def _outcomes(dem, decoder):
    chances, lightest = _tables(dem)
    possible = np.flatnonzero(np.isfinite(lightest).any(axis=0))
    right = np.arange(len(chances))[:, None] == predictions(dem, decoder, possible)
    return chances[:, possible], lightest[:, possible], right


def exact_rate(dem, decoder):
    chances, _, right = _outcomes(dem, decoder)
    return chances[~right].sum()


def exact_worst_case(dem, decoder):
    """The least weight of a failure, and the largest ratio. No two lines may have the same symptom."""
    _, lightest, right = _outcomes(dem, decoder)
    minimum, predicted = lightest.min(axis=0), np.where(right, lightest, np.inf).min(axis=0)
    return lightest[~right].min(), (predicted[minimum > 0] / minimum[minimum > 0]).max()


@functools.cache
def small_model(distance, p, noise="bitflip", unequal=False):
    dem = colour_ptas.code_capacity_circuit(distance, p, noise=noise).detector_error_model()
    if not unequal:
        return dem
    spread, rng = stim.DetectorErrorModel(), np.random.default_rng(0)
    for line in dem:
        if line.type == "error":
            line = stim.DemInstruction("error", [p * 10 ** rng.uniform(-1, 1)], line.targets_copy())
        spread.append(line)
    return spread


class Constant(sinter.Decoder, sinter.CompiledDecoder):
    """Always predicts the same byte."""

    def __init__(self, byte=0):
        self.byte = byte

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return np.full((len(bit_packed_detection_event_data), 1), self.byte, np.uint8)


class WrongOnce(sinter.Decoder, sinter.CompiledDecoder):
    """`ptas`, but wrong on the syndrome of some error lines together.

    If it `stays_wrong`, it is wrong whenever those detectors fire, whatever the others do.
    """

    def __init__(self, *lines, stays_wrong=False):
        self.lines, self.stays_wrong = lines, stays_wrong

    def compile_decoder_for_dem(self, *, dem):
        self.inner = colour_ptas.PtasDecoder().compile_decoder_for_dem(dem=dem)
        symptoms = (lines_of(dem)[line][1] for line in self.lines)
        syndrome = functools.reduce(operator.xor, symptoms) % (1 << dem.num_detectors)
        self.events = np.frombuffer(syndrome.to_bytes((dem.num_detectors + 7) // 8, "little"), np.uint8)
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        events = bit_packed_detection_event_data
        right = self.inner.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        seen = events & self.events if self.stays_wrong else events
        return right ^ (seen == self.events).all(axis=1, keepdims=True)
