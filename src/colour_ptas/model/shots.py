"""A caller's shots: checked, packed, and cut into chunks that fit in memory.

Bits are little-endian, as in stim's b8 format.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.error_lines import ErrorLines, as_array
from colour_ptas.model.mechanisms import Model, merge_lines, parities

# A row of mechanisms' weights for each shot, or None for the model's own.
ShotWeights = NDArray[np.float64] | None

_CHUNK_CELLS = 2**23
_MAX_CHUNK_SHOTS = 4096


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


class Chunk(NamedTuple):
    """Some shots of a batch. The last three arrays have one row, or with per-shot weights one per shot.

    Attributes:
        rows: Where the shots lie in the batch.
        packed: Their syndromes, less that of ``default_lines``, and without idle detectors.
        weights: Each mechanism's weight in each shot, or None for the model's own.
        lines: The error line that stands for each mechanism.
        default_lines: The lines that are marked while every mechanism is in its likelier state.
        default_flips: The observables that those flip.
    """

    rows: slice
    packed: NDArray[np.uint8]
    weights: NDArray[np.float64] | None
    lines: NDArray[np.int64]
    default_lines: NDArray[np.bool_]
    default_flips: NDArray[np.bool_]


class Batch:
    """Shots with optional weights and erasures. Nothing is copied until it is chunked."""

    def __init__(
        self,
        lines: ErrorLines,
        shots: ArrayLike,
        bit_packed: bool,
        weights: ArrayLike | None,
        erasures: ArrayLike | None,
    ) -> None:
        self._lines, self._bit_packed = lines, bit_packed
        self._shots = checked_shots(shots, lines.checks.shape[0], bit_packed)
        shape = len(self._shots), len(lines.log_odds)
        self._weights = _per_shot("weights", weights, shape, "iuf", "real numbers")
        self._erasures = _per_shot("erasures", erasures, shape, "biuf", "0s and 1s")
        self.reweighted = weights is not None or erasures is not None

    def __len__(self) -> int:
        return len(self._shots)

    def chunks(self, model: Model, cells_per_shot: int) -> Iterator[Chunk]:
        """If the batch is reweighted, ``model`` must hold a mechanism for every line with a symptom.

        Chunks leave room for so many bytes in each shot, and for any weights that it has.
        """
        width = max(
            1,
            cells_per_shot,
            self._lines.checks.shape[0],
            8 * max(self._lines.checks.shape) * self.reweighted,
        )
        size = 64 * max(1, min(_MAX_CHUNK_SHOTS, _CHUNK_CELLS // width) // 64)
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            packed = packed_rows(self._shots[rows], self._lines.checks.shape[0], self._bit_packed)
            if self.reweighted:
                chunk = self._reweighted_chunk(model, rows, packed)
            else:
                chunk = _plain_chunk(model, rows, packed)
            if model.idle is not None:
                with renumbered(np.arange(start, start + size)):
                    chunk = chunk._replace(packed=without_idle(chunk.packed, model.idle))
            yield chunk

    def _reweighted_chunk(self, model: Model, rows: slice, packed: NDArray[np.uint8]) -> Chunk:
        log_odds = np.empty((len(packed), len(self._lines.log_odds)))
        log_odds[:] = self._lines.log_odds if self._weights is None else self._weights[rows]
        if (unknown := np.isnan(log_odds).any(axis=1)).any():
            raise ValueError(f"The weights of shot {rows.start + np.argmax(unknown)} hold NaN.")
        if self._erasures is not None:
            erased = self._erasures[rows]
            if not is_binary(erased):
                raise ValueError("erasures must be a mask of 0s and 1s, with one column per error.")
            log_odds[erased != 0] = 0
        # Lines with no symptom form one last group.
        count = model.num_mechanisms
        merged, likeliest = merge_lines(log_odds, model.mechanism_of_line % (count + 1))
        default_lines = np.zeros(log_odds.shape, dtype=bool)
        np.put_along_axis(default_lines, likeliest, merged < 0, axis=1)
        packed = packed ^ pack(parities(self._lines.checks, default_lines))
        default_flips = parities(self._lines.flips, default_lines)
        return Chunk(rows, packed, abs(merged[:, :count]), likeliest[:, :count], default_lines, default_flips)


def _plain_chunk(model: Model, rows: slice, packed: NDArray[np.uint8]) -> Chunk:
    if model.default_syndrome.any():
        packed = packed ^ pack(model.default_syndrome[None])
    return Chunk(rows, packed, None, model.lines[None], model.default_lines[None], model.default_flips[None])


def _per_shot(
    name: str, values: ArrayLike | None, shape: tuple[int, int], kinds: str, kind: str
) -> NDArray | None:
    if values is None:
        return None
    array = as_array(name, values)
    one_row = shape[1:], (1, shape[1])
    if array.shape not in (shape, *one_row) or (array.size and array.dtype.kind not in kinds):
        per_shot = "" if shape[0] == 1 and array.ndim < 2 else f", or {shape} with one row per shot"
        raise ValueError(
            f"Expected {name} as {kind}, one for each error, of shape {shape[1:]}{per_shot}, "
            f"but got {array.dtype} of shape {array.shape}."
        )
    return np.broadcast_to(array, shape)
