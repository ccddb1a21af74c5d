"""Read and write the rows of sinter's CSV. Unlike sinter's reader, this one says which line is at fault."""

import collections
import csv
import functools
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sinter

COLUMNS = tuple(name.strip() for name in sinter.CSV_HEADER.split(","))
_NEEDED = tuple(name for name in COLUMNS if name != "custom_counts")  # early versions of sinter lack it
_COMMENT = re.compile(r"#[^{]*|sep=.")  # a row with "####" for its shots still has its metadata
LINE_END = re.compile(r"\r\n|\r|\n")


class Table(NamedTuple):
    """The contents of one file of results."""

    stats: dict[str, Any]  # its rows, summed by strong id
    appendable: bool  # rows that we write fit under this header
    torn: str  # a last line that a killed writer left unfinished, and that is not counted
    runs: Sequence[list[Any]] = ()  # the rows under each header, repeats included


class _Unfinished(ValueError):
    """A row that could be the start of a good one."""


def format_row(stats: sinter.TaskStats) -> str:
    """sinter's line, but with microseconds: it rounds a fast batch's time to zero."""
    fields = stats.to_csv_line().split(",", 4)
    fields[3] = f"{stats.seconds:8.6f}"
    return ",".join(fields) + "\n"


def read_header(line: str) -> tuple[list[str], str]:
    """Return the column names and the delimiter, which a spreadsheet may have changed."""
    found: list[str] = []
    for delimiter in ",;\t|":
        try:
            names = [name.strip().lower() for name in _split(line, delimiter)]
        except ValueError:
            continue
        if set(_NEEDED) <= set(names):
            if repeated := [name for name in COLUMNS if names.count(name) > 1]:
                raise ValueError(f"The header has two columns called {repeated[0]}.")
            return names, delimiter
        found += names
    missing = ", ".join(name for name in _NEEDED if name not in found) or "the columns"
    raise ValueError(f"This is not a sinter CSV: its first line, {quote(line)}, does not name {missing}.")


def read_table(text: str) -> Table:
    """Parse a whole file. Blank rows and repeated headers, as in files joined end to end, are passed over."""
    lines = LINE_END.split(text)
    names: list[str] = []
    delimiter, torn, appendable = ",", "", True
    runs: list[list[sinter.TaskStats]] = []
    latest: dict[str, sinter.TaskStats] = {}
    has_counts: set[str] = set()
    for number, line in enumerate(lines, start=1):
        line = line.lstrip("\ufeff")
        if not line.strip(' \t,;|"\xa0') or _COMMENT.fullmatch(line):
            torn = lines[-1] if number == len(lines) and line.isspace() else ""
            continue
        if not names or ("strong_id" in line.lower() and "json_metadata" in line.lower()):
            names, delimiter = read_header(line)
            appendable &= tuple(names) == COLUMNS and delimiter == ","
            runs.append([])
            continue
        try:
            stats = _read_row(line, names, delimiter)
            known = latest.get(stats.strong_id)
            # A cut just after the last comma leaves a good row, but without its custom counts.
            if number == len(lines) and stats.strong_id in has_counts and not stats.custom_counts:
                raise _Unfinished
            if known and (known.decoder, known.json_metadata) != (stats.decoder, stats.json_metadata):
                raise ValueError("An earlier row has this strong_id, but another decoder or other metadata.")
        except ValueError as error:
            if number == len(lines) and isinstance(error, _Unfinished) and line.lstrip()[0].isdigit():
                torn = line
                break
            raise ValueError(f"Line {number}: {error}") from None
        runs[-1].append(stats)
        latest[stats.strong_id] = stats
        if stats.custom_counts:
            has_counts.add(stats.strong_id)
    if not names:
        raise ValueError("The file is empty, or has only comments.")
    return Table({row.strong_id: row for row in add_up(distinct_rows(runs))}, appendable, torn, runs)


def distinct_rows(runs: Iterable[list[sinter.TaskStats]]) -> list[sinter.TaskStats]:
    """Leave out each run that is a copy of another, or of its start.

    Single rows cannot be told from copies, since two quick batches often have equal counts and times.
    """
    kept: list[list[sinter.TaskStats]] = []
    for run in filter(None, runs):
        for index, other in enumerate(kept):
            if run[: len(other)] == other[: len(run)]:
                kept[index] = max(other, run, key=len)
                break
        else:
            kept.append(run)
    return [row for run in kept for row in run]


def add_up(batches: Iterable[Any]) -> list[Any]:
    """Return the total of each id, in the order in which the ids first appear."""
    totals: dict[tuple[str, str], list[Any]] = {}
    for batch in batches:
        # A user may have relabelled the rows of one file, to compare them with those of another.
        alike = totals.setdefault((batch.strong_id, batch.decoder), [])
        for index, total in enumerate(alike):
            if total.json_metadata == batch.json_metadata:
                alike[index] = total + batch
                break
        else:
            alike.append(batch)
    return [total for alike in totals.values() for total in alike]


def _read_row(line: str, names: list[str], delimiter: str) -> sinter.TaskStats:
    fields = _split(line, delimiter)
    if len(fields) < len(names):
        raise _Unfinished(f"The row has {len(fields)} fields, but the header has {len(names)}.")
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
        raise _Unfinished(f"The row is not valid CSV ({error}).") from None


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
        raise _Unfinished(f"{name} is not valid JSON: {quote(text)}.") from None


def quote(text: str) -> str:
    text = " ".join(text.split())
    return repr(text if len(text) <= 40 else text[:37] + "...")
