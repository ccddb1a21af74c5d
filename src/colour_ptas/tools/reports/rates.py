"""Failure rates: sinter's statistics and weighted estimates, sorted by decoder, noise, distance and p."""

import collections
import dataclasses
import json
import math
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Any, Literal, TypeAlias

import sinter

from colour_ptas.circuits import CODE_CAPACITY_NOISES, PHENOMENOLOGICAL, Device
from colour_ptas.codes import HEXAGONAL, LATTICES, data_qubits
from colour_ptas.superdense import GATE_NOISES
from colour_ptas.tools.points.grid import GridPoint
from colour_ptas.tools.rare.tally import FailureRate
from colour_ptas.tools.results.ledger import add_up
from colour_ptas.tools.results.records import AnyRecord, EstimateRecord, Record, WorstCaseRecord

Row: TypeAlias = sinter.TaskStats | AnyRecord
Unit: TypeAlias = Literal["shot", "round"]

UNNAMED_NOISE = "unnamed"
# This is the distance of a circuit whose metadata lack d or p. All its metadata then serve as its noise.
NO_DISTANCE = 0
ENOUGH_ERRORS = 10  # A point with fewer failures is left out of comparisons and of Lambda.
_ROUNDS_KEYS = "r", "rounds"
# Where another term has taken the place of p, these hold its name and the true p.
AXIS_KEY, FIXED_P_KEY = "plotted along", "at p"


@dataclasses.dataclass(frozen=True)
class Layout:
    """Which qubits a footprint counts. Only the superdense memory has a known number of ancillas."""

    lattice: str = HEXAGONAL
    has_ancillas: bool = False

    def __str__(self) -> str:
        return f"{self.lattice} {self.kind}"

    @property
    def kind(self) -> str:
        return "qubits with ancillas" if self.has_ancillas else "data qubits"

    def qubits(self, distance: int) -> int:
        data = data_qubits(distance, self.lattice)
        return 2 * data - 1 if self.has_ancillas else data


@dataclasses.dataclass(frozen=True)
class Rate:
    """What was seen at one point. ``p`` is the value of the term ``axis``, which `along` can change."""

    decoder: str
    noise: str
    distance: int
    p: float
    shots: int  # those that were not discarded
    errors: int
    seconds_per_shot: float
    rounds: float | None = None  # if the metadata give them
    discards: int = 0
    unit: Unit = "shot"  # of the rate and its limits
    axis: str = "p"
    layout: Layout = Layout()

    @property
    def value(self) -> float:
        return self._per_unit(self.errors / self.shots)

    @property
    def upper_limit(self) -> float:
        """The rate at which a run with no failures has probability 5%."""
        return self._per_unit(-math.expm1(math.log(0.05) / self.shots))

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 68% interval: one standard error each way, but sound for a handful of failures too."""
        half = math.sqrt(self.errors * (1 - self.errors / self.shots) + 0.25)
        low, high = ((self.errors + 0.5 + side) / (self.shots + 1) for side in (-half, half))
        return self._per_unit(low), self._per_unit(high)

    def _per_unit(self, per_shot: float) -> float:
        if self.unit == "shot" or self.rounds is None:
            return per_shot
        if per_shot < 1e-9:  # exact to nine digits, which sinter's formula loses here
            return per_shot / self.rounds
        return float(sinter.shot_error_rate_to_piece_error_rate(min(per_shot, 1), pieces=self.rounds))


@dataclasses.dataclass(frozen=True, kw_only=True)
class WeightedRate(Rate):
    """From ``estimate``. Its ``errors`` count failed samples or replicas, and it has no time."""

    estimate: FailureRate

    @property
    def value(self) -> float:
        return self._per_unit(self.estimate.rate)

    @property
    def interval(self) -> tuple[float, float]:
        """One standard error each way, as a factor, so that the lower end stays above zero."""
        factor = math.exp(self.estimate.standard_error / self.estimate.rate)
        return self._per_unit(self.estimate.rate / factor), self._per_unit(self.estimate.rate * factor)


def split_weighted(rates: Sequence[Rate]) -> tuple[list[Rate], list[WeightedRate]]:
    """Return the rates that were counted, and those that were weighted."""
    groups = sinter.group_by(rates, key=lambda rate: isinstance(rate, WeightedRate))
    return groups.get(False, []), groups.get(True, [])


def methods_of(rates: Sequence[WeightedRate]) -> str:
    names = {"splitting" if rate.estimate.replicas else "importance sampling" for rate in rates}
    return " or ".join(sorted(names))


def point_of(stats: Row) -> GridPoint:
    """Read a row's place in the grid from its metadata. A row with no place gets `NO_DISTANCE`."""
    metadata = terms_of(stats)
    distance, p = metadata.get("d", ""), metadata.get("p", "")
    is_distance = type(distance) in (int, float) and 1 <= distance < 1e6 and distance % 1 == 0
    if not is_distance or type(p) not in (int, float) or not 0 <= p <= 1:
        return GridPoint(stats.decoder, circuit_label(stats), NO_DISTANCE, 0)
    return GridPoint(stats.decoder, str(metadata.get("noise", UNNAMED_NOISE)), int(distance), float(p))


