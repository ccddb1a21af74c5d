"""Batches of shots: checked, packed and unpacked. Bits are little-endian, as in stim's b8 format."""

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.error_lines import as_array

# A row of mechanisms' weights for each shot, or None for the model's own.
ShotWeights = NDArray[np.float64] | None


class RefusedShot(ValueError):
    """A shot that cannot be decoded. Each caller renumbers it, so the user sees its place in the batch."""

    def __init__(self, shot: int) -> None:
        super().__init__(int(shot))
        self.shot = int(shot)

    @classmethod
    def raise_first(cls, unexplained: NDArray[np.bool_] | np.bool_) -> None:
        if unexplained.any():
            raise cls(int(np.argmax(unexplained)))


class UnexplainedShot(RefusedShot):
    def __str__(self) -> str:
        return (
            f"No set of the model's errors explains the syndrome of shot {self.shot}. "
            "Check that the shots and the model come from the same circuit."
        )


def single_shot(syndrome: ArrayLike, num_detectors: int) -> NDArray:
    """Check one syndrome, and return it as a batch."""
    array = _shot_array("a syndrome", syndrome)
    if array.shape != (num_detectors,) or (array.size and array.dtype.kind not in "biuf"):
        raise ValueError(
            f"Expected a syndrome of 0s and 1s of shape ({num_detectors},), "
            f"but got {array.dtype} of shape {array.shape}."
        )
    if not is_binary(array):
        raise ValueError("A syndrome must hold only 0s and 1s.")
    return array[None]


def checked_shots(shots: ArrayLike, num_detectors: int, bit_packed: bool) -> NDArray:
    """Check a batch's shape and dtype, without copying it."""
    array = _shot_array("shots", shots)
    width = (num_detectors + 7) // 8 if bit_packed else num_detectors
    right_type = array.dtype == np.uint8 if bit_packed else array.dtype.kind in "biuf" or array.size == 0
    if array.ndim != 2 or array.shape[1] != width or not right_type:
        kind = "bit-packed uint8" if bit_packed else "0/1"
        raise ValueError(
            f"Expected {kind} shots of shape (shots, {width}) for {num_detectors} detectors, "
            f"but got {array.dtype} of shape {array.shape}."
        )
    return array


def packed_rows(rows: NDArray, num_detectors: int, bit_packed: bool) -> NDArray[np.uint8]:
    """Check the values in rows of a checked batch, and return them bit-packed and C-ordered."""
    if bit_packed:
        if num_detectors % 8 and (rows[:, -1] >> num_detectors % 8).any():
            raise ValueError(f"The shots have bits set past the model's {num_detectors} detectors.")
        # Numba would compile again for a read-only array.
        return np.require(rows, requirements=["C", "W"])
    if not is_binary(rows):
        raise ValueError("Shots must hold only 0s and 1s. For packed bytes, pass bit_packed_shots=True.")
    return pack(rows.astype(bool, copy=False))


def is_binary(array: NDArray) -> bool:
    return array.dtype == bool or bool(((array == 0) | (array == 1)).all())


def _shot_array(name: str, values: ArrayLike) -> NDArray:
    if isinstance(values, tuple) and len(values) in (2, 3) and getattr(values[0], "ndim", 0) == 2:
        raise ValueError(
            f"Expected {name}, but got a tuple like the (detection events, observable flips) that stim's "
            "samplers return. Pass only the detection events, which come first."
        )
    return as_array(name, values)


def pack(bits: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little"))


def unpack(packed: NDArray[np.uint8], width: int) -> NDArray[np.bool_]:
    return np.unpackbits(packed, axis=1, count=width, bitorder="little").view(bool)


def without_idle(packed: NDArray[np.uint8], idle: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """No rung sees an idle detector, so this is the one place that notices if one fires."""
    UnexplainedShot.raise_first((packed & pack(idle[None])).any(axis=1))
    return pack(unpack(packed, len(idle)).compress(~idle, axis=1))


@contextlib.contextmanager
def renumbered(shots: NDArray[np.intp]) -> Iterator[None]:
    """While working on some shots of a batch, have a refused one named by its number in the whole."""
    try:
        yield
    except RefusedShot as error:
        raise type(error)(shots[error.shot]) from None
