"""Read files as people save them, and write files so that a failed run loses nothing."""

import codecs
import contextlib
import errno
import io
import os
import re
import secrets
import stat
import sys
from collections.abc import Callable, Iterator
from typing import BinaryIO, TextIO, TypeVar

import stim

from colour_ptas.model.error_lines import check_size, circuit_dem
from colour_ptas.runtime.wording import excerpt
from colour_ptas.tools.cli import watchdog
from colour_ptas.tools.cli.messages import naming

Path = str | os.PathLike[str]
Parsed = TypeVar("Parsed", stim.Circuit, stim.DetectorErrorModel)

STANDARD_STREAM = "-"
BLOCK_BYTES = 1 << 18
MAX_TEXT = 1 << 29
MAX_NESTING = 100  # stim parses blocks by recursion, and crashes when the stack runs out

_COMMENT_OR_TAG = re.compile(r"#.*|\[[^\]\n]*\]?")
_DEM_WORD = re.compile(r"^[ \t]*(error|shift_detectors|logical_observable)\b|\b[DL]\d", re.I | re.M)


def input_name(path: Path) -> str:
    return "standard input" if path == STANDARD_STREAM else os.fspath(_named(path))


@contextlib.contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    """Open a file, or standard input for ``-``."""
    if path == STANDARD_STREAM:
        yield sys.stdin.buffer
    else:
        with open(_named(path), "rb") as file:
            yield file


def text_blocks(file: BinaryIO, *, errors: str = "strict") -> Iterator[str]:
    """Decode UTF-8, UTF-16 or UTF-32 a block at a time. Every kind of line ending becomes ``\\n``."""
    block = file.read(BLOCK_BYTES)
    encoding = _encoding(block)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    line = 1
    while True:
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].count(b"\n")
            raise ValueError(f"Line {line} is not {error.encoding.upper()} text. Save it as UTF-8.") from None
        if "\0" in text:
            raise ValueError("This is binary data, not text.")
        # Files that were joined end to end have a mark at each join.
        yield text.replace("\ufeff", "")
        if not block:
            return
        line += text.count("\n")
        block = file.read(BLOCK_BYTES)


def read_text(path: Path, *, errors: str = "strict") -> str:
    """Return a text file's contents, without its byte-order mark and with ``\\n`` line endings."""
    blocks, length = [], 0
    with naming(input_name(path)), reading(path) as file:
        for block in text_blocks(file, errors=errors):
            blocks.append(block)
            length += len(block)
            if length > MAX_TEXT:
                raise ValueError(f"The file is longer than the limit of {MAX_TEXT:,} characters.")
    return "".join(blocks)


def read_model(path: Path) -> stim.DetectorErrorModel:
    return read_circuit_and_model(path)[1]


def read_circuit_and_model(
    path: Path, derive: Callable[[stim.Circuit], stim.DetectorErrorModel] = circuit_dem
) -> tuple[stim.Circuit | None, stim.DetectorErrorModel]:
    """Read a model, or a circuit and its model. The contents tell which, since a pipe has no extension."""
    text = read_stim_text(path)
    if _is_dem(text) or os.fspath(path).endswith(".dem"):
        return None, parse(stim.DetectorErrorModel, text, path)
    circuit = parse(stim.Circuit, text, path)
    return circuit, error_model(circuit, path, derive)


def error_model(
    circuit: stim.Circuit, path: Path, derive: Callable[[stim.Circuit], stim.DetectorErrorModel] = circuit_dem
) -> stim.DetectorErrorModel:
    """Return the model of the circuit that was read from ``path``."""
    with naming(input_name(path)):
        try:
            return derive(circuit)
        except (ValueError, IndexError) as error:
            cause = str(error).strip().split("\n")[0]  # pages of advice can follow
            raise ValueError(f"stim cannot make an error model of this circuit. {cause}") from None


def read_stim_text(path: Path) -> str:
    """Return the text of a circuit or model, in a form that is safe to give to stim."""
    # A legacy code page can only matter in comments and tags; anywhere else stim refuses it.
    text = read_text(path, errors="replace").replace("\xa0", " ")
    # Without a final newline, stim crashes on a file that was cut off inside a tag.
    return text if text.endswith("\n") else text + "\n"


