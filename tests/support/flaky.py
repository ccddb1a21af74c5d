"""A faulty decoder. It is here because workers must import it, and cannot import a test file."""

import os

import numpy as np
import sinter


class Flaky(sinter.Decoder, sinter.CompiledDecoder):
    """Predicts no flips for two calls, and then goes wrong."""

    def __init__(self, fault):
        self.fault, self.calls = fault, 0

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        self.calls += 1
        if self.calls > 2 and self.fault == "raises":
            raise RuntimeError("out of\nideas")
        if self.calls > 2 and self.fault == "dies":
            os._exit(9)
        return np.zeros((len(bit_packed_detection_event_data), 1), np.uint8)


def decoders():
    return {fault: Flaky(fault) for fault in ("sound", "raises", "dies")}
