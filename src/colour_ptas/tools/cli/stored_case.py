"""The flags of ``draw`` that pick a worst case from a file, and the circuit that it belongs to."""

import argparse
import contextlib
from collections.abc import Callable
from typing import Any

import stim

from colour_ptas.circuits import CODE_CAPACITY_NOISES, PHENOMENOLOGICAL, Device, noise_name
from colour_ptas.tools.cli.files import input_name, parse, read_stim_text, read_text
from colour_ptas.tools.cli.messages import naming
from colour_ptas.tools.points.grid import AnyPoint, FilePoint, round_as_stim
from colour_ptas.tools.points.refusals import early_refusal
from colour_ptas.tools.points.task_ids import rare_ids
from colour_ptas.tools.reports.rates import NO_DISTANCE, point_of, terms_of
from colour_ptas.tools.results.ledger import read_results
from colour_ptas.tools.results.records import RECORDS, Case, WorstCaseRecord

_LISTED = 6
_ID_DIGITS = 8

# Each flag that picks a case, and a case's value for it.
SELECTORS: dict[str, Callable[[WorstCaseRecord], Any]] = {
    "decoder": lambda row: row.decoder,
    "distance": lambda row: terms_of(row).get("d"),
    "probability": lambda row: terms_of(row).get("p"),
    "noise": lambda row: _noise_name(terms_of(row).get("noise")),
    "rounds": lambda row: terms_of(row).get("r") or terms_of(row).get("rounds"),
    "id": lambda row: row.task_id[:_ID_DIGITS],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a worst case in place of a shot; --decoder and FILE also pick one")
    group.add_argument("--worst_case", metavar="JSONL", help="a file from `colour-ptas worst_case`")
    group.add_argument("--distance", type=int, metavar="D", help="the case at this distance")
    group.add_argument("-p", "--probability", type=probability, metavar="P", help="the case at this p")
    group.add_argument("--noise", type=_noise_name, metavar="NAME", help="the case under this noise")
    group.add_argument("--rounds", type=int, metavar="R", help="the case with this many rounds")
    group.add_argument(
        "--id", type=lambda text: text[:_ID_DIGITS], help="the case with this id, or its first eight digits"
    )
    group.add_argument("--largest_ratio", action="store_true", help="that case, and not the lightest failure")


def read_case(args: argparse.Namespace, circuit_path: str | None) -> tuple[stim.Circuit, str, Case]:
    """Return the circuit, the decoder's name and the case. A point of the grid needs no circuit file."""
    circuit = (
        None if circuit_path is None else parse(stim.Circuit, read_stim_text(circuit_path), circuit_path)
    )
    text = read_text(args.worst_case)
    with naming(input_name(args.worst_case)):
        totals = read_results(text, RECORDS).totals.values()
        stored = [row for row in totals if isinstance(row, WorstCaseRecord)]
        if not stored:
            raise ValueError("It holds no worst case. Make some with colour-ptas worst_case.")
        row = _pick(stored, args, circuit)
        if not (case := row.largest_ratio if args.largest_ratio else row.lightest):
            raise ValueError(f"The search found no failure of {row.decoder}.")
        return _grid_circuit(row) if circuit is None else stim.Circuit(str(circuit)), row.decoder, case


def probability(text: str) -> float:
    """Round as the grid does. argparse shows this function's name when it refuses a value."""
    return round_as_stim(float(text))


def _pick(
    rows: list[WorstCaseRecord], args: argparse.Namespace, circuit: stim.Circuit | None
) -> WorstCaseRecord:
    for flag, value_of in SELECTORS.items():
        if (wanted := getattr(args, flag)) is not None:
            if not (fitting := [row for row in rows if value_of(row) == wanted]):
                raise ValueError(
                    f"No worst cases fit --{flag} {wanted}. The choices are: {_choices(rows, flag)}."
                )
            rows = fitting
    if circuit is not None:
        text = str(circuit)
        rows = [row for row in rows if _is_of(row, FilePoint(row.decoder, "", row.json_metadata, text))]
        if not rows:
            raise ValueError("No worst cases fit that circuit. It may have been edited since the search.")
    if len(rows) > 1:
        flags = [
            flag for flag, value_of in SELECTORS.items() if len({repr(value_of(row)) for row in rows}) > 1
        ]
        told_apart = len({repr([SELECTORS[flag](row) for flag in flags if flag != "id"]) for row in rows})
        advice = [
            f"--{flag} ({_choices(rows, flag)})" for flag in flags if flag != "id" or told_apart < len(rows)
        ]
        raise ValueError(f"{len(rows)} worst cases fit. Pick one with {' and '.join(advice)}.")
    return rows[0]


def _grid_circuit(row: WorstCaseRecord) -> stim.Circuit:
    place, rounds = point_of(row), SELECTORS["rounds"](row)
    device = Device(**{key: value for key, value in terms_of(row).items() if key in Device._fields})
    has_rounds = place.noise == PHENOMENOLOGICAL or device.measurement is not None
    if has_rounds and rounds not in (None, 1):
        raise ValueError(
            "A case with noisy measurements cannot be drawn, since the picture is of one round. "
            "This file lists its errors, as lines of the error model."
        )
    point = place._replace(rounds=1 if has_rounds else None, device=device)
    is_drawable = place.noise in (*CODE_CAPACITY_NOISES, PHENOMENOLOGICAL) and place.distance != NO_DISTANCE
    if is_drawable and not early_refusal(point, kind=row.kind):
        with contextlib.suppress(ValueError):
            if _is_of(row, point):
                return point.task().circuit
    raise ValueError(
        "That case is not from the grid. If its circuit is a 6.6.6 triangle with perfect measurements, "
        "give that file too. No other can be drawn, but colour-ptas worst_case --circuits lists its faults."
    )


def _is_of(row: WorstCaseRecord, point: AnyPoint) -> bool:
    return row.task_id in rare_ids(point.task())


def _noise_name(value: object) -> str | None:
    return None if value is None else noise_name(value)


def _choices(rows: list[WorstCaseRecord], flag: str) -> str:
    values = list(
        dict.fromkeys(str(value)[:100] for value in map(SELECTORS[flag], rows) if value is not None)
    )
    more = f" and {len(values) - _LISTED} more" if len(values) > _LISTED else ""
    return (", ".join(values[:_LISTED]) or "none") + more
