"""Measure the paper's scheme, on seeded shots.

``restriction`` gives weight and failure rate against M and the number of offsets. ``scaling`` gives work,
time and memory against the distance, and checks every answer against ``ptas``.
"""

import argparse

import numpy as np
import portals_scaling
import scipy.stats
from harness import PICTURES, RESULTS, read_csv, write_csv
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from colour_ptas import Decoder
from colour_ptas.model import parities
from colour_ptas.model.triangle import triangle
from colour_ptas.scheme.parameters import paper_factor
from colour_ptas.scheme.restricted import Domain
from colour_ptas.scheme.search import OffsetSearch

PORTALS = (1, 2, 4, 8)
OFFSETS = (1, 2, 4, 8, 16, 32, 64)


def measure(distance: int, p: float, shots: int, seed: int) -> list[dict[str, object]]:
    """Return one row for the exact minimum, with no M, then one for each M and number of offsets."""
    code = triangle(distance)
    checks, domain = code.check_matrix, Domain.of_triangle(code)
    errors = np.random.default_rng(seed).random((shots, len(code.faces))) < p
    syndromes = parities(checks, errors)
    minimum = Decoder.from_check_matrix(checks).solve_batch(syndromes)
    has_defects = minimum.weight > 0

    def row(portals: int | None, offsets: int) -> dict[str, object]:
        found, factor = minimum, 1.0
        if portals:
            found = Decoder.from_check_matrix(checks, portals=portals, offsets=offsets).solve_batch(syndromes)
            factor = float(OffsetSearch(domain, portals, offsets).factor)
        if not np.array_equal(parities(checks, found.errors), syndromes):
            raise AssertionError(f"M = {portals} with {offsets} offsets gave the wrong syndrome.")
        if (found.lower_bound > minimum.weight).any() or (found.weight > factor * minimum.weight).any():
            raise AssertionError(f"M = {portals} with {offsets} offsets broke a bound.")
        ratios = found.weight[has_defects] / minimum.weight[has_defects]
        return {
            "distance": distance,
            "p": p,
            "shots": shots,
            "seed": seed,
            "portals": portals or "",
            "offsets": offsets or "",
            "failures": int(((found.errors ^ errors)[:, code.side_faces(0)].sum(axis=1) % 2).sum()),
            "mean_ratio": f"{ratios.mean():.5f}",
            "worst_ratio": f"{ratios.max():.5f}",
            "at_minimum": int((found.weight == minimum.weight).sum()),
            "proved": int(found.proved.sum()),
            "guaranteed_factor": f"{factor:.5f}",
            "paper_factor": f"{paper_factor(portals, domain.box.side):.5f}" if portals else "",
        }

    rows = []
    for setting in [(None, 0), *((portals, offsets) for portals in PORTALS for offsets in OFFSETS)]:
        rows.append(row(*setting))
        print(*(f"{name}={value}" for name, value in list(rows[-1].items())[4:]), flush=True)
    return rows


def plot(rows: list[dict[str, str]]) -> Figure:
    exact, *restricted = rows
    shots = int(exact["shots"])
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    mean, worst, failure = figure.subplots(1, 3, sharex=True)
    for index, portals in enumerate(dict.fromkeys(row["portals"] for row in restricted)):
        own = [row for row in restricted if row["portals"] == portals]
        column = {name: np.array([float(row[name]) for row in own]) for name in own[0]}
        offsets, rate = column["offsets"], column["failures"] / shots
        style = {"color": f"C{index}", "marker": "osD^"[index % 4], "markersize": 7 - index}
        mean.plot(offsets, column["mean_ratio"], label=f"M = {portals}", **style)
        worst.plot(offsets, column["worst_ratio"], **style)
        worst.axhline(column["paper_factor"][0], color=style["color"], linestyle="--")
        intervals = [scipy.stats.binomtest(int(n), shots).proportion_ci() for n in column["failures"]]
        failure.errorbar(offsets, rate, abs(np.transpose(intervals) - rate), capsize=2, **style)
    mean.plot([], [], "--", color="grey", label="paper's bound at that M (needs all offsets)")
    mean.axhline(1, color="black", linestyle=":", label="exact minimum")
    worst.axhline(1, color="black", linestyle=":")
    failure.axhline(int(exact["failures"]) / shots, color="black", linestyle=":")
    mean.set(ylabel="mean weight / minimum")
    worst.set(ylabel="worst weight / minimum", yscale="log", yticks=[1, 2, 5, 10, 20, 50])
    worst.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    failure.set(ylabel="failure rate, with 95% interval", ylim=(0, None))
    for ax in (mean, worst, failure):
        ax.set_xscale("log", base=2)
        ax.set_xticks(OFFSETS, [str(count) for count in OFFSETS])
        ax.set_xlabel("offsets")
        ax.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(f"The paper's scheme at distance {exact['distance']}, p = {exact['p']}, {shots:,} shots")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["restriction", "scaling"])
    parser.add_argument("--distance", type=int, default=25)
    parser.add_argument("--p", type=float, default=0.08)
    parser.add_argument("--shots", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot-only", action="store_true", help="draw the CSV that is already there")
    args = parser.parse_args()
    if args.shots < 1 or not 0 < args.p < 0.5:
        parser.error("--shots must be positive, and --p between 0 and 0.5")
    parts = {
        "restriction": ("portals", lambda: measure(args.distance, args.p, args.shots, args.seed), plot),
        "scaling": ("portals-scaling", portals_scaling.measure_all, portals_scaling.plot),
    }
    for name, rows, draw in [parts[args.only]] if args.only else parts.values():
        if not args.plot_only:
            write_csv(RESULTS / f"{name}.csv", rows())
        draw(read_csv(RESULTS / f"{name}.csv")).savefig(PICTURES / f"{name}.png", dpi=90)


if __name__ == "__main__":
    main()
