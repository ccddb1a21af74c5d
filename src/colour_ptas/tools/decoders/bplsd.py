"""BP-LSD from the ldpc package, for sinter.

ldpc's own adapter decodes only through files, and builds its decoder again in each call, which would count as
decoding time. This one has that adapter's settings, but for the number of iterations.
"""

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.model.shots import pack, unpack

MAX_ITERATIONS = 30  # ldpc's default is one for each error mechanism


class BpLsd(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _CompiledBpLsd(dem)


class _CompiledBpLsd(sinter.CompiledDecoder):
    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        from ldpc import BpLsdDecoder
        from ldpc.ckt_noise.dem_matrices import detector_error_model_to_check_matrices

        self._matrices = detector_error_model_to_check_matrices(dem, allow_undecomposed_hyperedges=True)
        self._decoder = BpLsdDecoder(
            self._matrices.check_matrix,
            error_channel=list(self._matrices.priors),
            max_iter=MAX_ITERATIONS,
            bp_method="ms",
            ms_scaling_factor=0.625,
            schedule="parallel",
            lsd_order=0,
        )

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        checks, observables = self._matrices.check_matrix, self._matrices.observables_matrix
        shots = unpack(bit_packed_detection_event_data, checks.shape[0]).astype(np.uint8)
        flips = np.zeros((len(shots), observables.shape[0]), dtype=bool)
        for index, shot in enumerate(shots):
            flips[index] = observables @ self._decoder.decode(shot) % 2
        return pack(flips)
