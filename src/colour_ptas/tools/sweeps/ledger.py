"""The file that a run resumes from and appends to."""

import codecs
import contextlib
import errno
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import sinter

from colour_ptas.tools.sweeps.rows import Table, format_row, read_table

_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_PEEK_BYTES = 1 << 16
_ADVICE = "It is unchanged. Mend it, or choose another --out."


class Format(NamedTuple):
    """A header, then a line for each batch. Rows have a ``strong_id``, and those that share one add up."""

    name: str
    header: str
    marker: bytes  # lower-case text that is near the start of every such file
    read: Callable[[str], Table]
    format_row: Callable[[Any], str]


SINTER_CSV = Format("a sinter CSV", sinter.CSV_HEADER, b"strong_id", read_table, format_row)


class Ledger:
    """An open file that no other sweep is writing. Nothing in it changes until a batch is added."""

    def __init__(self, file: io.FileIO, kind: Format) -> None:
        self._file, self._format_row = file, kind.format_row
        file.seek(0)
        start = file.read(_PEEK_BYTES)
        # New rows follow the file's own encoding, so that it never has to be rewritten.
        self._encoding = _MARKS.get(start[:2], "utf-8")
        if kind.marker not in start.replace(b"\0", b"").lower() and len(start) == _PEEK_BYTES:
            raise ValueError(f"This is not {kind.name}.")
        data = start + file.readall()
        try:
            # The incremental decoder holds back a character that a kill cut in two.
            text = codecs.getincrementaldecoder(self._encoding)().decode(data)
        except UnicodeDecodeError:
            raise ValueError(f"This is not {kind.name} in UTF-8 or UTF-16.") from None
        if kind.header.encode().startswith(data):
            table, self._opening = Table({}, True, text), kind.header + "\n"
        else:
            table = kind.read(text)
            self._opening = "" if text.removesuffix(table.torn).endswith(("\n", "\r")) else "\n"
        if not table.appendable:
            raise ValueError("Its columns or delimiter are not sinter's own, so new rows would not fit.")
        self.stats = table.stats
        self._end: int | None = len(text.removesuffix(table.torn).encode(self._encoding))

    def add(self, stats: Any) -> None:
        """Append one batch. Once this returns, killing the process cannot lose it."""
        if self._end is not None:
            self._file.truncate(self._end)
        data = (self._opening + self._format_row(stats)).encode(self._encoding)
        self._end, self._opening = None, ""
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            error.filename = self._file.name
            raise
        known = self.stats.get(stats.strong_id)
        self.stats[stats.strong_id] = known + stats if known else stats


@contextlib.contextmanager
def open_ledger(path: str, kind: Format = SINTER_CSV) -> Iterator[Ledger]:
    """Lock and read a run's file, which is created if it is missing."""
    if path in ("", "-") or (os.path.exists(path) and not os.path.isfile(path)):
        raise ValueError(f"--out must be an ordinary file, which a sweep can resume from, not {path!r}.")
    with io.FileIO(path, "a+") as file:
        _lock(file, path)
        try:
            ledger = Ledger(file, kind)
        except ValueError as error:
            raise ValueError(f"{path}: {error} {_ADVICE}") from None
        yield ledger
        os.fsync(file.fileno())


def _lock(file: io.FileIO, path: str) -> None:
    """The system drops this lock when the process dies, so none is ever stale."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # Windows locks keep readers out too, so take a byte past the data
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise ValueError(
                f"{path}: Another sweep is writing this file. Wait for it, or choose another --out."
            ) from None
        warnings.warn(f"{path} cannot be locked here. Run one sweep on it at a time.", stacklevel=1)
