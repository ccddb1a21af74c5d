"""Turn results into tables of rates, times and worst cases, fits of thresholds and Lambda, and a plot."""

import argparse
import contextlib
import sys
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

from colour_ptas.circuits import noise_name
from colour_ptas.runtime.wording import counted
from colour_ptas.tools.cli import report_output
from colour_ptas.tools.cli.files import input_name, read_text
from colour_ptas.tools.cli.messages import naming, print_text, say
from colour_ptas.tools.cli.report_output import TABLES, Output, check_plot_path
from colour_ptas.tools.reports.along import along, term_or_default
from colour_ptas.tools.reports.rates import (
    NO_DISTANCE,
    Row,
    gather,
    point_of,
    split_earlier,
    split_unplaced,
    split_weighted,
)
from colour_ptas.tools.reports.table import report_notes
from colour_ptas.tools.results.ledger import Results, add_up, read_results
from colour_ptas.tools.results.records import RECORDS, CompareRecord, WorstCaseRecord
from colour_ptas.tools.results.rows import SINTER_CSV

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANELS = ("decoders", "time", "threshold", "lambda")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="from `sweep`, `compare`, `estimate`, `worst_case` or `sinter collect`; - is standard input",
    )
    report_output.add_arguments(parser)
    parser.add_argument("--decoders", nargs="+", metavar="NAME", help="report only these decoders")
    parser.add_argument("--noise", nargs="+", metavar="NAME", help="report only these noises")
    parser.add_argument("--distances", nargs="+", type=int, metavar="D", help="report only these distances")
    parser.add_argument(
        "--where", nargs="+", default=[], metavar="TERM=VALUE", help="report only the rows with these terms"
    )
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
    parser.add_argument(
        "--along",
        metavar="TERM",
        help="fit and plot along this rate, such as erasure (default: p, or else the one rate that varies)",
    )
    _add_target_flag(parser)
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--panel", choices=PANELS, help="plot only this panel, as a figure for a paper")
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
    if args.along is not None and args.threshold_against is not None:
        raise ValueError("--threshold_against fits along p, so it takes no --along.")
    output, stats = Output.checked(args), _read(args.files)
    for condition in args.where:
        stats = _where(stats, condition)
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
            output,
            time_at=args.time_at,
            curves=not args.no_curves,
            per_round=args.per_round,
            target_rate=args.target_rate,
            only_lambda=args.only_lambda,
            panel=args.panel,
            axis=args.along,
        )
    else:
        _show_thresholds(stats, output, args.threshold_against)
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
    rows: Iterable[Row | CompareRecord],
    output: Output,
    *,
    time_at: float | None = None,
    curves: bool = True,
    per_round: bool = False,
    outdated: Collection[str] = (),
    target_rate: float | None = None,
    only_lambda: bool = False,
    panel: str | None = None,
    axis: str | None = None,
) -> None:
    """Print the tables, and write the rest of the output. Rows with ``outdated`` ids are set apart."""
    # Imported here, so that a sweep does not wait for SciPy and Matplotlib before it starts.
    from colour_ptas.tools.reports import comparison_table, spreadsheets, table

    rows = list(rows)
    compared = [row for row in rows if isinstance(row, CompareRecord)]
    stats, earlier = split_earlier([row for row in rows if not isinstance(row, CompareRecord)], outdated)
    searches = [row for row in stats if isinstance(row, WorstCaseRecord)]
    sampled = [row for row in stats if not isinstance(row, WorstCaseRecord)]
    rates = gather(along(sampled, axis), per_round=per_round)
    if not (rates or searches or compared):
        raise ValueError("There are no shots to report on.")
    if not rates and output.plot is not None:
        raise ValueError(
            "Worst cases have no plot. To see one, use colour-ptas draw --worst_case."
            if searches
            else "Comparisons have no plot. For their numbers, use --tables."
        )
    if time_at is not None and time_at not in (
        probabilities := {rate.p for rate in split_unplaced(split_weighted(rates)[0])[0]}
    ):
        raise ValueError(f"No point has --time_at {time_at:g}. There are {_listed(probabilities)}.")
    notes = list(map(table.wrapped, report_notes(stats)))
    if only_lambda:
        parts = [table.lambda_text(rates, target_rate)]
    else:
        parts = [
            table.report_text(rates, time_at, target_rate),
            table.worst_case_text(searches),
            comparison_table.stored_text(compared),
            table.earlier_text(earlier, per_round=per_round),
        ]
    print_text("\n\n".join(filter(None, [*parts, *notes])))
    lines = (
        spreadsheets.rate_lines(rates),
        spreadsheets.threshold_lines(rates),
        spreadsheets.lambda_lines(rates, target_rate),
        comparison_table.stored_lines(compared),
    )
    output.save_tables(dict(zip(TABLES, lines, strict=True)))

    def draw() -> "Figure":
        from colour_ptas.tools.reports.plots import lambda_figure, report_figure
        from colour_ptas.tools.reports.single_panel import panel_figure

        if panel:
            return panel_figure(rates, panel, time_at, target_rate)
        if only_lambda:
            return lambda_figure(rates, target_rate)
        return report_figure(rates, time_at=time_at, curves=curves, target_rate=target_rate)

    output.save_plot(draw, notes)


def _show_thresholds(rows: list[Any], output: Output, term: str) -> None:
    from colour_ptas.tools.reports.spreadsheets import threshold_cells
    from colour_ptas.tools.reports.table import wrapped
    from colour_ptas.tools.reports.threshold_curves import fits_against, fits_figure, fits_text

    stats = split_earlier(row for row in rows if not isinstance(row, CompareRecord))[0]
    fits, notes = fits_against(stats, term), list(map(wrapped, report_notes(stats)))
    print_text("\n\n".join([fits_text(fits, term), *notes]))
    lines = (
        {"noise": noise, "decoder": decoder, "term": "p", "against": term, "value": value}
        | threshold_cells(fit)
        for noise, decoder, value, fit in fits
    )
    output.save_tables({"thresholds": lines})
    output.save_plot(lambda: fits_figure(fits, term), notes)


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


def _where(stats: list[Row], condition: str) -> list[Row]:
    """A row that lacks a term has its default, as in erasure=0."""
    term, _, wanted = condition.partition("=")
    values = [term_or_default(row, term) for row in stats]
    spellings: list[object] = [wanted]
    with contextlib.suppress(ValueError):
        spellings.append(float(wanted))
    if not (kept := [row for row, value in zip(stats, values, strict=True) if value in spellings]):
        known = _listed(str(value) for value in values if value is not None)
        raise ValueError(f"No row has --where {condition}. The values of {term} are: {known}.")
    return kept


def _listed(values: Iterable[object]) -> str:
    return ", ".join(map(str, sorted(set(values)))) or "none"  # type: ignore[type-var]
