"""A caller's batch, checked and cut into chunks in the terms of a model's mechanisms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from colour_ptas.model.error_lines import ErrorLines, as_array
from colour_ptas.model.mechanisms import Model, merge_lines, parities
from colour_ptas.model.shots import checked_shots, is_binary, pack, packed_rows, renumbered, without_idle

_CHUNK_CELLS = 2**23
_MAX_CHUNK_SHOTS = 4096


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
