"""The file that a run resumes from and appends to."""

import codecs
import contextlib
import errno
import io
import json
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import sinter

from colour_ptas.tools.results.formats import Format
from colour_ptas.tools.results.reader import Results, read_results
from colour_ptas.tools.results.rows import SINTER_CSV

_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_PEEK_BYTES = 1 << 16
_ADVICE = "It is unchanged. Mend it, or choose another --out."


class Ledger:
    """An open file that no other sweep is writing. Nothing in it changes until a batch is added."""

    def __init__(self, file: io.FileIO, file_format: Format) -> None:
        self._file, self._format_row = file, file_format.format_row
        file.seek(0)
        start = file.read(_PEEK_BYTES)
        # New rows follow the file's own encoding, so that it never has to be rewritten.
        self._encoding = _MARKS.get(start[:2], "utf-8")
        if file_format.marker not in start.replace(b"\0", b"").lower() and len(start) == _PEEK_BYTES:
            raise ValueError(f"This is not {file_format.name}.")
        data = start + file.readall()
        try:
            # The incremental decoder holds back a character that a kill cut in two.
            text = codecs.getincrementaldecoder(self._encoding)().decode(data)
        except UnicodeDecodeError:
            raise ValueError(f"This is not {file_format.name} in UTF-8 or UTF-16.") from None
        if file_format.header.encode().startswith(data):
            # The file is new, or was cut before the end of its header.
            results = Results(file_format, {}, [], appendable=True, torn=text)
            self._opening = file_format.header + "\n"
        else:
            results = read_results(text, file_format)
            self._opening = "" if text.removesuffix(results.torn).endswith(("\n", "\r")) else "\n"
        if not results.appendable:
            raise ValueError("Its columns or delimiter are not sinter's own, so new rows would not fit.")
        self.totals = results.totals
        self._by_label = sinter.group_by(self.totals.values(), key=_label)
        self._end: int | None = len(text.removesuffix(results.torn).encode(self._encoding))

    def rows_labelled_as(self, task: sinter.Task) -> list[Any]:
        """Return the totals that have the task's decoder and metadata, as they were at the start."""
        return self._by_label.get(_label(task), [])

    def add(self, row: Any) -> None:
        """Append one batch. Once this returns, killing the process cannot lose it."""
        known = self.totals.get(row.strong_id)
        if known and (known.decoder, known.json_metadata) != (row.decoder, row.json_metadata):
            raise ValueError(
                f"{self._file.name}: The rows with id {row.strong_id[:8]} have been given another decoder or "
                "other metadata, so new ones cannot join them. Undo that, or choose another --out."
            )
        if self._end is not None:
            self._file.truncate(self._end)
        data = (self._opening + self._format_row(row)).encode(self._encoding)
        self._end, self._opening = None, ""
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            error.filename = self._file.name
            raise
        self.totals[row.strong_id] = known + row if known else row


@contextlib.contextmanager
def open_ledger(path: str, file_format: Format = SINTER_CSV) -> Iterator[Ledger]:
    """Lock and read a run's file, which is created if it is missing."""
    if path in ("", "-") or (os.path.exists(path) and not os.path.isfile(path)):
        raise ValueError(f"--out must be an ordinary file, which a sweep can resume from, not {path!r}.")
    with io.FileIO(path, "a+") as file:
        _lock(file, path)
        try:
            ledger = Ledger(file, file_format)
        except ValueError as error:
            raise ValueError(f"{path}: {error} {_ADVICE}") from None
        yield ledger
        os.fsync(file.fileno())


def _label(row_or_task: Any) -> tuple[str, str]:
    return row_or_task.decoder, json.dumps(row_or_task.json_metadata, sort_keys=True)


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
