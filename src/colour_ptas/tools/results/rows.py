"""The rows of sinter's CSV."""

import collections
import csv
import functools
import json
import math
import re
from collections.abc import Iterable
from typing import Any

import sinter

from colour_ptas.tools.results.formats import Format, Header, Unfinished, quote

COLUMNS = tuple(name.strip() for name in sinter.CSV_HEADER.split(","))
_NEEDED = tuple(name for name in COLUMNS if name != "custom_counts")  # early versions of sinter lack it


def format_row(stats: sinter.TaskStats) -> str:
    """sinter's line, but with microseconds: it rounds a fast batch's time to zero."""
    fields = stats.to_csv_line().split(",", 4)
    fields[3] = f"{stats.seconds:8.6f}"
    return ",".join(fields) + "\n"


def _is_header(line: str) -> bool:
    return "strong_id" in line.lower() and "json_metadata" in line.lower()


def _read_header(line: str) -> Header:
    """Find the column names and the delimiter, which a spreadsheet may have changed."""
    found: list[str] = []
    for delimiter in ",;\t|":
        try:
            names = [name.strip().lower() for name in _split(line, delimiter)]
        except ValueError:
            continue
        if set(_NEEDED) <= set(names):
            if repeated := [name for name in COLUMNS if names.count(name) > 1]:
                raise ValueError(f"The header has two columns called {repeated[0]}.")
            is_sinters_own = tuple(names) == COLUMNS and delimiter == ","
            return Header(functools.partial(_read_row, names, delimiter), appendable=is_sinters_own)
        found += names
    missing = ", ".join(name for name in _NEEDED if name not in found) or "the columns"
    raise ValueError(f"This is not a sinter CSV: its first line, {quote(line)}, does not name {missing}.")


def _without_repeats(sections: Iterable[list[sinter.TaskStats]]) -> list[sinter.TaskStats]:
    """Leave out each section that is a copy of another, or of its start.

    Single rows cannot be told from copies, since two quick batches often have equal counts and times.
    """
    kept: list[list[sinter.TaskStats]] = []
    for section in filter(None, sections):
        for index, other in enumerate(kept):
            if section[: len(other)] == other[: len(section)]:
                kept[index] = max(other, section, key=len)
                break
        else:
            kept.append(section)
    return [row for section in kept for row in section]


def _read_row(names: list[str], delimiter: str, line: str) -> sinter.TaskStats:
    fields = _split(line, delimiter)
    if len(fields) < len(names):
        raise Unfinished(f"The row has {len(fields)} fields, but the header has {len(names)}.")
    if any(field.strip() for field in fields[len(names) :]):
        raise ValueError(f"The row has {len(fields)} fields, but the header has {len(names)}.")
    row = {name: field.strip() for name, field in zip(names, fields, strict=False)}
    shots, errors, discards = (_count(name, row[name]) for name in ("shots", "errors", "discards"))
    if errors + discards > shots:
        raise ValueError(f"{errors} errors and {discards} discards are more than the {shots} shots.")
    for name in ("decoder", "strong_id"):
        if not row[name]:
            raise ValueError(f"{name} is empty.")
    counts = _json("custom_counts", row.get("custom_counts") or "{}")
    if not isinstance(counts, dict) or not all(isinstance(count, int) for count in counts.values()):
        raise ValueError(f"custom_counts must map names to integers, but is {quote(row['custom_counts'])}.")
    return sinter.TaskStats(
        strong_id=row["strong_id"],
        decoder=row["decoder"],
        json_metadata=_json("json_metadata", row["json_metadata"]),
        shots=shots,
        errors=errors,
        discards=discards,
        seconds=_seconds(row["seconds"]),
        custom_counts=collections.Counter(counts),
    )


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise Unfinished(f"The row is not valid CSV ({error}).") from None


def _count(name: str, text: str) -> int:
    # "1.000" and "1E+06" are refused: one may be a thousand, and the other has lost digits.
    if not re.fullmatch(r"\+?[0-9]{1,18}(\.00?)?", text):
        raise ValueError(f"{name} must be a whole number in plain digits, not {quote(text)}.")
    return int(text.partition(".")[0])


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(f"seconds must be a number such as 1.25, not {quote(text)}.")
    return seconds


@functools.lru_cache(maxsize=4096)
def _json(name: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise Unfinished(f"{name} is not valid JSON: {quote(text)}.") from None


SINTER_CSV = Format(
    name="a sinter CSV",
    header=sinter.CSV_HEADER,
    marker=b"strong_id",
    row_start=re.compile(r"\s*\d"),
    is_header=_is_header,
    read_header=_read_header,
    format_row=format_row,
    without_repeats=_without_repeats,
)
