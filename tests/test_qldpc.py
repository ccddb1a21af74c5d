"""A stand-in for how qLDPC 0.4 tells decoders of errors from decoders of observables."""

import pickle
import weakref
from typing import Protocol, runtime_checkable

import numpy as np
import pytest
import stim

from colour_ptas import Decoder

CHECKS = np.array([[1, 1, 0], [0, 1, 1]])
SINGLES = np.eye(3, dtype=int)
# With as many observables as errors, no check of shapes can tell the two apart.
FAULTS = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
DEM = stim.DetectorErrorModel("error(0.1) D0 L2\nerror(0.1) D0 D1 L0\nerror(0.1) D1 L1")


@runtime_checkable
class ObservableDecoder(Protocol):
    def decode_observables(self, syndrome): ...


def predict(decoder, syndrome):
    if isinstance(decoder, ObservableDecoder):
        return decoder.decode_observables(syndrome)
    assert not getattr(decoder, "decode_returns_observables", False)
    return FAULTS @ decoder.decode(syndrome) % 2


@pytest.mark.parametrize(
    ("build", "returns_observables"),
    [
        (lambda: Decoder.from_detector_error_model(DEM), True),
        (lambda: Decoder.from_check_matrix(CHECKS, faults_matrix=FAULTS), True),
        (lambda: Decoder.from_check_matrix(CHECKS), False),
    ],
)
def test_every_kind_of_decoder_gives_qldpc_the_right_flips(build, returns_observables):
    for decoder in (build(), pickle.loads(pickle.dumps(build()))):
        assert decoder.decode_returns_observables is returns_observables
        assert np.array_equal([predict(decoder, CHECKS @ error) for error in SINGLES], FAULTS.T)
        if returns_observables:
            assert np.array_equal(decoder.decode_observables_batch(CHECKS.T), FAULTS.T)


def test_a_decoder_with_qldpcs_methods_is_freed_without_the_garbage_collector():
    reference = weakref.ref(Decoder.from_detector_error_model(DEM))
    assert reference() is None
