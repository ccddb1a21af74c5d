"""What every panel of a report shares: colours and markers, rates with their bars, axes and legends."""

import itertools
import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from colour_ptas.runtime.wording import printable
from colour_ptas.tools.reports.rates import Rate, split_weighted

Style = dict[str, Any]

# Okabe and Ito's palette, which colour-blind readers can tell apart, with brown for its yellow, goes to
# the decoders that are compared most often. No marker is "v", which plots keep for upper limits.
_LOOKS = {
    "ptas": ("#0072B2", "o"),
    "ptas-ml": ("#56B4E9", "*"),
    "ptas-approx-ml": ("#6633AA", "p"),
    "concat-mwpm": ("#009E73", "D"),
    "restriction": ("#E69F00", "^"),
    "chromobius": ("#D55E00", "s"),
    "mw_parity_factor": ("#CC79A7", "P"),
    "tesseract-short-beam": ("#000000", "X"),
    "bposd": ("#8C510A", "h"),
    "tesseract": ("#777777", "p"),
    "ptas-strict": ("#332288", "d"),
    "ptas-exact": ("#004466", "X"),
    "ptas-audit": ("#44AA99", "H"),
    "ptas-m1": ("#882255", "<"),
    "ptas-m2": ("#999933", ">"),
    "ptas-m4": ("#AA33DD", "8"),
}
_OTHER_COLOURS = "#E41A1C", "#117733", "#6699CC", "#CC6677", "#66A61E", "#E7298A", "#7570B3", "#B8860B"
_OTHER_MARKERS = "osD^PXh*p<>"

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
_AXES = {
    "p": "physical error rate p",
    "erasure": "erased share of the qubits",
    "dead": "dead share of the qubits",
    "bias": "bias towards Z",
    "measurement": "measurement error rate",
}


def decoder_styles(names: Iterable[str]) -> dict[str, Style]:
    """Return Matplotlib's ``color`` and ``marker`` for each of the decoders that share a picture."""
    wanted = set(names)
    looks = {name: look for name, look in _LOOKS.items() if name in wanted}
    for name in sorted(wanted - looks.keys()):
        looks[name] = _least_used_look(name, list(looks.values()))
    return {name: {"color": colour, "marker": marker} for name, (colour, marker) in looks.items()}


def _least_used_look(name: str, taken: list[tuple[str, str]]) -> tuple[str, str]:
    """Prefer an unused pair, then an unused colour, then the look that the name's hash gives."""
    digest = zlib.crc32(name.encode(errors="backslashreplace"))  # hash() differs between runs
    own = _OTHER_COLOURS[digest % len(_OTHER_COLOURS)], _OTHER_MARKERS[digest % len(_OTHER_MARKERS)]
    uses = Counter(itertools.chain(taken, *taken))
    return min(
        itertools.product(_OTHER_COLOURS, _OTHER_MARKERS),
        key=lambda look: (uses[look], uses[look[0]], look != own, uses[look[1]]),
    )


def decoder_label(name: str) -> str:
    """Return the name, with a second line for a setting that a reader must know to judge the curve."""
    return f"{name}\n(default cluster cap)" if name == "mw_parity_factor" else name


def axis_name(term: str) -> str:
    return _AXES.get(term, shortened(term, 60))


def label(axes: Axes, text: str, at: tuple[float, float], style: Style, size: str = "x-small") -> None:
    axes.annotate(text, at, xytext=(4, 3), textcoords="offset points", fontsize=size, color=style["color"])


def draw_rates(axes: Axes, rates: list[Rate], position: Callable[[Rate], float], style: Style) -> None:
    style = {"markersize": 4.5, "linewidth": 1.2} | style
    counted, weighted = split_weighted(rates)
    for kind, line in ((counted, "-"), (weighted, "--")):
        if any(rate.errors for rate in kind):
            # NaN breaks the line at a point with no failures.
            values = np.array([rate.value or np.nan for rate in kind])
            bars = np.abs(np.array([rate.interval if rate.errors else (0, 0) for rate in kind]).T - values)
            x = [position(rate) for rate in kind]
            look: Style = {"linestyle": line} | style
            axes.errorbar(x, values, bars, elinewidth=0.9, **look)
    for rate in weighted:
        if rate.errors and not rate.estimate.reliable:
            hollow: Style = style | {
                "markerfacecolor": "white",
                "markersize": style["markersize"] + 1,
                "zorder": 3,
            }
            axes.plot(position(rate), rate.value, **hollow)
            label(axes, "?", (position(rate), rate.value), style, "medium")
    if limits := [rate for rate in counted if not rate.errors]:
        x, y = [position(rate) for rate in limits], [rate.upper_limit for rate in limits]
        # Runs of equal length have equal limits, so each curve's triangles go round those before them.
        nest = 1.5 * (sum(line.get_marker() == "v" for line in axes.lines) % 8)
        axes.plot(
            x, y, "v", color=style["color"], markerfacecolor="none", markersize=style["markersize"] + 2 + nest
        )


def rate_axis(axes: Axes) -> None:
    if axes.has_data():
        axes.set_yscale("log")
        log_ticks(axes.yaxis, axes.get_ylim())
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def log_ticks(axis: Any, limits: tuple[float, float]) -> None:
    """Label a short logarithmic axis at more than its powers of ten."""
    if (ratio := limits[1] / limits[0]) < 100:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if ratio > 6 else ticker.MaxNLocator(5))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def legend(axes: Axes, entries: list[tuple[str, Style]], *, below: bool = False) -> None:
    handles = [Line2D([], [], markersize=5, **style) for _, style in entries]
    key = axes.legend(
        handles,
        ["name"] * len(handles),  # set below, since Matplotlib may hide a label that starts with "_"
        loc="upper left",
        bbox_to_anchor=(0, -0.2) if below else (1, 1),
        frameon=False,
        fontsize="small",
        ncols=math.ceil(len(handles) / 12),
    )
    for text, (name, _) in zip(key.get_texts(), entries, strict=True):
        text.set(text=name, **AS_TYPED)


def decoder_text(name: str) -> str:
    return decoder_label(shortened(name, 30))


def shortened(name: str, length: int) -> str:
    """Shorten from the middle, since the names of one family differ at their ends."""
    name = printable(name)
    return name if len(name) <= length else f"{name[: length // 2 - 1]}…{name[-(length // 2) :]}"