def parse(kind: type[Parsed], text: str, path: Path) -> Parsed:
    """Parse text from ``read_stim_text``, and check its size before anything is expanded."""
    noun = "circuit" if kind is stim.Circuit else "detector error model"
    with naming(input_name(path)):
        code = _COMMENT_OR_TAG.sub("", text)
        if not code.strip():
            raise ValueError(f"The file is empty: it holds no {noun}.")
        _check_nesting(code)
        try:
            source = kind(text)
        except (ValueError, IndexError) as error:
            if kind is stim.Circuit and _is_dem(text):
                raise ValueError("This is a detector error model, but a circuit is needed.") from None
            raise ValueError(f"Not a stim {noun}. {_first_fault(kind, text, error)}") from None
        check_size(source)
    return source


def check_names_a_folder(flag: str, path: str) -> None:
    """The folder need not exist yet."""
    if not path or os.path.isfile(path):
        raise ValueError(f"{flag} must name a folder, not {path!r}.")


def check_not_an_input(output: Path, *inputs: Path | None) -> None:
    """Refuse to write over a file that the command reads."""
    written = _regular_file(output, sys.stdout)
    if written and any(path and _regular_file(path, sys.stdin) == written for path in inputs):
        name = "standard output" if output == STANDARD_STREAM else output
        raise ValueError(f"{name}: This file is also an input. Write to another file.")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Give a binary file whose contents replace ``path`` only if the block succeeds.

    A symbolic link is followed. Devices, pipes and ``-`` (standard output) cannot be replaced, so they
    are written as the block goes.
    """
    if path in (STANDARD_STREAM, "/dev/stdout"):
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    try:
        mode = os.stat(_named(path)).st_mode
    except FileNotFoundError:
        mode = None
    is_descriptor = re.fullmatch(r"/dev/stderr|/(dev|proc/self)/fd/\d+", os.fspath(path))
    in_place = is_descriptor or os.fspath(path).endswith(os.sep) or not (mode is None or stat.S_ISREG(mode))
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".colour-ptas-{secrets.token_hex(8)}.part")
    try:
        if in_place:
            with open(path, "ab") as file:
                yield file
            return
        if mode is not None and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        watchdog.remove_if_killed(draft)
        with open(draft, "xb") as file:
            if mode is not None:
                os.chmod(draft, stat.S_IMODE(mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename in (None, draft):
            error.filename = os.fspath(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def _regular_file(path: Path, standard_stream: TextIO) -> tuple[int, int] | None:
    """Return what identifies a file under all of its names, or None if it is missing, a pipe or a device."""
    try:
        status = os.stat(standard_stream.fileno() if path == STANDARD_STREAM else path)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _named(path: Path) -> Path:
    if not os.fspath(path):
        raise ValueError("A file name is empty.")
    return path


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no mark, UTF-16 shows as printable ASCII in every other byte.
    if re.fullmatch(rb"(?:[\t\n\r -~]\0)+", start[:16]):
        return "utf-16-le"
    if re.fullmatch(rb"(?:\0[\t\n\r -~])+", start[:16]):
        return "utf-16-be"
    return "utf-8"


def _is_dem(text: str) -> bool:
    return bool(_DEM_WORD.search(_COMMENT_OR_TAG.sub("", text)))


def _check_nesting(code: str) -> None:
    depth = 0
    for brace in re.finditer(r"[{}]", code):
        depth += 1 if brace[0] == "{" else -1
        if depth > MAX_NESTING:
            raise ValueError(f"Repeat blocks are nested more than {MAX_NESTING} deep, which is the limit.")


def _first_fault(kind: type[Parsed], text: str, error: Exception) -> str:
    """stim does not say where a fault is, so look for the first line that fails by itself."""
    for number, line in enumerate(io.StringIO(text), start=1):
        if not re.search(r"[{}]", _COMMENT_OR_TAG.sub("", line)):
            try:
                kind(line)
            except (ValueError, IndexError) as fault:
                # When stim quotes one byte of a longer character, its message cannot be decoded.
                cause = "Unexpected character." if isinstance(fault, UnicodeError) else str(fault)[:200]
                return f"Line {number}, {excerpt(line.strip())}: {cause}"
    return str(error)[:200]
