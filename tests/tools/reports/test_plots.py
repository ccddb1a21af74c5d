import numpy as np
import pytest
from matplotlib.text import Text
from scipy import special

import colour_ptas
from colour_ptas.tools.reports.panels import decoder_styles
from colour_ptas.tools.reports.plots import lambda_figure, report_figure
from colour_ptas.tools.reports.rates import Rate
from colour_ptas.tools.reports.threshold import Threshold
from colour_ptas.tools.reports.threshold_curves import Fit, fits_figure


def lone_points(*decoders):
    return [Rate(decoder, "bitflip", 5, 0.1, 1000, 100, 1e-6) for decoder in decoders]


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_a_decoder_looks_the_same_in_any_company():
    def last_look(*decoders):
        line = report_figure(lone_points(*decoders), curves=False).axes[0].containers[-1].lines[0]
        return line.get_color(), line.get_marker()

    for name in ("restriction", "someone's own"):
        assert last_look(name) == last_look("ptas", "chromobius", name)


def test_our_decoders_and_the_peers_have_a_colour_each():
    names = [*colour_ptas.sinter_decoders(), "chromobius", "tesseract", "mw_parity_factor", "bposd"]
    assert len({style["color"] for style in decoder_styles(names).values()}) == len(names)


# The hashes of the last four give two pairs the same colour and marker.
SIX = "ptas", "chromobius", "bposd-serial", "ptas-gap4", "mine", "hypergraph_union_find"
THRESHOLD = Threshold(0.1, 0.001, 1.5, 5, 5, (5, 7, 9), (0.09, 0.11))
FALLING = [Rate(name, "bitflip", d, 0.1, 10**6, 10**6 >> d, 1e-6) for name in SIX for d in (3, 5, 7)]


@pytest.mark.parametrize(
    "draw",
    [
        lambda: report_figure(FALLING, curves=False),
        lambda: report_figure([Rate(name, "a.stim", 0, 0, 1000, 100, 1e-6) for name in SIX]),
        lambda: lambda_figure(FALLING, None),
        lambda: fits_figure([Fit("bitflip", name, 0.1, THRESHOLD) for name in SIX], "erasure"),
    ],
    ids=["report", "circuits", "lambda", "thresholds"],
)
def test_six_decoders_have_six_colours_in_every_legend(draw):
    legends = [axes.get_legend() for axes in draw().axes if axes.get_legend()]
    (colours,) = {tuple(line.get_color() for line in key.get_lines()) for key in legends}
    assert len(set(colours)) == 6


def test_past_the_colours_no_two_decoders_share_a_marker_too():
    styles = decoder_styles(f"mine-{index}" for index in range(88))
    assert len({(style["color"], style["marker"]) for style in styles.values()}) == 88


def test_one_decoder_has_another_line_under_each_noise():
    figure = fits_figure([Fit(f"noise {index}", "ptas", 0.1, THRESHOLD) for index in range(6)], "erasure")
    assert len({str(line._unscaled_dash_pattern) for line in figure.axes[0].get_legend().get_lines()}) == 6


def test_mwpf_is_shown_with_its_cap():
    labels = [text for text in texts(report_figure(lone_points("mw_parity_factor"))) if "mw_" in text]
    assert labels == ["mw_parity_factor\n(default cluster cap)"] * 2  # legend and title


def test_only_a_good_fit_puts_a_threshold_on_the_plot():
    def panel(drift):
        rates = []
        for d in (5, 9, 13, 17):
            for p in np.linspace(0.085, 0.115, 7):
                rate = special.expit(-2 + 8 * (p - 0.1 + drift / d**2) * d**0.67)
                rates.append(Rate("ptas", "bitflip", d, p, 10**6, round(10**6 * rate), 1e-6))
        axes = next(each for each in report_figure(rates).axes if each.get_title() == "ptas")
        return axes.texts[0].get_text(), len(axes.patches), sum(x.get_linestyle() == "--" for x in axes.lines)

    note, bands, lines = panel(drift=0)
    assert (note[:15], bands, lines) == ("threshold 10.00", 1, 1)
    assert panel(drift=0.4) == ("no threshold: the fit is poor", 0, 0)
