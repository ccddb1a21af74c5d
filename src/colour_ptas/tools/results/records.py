"""The results of ``estimate``, ``worst_case`` and ``compare``, as JSON Lines. The docs give the formats."""

import dataclasses
import json
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

from colour_ptas.tools.comparisons import Comparison, Counts, comparisons
from colour_ptas.tools.rare.tally import Tally
from colour_ptas.tools.results.formats import Format, Header, Unfinished, quote

FORMAT_NAME, VERSION = "colour-ptas rare failures", 1
HEADER = json.dumps({"format": FORMAT_NAME, "version": VERSION})
COMPARISONS_NAME = "colour-ptas comparisons"
_COUNTS_COVERED = "covered_pairs", "covered_strings"  # Earlier releases wrote neither.
# An estimate has the fields of one method alone, so an earlier release cannot misread replicas as weights.
_OF_WEIGHTS = "failures", "weight_sum", "weight_norm", "unseen_norm"
_OF_REPLICAS = "replicas", "likeliest_failure"


@dataclasses.dataclass(frozen=True)
class Record:
    """Batches of one point. Its members are named as in `sinter.TaskStats`, for the report."""

    kind: ClassVar[str]
    task_id: str
    decoder: str
    json_metadata: Any
    seconds: float

    @property
    def strong_id(self) -> str:
        return f"{self.task_id}:{self.kind}"


@dataclasses.dataclass(frozen=True)
class EstimateRecord(Record):
    kind = "estimate"
    tally: Tally

    @property
    def shots(self) -> int:
        """What counts towards ``--max_shots``."""
        return self.tally.shots + self.tally.left_out_shots

    @property
    def errors(self) -> float:
        """What counts towards ``--max_errors``."""
        return self.tally.effective_failures

    def __add__(self, other: Self) -> Self:
        return dataclasses.replace(self, seconds=self.seconds + other.seconds, tally=self.tally + other.tally)


class Case(NamedTuple):
    """Errors that a decoder gets wrong: indices of error lines, and of observables predicted to flip."""

    errors: list[int]
    prediction: list[int]
    value: float  # their weight, or their ratio


@dataclasses.dataclass(frozen=True)
class WorstCaseRecord(Record):
    """Both cases are None if no failure was found."""

    kind = "worst_case"
    errors: ClassVar[int] = 0  # a search has no --max_errors
    shots: int
    lightest: Case | None
    largest_ratio: Case | None
    covered_weights: tuple[int, ...] = ()

    def __add__(self, other: Self) -> Self:
        lightest = [case for case in (self.lightest, other.lightest) if case]
        largest = [case for case in (self.largest_ratio, other.largest_ratio) if case]
        return dataclasses.replace(
            self,
            seconds=self.seconds + other.seconds,
            shots=self.shots + other.shots,
            lightest=min(lightest, key=lambda case: case.value, default=None),
            largest_ratio=max(largest, key=lambda case: case.value, default=None),
            covered_weights=max(self.covered_weights, other.covered_weights),
        )


@dataclasses.dataclass(frozen=True)
class CompareRecord(Record):
    """Some decoders on the same shots. ``decoder`` is the reference, whose ``counts`` come first.

    Attributes:
        is_exact: Whether the class probabilities are exact, or None if there are none.
        approximation: How stim's model only approximates the circuit, if it does.
        blocks: Runs of numbered blocks of shots, each as a seed or None, a first block and one past the last.
    """

    kind = "compare"
    counts: dict[str, Counts]
    is_exact: bool | None
    approximation: str | None
    blocks: tuple[tuple[int | None, int, int], ...]

    @property
    def shots(self) -> int:
        return self.counts[self.decoder].shots

    def results(self) -> tuple[dict[str, Comparison], list[str]]:
        return comparisons(self.counts, self.is_exact, self.approximation)

    def __add__(self, other: Self) -> Self:
        blocks = list(self.blocks)
        for seed, first, stop in other.blocks:
            if seed is not None and any(
                seed == own[0] and first < own[2] and own[1] < stop for own in blocks
            ):
                raise ValueError(
                    f"Two runs of compare took the same shots, with --seed {seed}, so they do not add up."
                )
            follows = (blocks[-1][0], blocks[-1][2]) == (seed, first)
            blocks.append((seed, blocks.pop()[1] if follows else first, stop))
        counts = {
            name: self.counts.get(name, Counts()).plus(other.counts.get(name, Counts()))
            for name in self.counts | other.counts
        }
        return dataclasses.replace(
            self, seconds=self.seconds + other.seconds, counts=counts, blocks=tuple(blocks)
        )


