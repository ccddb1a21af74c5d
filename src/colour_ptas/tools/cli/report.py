"""Turn results into tables of rates, times and worst cases, fits of thresholds and Lambda, and a plot."""

import argparse
import contextlib
import os
import sys
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from colour_ptas.circuits import noise_name
from colour_ptas.runtime.wording import counted
from colour_ptas.tools.cli.files import check_not_an_input, input_name, read_text, replacing
from colour_ptas.tools.cli.messages import naming, print_text, say
from colour_ptas.tools.reports.notes import report_notes
from colour_ptas.tools.reports.rates import (
    NO_DISTANCE,
    Row,
    gather,
    point_of,
    split_earlier,
    split_unplaced,
    split_weighted,
)
from colour_ptas.tools.results.reader import Results, add_up, read_results
from colour_ptas.tools.results.records import RECORDS, WorstCaseRecord
from colour_ptas.tools.results.rows import SINTER_CSV

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_FORMATS = ("png", "pdf", "svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="from `sweep`, `estimate`, `worst_case` or `sinter collect`; - is standard input",
    )
    parser.add_argument("--out", metavar="PLOT", help="write the plot to this .png, .pdf or .svg file")
    parser.add_argument("--decoders", nargs="+", metavar="NAME", help="report only these decoders")
    parser.add_argument("--noise", nargs="+", metavar="NAME", help="report only these noises")
    parser.add_argument("--distances", nargs="+", type=int, metavar="D", help="report only these distances")
    parser.add_argument(
        "--p_range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="report only this range of p"
    )
    parser.add_argument(
        "--time_at",
        type=float,
        metavar="P",
        help="compare times at this p (default: the lowest at which most points have 10 failures)",
    )
    parser.add_argument(
        "--per_round", action="store_true", help="show failures per round, from the metadata r or rounds"
    )
    parser.add_argument("--no_curves", action="store_true", help="plot no panel for each decoder")
    _add_target_flag(parser)
    only = parser.add_mutually_exclusive_group()
    only.add_argument(
        "--only_lambda",
        action="store_true",
        help="report only Lambda, and plot only the rates against the distance",
    )
    only.add_argument(
        "--threshold_against",
        metavar="TERM",
        help="report only the thresholds, against this term of the metadata, such as erasure, dead or bias",
    )


def run(args: argparse.Namespace) -> None:
    if args.out is not None:
        check_plot_path(args.out, *args.files)
    stats = _read(args.files)
    selections = (
        ("decoders", "decoder", args.decoders),
        ("noise", "noise", _as_rows_spell(args.noise or [], stats)),
        ("distances", "distance", args.distances),
    )
    for flag, field, wanted in selections:
        if wanted:
            stats = _select(stats, flag, field, wanted)
    if args.p_range:
        low, high = args.p_range
        placed = [row for row in stats if point_of(row).distance != NO_DISTANCE]
        if not (stats := [row for row in placed if low <= point_of(row).p <= high]):
            raise ValueError(f"No row has a p from {low:g} to {high:g}. Widen --p_range.")
    if args.threshold_against is None:
        show_report(
            stats,
            args.out,
            time_at=args.time_at,
            curves=not args.no_curves,
            per_round=args.per_round,
            target_rate=args.target_rate,
            only_lambda=args.only_lambda,
        )
    else:
        _show_thresholds(stats, args.out, args.threshold_against)
    if args.out is None and sys.stderr.isatty():
        say("Add --out PLOT.png for the plot.")


def add_report_flag(parser: argparse.ArgumentParser) -> None:
    """For a command that can end with the report on its ``--out``."""
    parser.add_argument("--report", metavar="PLOT", help="plot the report to this file")
    _add_target_flag(parser)


def _add_target_flag(parser: argparse.ArgumentParser) -> None:
    text = "give the distance and the qubits that each decoder needs for this failure rate, such as 1e-12"
    parser.add_argument("--target_rate", type=_rate, metavar="RATE", help=text)


