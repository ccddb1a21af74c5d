"""The report's rates and fits as CSV, with every digit."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import sinter

from colour_ptas.runtime.wording import printable
from colour_ptas.tools.reports.rates import NO_DISTANCE, Rate, WeightedRate, split_unplaced, split_weighted
from colour_ptas.tools.reports.suppression import fit_suppression, is_reliable
from colour_ptas.tools.reports.threshold import NoThreshold, Threshold, threshold_or_reason

Line = dict[str, object]


def csv_text(lines: Sequence[Line]) -> str:
    writer = csv.DictWriter(
        text := io.StringIO(), list({key: 0 for line in lines for key in line}), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(
        {key: _as_text(cell) if isinstance(cell, str) else cell for key, cell in line.items()}
        for line in lines
    )
    return text.getvalue()


def _as_text(name: str) -> str:
    """A spreadsheet would run a name such as =1+1 as a formula, unless an apostrophe comes first."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@'")) else name


def rate_lines(rates: Iterable[Rate]) -> Iterator[Line]:
    for rate in rates:
        is_placed, is_weighted = rate.distance != NO_DISTANCE, isinstance(rate, WeightedRate)
        is_split = isinstance(rate, WeightedRate) and rate.estimate.replicas > 0
        low, high = rate.interval if rate.errors else (None, None)
        yield {
            "noise": rate.noise,
            "decoder": rate.decoder,
            "d": rate.distance if is_placed else None,
            "term": rate.axis if is_placed else None,
            "value": rate.p if is_placed else None,
            "per": rate.unit,
            "rate": rate.value,
            "low": low,
            "high": high,
            "upper_limit": None if rate.errors or is_weighted else rate.upper_limit,
            "reliable": is_reliable(rate),
            "method": "splitting" if is_split else "weighted" if is_weighted else "counted",
            "kept_shots": rate.shots,
            "failures": None if is_split else rate.errors,
            "discards": rate.discards,
            "seconds_per_shot": None if is_weighted else rate.seconds_per_shot,
        }


def threshold_lines(rates: Sequence[Rate]) -> Iterator[Line]:
    counted = split_weighted(split_unplaced(rates)[0])[0]
    for (noise, decoder), own in sinter.group_by(
        counted, key=lambda rate: (rate.noise, rate.decoder)
    ).items():
        fit = threshold_or_reason(own)
        yield {"noise": noise, "decoder": decoder, "term": own[0].axis} | threshold_cells(fit)


def threshold_cells(fit: Threshold | NoThreshold) -> Line:
    names = "threshold", "error", "nu", "deviance", "dof", "smallest_d", "largest_d", "poor_fit", "why_none"
    if isinstance(fit, NoThreshold):
        return dict.fromkeys(names) | {"why_none": str(fit)}
    cells = (
        fit.p,
        fit.error,
        fit.nu,
        fit.deviance,
        fit.dof,
        fit.distances[0],
        fit.distances[-1],
        fit.is_poor,
        None,
    )
    return dict(zip(names, cells, strict=True))


def lambda_lines(rates: Sequence[Rate], target_rate: float | None) -> Iterator[Line]:
    for noise, own in sinter.group_by(split_unplaced(rates)[0], key=lambda rate: rate.noise).items():
        for fit in fit_suppression(own):
            line: Line = {
                "noise": noise,
                "decoder": fit.decoder,
                "term": fit.axis,
                "value": fit.p,
                "per": fit.unit,
            }
            line |= {"lambda": fit.factor, "error": fit.error, "chi_squared": fit.chi_squared, "dof": fit.dof}
            line |= {"smallest_d": fit.distances[0], "largest_d": fit.distances[-1], "poor_fit": fit.is_poor}
            if target_rate and fit.unit == own[0].unit:
                need = fit.need(target_rate)
                line |= {"target_rate": target_rate, "needed_d": need.distance, "needed_d_low": need.low}
                line |= {"needed_d_high": need.high, "extrapolated": need.is_extrapolated}
                line |= {"qubits": need.qubits, "qubits_counted": str(fit.layout)}
            yield line
