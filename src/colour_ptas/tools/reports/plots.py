"""The report as one picture: decoders side by side, accuracy against time, and each decoder's curves."""

import itertools
import math
from collections.abc import Sequence

import matplotlib
import numpy as np
import sinter
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from colour_ptas.tools.reports.panels import (
    AS_TYPED,
    Style,
    axis_name,
    decoder_styles,
    decoder_text,
    draw_rates,
    label,
    legend,
    log_ticks,
    rate_axis,
    shortened,
)
from colour_ptas.tools.reports.rates import (
    Rate,
    comparison_distance,
    noise_title,
    split_unplaced,
    split_weighted,
    timing_p,
)
from colour_ptas.tools.reports.suppression import Suppression, fit_suppression
from colour_ptas.tools.reports.table import LAMBDA_NEEDS, TIME_MEANING, factor_text, percent
from colour_ptas.tools.reports.threshold import NoThreshold, fit_threshold

MAX_PANELS = 120
MAX_CIRCUITS = 60  # without d and p, side by side
MAX_PROBABILITIES = 3  # Lambda is drawn at so many values of p, side by side.
_COLUMNS = 4
_WIDTH, _COMPARISON_HEIGHT, _CURVES_HEIGHT = 12.0, 4.3, 2.7  # inches
_DISTANCE_MARKERS = "osD^PXh*p"
_UNRELIABLE = "Open, with ?: unreliable, since a few samples carry the sum."
_KEYS = (  # for counted rates, and for weighted ones
    " Open triangles: no failure seen, 95% upper limit.",
    f" Dashed: importance sampling or splitting. {_UNRELIABLE}",
)


def report_figure(
    rates: Sequence[Rate],
    *,
    time_at: float | None = None,
    curves: bool = True,
    target_rate: float | None = None,
) -> Figure:
    """Draw a block for each noise. Without `curves`, it has no panel for each decoder."""
    placed, unplaced = split_unplaced(rates)
    circuits = list(dict.fromkeys(rate.noise for rate in unplaced))
    if len(circuits) > MAX_CIRCUITS:
        raise ValueError(
            f"The plot would have {len(circuits)} circuits without d and p; the limit is {MAX_CIRCUITS}."
        )
    noises = sinter.group_by(placed, key=lambda rate: rate.noise)
    counts = [len({rate.decoder for rate in group}) if curves else 0 for group in noises.values()]
    if (panels := sum(counts) + 2 * len(noises)) > MAX_PANELS:
        raise ValueError(f"The plot would have {panels} panels; the limit is {MAX_PANELS}. Report on less.")
    heights = []
    fits = {noise: fit_suppression(group) for noise, group in noises.items()}
    for count, (noise, group) in zip(counts, noises.items(), strict=True):
        heights.append(_COMPARISON_HEIGHT)
        if curves:
            heights.append(_CURVES_HEIGHT * math.ceil(count / _COLUMNS))
        if fits[noise]:
            heights.append(_distance_height(group, fits[noise], target_rate))
    if unplaced:
        heights.append(_COMPARISON_HEIGHT + _CURVES_HEIGHT)  # the names need room
    styles = decoder_styles(rate.decoder for rate in rates)
    figure = Figure(figsize=(_WIDTH, sum(heights) + 0.3), layout="constrained")
    bands = iter(figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat)
    for noise, group in noises.items():
        _compare(next(bands), noise, group, time_at, styles)
        if curves:
            draw_curves(next(bands), group)
        if fits[noise]:
            draw_against_distance(next(bands), group, fits[noise], target_rate, styles)
    if unplaced:
        _compare_circuits(next(bands), circuits, unplaced, styles)
    keys = "".join(key for key, kind in zip(_KEYS, split_weighted(rates), strict=True) if kind)
    figure.supxlabel(f"Bars: 68% intervals.{keys}", fontsize="small", color="0.3")
    return figure