def _rate(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a number above 0 and below 1, not {text!r}")


def check_report_flag(args: argparse.Namespace) -> None:
    if args.report is not None:
        check_plot_path(args.report, args.out, *args.circuits or ())


def show_report(
    stats: Iterable[Row],
    plot: str | None,
    *,
    time_at: float | None = None,
    curves: bool = True,
    per_round: bool = False,
    outdated: Collection[str] = (),
    target_rate: float | None = None,
    only_lambda: bool = False,
) -> None:
    """Print the tables, and write the plot if it has a path. Rows with ``outdated`` ids are set apart."""
    # Imported here, so that a sweep does not wait for SciPy and Matplotlib before it starts.
    from colour_ptas.tools.reports.table import (
        earlier_text,
        lambda_text,
        report_text,
        worst_case_text,
        wrapped,
    )

    stats, earlier = split_earlier(stats, outdated)
    rates = gather(stats, per_round=per_round)
    searches = [row for row in stats if isinstance(row, WorstCaseRecord)]
    if not rates and not searches:
        raise ValueError("There are no shots to report on.")
    if not rates and plot is not None:
        raise ValueError("Worst cases have no plot. To see one, use colour-ptas draw --worst_case.")
    if time_at is not None and time_at not in (
        probabilities := {rate.p for rate in split_unplaced(split_weighted(rates)[0])[0]}
    ):
        raise ValueError(f"No point has --time_at {time_at:g}. There are {_listed(probabilities)}.")
    notes = list(map(wrapped, report_notes(stats)))
    if only_lambda:
        parts = [lambda_text(rates, target_rate)]
    else:
        parts = [
            report_text(rates, time_at, target_rate),
            worst_case_text(searches),
            earlier_text(earlier, per_round=per_round),
        ]
    print_text("\n\n".join(filter(None, [*parts, *notes])))
    if plot is not None:
        from colour_ptas.tools.reports.plots import lambda_figure, report_figure

        if only_lambda:
            _save(lambda_figure(rates, target_rate), plot, notes)
        else:
            _save(report_figure(rates, time_at=time_at, curves=curves, target_rate=target_rate), plot, notes)


def _show_thresholds(stats: list[Row], plot: str | None, term: str) -> None:
    from colour_ptas.tools.reports.table import wrapped
    from colour_ptas.tools.reports.threshold_curves import fits_against, fits_figure, fits_text

    stats = split_earlier(stats)[0]
    fits, notes = fits_against(stats, term), list(map(wrapped, report_notes(stats)))
    print_text("\n\n".join([fits_text(fits, term), *notes]))
    if plot is not None:
        _save(fits_figure(fits, term), plot, notes)


def _save(figure: "Figure", plot: str, notes: list[str]) -> None:
    """A picture is copied without the tables, so the notes join its key."""
    figure.supxlabel("\n".join([figure.get_supxlabel(), *notes]), fontsize="small", color="0.3")
    with replacing(plot) as file:
        figure.savefig(file, format=_format(plot), dpi=110)
    sys.stdout.flush()
    say(f"The plot is in {plot}.")


def check_plot_path(path: str, *inputs: str) -> None:
    """Refuse a plot that could not be written, before any work is done for it."""
    if _format(path) not in PLOT_FORMATS:
        raise ValueError(f"The plot's name must end in .png, .pdf or .svg, but it is {path!r}.")
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise ValueError(f"{path}: The folder {folder} does not exist.")
    if os.path.isdir(target):
        raise ValueError(f"{path}: This is a folder. Give the plot a file name.")
    if not os.access(folder, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise ValueError(f"{path}: Permission denied.")
    if target in map(os.path.realpath, inputs):
        raise ValueError(f"{path}: This holds the results too. Write the plot to another file.")
    check_not_an_input(path, *inputs)


def _read(paths: list[str]) -> list[Row]:
    files: list[tuple[str, Results]] = []
    for path in paths:
        name, text = input_name(path), read_text(path)
        with naming(name):
            results = read_results(text)
            for earlier, other in files:
                if _would_count_twice(results, other):
                    raise ValueError(f"It holds the same results as {earlier}, which would count twice.")
        if results.torn.strip():
            say(f"warning: {name}: The last line is unfinished, and is left out.")
        files.append((name, results))
    batches, lines = [], 0
    for file_format in SINTER_CSV, RECORDS:
        sections = [rows for _, file in files if file.file_format is file_format for rows in file.sections]
        batches += file_format.without_repeats(sections)
        lines += sum(map(len, sections))
    if not batches:
        raise ValueError(f"{', '.join(name for name, _ in files)}: There are no rows under the header.")
    if repeats := lines - len(batches):
        say(f"warning: Repeated batches are counted once, which leaves out {counted(repeats, 'line')}.")
    return add_up(batches)


def _would_count_twice(results: Results, other: Results) -> bool:
    """Equal totals from other rows, as `sinter combine` writes them, show no repeated batch to leave out."""
    if results.file_format is not SINTER_CSV or not results.totals or results.totals != other.totals:
        return False
    return not any(section in other.sections for section in results.sections if section)


def _as_rows_spell(noises: list[str], stats: list[Row]) -> list[str]:
    """Let a name that no row has stand for its other spelling."""
    stored = {point_of(row).noise for row in stats}
    by_our_spelling = {noise_name(noise): noise for noise in sorted(stored)}
    return [noise if noise in stored else by_our_spelling.get(noise_name(noise), noise) for noise in noises]


def _select(stats: list[Row], flag: str, field: str, wanted: Collection[object]) -> list[Row]:
    values = [getattr(point_of(row), field) for row in stats]
    if absent := set(wanted) - set(values):
        known = _listed(set(values) - {NO_DISTANCE})
        raise ValueError(f"No row has --{flag} {_listed(absent)}. There are {known}.")
    return [row for row, value in zip(stats, values, strict=True) if value in wanted]


def _listed(values: Iterable[object]) -> str:
    return ", ".join(map(str, sorted(set(values)))) or "none"  # type: ignore[type-var]


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()