AnyRecord: TypeAlias = EstimateRecord | WorstCaseRecord


def format_record(record: AnyRecord | CompareRecord) -> str:
    fields = {"kind": record.kind, "id": record.task_id, "decoder": record.decoder}
    fields |= {"metadata": record.json_metadata, "seconds": round(record.seconds, 6)}  # type: ignore[dict-item]
    if isinstance(record, CompareRecord):
        counts = {name: own._asdict() for name, own in record.counts.items()}
        rest = {name: getattr(record, name) for name in ("is_exact", "approximation", "blocks")}
        return json.dumps(fields | rest | {"counts": counts}) + "\n"
    if isinstance(record, EstimateRecord):
        found = dataclasses.asdict(record.tally)
        # Only a sum of batches has left-out shots.
        for name in ("left_out_shots", *(_OF_WEIGHTS if record.tally.replicas else _OF_REPLICAS)):
            del found[name]
    else:
        found = {
            "shots": record.shots,
            "lightest": _stored(record.lightest, "weight"),
            "largest_ratio": _stored(record.largest_ratio, "ratio"),
            "covered_weights": record.covered_weights,
        }
    if not found["covered_weights"]:
        found = {name: found[name] for name in found if name not in ("covered_weights", "light_failures")}
    found = {name: found[name] for name in found if found[name] or name not in _COUNTS_COVERED}
    return json.dumps(fields | found) + "\n"


def _without_repeats(sections: Iterable[list[AnyRecord]]) -> list[AnyRecord]:
    """Leave out repeated batches. Two real ones differ in their weights, or in their microseconds."""
    return list({repr(record): record for section in sections for record in section}.values())


def _stored(case: Case | None, name: str) -> dict[str, Any] | None:
    if case is None:
        return None
    # JSON has no infinity.
    return {
        "errors": case.errors,
        "prediction": case.prediction,
        name: case.value if case.value < math.inf else "inf",
    }


def _json_object(line: str) -> dict[str, Any] | None:
    try:
        fields = json.loads(line.strip("\ufeff \t\xa0"))
    except (ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) else None


def _is_header(line: str) -> bool:
    return '"format"' in line and "format" in (_json_object(line) or {})


def _read_header(line: str) -> Header:
    if (fields := _json_object(line)) is None or fields.get("format") not in (FORMAT_NAME, COMPARISONS_NAME):
        raise ValueError(
            f"This is not a file of rare failures or comparisons: it has {quote(line)} in place of a line "
            f"such as {HEADER}."
        )
    version = _field(fields, "version", "a number, 1 or more", lambda value: _is_number(value) and value >= 1)
    if version != VERSION:
        raise ValueError(
            f"It has format version {version}, and this release reads version {VERSION}. "
            "A newer colour-ptas may read it."
        )
    return Header(_read_record)


def _read_record(line: str) -> AnyRecord | CompareRecord:
    if (fields := _json_object(line)) is None:
        raise Unfinished(f"It is not a JSON object: {quote(line)}.")
    kinds = EstimateRecord.kind, WorstCaseRecord.kind, CompareRecord.kind
    kind = _field(fields, "kind", " or ".join(kinds), lambda value: value in kinds)
    task_id, decoder = (
        _field(fields, name, "some text", lambda value: isinstance(value, str) and bool(value))
        for name in ("id", "decoder")
    )
    point = task_id, decoder, _field(fields, "metadata", "", lambda _: True), _number(fields, "seconds")
    if kind == CompareRecord.kind:
        return CompareRecord(*point, *_comparison(fields, decoder))
    shots = _field(fields, "shots", "a whole number above 0", lambda value: _is_count(value) and value > 0)
    covered = _covered_weights(fields)
    if kind == WorstCaseRecord.kind:
        cases = _case(fields, "lightest", "weight"), _case(fields, "largest_ratio", "ratio")
        if cases.count(None) == 1:
            raise ValueError("Only one of lightest and largest_ratio is null.")
        return WorstCaseRecord(*point, shots, *cases, covered)
    light = _field(fields, "light_failures", "a count", _is_count) if covered else 0
    counts = {name: _field(fields, name, "a count", _is_count) for name in _COUNTS_COVERED if name in fields}
    found = _replicas(fields) if "replicas" in fields else _weights(fields, shots)
    return EstimateRecord(
        *point, Tally(shots, covered_weights=covered, light_failures=light, **counts, **found)
    )