def lambda_figure(rates: Sequence[Rate], target_rate: float | None) -> Figure:
    """Draw only the rates against the distance."""
    noises = sinter.group_by(split_unplaced(rates)[0], key=lambda rate: rate.noise)
    fits = {noise: own for noise, group in noises.items() if (own := fit_suppression(group))}
    if not 0 < len(fits) <= MAX_PANELS // MAX_PROBABILITIES:
        raise ValueError(
            f"{len(fits)} noises have a Lambda, and the plot takes 1 to {MAX_PANELS // MAX_PROBABILITIES}. "
            + LAMBDA_NEEDS
        )
    heights = [_distance_height(noises[noise], own, target_rate) + 1 for noise, own in fits.items()]
    styles = decoder_styles(rate.decoder for rate in rates)
    figure = Figure(figsize=(_WIDTH, sum(heights) + 0.3), layout="constrained")
    bands = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat
    for band, (noise, own) in zip(bands, fits.items(), strict=True):
        band.suptitle(noise_title(shortened(noise, 90)), fontweight="bold", **AS_TYPED)
        draw_against_distance(band, noises[noise], own, target_rate, styles)
    figure.supxlabel(
        f"Bars: 68% intervals. Lines: fits, dotted where extrapolated. {_UNRELIABLE}",
        fontsize="small",
        color="0.3",
    )
    return figure


def _distance_height(rates: list[Rate], fits: list[Suppression], target_rate: float | None) -> float:
    """The legend lies below. Each decoder has a line for each unit of Lambda, and two for a target."""
    lines = len({fit.unit for fit in fits}) + 2 * bool(target_rate)
    return _CURVES_HEIGHT + 0.3 + min(len({rate.decoder for rate in rates}), 12) * (0.04 + 0.16 * lines)


def _compare(
    band: SubFigure, noise: str, rates: list[Rate], time_at: float | None, styles: dict[str, Style]
) -> None:
    """Weighted rates have no times. With only those, the second panel shows a second distance."""
    band.suptitle(noise_title(shortened(noise, 90)), fontweight="bold", **AS_TYPED)
    counted, distances = split_weighted(rates)[0], [comparison_distance(rates)]
    if not counted and (others := [rate for rate in rates if rate.distance != distances[0]]):
        distances = sorted([*distances, comparison_distance(others)])
    panels = band.subplots(1, len(distances) + bool(counted), squeeze=False)[0]
    for axes, distance in zip(panels, distances, strict=False):
        draw_decoders(axes, rates, distance, styles)
    if counted:
        draw_times(panels[-1], counted, time_at, styles)
    decoder_legend(panels[-1], rates, styles)


def decoder_legend(axes: Axes, rates: list[Rate], styles: dict[str, Style]) -> None:
    legend(
        axes, [(decoder_text(name), styles[name]) for name in dict.fromkeys(rate.decoder for rate in rates)]
    )


def draw_decoders(axes: Axes, rates: list[Rate], distance: int, styles: dict[str, Style]) -> None:
    for decoder, own in sinter.group_by(rates, key=lambda rate: rate.decoder).items():
        draw_rates(
            axes, [rate for rate in own if rate.distance == distance], lambda rate: rate.p, styles[decoder]
        )
    axes.set_title(f"Distance {distance}", fontsize="medium")
    _p_axis(axes, rates)
    rate_axis(axes)
    axes.set_ylabel(f"failures per {rates[0].unit}")


def draw_times(axes: Axes, rates: list[Rate], time_at: float | None, styles: dict[str, Style]) -> None:
    p = timing_p(rates, time_at)
    for decoder, own in sinter.group_by(rates, key=lambda rate: rate.decoder).items():
        style = styles[decoder]
        timed = [rate for rate in own if rate.p == p and rate.seconds_per_shot > 0]
        draw_rates(axes, timed, _microseconds, style)
        curve_ends = [timed[0], timed[-1]] if len(timed) > 1 else timed
        for rate in curve_ends:
            label(axes, str(rate.distance), (_microseconds(rate), rate.value or rate.upper_limit), style)
    title = f"Accuracy against time at {shortened(rates[0].axis, 30)} = {p:g} (numbers are distances)"
    axes.set_title(title, fontsize="medium", **AS_TYPED)
    axes.set_xlabel(f"microseconds per shot ({TIME_MEANING})")
    if axes.has_data():
        axes.set_xscale("log")
        log_ticks(axes.xaxis, axes.get_xlim())
    else:
        axes.text(0.5, 0.5, "no times were recorded", ha="center", transform=axes.transAxes)
    rate_axis(axes)
    axes.set_ylabel(f"failures per {rates[0].unit}")


