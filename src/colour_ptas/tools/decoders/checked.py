"""Call any sinter decoder, and check what it returns."""

import os
import pathlib
import site
import sysconfig
import tempfile
import traceback
from typing import TypeAlias

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

AnyDecoder: TypeAlias = sinter.Decoder | sinter.Sampler

LARGEST_CALL = 1024  # shots, as in sinter

_PACK = "Return a uint8 array with a row of bit-packed observables for each shot."


def can_decode(decoder: object) -> bool:
    # Some peers' adapters have these methods without inheriting from sinter.Decoder.
    return hasattr(decoder, "compile_decoder_for_dem") or hasattr(decoder, "decode_via_files")


def can_sample(decoder: object) -> bool:
    return isinstance(decoder, sinter.Sampler)


class CheckedDecoder:
    """A decoder compiled for a model. sinter also lets a decoder work through files alone."""

    def __init__(self, decoder: sinter.Decoder, dem: stim.DetectorErrorModel) -> None:
        self._decoder, self._dem, self._observables = decoder, dem, dem.num_observables
        self._compiled: sinter.CompiledDecoder | None = None
        try:
            if hasattr(decoder, "compile_decoder_for_dem"):
                self._compiled = decoder.compile_decoder_for_dem(dem=dem)
                if not hasattr(self._compiled, "decode_shots_bit_packed"):
                    raise TypeError(
                        "compile_decoder_for_dem must return an object with decode_shots_bit_packed, "
                        f"not {type(self._compiled).__name__}."
                    )
        except NotImplementedError:
            if not hasattr(decoder, "decode_via_files"):
                raise

    def decode(self, events: NDArray[np.uint8]) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
        """Return packed predictions, and which shots are discarded if there is an extra byte to say so."""
        if self._compiled is None:
            returned = self._decode_via_files(events)
        else:
            returned = self._compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        predicted, discarded = _whole_numbers(returned, self._observables), None
        shots, width = shape = len(events), (self._observables + 7) // 8
        if predicted.shape == (shots, width + 1) and predicted.dtype == np.uint8:
            predicted, discarded = predicted[:, :-1], predicted[:, -1] != 0
        if predicted.shape != shape:
            raise ValueError(f"The decoder's predictions have shape {predicted.shape}, not {shape}. {_PACK}")
        if len(no_bytes := predicted[(predicted < 0) | (predicted > 255)]):
            raise ValueError(f"The decoder's predictions hold {no_bytes[0]}, which is not a byte. {_PACK}")
        kept = predicted if discarded is None else predicted[~discarded]
        if self._observables % 8 and (kept[:, -1] >= 1 << self._observables % 8).any():
            raise ValueError(
                "The decoder predicts a flip of an observable that the model does not have. "
                "Pack the bits with bitorder='little'."
            )
        return predicted.astype(np.uint8, copy=False), discarded

    def _decode_via_files(self, events: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """sinter's own reader drops the bits past the last observable, which would hide a wrong bit order."""
        with tempfile.TemporaryDirectory() as name:
            folder = pathlib.Path(name)
            self._dem.to_file(folder / "model.dem")
            events.tofile(folder / "events.b8")
            (scratch := folder / "scratch").mkdir()  # empty, as sinter's is
            self._decoder.decode_via_files(
                num_shots=len(events),
                num_dets=self._dem.num_detectors,
                num_obs=self._observables,
                dem_path=folder / "model.dem",
                dets_b8_in_path=folder / "events.b8",
                obs_predictions_b8_out_path=folder / "predictions.b8",
                tmp_dir=scratch,
            )
            written = np.fromfile(folder / "predictions.b8", dtype=np.uint8)
        shots, width = len(events), (self._observables + 7) // 8
        if len(written) != shots * width:
            raise ValueError(
                f"The decoder wrote {len(written)} bytes of predictions for {shots} shots, not "
                f"{shots * width}. Write bit-packed observables, in stim's b8 format."
            )
        return written.reshape(shots, width)


def _whole_numbers(returned: object, observables: int) -> NDArray:
    """Refuse the types that cannot be packed bits. A bool is as good as a byte for one observable."""
    if returned is None:
        raise ValueError(f"The decoder returned None in place of predictions. {_PACK}")
    try:
        predicted = np.asarray(returned)
    except ValueError:
        raise ValueError(f"The decoder's predictions have rows of different lengths. {_PACK}") from None
    if predicted.dtype.kind not in "biu":
        has_nan = predicted.dtype.kind == "f" and np.isnan(predicted).any()
        found = f"{predicted.dtype} with NaN" if has_nan else predicted.dtype
        raise ValueError(f"The decoder's predictions are {found}, not integers. {_PACK}")
    if predicted.dtype == bool and observables > 1:
        raise ValueError(
            f"The decoder's predictions are bool, which cannot hold {observables} bit-packed observables. "
            "Pack them with np.packbits(flips, axis=1, bitorder='little')."
        )
    return predicted


def describe_error(error: BaseException) -> str:
    """Give an exception's type and text, and the last line of the user's own code that it came through."""
    ours = str(pathlib.Path(__file__).parents[2])
    libraries = (ours, sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if os.path.isabs(frame.filename) and not frame.filename.startswith(libraries)
    ]
    place = f" ({os.path.basename(frames[-1].filename)}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {str(error)[:500]}{place}"