def _weights(fields: dict[str, Any], shots: int) -> dict[str, Any]:
    failures = _field(
        fields, "failures", "a count up to shots", lambda value: _is_count(value) and value <= shots
    )
    total, norm, unseen = (_number(fields, name) for name in _OF_WEIGHTS[1:])
    slack = 1 + 1e-9
    if not norm / slack <= total <= norm * math.sqrt(failures) * slack:
        raise ValueError(f"No {failures} weights have this weight_sum and weight_norm.")
    return dict(zip(_OF_WEIGHTS, (failures, total, norm, unseen), strict=True))


def _replicas(fields: dict[str, Any]) -> dict[str, Any]:
    def are_rates(value: Any) -> bool:
        return isinstance(value, list) and bool(value) and all(map(_is_number, value))

    rates = _field(fields, "replicas", "a list of one or more rates", are_rates)
    return {"replicas": tuple(map(float, rates)), "likeliest_failure": _number(fields, "likeliest_failure")}


def _comparison(fields: dict[str, Any], reference: str) -> tuple[Any, Any, Any, Any]:
    def are_counts(value: Any) -> bool:
        return (
            isinstance(value, dict)
            and reference in value
            and all(type(own) is dict for own in value.values())
        )

    def are_blocks(value: Any) -> bool:
        return (
            isinstance(value, list)
            and bool(value)
            and all(
                isinstance(run, list)
                and len(run) == 3
                and (run[0] is None or type(run[0]) is int)
                and all(map(_is_count, run[1:]))
                and run[1] < run[2]
                for run in value
            )
        )

    counts = _field(fields, "counts", "an object for each decoder, the reference too", are_counts)
    return (
        {name: _counts(counts[name]) for name in [reference, *counts]},
        _field(fields, "is_exact", "true, false or null", lambda value: value is None or type(value) is bool),
        _field(
            fields, "approximation", "some text or null", lambda value: value is None or type(value) is str
        ),
        tuple(
            map(
                tuple,
                _field(fields, "blocks", "a list of seeds with their first and last blocks", are_blocks),
            )
        ),
    )


def _counts(fields: dict[str, Any]) -> Counts:
    counts = Counts._make(
        _field(fields, name, "a count", _is_count) if kind is int else _number(fields, name)
        for name, kind in Counts.__annotations__.items()
    )
    kept, paired = counts.shots - counts.discards, counts.both_fail + counts.only_it_fails
    if (
        not counts.shots
        or not paired <= counts.failures <= kept
        or max(paired + counts.only_reference_fails, counts.disputed) > kept
    ):
        raise ValueError(f"No {counts.shots} shots have these counts of failures and discards.")
    return counts


def _covered_weights(fields: dict[str, Any]) -> tuple[int, ...]:
    def counts_up(value: Any) -> bool:
        return isinstance(value, list) and all(map(_is_count, value)) and value == list(range(len(value)))

    if "covered_weights" not in fields:
        return ()
    return tuple(_field(fields, "covered_weights", "a list that counts up from 0", counts_up))


def _case(fields: dict[str, Any], name: str, measure: str) -> Case | None:
    case = _field(fields, name, "an object or null", lambda value: value is None or isinstance(value, dict))
    if case is None:
        return None
    errors, prediction = (
        _field(case, key, "a list of distinct indices", _are_indices) for key in ("errors", "prediction")
    )
    return Case(errors, prediction, math.inf if case.get(measure) == "inf" else _number(case, measure))


def _field(fields: dict[str, Any], name: str, meaning: str, is_valid: Callable[[Any], bool]) -> Any:
    if name not in fields:
        raise ValueError(f"It has no {name}.")
    if not is_valid(fields[name]):
        raise ValueError(f"{name} must be {meaning}, not {_described(fields[name])}.")
    return fields[name]


def _described(value: Any) -> str:
    """Name the type where a value would look right without it, as "5" and 5.0 do for a count."""
    if isinstance(value, str):
        return f"the text {quote(value)}"
    written = quote(json.dumps(value))[1:-1]
    return f"the decimal {written}" if isinstance(value, float) and value.is_integer() else written


def _number(fields: dict[str, Any], name: str) -> float:
    return float(_field(fields, name, "a number, 0 or more", _is_number))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < 1e300


def _are_indices(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_count, value)) and len(set(value)) == len(value)


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 10**18


RECORDS = Format(
    name="a file of rare failures",
    header=HEADER,
    marker=b'"format"',
    row_start=re.compile(r"\s*\{"),
    is_header=_is_header,
    read_header=_read_header,
    format_row=format_record,
    without_repeats=_without_repeats,
)
COMPARISONS = RECORDS._replace(
    name="a file of comparisons", header=json.dumps({"format": COMPARISONS_NAME, "version": VERSION})
)
