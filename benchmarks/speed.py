"""Time whole decoding calls beside the peers, on one core: a table of points, then a grid of d and p."""

import argparse
import functools
import types
import warnings
from collections.abc import Iterator

import numpy as np
from harness import BATCH, PICTURES, RESULTS, Code, compiled, load, save, time_decoders, use_one_core
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from colour_ptas import Decoder, PtasDecoder, UnprovedWarning

# Timed in every row, so that a slower peer can never stand in for it.
FASTEST_PEER = "chromobius"
# The code, our decoder, and any slow peers.
TABLE = [
    (Code("bitflip", 11, 0.05), "ptas", ()),
    (Code("bitflip", 21, 0.001), "ptas", ()),
    (Code("bitflip", 21, 0.05), "ptas", ()),
    (Code("bitflip", 21, 0.1), "ptas-ml", ()),
    (Code("bitflip", 25, 0.05), "ptas", ()),
    (Code("bitflip", 31, 0.01), "ptas", ()),
    (Code("bitflip", 31, 0.05), "ptas", ("tesseract-short-beam",)),
    (Code("bitflip", 35, 0.02), "ptas", ()),
    (Code("bitflip", 35, 0.05), "ptas", ()),
    (Code("bitflip", 51, 0.001), "ptas", ()),
    (Code("bitflip", 51, 0.02), "ptas", ()),
    (Code("bitflip", 51, 0.05), "ptas", ("mw_parity_factor",)),
    (Code("bitflip", 51, 0.07), "ptas", ("mw_parity_factor",)),
    (Code("bitflip", 51, 0.09), "ptas", ("mw_parity_factor",)),
    (Code("bitflip", 101, 0.001), "ptas", ()),
    (Code("bitflip", 101, 0.05), "ptas", ("mw_parity_factor",)),
    (Code("bitflip", 101, 0.1), "ptas", ()),
    (Code("depolarising", 17, 0.05), "ptas", ()),
    (Code("depolarising", 17, 0.1), "ptas", ()),
    (Code("depolarising", 19, 0.001), "ptas", ()),
    (Code("depolarising", 21, 0.05), "ptas", ()),
    (Code("depolarising", 21, 0.1), "ptas", ("tesseract-short-beam",)),
    *((Code("depolarising", d, p), "ptas", ()) for d in (29, 31, 51, 101) for p in (0.01, 0.02, 0.05)),
    (Code("depolarising", 31, 0.15), "ptas", ()),
]
GRID_DISTANCES = {"bitflip": (11, 21, 27, 31, 35, 51, 101), "depolarising": (13, 17, 19, 29, 41, 51, 101)}
GRID_PROBABILITIES = (0.0001, 0.001, 0.01, 0.02, 0.05, 0.07, 0.09)
GRID = [
    Code(noise, d, p)
    for noise, distances in GRID_DISTANCES.items()
    for d in distances
    for p in GRID_PROBABILITIES
]
GRID_SECONDS = 0.3
GAP_CODES = [
    *(Code("bitflip", d, p) for d, p in [(25, 0.05), (51, 0.02), (51, 0.05), (51, 0.09)]),
    *(Code("depolarising", d, p) for d, p in [(13, 0.05), (13, 0.15), (21, 0.1)]),
]
# The colours end at this ratio and at its inverse.
FULL_COLOUR = 30

Row = dict[str, object]


def measure(code: Code, name: str, slow_peers: tuple[str, ...], seconds: float) -> Iterator[Row]:
    """Yield a row for each peer. Our decoder is timed once, in turn with them all."""
    peer_names = [FASTEST_PEER, *slow_peers]
    decoders = {each: compiled(each, code) for each in [name, *peer_names]}
    # After a warning, ptas runs no prover. So one batch goes first, and the row says whether it warned.
    first = code.circuit().compile_detector_sampler(seed=0).sample(BATCH, bit_packed=True)
    with warnings.catch_warnings(record=True, action="always", category=UnprovedWarning) as warned:
        decoders[name].decode_shots_bit_packed(bit_packed_detection_event_data=first)
        warned_at_once = bool(warned)
        ours, *peers = time_decoders(decoders, code, seconds, whole_batches=[FASTEST_PEER])
    for peer_name, peer in zip(peer_names, peers, strict=True):
        yield code._asdict() | {
            "decoder": name,
            "proofs": "none" if warned_at_once else "until a warning" if warned else "all",
            "peer": peer_name,
            "microseconds": ours.microseconds,
            "peer_microseconds": peer.microseconds,
            "speedup": peer.microseconds / ours.microseconds,
            "shots": ours.shots,
            "failures": ours.failures,
            "peer_shots": peer.shots,
            "peer_failures": peer.failures,
        }


def code_of(row: Row) -> Code:
    return Code(str(row["noise"]), int(str(row["d"])), float(str(row["p"])))


def saved(name: str) -> list[Row]:
    return [dict(row) for row in load(name)] if (RESULTS / f"{name}.csv").exists() else []


