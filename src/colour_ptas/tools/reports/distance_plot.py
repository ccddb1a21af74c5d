"""The rate against the distance, with a panel for each p and the fits of Lambda."""

import math
from collections.abc import Sequence

import sinter
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from colour_ptas.tools.reports.panels import AS_TYPED, decoder_text, draw_rates, legend, rate_axis, shortened
from colour_ptas.tools.reports.rates import Rate
from colour_ptas.tools.reports.styles import Style
from colour_ptas.tools.reports.suppression import Suppression
from colour_ptas.tools.reports.table import factor_text

MAX_PROBABILITIES = 3


def draw_against_distance(
    band: SubFigure,
    rates: Sequence[Rate],
    fits: Sequence[Suppression],
    target_rate: float | None,
    styles: dict[str, Style],
) -> None:
    """Draw the lowest values of p that have a fit."""
    probabilities = sorted({fit.p for fit in fits})[:MAX_PROBABILITIES]
    for axes, p in zip(band.subplots(1, len(probabilities), squeeze=False)[0], probabilities, strict=True):
        draw_at_one_p(axes, [rate for rate in rates if rate.p == p], fits, target_rate, styles)


def draw_at_one_p(
    axes: Axes,
    rates: Sequence[Rate],
    fits: Sequence[Suppression],
    target_rate: float | None,
    styles: dict[str, Style],
) -> None:
    entries, p = [], rates[0].p
    for decoder, own in sinter.group_by(rates, key=lambda rate: rate.decoder).items():
        style, lines = styles[decoder], [fit for fit in fits if (fit.decoder, fit.p) == (decoder, p)]
        draw_rates(axes, own, lambda rate: rate.distance, style | ({"linestyle": "none"} if lines else {}))
        if lines:
            _draw_line(axes, lines[0], target_rate, style["color"])
        entries.append((f"{decoder_text(decoder)}: {_summary(lines, target_rate)}", style))
    if target_rate:
        axes.axhline(target_rate, color="0.4", linewidth=0.7, zorder=1)
    axes.set_title(f"{shortened(rates[0].axis, 30)} = {p:g}", fontsize="medium", **AS_TYPED)
    axes.set_xlabel("distance d")
    axes.set_ylabel(f"failures per {rates[0].unit}")
    axes.set_xticks(_distance_ticks(sorted({rate.distance for rate in rates}), *axes.get_xlim()))
    rate_axis(axes)
    legend(axes, entries, below=True)


def _distance_ticks(distances: list[int], low: float, high: float) -> list[int]:
    """Mark the measured distances as far as there is room, and go on in even steps where a line does."""
    room, ticks = (high - low) / 12, distances[:1]
    step = 2 * math.ceil(room)
    for distance in [*distances, *range(distances[-1] + step, math.floor(high) + 1, step)]:
        if distance - ticks[-1] >= room:
            ticks.append(distance)
    return ticks


def _draw_line(axes: Axes, fit: Suppression, target_rate: float | None, colour: str) -> None:
    """The line is solid among the fitted distances, and dotted from there to the target."""
    ends = fit.distances[0], fit.distances[-1]
    axes.plot(ends, list(map(fit.rate_at, ends)), color=colour, linewidth=1)
    if target_rate and (needed := fit.need(target_rate).distance) > ends[1]:
        further = ends[1], min(needed, math.ceil(2.5 * ends[1]))
        axes.plot(further, list(map(fit.rate_at, further)), ":", color=colour, linewidth=1)


def _summary(fits: list[Suppression], target_rate: float | None) -> str:
    """The first fit is in the unit of the axis."""
    if not fits:
        return "no fit"
    lines = [f"Λ = {factor_text(fit, '±')} per {fit.unit}" + " (poor fit)" * fit.is_poor for fit in fits]
    if target_rate:
        need = fits[0].need(target_rate)
        reach = f"{target_rate:g} per {fits[0].unit} at d = {need.distance}:\n"
        reach += f"{need.qubits:,} {fits[0].layout.kind}"
        lines.append(reach + " (extrapolated)" * need.is_extrapolated)
    return "\n".join(lines)
