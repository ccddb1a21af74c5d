"""One panel of the report by itself, as a figure for a paper."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from colour_ptas.runtime.wording import printable
from colour_ptas.tools.reports.panels import decoder_styles
from colour_ptas.tools.reports.plots import (
    decoder_legend,
    draw_at_one_p,
    draw_curves,
    draw_decoders,
    draw_times,
)
from colour_ptas.tools.reports.rates import (
    Rate,
    comparison_distance,
    split_unplaced,
    split_weighted,
    timing_p,
)
from colour_ptas.tools.reports.suppression import fit_suppression
from colour_ptas.tools.reports.table import LAMBDA_NEEDS

_INCHES = 4.5, 3.5


def panel_figure(
    all_rates: Sequence[Rate], panel: str, time_at: float | None, target_rate: float | None
) -> Figure:
    """Its caption is left to the paper, so it has no key to its bars and markers."""
    if not (rates := split_unplaced(all_rates)[0]):
        raise ValueError("A panel needs rows with a distance d and a probability p.")
    _check_one({rate.noise for rate in rates}, "noise", "--noise or --where")
    figure, styles = (
        Figure(figsize=_INCHES, layout="constrained"),
        decoder_styles(rate.decoder for rate in rates),
    )
    if panel == "threshold":
        _check_one({rate.decoder for rate in rates}, "decoder", "--decoders")
        draw_curves(figure, rates)
    elif panel == "lambda":
        if not (fits := fit_suppression(rates)):
            raise ValueError(f"There is no Lambda to plot. {LAMBDA_NEEDS}")
        lowest = min(fit.p for fit in fits)
        draw_at_one_p(
            figure.subplots(), [rate for rate in rates if rate.p == lowest], fits, target_rate, styles
        )
    elif panel == "time":
        if not (counted := split_weighted(rates)[0]):
            raise ValueError("Only a sweep records times, so these results have no such panel.")
        draw_times(axes := figure.subplots(), counted, time_at, styles)
        axes.title.set_text(f"{printable(rates[0].axis)} = {timing_p(counted, time_at):g}")
        axes.set_xlabel("microseconds per shot")
        decoder_legend(axes, counted, styles)
    else:
        draw_decoders(axes := figure.subplots(), rates, comparison_distance(rates), styles)
        decoder_legend(axes, rates, styles)
    _fit_narrow_column(figure, panel)
    return figure


def _fit_narrow_column(figure: Figure, panel: str) -> None:
    """Thin the ticks, and move the legend inside the axes. Only the fits of Lambda need room below."""
    axes = figure.axes[0]
    key = axes.get_legend()
    assert key
    if panel == "lambda":
        key.set_bbox_to_anchor((0.5, 0), figure.transFigure)
        key.set_loc("lower center")
        key.set_in_layout(False)
        lines = sum(text.get_text().count("\n") + 1 for text in key.get_texts())
        figure.supxlabel("\n" * lines, fontsize="small")  # This keeps the room free.
        return
    key.set_bbox_to_anchor(None)
    key.set_loc("upper left" if panel == "threshold" else "best")
    if axes.get_xscale() == "linear":
        axes.locator_params("x", nbins=4)


def _check_one(names: set[str], what: str, flags: str) -> None:
    if len(names) > 1:
        listed = "; ".join(map(printable, sorted(names)[:8])) + "; and more" * (len(names) > 8)
        raise ValueError(
            f"This panel shows one {what}, and there are {len(names)}: {listed}. Pick one with {flags}."
        )