def _compare_circuits(
    band: SubFigure, circuits: list[str], rates: list[Rate], styles: dict[str, Style]
) -> None:
    band.suptitle("Circuits without d and p", fontweight="bold")
    axes = band.subplots()
    decoders = sinter.group_by(rates, key=lambda rate: rate.decoder)
    for decoder, own in decoders.items():
        style = styles[decoder] | {"linestyle": "none"}
        draw_rates(axes, own, lambda rate: circuits.index(rate.noise), style)
    names = [shortened(circuit, 40) for circuit in circuits]
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right", fontsize="small", **AS_TYPED)
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.set_ylabel(f"failures per {rates[0].unit}")
    rate_axis(axes)
    decoder_legend(axes, rates, styles)


def draw_curves(band: Figure | SubFigure, rates: list[Rate]) -> None:
    decoders = sinter.group_by(rates, key=lambda rate: rate.decoder)
    distances = sorted({rate.distance for rate in rates})
    shades = matplotlib.colormaps["viridis"](np.linspace(0.85, 0, len(distances)))
    looks = zip(distances, shades, itertools.cycle(_DISTANCE_MARKERS))
    styles = {distance: {"color": shade, "marker": marker} for distance, shade, marker in looks}
    rows = math.ceil(len(decoders) / _COLUMNS)
    columns = math.ceil(len(decoders) / rows)
    grid = band.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for axes, (decoder, own) in zip(grid.flat, decoders.items(), strict=False):
        for distance, curve in sinter.group_by(own, key=lambda rate: rate.distance).items():
            draw_rates(axes, curve, lambda rate: rate.p, styles[distance] | {"markersize": 3})
        axes.set_title(decoder_text(decoder), fontsize="medium", **AS_TYPED)
        if counted := split_weighted(own)[0]:
            _mark_threshold(axes, counted)
    for index, axes in enumerate(grid.flat):
        if index >= len(decoders):
            axes.set_visible(False)
            continue
        _p_axis(axes, rates)
        rate_axis(axes)
        is_lowest = index + columns >= len(decoders)
        axes.tick_params(labelbottom=is_lowest, labelsize="small")
        axes.xaxis.label.set_visible(is_lowest)
        axes.set_ylabel("" if index % columns else f"failures per {rates[0].unit}")
    legend(grid[0, -1], [(f"d = {distance}", style) for distance, style in styles.items()])


def _mark_threshold(axes: Axes, rates: list[Rate]) -> None:
    """A picture is copied without the table's warnings, so a poor fit gets no number and no line."""
    try:
        fit = fit_threshold(rates)
    except NoThreshold:
        note = "no threshold from these data"
    else:
        if fit.is_poor:
            note = "no threshold: the fit is poor"
        else:
            note = f"threshold {percent(fit, '±')}" + ("" if rates[0].unit == "shot" else ", per shot")
            axes.axvspan(fit.p - fit.error, fit.p + fit.error, color="0.85", zorder=0)
            axes.axvline(fit.p, color="0.4", linewidth=0.7, linestyle="--", zorder=1)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    axes.text(0.97, 0.04, note, ha="right", fontsize="small", bbox=backing, transform=axes.transAxes)


def _p_axis(axes: Axes, rates: list[Rate]) -> None:
    axes.set_xlabel(axis_name(rates[0].axis), **AS_TYPED)
    if 0 < 10 * min(rate.p for rate in rates) <= max(rate.p for rate in rates):
        axes.set_xscale("log")
        log_ticks(axes.xaxis, axes.get_xlim())
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))


def _microseconds(rate: Rate) -> float:
    return 1e6 * rate.seconds_per_shot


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
