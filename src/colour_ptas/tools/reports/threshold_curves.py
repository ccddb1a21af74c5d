"""The threshold against a term of the metadata, such as the erased share: its table and its plot."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import sinter
from matplotlib.figure import Figure

from colour_ptas.runtime.wording import printable
from colour_ptas.tools.reports.along import term_or_default
from colour_ptas.tools.reports.panels import (
    AS_TYPED,
    Style,
    axis_name,
    decoder_styles,
    decoder_text,
    legend,
    shortened,
)
from colour_ptas.tools.reports.rates import Row, decoder_order, gather, split_unplaced, terms_of
from colour_ptas.tools.reports.table import aligned, percent
from colour_ptas.tools.reports.threshold import NoThreshold, Threshold, threshold_or_reason

_LINES = "-", "--", ":"


class Fit(NamedTuple):
    noise: str
    decoder: str
    value: float
    threshold: Threshold | NoThreshold


def fits_against(rows: Sequence[Row], term: str) -> list[Fit]:
    """Fit each decoder under each noise, at each value of the term."""
    counted = [row for row in rows if isinstance(row, sinter.TaskStats)]
    if term in ("d", "p") or not any(term in terms_of(row) for row in counted):
        known = sorted({key for row in counted for key in terms_of(row)} - {"d", "p", "noise"})
        raise ValueError(
            f"No sweep has the term {term!r} beside d and p. There are: {', '.join(known) or 'none'}."
        )
    fits = []
    for value, own in sinter.group_by(counted, key=lambda row: _value(row, term)).items():
        without = [
            row.with_edits(json_metadata={k: v for k, v in terms_of(row).items() if k != term}) for row in own
        ]
        curves = sinter.group_by(
            split_unplaced(gather(without))[0], key=lambda rate: (rate.noise, rate.decoder)
        )
        for (noise, decoder), rates in curves.items():
            fits.append(Fit(noise, decoder, value, threshold_or_reason(rates)))
    return sorted(fits, key=lambda fit: (fit.noise, decoder_order(fit.decoder), fit.value))


def fits_text(fits: Sequence[Fit], term: str) -> str:
    rows = [["noise", "decoder", printable(term), "threshold"]]
    for noise, decoder, value, fit in fits:
        if isinstance(fit, NoThreshold):
            cell = f"none: {fit}."
        else:
            cell = f"{percent(fit)}  (deviance/dof {fit.deviance:.1f}/{fit.dof}, "
            cell += f"d {fit.distances[0]} to {fit.distances[-1]})"
            cell += "  POOR FIT: do not quote it." * fit.is_poor
        rows.append([printable(noise), printable(decoder), f"{value:g}", cell])
    return (
        f"Thresholds against {printable(term)} (+- one standard error, statistical only)\n\n{aligned(rows)}"
    )


def fits_figure(fits: Sequence[Fit], term: str) -> Figure:
    """A picture is copied without the table's warnings, so a poor fit is left out, as is an infinite term."""
    figure = Figure(figsize=(8.5, 4.3), layout="constrained")
    axes, entries = figure.subplots(), list[tuple[str, Style]]()
    noises = list(dict.fromkeys(fit.noise for fit in fits))
    styles = decoder_styles(fit.decoder for fit in fits)
    for (noise, decoder), own in sinter.group_by(fits, key=lambda fit: fit[:2]).items():
        good = [
            (value, fit.p, fit.error)
            for *_, value, fit in own
            if isinstance(fit, Threshold) and not fit.is_poor and value < math.inf
        ]
        if good:
            style: Style = styles[decoder] | {"linestyle": _line_style(noises.index(noise))}
            axes.errorbar(*zip(*good, strict=True), markersize=5, linewidth=1.2, **style)
            entries.append((f"{decoder_text(decoder)}, {shortened(noise, 40)}", style))
    if not entries:
        raise ValueError("There is no threshold to plot. The table says why.")
    values = [fit.value for fit in fits if fit.value < math.inf]
    if 0 < 100 * min(values) <= max(values):
        axes.set_xscale("log")
    axes.set_xlabel(axis_name(term), **AS_TYPED)
    axes.set_ylabel("threshold of the physical error rate p")
    axes.set_ylim(bottom=0)
    axes.grid(color="0.92")
    legend(axes, entries)
    figure.supxlabel(
        "Bars: one standard error, statistical only. Poor fits are left out.", fontsize="small", color="0.3"
    )
    return figure


def _line_style(index: int) -> str | tuple[int, tuple[int, ...]]:
    """After the plain styles comes a dash with one dot, then with two, and so on."""
    return _LINES[index] if index < len(_LINES) else (0, (4, 1) + (1, 1) * (index + 1 - len(_LINES)))


def _value(row: Row, term: str) -> float:
    value = term_or_default(row, term)
    if not isinstance(value, int | float) or not (abs(value) < 1e300 or value == math.inf):
        raise ValueError(f"Each row needs a number for {term!r}, but one has {value!r}.")
    return float(value)
