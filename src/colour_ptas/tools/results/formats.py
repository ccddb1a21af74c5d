"""What the reader and the ledger must know of a kind of file."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from colour_ptas.runtime.wording import excerpt


class Unfinished(ValueError):
    """A line that could be the start of a good row."""


class Header(NamedTuple):
    """What a header says of the lines under it."""

    read_row: Callable[[str], Any]
    appendable: bool = True  # whether the rows that we write fit under it


class Format(NamedTuple):
    """A header, then a row for each batch. Rows have a ``strong_id``, and those that share one add up."""

    name: str
    header: str
    marker: bytes  # lower-case text that is near the start of every such file
    row_start: re.Pattern[str]
    is_header: Callable[[str], bool]
    read_header: Callable[[str], Header]
    format_row: Callable[[Any], str]
    without_repeats: Callable[[Iterable[list[Any]]], list[Any]]  # takes the rows under each header


def quote(text: str) -> str:
    """Quote the start of a line, without the spaces that pad sinter's columns."""
    return excerpt(" ".join(text.split()))