def noise_title(noise: str) -> str:
    """Turn a label such as "bitflip, erasure=0.1" into "bitflip noise, erasure=0.1"."""
    name, comma, terms = noise.partition(", ")
    return f"{name} noise{comma}{terms}"


def split_unplaced(rates: Sequence[Rate]) -> tuple[list[Rate], list[Rate]]:
    """Return the rates that have a distance and a p, and those that do not."""
    groups = sinter.group_by(rates, key=lambda rate: rate.distance == NO_DISTANCE)
    return groups.get(False, []), groups.get(True, [])


def by_point(all_stats: Iterable[Row]) -> dict[GridPoint, list[Row]]:
    """Sort rows of one or more kinds by their place in the grid, whose noise names their set of curves."""
    all_stats = list(all_stats)
    places: dict[GridPoint, list[Row]] = {}
    telling = {
        noise: telling_keys(rows)
        for noise, rows in sinter.group_by(all_stats, key=lambda row: point_of(row).noise).items()
    }
    candidates = [_series(row, telling[point_of(row).noise]) for row in all_stats]
    distances = collections.defaultdict(set)
    for row, names in zip(all_stats, candidates, strict=True):
        for name in names:
            distances[name].add(point_of(row).distance)
    for row, names in zip(all_stats, candidates, strict=True):
        # The point d=5, r=5 belongs both to the curves with r=5 and to those with r=d, if there are both.
        with_several_distances = [name for name in names if len(distances[name]) > 1]
        for name in with_several_distances or names[:1]:
            places.setdefault(point_of(row)._replace(noise=name), []).append(row)
    return places


def by_id(all_stats: Iterable[Row]) -> dict[GridPoint, list[Row]]:
    """Give each id a place of its own, on no curve."""
    all_stats = list(all_stats)
    ids = {row.strong_id for row in all_stats}
    digits = 8 if len({key[:8] for key in ids}) == len(ids) else None

    def place(stats: Row) -> GridPoint:
        label = f"{circuit_label(stats)} (id {stats.strong_id[:digits].partition(':')[0]})"
        return GridPoint(stats.decoder, label, NO_DISTANCE, 0)

    return dict(sinter.group_by(all_stats, key=place))


def split_earlier(all_stats: Iterable[Row], outdated: Collection[str] = ()) -> tuple[list[Row], list[Row]]:
    """Return the rows of each point's last id, and the others. No ``outdated`` id counts as the last."""
    all_stats, earlier_ids = list(all_stats), set(outdated)
    for mixed in by_point(row for row in all_stats if row.strong_id not in outdated).values():
        for rows in sinter.group_by(mixed, key=type).values():
            earlier_ids |= {row.strong_id for row in rows} - {rows[-1].strong_id}
    groups = sinter.group_by(all_stats, key=lambda row: row.strong_id in earlier_ids)
    _warn(
        "Results with another id, as from a circuit that has since been edited, are listed apart and left "
        "out of plots and fits",
        list(dict.fromkeys(map(point_of, groups.get(True, [])))),
    )
    return groups.get(False, []), groups.get(True, [])


def gather(all_stats: Iterable[Row], *, per_round: bool = False, earlier: bool = False) -> list[Rate]:
    """Return a rate for each id, from either side of `split_earlier`."""
    rates: list[Rate] = []
    unseen = []
    unit: Unit = "round" if per_round else "shot"
    sampled = [row for row in all_stats if not isinstance(row, WorstCaseRecord)]
    places = by_id(sampled) if earlier else by_point(sampled)
    for point, mixed in places.items():
        for total in add_up(mixed):
            place = point.decoder, point.noise, point.distance, point.p
            rounds, terms = _rounds(total, needed=per_round), terms_of(total)
            labels = unit, str(terms.get(AXIS_KEY, "p")), _layout(terms)
            if isinstance(total, EstimateRecord):
                tally, estimate = total.tally, total.tally.estimate()
                seen = (estimate.replicas or tally.failures) if estimate.rate else 0
                rates.append(
                    WeightedRate(*place, tally.shots, seen, 0, rounds, 0, *labels, estimate=estimate)
                )
            elif kept := total.shots - total.discards:
                seconds = total.seconds / total.shots
                rates.append(Rate(*place, kept, total.errors, seconds, rounds, total.discards, *labels))
            else:
                unseen.append(point)
    _warn("No shot was kept, so there is no rate", unseen)
    for names in ({rate.decoder for rate in rates}, {rate.noise for rate in rates}):
        for alike in sinter.group_by(sorted(names), key=_loosely).values():
            if len(alike) > 1:
                warnings.warn(f"{alike[0]!a} and {alike[1]!a} look alike, but are kept apart.", stacklevel=1)
    return sorted(rates, key=lambda rate: (rate.noise, *decoder_order(rate.decoder), rate.distance, rate.p))


