"""A user's module of decoders, which tests copy to their folder."""

import numpy as np
import sinter


class Constant(sinter.Decoder, sinter.CompiledDecoder):
    """Its lambda does not pickle."""

    def __init__(self, answer=lambda events: np.zeros((len(events), 1), np.uint8)):
        self.answer = answer

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return self.answer(bit_packed_detection_event_data)


class ThroughFiles(sinter.Decoder):
    def decode_via_files(self, *, num_shots, obs_predictions_b8_out_path, **_):
        obs_predictions_b8_out_path.write_bytes(bytes(num_shots))


class Counting(sinter.Sampler, sinter.CompiledSampler):
    def compiled_sampler_for_task(self, task):
        return self

    def sample(self, suggested_shots):
        return sinter.AnonTaskStats(shots=suggested_shots, errors=suggested_shots)


def discard_if_detected(events):
    return np.column_stack([np.zeros(len(events)), events.any(axis=1)]).astype(np.uint8)


def decoders():
    return {
        "never": Constant(),
        "files": ThroughFiles(),
        "sampler": Counting(),
        "picky": Constant(discard_if_detected),
        "flat": Constant(lambda events: np.zeros(len(events), np.uint8)),
        "big-endian": Constant(lambda events: np.packbits(np.ones((len(events), 1), bool), axis=1)),
        "floats": Constant(lambda events: np.full((len(events), 1), 0.3)),
        "raises": Constant(lambda events: 1 / 0),
    }
