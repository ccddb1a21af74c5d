import numpy as np
from matplotlib.text import Text
from scipy import special

import colour_ptas
from colour_ptas.tools.reports.plots import report_figure
from colour_ptas.tools.reports.rates import Rate
from colour_ptas.tools.reports.styles import decoder_style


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
    assert len({decoder_style(name)["color"] for name in names}) == len(names)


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