def table(seconds: float, with_slow_peers: bool, done: list[Row]) -> Iterator[Row]:
    for code, name, slow_peers in TABLE:
        rows = [row for row in done if (code_of(row), row["decoder"]) == (code, name)]
        yield from rows or measure(code, name, slow_peers if with_slow_peers else (), seconds)


def grid(done: list[Row]) -> Iterator[Row]:
    known = {code_of(row): row for row in done if (row["decoder"], row["peer"]) == ("ptas", FASTEST_PEER)}
    for code in GRID:
        yield from [known[code]] if code in known else measure(code, "ptas", (), GRID_SECONDS)


def post_selection(seconds: float) -> Iterator[Row]:
    """Time a decoder with ``min_gap`` beside `Decoder.complementary_gap` alone, on the same shots."""
    for code in GAP_CODES:
        dem = code.circuit().detector_error_model()
        gap = functools.partial(
            Decoder.from_detector_error_model(dem).complementary_gap, bit_packed_shots=True, exact=False
        )
        decoders = {
            "ptas-gap": PtasDecoder(min_gap=4).compile_decoder_for_dem(dem=dem),
            "ptas-gap-alone": types.SimpleNamespace(
                decode_shots_bit_packed=lambda bit_packed_detection_event_data, gap=gap: gap(
                    bit_packed_detection_event_data
                )[:, None]
            ),
        }
        # As in the table, one batch goes first, and it may end the proofs with a warning.
        first = code.circuit().compile_detector_sampler(seed=0).sample(BATCH, bit_packed=True)
        decoders["ptas-gap"].decode_shots_bit_packed(bit_packed_detection_event_data=first)
        both, alone = time_decoders(decoders, code, seconds)
        yield code._asdict() | {
            "microseconds": both.microseconds,
            "over_gap_alone": both.microseconds / alone.microseconds,
        }


def plot(rows: list[Row]) -> Figure:
    speedups = {code_of(row): float(str(row["speedup"])) for row in rows}
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, width_ratios=list(map(len, GRID_DISTANCES.values())))
    for ax, (noise, distances) in zip(panels, GRID_DISTANCES.items(), strict=True):
        cells = np.array(
            [[speedups.get(Code(noise, d, p), np.nan) for d in distances] for p in GRID_PROBABILITIES]
        )
        image = ax.imshow(
            cells, cmap="RdBu", norm=LogNorm(1 / FULL_COLOUR, FULL_COLOUR), origin="lower", aspect="auto"
        )
        for (y, x), ratio in np.ndenumerate(cells):
            lost, dark = ratio < 1, max(ratio, 1 / ratio) > FULL_COLOUR**0.6
            style = {"color": "white" if dark else "black", "weight": "bold" if lost else "normal"}
            ax.text(x, y, _label(ratio), ha="center", va="center", **style)
            if lost:  # a narrow loss is almost white
                ax.add_patch(Rectangle((x - 0.46, y - 0.44), 0.92, 0.88, fill=False, edgecolor="darkred"))
        ax.set_xticks(range(len(distances)), map(str, distances))
        ax.set(title=noise, xlabel="d")
    panels[0].set_yticks(range(len(GRID_PROBABILITIES)), map(str, GRID_PROBABILITIES))
    panels[0].set_ylabel("p")
    figure.colorbar(image, ax=panels, ticks=[0.1, 0.3, 1, 3, 10], format="%g", extend="both")
    figure.suptitle("Speed of ptas over Chromobius's. In the boxed cells, Chromobius is faster.")
    return figure


def _label(ratio: float) -> str:
    if np.isnan(ratio):
        return "not run"
    # A loss must not be rounded up to 1.
    return f"{min(ratio, 0.99):.2g}" if ratio < 1 else f"{ratio:.{int(ratio < 10)}f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["table", "grid", "plot", "gaps"])
    parser.add_argument("--seconds", type=float, default=3, help="for each decoder in the table (default: 3)")
    parser.add_argument("--no-slow-peers", action="store_true", help="time Chromobius alone beside ours")
    parser.add_argument("--resume", action="store_true", help="keep the points that the CSVs already hold")
    args = parser.parse_args()
    if not 0 < args.seconds < np.inf:
        parser.error("--seconds must be a positive number")
    use_one_core()
    if args.only in (None, "table"):
        done = saved("speed") if args.resume else []
        save("speed", table(args.seconds, not args.no_slow_peers, done), timed=True)
    if args.only in (None, "grid"):
        # A cell that the table has just timed is not timed again.
        done = saved("speed-grid") if args.resume else []
        save("speed-grid", grid(done + (saved("speed") if args.resume or not args.only else [])), timed=True)
    if args.only in (None, "gaps"):
        save("speed-gaps", post_selection(args.seconds), timed=True)
    if args.only in (None, "grid", "plot"):
        plot([dict(row) for row in load("speed-grid")]).savefig(PICTURES / "speed.png", dpi=90)
