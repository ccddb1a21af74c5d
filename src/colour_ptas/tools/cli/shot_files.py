"""Files of shots in stim's formats, with their flags. Unlike stim, this reads a batch at a time."""

import argparse
import codecs
import contextlib
import functools
import itertools
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, Protocol

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model.shots import pack, unpack
from colour_ptas.runtime.wording import excerpt
from colour_ptas.tools.cli.files import STANDARD_STREAM, input_name, reading, text_blocks

TEXT_FORMATS = ("01", "hits", "dets")
FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
GROUP = 64  # shots that ptb64 stores together
LONG_RUN = 255  # the r8 byte that stands for 255 zeros with no one after them

Bits = NDArray[np.bool_]

APPENDED = "--in_includes_appended_observables"
BATCH_BITS = 1 << 20
MAX_BATCH = 4096


@dataclass(frozen=True)
class ShotLayout:
    """What each shot in a file holds: detectors, then observables."""

    detectors: int
    observables: int

    @property
    def bits(self) -> int:
        return self.detectors + self.observables

    def __str__(self) -> str:
        counts = {"detector": self.detectors, "observable": self.observables}
        return " and ".join(f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items() if n) or "no bits"


class Mismatch(ValueError):
    """The data is not in the stated format and layout."""


def read_shots(file: BinaryIO, shot_format: str, layout: ShotLayout, batch: int) -> Iterator[Bits]:
    """Yield arrays of shape ``(batch, bits)``, the last one shorter. ``batch`` is a multiple of 64."""
    if shot_format in TEXT_FORMATS:
        lines = _lines(file, layout, blank_is_shot=shot_format == "hits" or not layout.bits)
        batches = iter(lambda: list(itertools.islice(lines, batch)), [])
        if shot_format == "01":
            return (_parse_01(rows, layout) for rows in batches)
        columns = _columns(shot_format, layout)
        return (_parse_sparse(rows, shot_format, layout, columns) for rows in batches)
    if shot_format == "r8":
        return _read_r8(file, layout, batch)
    if not layout.bits:
        raise Mismatch(f"Shots with no bits cannot be counted in the {shot_format} format.")
    return (_read_b8 if shot_format == "b8" else _read_ptb64)(file, layout, batch)