def decoder_order(name: str) -> tuple[bool, str]:
    return not name.startswith("ptas"), name


def comparison_distance(rates: Sequence[Rate]) -> int:
    """The largest of the distances that most decoders have."""
    groups = sinter.group_by(rates, key=lambda rate: rate.distance)
    return max(groups, key=lambda distance: (len({rate.decoder for rate in groups[distance]}), distance))


def timing_p(rates: Sequence[Rate], wanted: float | None = None) -> float:
    """The p to compare times at: the one wanted, else the lowest with the most well-measured points."""
    groups = sinter.group_by(rates, key=lambda rate: rate.p)
    if wanted is not None and wanted in groups:
        return wanted
    return min(groups, key=lambda p: (-sum(rate.errors >= ENOUGH_ERRORS for rate in groups[p]), p))


def terms_of(stats: Row | Record) -> dict[str, Any]:
    return stats.json_metadata if isinstance(stats.json_metadata, dict) else {}


def _layout(terms: dict[str, Any]) -> Layout:
    if terms.get("lattice") in LATTICES:
        return Layout(terms["lattice"])
    return Layout(has_ancillas=terms.get("noise") in GATE_NOISES)


def circuit_label(stats: Row | Record) -> str:
    terms = terms_of(stats)
    if not terms:  # only the strong id tells such circuits apart
        return f"{json.dumps(stats.json_metadata)} (id {stats.strong_id[:8]})"
    if list(terms) == ["path"]:
        return str(terms["path"])
    return ",".join(f"{key}={terms[key]}" for key in sorted(terms))


def _rounds(stats: Row, *, needed: bool) -> float | None:
    given = [value for key, value in terms_of(stats).items() if key in _ROUNDS_KEYS]
    if given and given[0] == given[-1] and type(given[0]) in (int, float) and 1 <= given[0] < 1e15:
        return float(given[0])
    if needed:
        raise ValueError(
            "Failures per round need one number of rounds, as r or rounds, in each row's json_metadata, but "
            f"one is {json.dumps(stats.json_metadata)[:80]}. Name circuits like d=5,p=0.001,r=5.stim, "
            "or leave such rows out with --noise."
        )
    return None


def telling_keys(rows: list[Row]) -> list[str]:
    """Other metadata matter only where they tell rows apart: a qubit count must not split a curve."""
    keys = {key for alike in sinter.group_by(rows, key=point_of).values() for key in _differing_keys(alike)}
    # Each of our devices may have its own range of p.
    is_ours = point_of(rows[0]).noise in (*CODE_CAPACITY_NOISES, PHENOMENOLOGICAL)
    always = {FIXED_P_KEY, *(Device._fields if is_ours else ["lattice"])}
    keys |= {key for row in rows for key in terms_of(row) if key in always}
    if len({repr(terms_of(row).get("basis")) for row in rows}) > 1:  # So may each basis of a memory.
        keys.add("basis")
    for key in _ROUNDS_KEYS:
        # Another number of rounds is another experiment, even at a p or a distance of its own.
        pairs = {(point_of(row).distance, repr(terms_of(row)[key])) for row in rows if key in terms_of(row)}
        on_diagonal = sum(rounds == repr(distance) for distance, rounds in pairs)
        a_distance_has_several = len(pairs) > len({distance for distance, _ in pairs})
        only_some_follow_distance = 1 < on_diagonal < len(pairs)
        if a_distance_has_several or only_some_follow_distance:
            keys.add(key)
    return sorted(keys)


def _series(stats: Row, telling: list[str]) -> list[str]:
    """Name a row's set of curves by its number of rounds and then, if they are one, as a multiple of d."""
    point, metadata = point_of(stats), terms_of(stats)
    if point.distance == NO_DISTANCE:
        return [point.noise]
    terms = {key: metadata[key] for key in telling if key in metadata}
    multiples = {
        key: "d" if value == point.distance else f"{value // point.distance}d"
        for key, value in terms.items()
        if key in _ROUNDS_KEYS and type(value) is int and value > 0 and value % point.distance == 0
    }
    namings = [terms, terms | multiples] if multiples else [terms]
    return [", ".join([point.noise, *(f"{key}={value}" for key, value in each.items())]) for each in namings]


def _differing_keys(rows: list[Row]) -> set[str]:
    keys = {key for row in rows for key in terms_of(row)} - {"d", "p", "noise"}
    return {key for key in keys if len({repr(terms_of(row).get(key)) for row in rows}) > 1}


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip(" .")


def _warn(what: str, points: list[GridPoint]) -> None:
    if points:
        more = f" and {len(points) - 1} more points" if len(points) > 1 else ""
        first = points[0]
        name = f"{first.decoder} on {first.noise}" if first.distance == NO_DISTANCE else first
        warnings.warn(f"{what}, for {name}{more}.", stacklevel=1)
