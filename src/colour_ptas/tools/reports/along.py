"""Curves and thresholds along a term other than p, such as the erased share at a fixed p."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import sinter

from colour_ptas.codes import HEXAGONAL
from colour_ptas.tools.reports.rates import (
    AXIS_KEY,
    FIXED_P_KEY,
    NO_DISTANCE,
    Row,
    point_of,
    telling_keys,
    terms_of,
)

# What our own circuits mean by leaving a term out.
_DEFAULT_TERMS: dict[str, float | str] = {"erasure": 0.0, "dead": 0.0, "bias": 0.5, "lattice": HEXAGONAL}
# These terms are no rates of noise, so no threshold is fitted along them.
_NO_RATES = "d", "p", "r", "rounds", "bias", "dead_seed"


def term_or_default(row: Row, term: str) -> Any:
    return terms_of(row).get(term, _DEFAULT_TERMS.get(term))


def along(rows: Sequence[Row], term: str | None) -> list[Row]:
    """Let a term take the place of p. By default, a noise with one p takes the one rate that varies."""
    result = [row for row in rows if point_of(row).distance == NO_DISTANCE]
    placed = [row for row in rows if point_of(row).distance != NO_DISTANCE]
    if term not in (None, "p") and not any(term in terms_of(row) for row in placed):
        known = sorted({key for row in placed for key in terms_of(row)} - {"d", "noise"})
        raise ValueError(
            f"No row has the term {term!r} beside d and p. There are: {', '.join(known) or 'none'}."
        )
    for own in sinter.group_by(placed, key=lambda row: point_of(row).noise).values():
        axis = term or _only_varied(own)
        result += own if axis == "p" else [_moved(row, axis) for row in own]
    return result


def _only_varied(rows: list[Row]) -> str:
    if len({point_of(row).p for row in rows}) > 1:
        return "p"
    values = {key: [_value(row, key) for row in rows] for key in telling_keys(rows) if key not in _NO_RATES}
    varied = [key for key, own in values.items() if all(map(_is_rate, own)) and len(set(own)) > 1]
    return varied[0] if len(varied) == 1 else "p"


def _value(row: Row, term: str) -> Any:
    value = term_or_default(row, term)
    return point_of(row).p if term == "measurement" and value == "p" else value


def _is_rate(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value <= 1


def _moved(row: Row, term: str) -> Row:
    if not _is_rate(value := _value(row, term)) or term in _NO_RATES:
        raise ValueError(
            f"A threshold lies along a rate of noise, from 0 to 1, but a row has {term}={value!r}. "
            "Leave such rows out, or use --threshold_against for the threshold in p at each value."
        )
    terms = {key: each for key, each in terms_of(row).items() if key != term}
    terms |= {"p": value, AXIS_KEY: term, FIXED_P_KEY: terms["p"]}
    if isinstance(row, sinter.TaskStats):
        return row.with_edits(json_metadata=terms)
    return dataclasses.replace(row, json_metadata=terms)