def encode_observables(flips: Bits, shot_format: str) -> bytes:
    """Return a batch of observable flips as stim would write it."""
    shots, width = flips.shape
    if shot_format == "b8":
        return pack(flips).tobytes()
    if shot_format == "01":
        newlines = np.full((shots, 1), ord("\n"), dtype=np.uint8)
        return np.hstack([flips + np.uint8(ord("0")), newlines]).tobytes()
    if shot_format == "ptb64":
        if shots % GROUP:
            raise ValueError(f"The ptb64 format needs a multiple of {GROUP} shots; {shots % GROUP} are over.")
        groups = flips.reshape(shots // GROUP, GROUP, width).transpose(0, 2, 1)
        return np.packbits(groups, axis=2, bitorder="little").tobytes()
    return b"".join(_encode_sparse(row.tobytes(), shot_format) for row in flips)


@functools.lru_cache(maxsize=1024)
def _encode_sparse(row: bytes, shot_format: str) -> bytes:
    hits = [index for index, bit in enumerate(row) if bit]
    if shot_format == "hits":
        return (",".join(map(str, hits)) + "\n").encode()
    if shot_format == "dets":
        return ("shot" + "".join(f" L{index}" for index in hits) + "\n").encode()
    runs = (divmod(b - a - 1, LONG_RUN) for a, b in itertools.pairwise([-1, *hits, len(row)]))
    return b"".join(bytes([LONG_RUN] * long_runs + [rest]) for long_runs, rest in runs)


def _lines(file: BinaryIO, layout: ShotLayout, *, blank_is_shot: bool) -> Iterator[tuple[int, str]]:
    """Yield each shot's line number and text."""
    longest = 16 * layout.bits + (1 << 20)
    count, rest = 0, ""
    try:
        for block in text_blocks(file):
            *lines, rest = (rest + block).split("\n")
            if blank_is_shot and any(spaces := [line.isspace() for line in lines]):
                number = count + 1 + spaces.index(True)
                raise ValueError(f"Line {number} holds only spaces. Empty it if it is a shot, or remove it.")
            numbered = enumerate(map(str.strip, lines), start=count + 1)
            yield from numbered if blank_is_shot else (item for item in numbered if item[1])
            count += len(lines)
            if len(rest) > longest:
                raise ValueError(f"Line {count + 1} is too long for a shot of {layout}.")
    except ValueError as error:
        raise Mismatch(str(error)) from None
    if rest.strip():
        yield count + 1, rest.strip()


def _parse_01(rows: list[tuple[int, str]], layout: ShotLayout) -> Bits:
    text = "".join(line for _, line in rows)
    digits = np.frombuffer(text.encode("ascii", "replace"), dtype=np.uint8) - np.uint8(ord("0"))
    if (digits > 1).any() or {len(line) for _, line in rows} != {layout.bits}:
        for number, line in rows:
            if line.strip("01"):
                raise Mismatch(f"Line {number}, {excerpt(line)}, holds something other than 0 and 1.")
            if len(line) != layout.bits:
                raise Mismatch(f"Line {number} has {len(line)} bits, but the model has {layout}.")
    return digits.reshape(len(rows), layout.bits).view(bool)


def _columns(shot_format: str, layout: ShotLayout) -> dict[str, int]:
    """The words that a sparse line may hold, and their bits."""
    if shot_format == "hits":
        return {str(bit): bit for bit in range(layout.bits)}
    words = [f"D{k}" for k in range(layout.detectors)] + [f"L{k}" for k in range(layout.observables)]
    return {word: bit for bit, word in enumerate(words)}


def _parse_sparse(
    rows: list[tuple[int, str]], shot_format: str, layout: ShotLayout, columns: dict[str, int]
) -> Bits:
    counts, hits = [], []
    for number, line in rows:
        if shot_format == "hits":
            words = [word.strip() for word in line.split(",")] if line else []
        elif line.split(maxsplit=1)[:1] == ["shot"]:
            words = line.split()[1:]
        else:
            raise Mismatch(f"Line {number}, {excerpt(line)}, does not start with 'shot'.")
        try:
            hits += [columns[word] for word in words]
        except KeyError as error:
            word = excerpt(error.args[0])
            raise Mismatch(f"Line {number} holds {word}, which is not among the model's {layout}.") from None
        if len(set(words)) < len(words):  # stim's readers disagree on whether such a pair cancels
            raise Mismatch(f"Line {number}, {excerpt(line)}, lists the same bit twice.")
        counts.append(len(words))
    bits = np.zeros((len(rows), layout.bits), dtype=bool)
    bits[np.repeat(np.arange(len(rows)), counts), np.array(hits, dtype=np.intp)] = True
    return bits


def _read_b8(file: BinaryIO, layout: ShotLayout, batch: int) -> Iterator[Bits]:
    width = (layout.bits + 7) // 8
    for index, rows in enumerate(_records(file, layout, width, batch, shots_each=1)):
        spare = rows[:, -1] >> layout.bits % 8
        if layout.bits % 8 and spare.any():
            shot = index * batch + np.flatnonzero(spare)[0]
            raise Mismatch(f"Shot {shot} has bits set past the model's {layout}.")
        yield unpack(rows, layout.bits)


def _read_ptb64(file: BinaryIO, layout: ShotLayout, batch: int) -> Iterator[Bits]:
    for rows in _records(file, layout, 8 * layout.bits, batch // GROUP, shots_each=GROUP):
        groups = unpack(rows, GROUP * layout.bits).reshape(len(rows), layout.bits, GROUP)
        yield groups.transpose(0, 2, 1).reshape(-1, layout.bits)


def _records(
    file: BinaryIO, layout: ShotLayout, width: int, count: int, *, shots_each: int
) -> Iterator[NDArray[np.uint8]]:
    """Yield up to ``count`` records of ``width`` bytes at a time."""
    done = 0
    while data := file.read(width * count):
        if not done and _looks_like_text(data):
            raise Mismatch("This is text, not binary data.")
        done += len(data) // width * shots_each
        if len(data) % width:
            unit = "a shot" if shots_each == 1 else f"a group of {shots_each} shots"
            raise Mismatch(
                f"The data stops part of the way through shot {done}: "
                f"{unit} of {layout} takes {width} bytes, and {len(data) % width} remain."
            )
        yield np.frombuffer(data, dtype=np.uint8).reshape(-1, width)


def _looks_like_text(data: bytes) -> bool:
    """Any bytes are valid b8, so text given by mistake would otherwise be decoded without complaint."""
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace")
    is_digits = re.fullmatch(r"[0-9,\r\n]{8,}", text) and "\n" in text and text.strip()
    return bool(is_digits or re.match(r"shot[ \r\n]", text))


def _read_r8(file: BinaryIO, layout: ShotLayout, batch: int) -> Iterator[Bits]:
    period = layout.bits + 1  # each shot is closed by an extra one
    runs = np.empty(0, dtype=np.uint8)
    for done in itertools.count(step=batch):
        while True:
            ends = np.cumsum(runs.astype(np.int64) + (runs != LONG_RUN))
            length = min(int(ends[-1]) if len(runs) else 0, batch * period)
            more = b"" if length == batch * period else file.read(max(len(runs), 4 * batch))
            if not more:
                break
            runs = np.concatenate([runs, np.frombuffer(more, dtype=np.uint8)])
        if not length:
            return
        stream = np.zeros(length, dtype=bool)
        stream[ends[(runs != LONG_RUN) & (ends <= length)] - 1] = True
        rows = stream[: length - length % period].reshape(-1, period)
        if not rows[:, -1].all():
            raise Mismatch(f"Shot {done + np.argmin(rows[:, -1])} runs past the model's {layout}.")
        if length % period:
            raise Mismatch(f"The data stops part of the way through shot {done + len(rows)}.")
        yield rows[:, :-1]
        runs = runs[ends > length]


class Flags(Protocol):
    """A parser, or a group of its arguments."""

    def add_argument(self, *args: Any, **kwargs: Any) -> argparse.Action: ...


def add_shot_arguments(parser: Flags, default_format: str, in_help: str) -> None:
    parser.add_argument("--in", dest="shots", metavar="FILE", help=in_help)
    add_format_argument(parser, "--in_format", default_format)
    parser.add_argument(APPENDED, action="store_true", help="each shot ends with its true observable flips")


def add_format_argument(parser: Flags, flag: str, default: str) -> None:
    parser.add_argument(flag, choices=FORMATS, default=default, help=f"(default: {default})")


def shots_path(args: argparse.Namespace) -> str:
    return STANDARD_STREAM if args.shots is None else args.shots


def check_inputs(*paths: str | None) -> None:
    for path in paths:
        if path and path != STANDARD_STREAM:
            os.stat(path)
    if paths.count(STANDARD_STREAM) > 1:
        raise ValueError("Only one input can come from standard input. Name a file for the others.")
    if STANDARD_STREAM in paths and sys.stdin.isatty():
        raise ValueError("Standard input is a terminal. Name a file with --in, or pipe the data in.")


def batch_size(model: ShotLayout) -> int:
    """How many shots to hold at once."""
    return min(MAX_BATCH, GROUP * max(1, BATCH_BITS // (GROUP * max(1, model.bits))))


def detection_layout(args: argparse.Namespace, model: ShotLayout) -> ShotLayout:
    # dets labels its observables, and `stim detect` writes them without being asked.
    has_observables = args.in_includes_appended_observables or args.in_format == "dets"
    return model if has_observables else ShotLayout(model.detectors, 0)


def detection_batches(args: argparse.Namespace, model: ShotLayout) -> Iterator[tuple[Bits, Bits]]:
    """Yield the detection events in ``--in``, and the observable flips that come with them, if any."""
    layout = detection_layout(args, model)
    flags = "--in_format" if args.in_format == "dets" else f"--in_format and {APPENDED}"
    for bits in batches(shots_path(args), args.in_format, layout, batch_size(model), flags):
        yield bits[:, : model.detectors], bits[:, model.detectors :]


def batches(path: str, shot_format: str, layout: ShotLayout, size: int, flags: str) -> Iterator[Bits]:
    """Yield a file's shots. An error names the file, and the flags that may be wrong."""
    empty = True
    with reading(path) as file:
        try:
            for bits in read_shots(file, shot_format, layout, size):
                empty = False
                yield bits
        except Mismatch as error:
            advice = f"It was read as {shot_format}; check {flags}."
            raise ValueError(f"{input_name(path)}: {error} {advice}") from None
    # This is what a pipe holds when the command before it has failed.
    if empty:
        raise ValueError(f"{input_name(path)}: The file is empty: it holds no shots.")


def expected_shots(args: argparse.Namespace, model: ShotLayout) -> int | None:
    """The number of shots in ``--in``, where the file's size tells; for the progress bar only."""
    bits = detection_layout(args, model).bits
    bits_per_shot = {"b8": 8 * ((bits + 7) // 8), "ptb64": bits, "01": 8 * (bits + 1)}.get(args.in_format)
    if bits_per_shot and shots_path(args) != STANDARD_STREAM:
        with contextlib.suppress(OSError):
            shots, rest = divmod(8 * os.path.getsize(args.shots), bits_per_shot)
            return shots if shots and not rest else None
    return None
