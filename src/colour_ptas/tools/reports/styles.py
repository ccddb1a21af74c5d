"""How a decoder looks and is labelled. A name keeps its look from plot to plot, unless two would clash."""

import itertools
import zlib
from collections import Counter
from collections.abc import Iterable
from typing import Any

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
