"""Read a file of results, in either format. Unlike sinter's reader, this one says which line is at fault."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from colour_ptas.tools.results.formats import Format, Header, Unfinished
from colour_ptas.tools.results.records import RECORDS
from colour_ptas.tools.results.rows import SINTER_CSV

_LINE_END = re.compile(r"\r\n|\r|\n")
# A spreadsheet shows "####" for a number that is too wide, but that row still has its metadata.
_BLANK_OR_COMMENT = re.compile(r'[ \t,;|"\xa0]*|#[^{]*|sep=.')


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
