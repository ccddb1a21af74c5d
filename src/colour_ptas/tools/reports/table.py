"""The report as text: failure rates, times, thresholds, worst cases, and the caveats that go with them."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import sinter

from colour_ptas.circuits import PHENOMENOLOGICAL, code_capacity_circuit
from colour_ptas.runtime.wording import printable
from colour_ptas.tools.decoders.caveats import decoder_caveats, sampling_caveat
from colour_ptas.tools.points.grid import GridPoint
from colour_ptas.tools.reports.rates import (
    NO_DISTANCE,
    Rate,
    Row,
    WeightedRate,
    by_id,
    by_point,
    decoder_order,
    gather,
    methods_of,
    noise_title,
    point_of,
    split_unplaced,
    split_weighted,
    terms_of,
    timing_p,
)
from colour_ptas.tools.reports.suppression import Suppression, fit_suppression
from colour_ptas.tools.reports.threshold import NoThreshold, Threshold, fit_threshold
from colour_ptas.tools.results.records import Case, EstimateRecord, WorstCaseRecord

TIME_MEANING = "sampling and decoding, without set-up"
LAMBDA_NEEDS = (
    "Lambda needs reliable rates at three distances, at one p below the threshold, where failures per shot "
    "clearly fall with the distance."
)
_RATE_KEY = "+- one standard error; < is a 95% limit, with none seen"
_WEIGHTED_KEY = "+- one standard error; a rate that is marked ? is unreliable"
_LAMBDA_KEY = "the fall from d to d + 2, +- one standard error; from reliable rates only"
_UNCOVERED_NOTE = (
    "Where none was covered, a failure on one error or two may have been missed, and a rate may be far too\n"
    "low. To cover them, run the command again with higher limits."
)


def report_text(rates: Sequence[Rate], time_at: float | None = None, target_rate: float | None = None) -> str:
    sections: list[str] = []
    placed, unplaced = split_unplaced(rates)
    for noise, group in sinter.group_by(placed, key=lambda rate: rate.noise).items():
        name, counted = noise_title(printable(noise)), split_weighted(group)[0]
        sections += _rate_sections(group, name)
        if counted:
            p = timing_p(counted, time_at)
            along = "" if group[0].axis == "p" else f" along {printable(group[0].axis)}"
            source = "" if group[0].unit == "shot" else "; fitted to failures per shot"
            sections += [
                *_time_section([rate for rate in counted if rate.p == p], name),
                f"Thresholds{along}, {name} (+- one standard error, statistical only{source})",
                _thresholds(sinter.group_by(counted, key=lambda rate: rate.decoder)),
            ]
        sections += _lambda_sections(group, name, target_rate, is_wanted=bool(target_rate))
    if unplaced:
        name = "circuits without d and p"
        sections += [
            *_rate_sections(unplaced, name),
            *_time_section(split_weighted(unplaced)[0], name),
            "Curves and thresholds need a distance d and a probability p. Name circuits like\n"
            "d=5,p=0.05,noise=bitflip.stim; sinter collect also needs --metadata_func auto.",
        ]
    return "\n\n".join(sections)


def lambda_text(rates: Sequence[Rate], target_rate: float | None) -> str:
    """Give only the fits of Lambda."""
    noises = sinter.group_by(split_unplaced(rates)[0], key=lambda rate: rate.noise)
    sections = [
        section
        for noise, group in noises.items()
        for section in _lambda_sections(group, noise_title(printable(noise)), target_rate, is_wanted=True)
    ]
    return "\n\n".join(sections) or f"No Lambda. {LAMBDA_NEEDS}"


def worst_case_text(records: Sequence[WorstCaseRecord]) -> str:
    """Each point must have one record, as after `split_earlier`."""
    groups = sinter.group_by(
        by_point(records).items(), key=lambda item: item[0].noise if item[0].distance != NO_DISTANCE else None
    )
    sections: list[str] = []
    for noise, group in groups.items():
        name = "circuits without d and p" if noise is None else noise_title(printable(noise))
        sections += _worst_case_sections(dict(group), name)
    return "\n\n".join(sections)


def earlier_text(rows: Sequence[Row], *, per_round: bool) -> str:
    """List the results that `split_earlier` sets apart."""
    name = "earlier circuits"
    searches = by_id(row for row in rows if isinstance(row, WorstCaseRecord))
    rates = gather(rows, per_round=per_round, earlier=True)
    return "\n\n".join([*_rate_sections(rates, name), *_worst_case_sections(searches, name)])


def _worst_case_sections(found: dict[GridPoint, list[Row]], name: str) -> Iterator[str]:
    if points := sorted(found, key=lambda point: decoder_order(point.decoder)):
        records = [row for point in points for row in found[point] if isinstance(row, WorstCaseRecord)]
        yield f"Lightest failure found, {name} (errors, and their weight)"
        yield _pivot(points, [_lightest_cell(record.lightest) for record in records])
        yield f"Largest ratio found, {name} (a lower bound on the approximation factor)"
        yield _pivot(points, [_ratio_cell(record.largest_ratio) for record in records])
        yield from _coverage_section(points, [record.covered_weights for record in records], name)


def _rate_sections(rates: list[Rate], name: str) -> Iterator[str]:
    counted, weighted = split_weighted(rates)
    if counted:
        yield f"Failures per {rates[0].unit}, {name} ({_RATE_KEY})"
        yield _pivot(counted, list(map(_rate_cell, counted)))
    if any(rate.discards for rate in counted):
        yield f"Shots discarded, {name} (the failures above are among the shots that were kept)"
        yield _pivot(counted, [f" {100 * r.discards / (r.shots + r.discards):.3g}%" for r in counted])
    if weighted:
        yield f"Failures per {rates[0].unit} by {methods_of(weighted)}, {name} ({_WEIGHTED_KEY})"
        yield _pivot(weighted, list(map(_weighted_cell, weighted)))
        if any(rate.estimate.covered_pairs for rate in weighted):
            yield f"Small errors tried first, {name} (pairs tried; chains of errors tried)"
            yield _pivot(
                weighted, [f" {r.estimate.covered_pairs:,}; {r.estimate.covered_strings:,}" for r in weighted]
            )
        yield from _coverage_section(weighted, [rate.estimate.covered_weights for rate in weighted], name)


def _coverage_section(
    places: Sequence[Rate | GridPoint], covered: list[tuple[int, ...]], name: str
) -> Iterator[str]:
    title = f"Tried in full, {name} (every set with this many errors was decoded)"
    cells = [f" {', '.join(map(str, weights)) or 'none'}" for weights in covered]
    if len(set(cells)) == 1:
        yield f"{title}:{cells[0]}"
    else:
        yield title
        yield _pivot(places, cells)
    if not all(covered):
        yield _UNCOVERED_NOTE


def _lambda_sections(
    rates: list[Rate], name: str, target_rate: float | None, *, is_wanted: bool
) -> Iterator[str]:
    units = sinter.group_by(fit_suppression(rates), key=lambda fit: fit.unit)
    if is_wanted and not units:
        yield f"No Lambda, {name}:\n{textwrap.indent(wrapped(LAMBDA_NEEDS), '  ')}"
    for unit, fits in units.items():
        yield f"Lambda per {unit}, {name} ({_LAMBDA_KEY})"
        yield _lambda_table(fits, target_rate if unit == rates[0].unit else None)


def _lambda_table(fits: list[Suppression], target_rate: float | None) -> str:
    per_unit = f"per {fits[0].unit}"
    rows = [["decoder", printable(fits[0].axis), f"Lambda {per_unit}", "chi^2/dof", "d fitted"]]
    rows[0] += [f"d for {target_rate:g} {per_unit}", str(fits[0].layout), ""] if target_rate else [""]
    for fit in fits:
        rows.append(
            [printable(fit.decoder), repr(fit.p), factor_text(fit), f"{fit.chi_squared:.1f}/{fit.dof}"]
        )
        rows[-1].append(f"{fit.distances[0]} to {fit.distances[-1]}")
        notes = ["POOR FIT"] * fit.is_poor
        if target_rate:
            need = fit.need(target_rate)
            rows[-1] += [
                f"{need.distance}" + f" ({need.low} to {need.high})" * (need.low < need.high),
                f"{need.qubits:,}",
            ]
            notes += ["extrapolated"] * need.is_extrapolated
        rows[-1].append(", ".join(notes))
    return aligned(rows)


def factor_text(fit: Suppression, sign: str = "+-") -> str:
    places = _places(fit.error)
    return (
        f"{fit.factor:.{places}f} {sign} {fit.error:.{places}f}"
        if fit.factor < 1e6
        else f"{fit.factor:.2e} {sign} {fit.error:.0e}"
    )


def _time_section(rates: list[Rate], name: str) -> Iterator[str]:
    if rates:
        yield f"Microseconds per shot, {name} ({TIME_MEANING})"
        yield _pivot(rates, [f" {time_text(rate.seconds_per_shot)}" for rate in rates])


def percent(threshold: Threshold, sign: str = "+-") -> str:
    places = _places(100 * threshold.error)
    return f"{100 * threshold.p:.{places}f}% {sign} {100 * threshold.error:.{places}f}%"


def _places(error: float) -> int:
    """Return the decimal places that give an error two digits. Its value gets as many."""
    return min(max(1 - math.floor(math.log10(error)), 0), 6)


def _rate_cell(rate: Rate) -> str:
    if not rate.errors:
        return f"<{rate.upper_limit:.2e}"
    low, high = rate.interval
    return _with_error(rate.value, (high - low) / 2 / rate.value)


def _weighted_cell(rate: WeightedRate) -> str:
    estimate = rate.estimate
    cell = _with_error(rate.value, estimate.standard_error / estimate.rate) if rate.errors else " none seen"
    return cell if estimate.reliable else f"{cell} ?"


def _with_error(value: float, relative_error: float) -> str:
    share = 100 * relative_error
    places = 0 if share >= 0.95 else 1 if share >= 0.095 else 2  # enough to show one digit
    return f" {value:.2e} +-{share:.{places}f}%"


def _lightest_cell(case: Case | None) -> str:
    return f" {len(case.errors)} ({case.value:.2f})" if case else " none found"


def _ratio_cell(case: Case | None) -> str:
    if not case:
        return " none found"
    # Rounded down, since it is a bound; but 2 may have been computed as 1.9999999999999998.
    return " inf" if case.value == math.inf else f" {math.floor(1000 * case.value + 1e-9) / 1000:.3f}"


def time_text(seconds: float) -> str:
    """Give three digits, in microseconds."""
    time = float(f"{1e6 * seconds:.3g}")
    if not time:
        return "too short"
    return f"{time:,.0f}" if time >= 100 else f"{time:#.3g}"


def _pivot(rates: Sequence[Rate | GridPoint], cells: Sequence[str]) -> str:
    """Lay out a row for each circuit and a column for each decoder."""
    decoders = list(dict.fromkeys(rate.decoder for rate in rates))
    found = {(_circuit(rate), rate.decoder): cell for rate, cell in zip(rates, cells, strict=True)}
    heads = (
        ["circuit"] if rates[0].distance == NO_DISTANCE else ["d", printable(getattr(rates[0], "axis", "p"))]
    )
    rows = [[*heads, *(f" {printable(decoder)}" for decoder in decoders)]]
    ordered = sorted(rates, key=lambda rate: (rate.distance, rate.p))
    for circuit in dict.fromkeys(map(_circuit, ordered)):
        rows.append([*circuit, *(found.get((circuit, name), " -") for name in decoders)])
    return aligned(rows)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def wrapped(note: str) -> str:
    return textwrap.fill(printable(note), 110, break_on_hyphens=False)


def _circuit(rate: Rate | GridPoint) -> tuple[str, ...]:
    return (printable(rate.noise),) if rate.distance == NO_DISTANCE else (str(rate.distance), repr(rate.p))


def _thresholds(curves: dict[str, list[Rate]]) -> str:
    width = max(len(printable(decoder)) for decoder in curves)
    lines = []
    for decoder, rates in curves.items():
        notes = [line for note in _threshold_notes(rates) for line in textwrap.wrap(note, 90)]
        lines += [f"  {'' if i else printable(decoder):{width}}  {note}" for i, note in enumerate(notes)]
    return "\n".join(lines)


def _threshold_notes(rates: list[Rate]) -> list[str]:
    try:
        fit = fit_threshold(rates)
    except NoThreshold as reason:
        return [f"none: {reason}."]
    notes = [
        f"{percent(fit)}  (nu {fit.nu:.2f}, deviance/dof {fit.deviance:.1f}/{fit.dof}, "
        f"d {fit.distances[0]} to {fit.distances[-1]}, "
        f"{printable(rates[0].axis)} {fit.window[0]:g} to {fit.window[1]:g})"
    ]
    if fit.is_poor:
        notes.append("POOR FIT: do not quote it. Use larger distances, and p closer to the crossing.")
    if len(fit.distances) == 2:
        notes.append("From two distances only, so this is just where their curves cross.")
    else:
        # Small codes cross early. How far the answer moves without the smallest shows that bias.
        try:
            larger = fit_threshold([rate for rate in rates if rate.distance > fit.distances[0]])
        except NoThreshold:
            notes.append(f"no fit without d={fit.distances[0]}, so drift with the distance is unchecked")
        else:
            caveat = ", a poor fit" if larger.is_poor else ""
            notes.append(f"{percent(larger)}  without d={fit.distances[0]}{caveat}")
    return notes


def report_notes(rows: Iterable[Row]) -> list[str]:
    """A file holds no circuits, so the smallest of ours with a row's noise stands in for its own."""
    places: dict[str, dict[str, None]] = {}
    for row in rows:
        device = {key: value for key, value in terms_of(row).items() if key in ("bias", "erasure")}
        if not device:
            continue
        point = point_of(row)
        try:
            noise = "bitflip" if point.noise == PHENOMENOLOGICAL else point.noise
            circuit = code_capacity_circuit(3, point.p, noise=noise, **device)
        except ValueError:  # The terms are a user's own.
            continue
        caveats = list(decoder_caveats(row.decoder, circuit, None))
        if isinstance(row, EstimateRecord) and (caveat := sampling_caveat(circuit)):
            caveats.append(caveat)
        place = " and ".join(f"{key}={value}" for key, value in device.items())
        for caveat in caveats:
            places.setdefault(caveat, {})[place] = None
    return [f"Note on {', '.join(terms)}: {caveat}" for caveat, terms in places.items()]
