"""Read a file of results in either format, and append to it. That file is a run's *ledger*.

Unlike sinter's reader, this one says which line is at fault.
"""

import codecs
import contextlib
import errno
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import sinter

from colour_ptas.tools.results.formats import Format, Header, Unfinished
from colour_ptas.tools.results.records import RECORDS
from colour_ptas.tools.results.rows import SINTER_CSV

_LINE_END = re.compile(r"\r\n|\r|\n")
# A spreadsheet shows "####" for a number that is too wide, but that row still has its metadata.
_BLANK_OR_COMMENT = re.compile(r'[ \t,;|"\xa0]*|#[^{]*|sep=.')

_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_PEEK_BYTES = 1 << 16
_ADVICE = "It is unchanged. Mend it, or choose another --out."


class Results(NamedTuple):
    """The contents of one file."""

    file_format: Format
    totals: dict[str, Any]  # its rows, summed by strong id
    sections: list[list[Any]]  # the rows under each header, repeats included
    appendable: bool  # whether the rows that we write fit under its headers
    torn: str  # a last line that a killed writer left unfinished, and that is not counted


def read_results(text: str, file_format: Format | None = None) -> Results:
    """Parse a whole file. Without ``file_format``, its first line tells which it has.

    Blank lines, comments and repeated headers, as in files joined end to end, are passed over.
    """
    lines = _LINE_END.split(text)
    unmarked = enumerate((line.lstrip("\ufeff") for line in lines), start=1)
    filled = [(number, line) for number, line in unmarked if not _BLANK_OR_COMMENT.fullmatch(line)]
    if not filled:
        raise ValueError("The file is empty, or has only comments.")
    file_format = file_format or (RECORDS if RECORDS.row_start.match(filled[0][1]) else SINTER_CSV)
    headers: list[Header] = []
    sections: list[list[Any]] = []
    first_rows: dict[str, Any] = {}
    torn = lines[-1] if lines[-1].isspace() else ""  # sinter pads a row's first number with spaces
    for number, line in filled:
        if not headers or file_format.is_header(line):
            headers.append(file_format.read_header(line))
            sections.append([])
            continue
        lacks_line_end = number == len(lines)
        try:
            row = headers[-1].read_row(line)
            if lacks_line_end and _lost_its_counts(row, sections):
                raise Unfinished("The row has no custom_counts, though earlier rows of its id have some.")
            _check_label(row, first_rows.setdefault(row.strong_id, row))
            sections[-1].append(row)
        except ValueError as error:
            if not (lacks_line_end and isinstance(error, Unfinished) and file_format.row_start.match(line)):
                raise ValueError(f"Line {number}: {error}") from None
            torn = line
    totals = {row.strong_id: row for row in add_up(file_format.without_repeats(sections))}
    return Results(file_format, totals, sections, all(header.appendable for header in headers), torn)


def add_up(rows: Iterable[Any]) -> list[Any]:
    """Return the total of each id, in the order in which the ids first appear."""
    totals: dict[tuple[str, str], list[Any]] = {}
    for row in rows:
        # A user may have relabelled the rows of one file, to compare them with those of another.
        alike = totals.setdefault((row.strong_id, row.decoder), [])
        for index, total in enumerate(alike):
            if total.json_metadata == row.json_metadata:
                alike[index] = total + row
                break
        else:
            alike.append(row)
    return [total for alike in totals.values() for total in alike]


def _check_label(row: Any, earlier: Any) -> None:
    if (row.decoder, row.json_metadata) != (earlier.decoder, earlier.json_metadata):
        raise ValueError("An earlier row has this id, but another decoder or other metadata.")


def _lost_its_counts(row: Any, sections: list[list[Any]]) -> bool:
    """A CSV that is cut just after its last comma ends in a good row, but one with no custom counts."""
    if not hasattr(row, "custom_counts") or row.custom_counts:
        return False
    return any(other.custom_counts for rows in sections for other in rows if other.strong_id == row.strong_id)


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
