"""Where a report goes beside its text: a plot, in a given size and style, and tables as CSV."""

import argparse
import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from colour_ptas.tools.cli.files import check_names_a_folder, check_not_an_input, read_text, replacing
from colour_ptas.tools.cli.messages import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_FORMATS = ("png", "pdf", "svg")
TABLES = ("rates", "thresholds", "lambda", "comparisons")
_LEAST_INCHES, _MOST_INCHES = 1.5, 50
# Type 42 is TrueType. Journals refuse Matplotlib's default, which is Type 3.
_DEFAULT_STYLE: dict[Any, Any] = {"pdf.fonttype": 42, "savefig.dpi": 110}
_PRINT_DPI = 300  # for a panel by itself


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="PLOT", help="write the plot to this .png, .pdf or .svg file")
    parser.add_argument(
        "--size", nargs=2, type=float, metavar=("WIDTH", "HEIGHT"), help="of the plot, in inches"
    )
    parser.add_argument(
        "--style", metavar="SHEET", help="a Matplotlib style sheet: a file, or a built-in name"
    )
    parser.add_argument("--tables", metavar="FOLDER", help="write the rates and fits there, as CSV files")


class Output(NamedTuple):
    plot: str | None = None
    size: Sequence[float] | None = None
    style: Mapping[Any, Any] = {}
    tables: str | None = None

    @classmethod
    def checked(cls, args: argparse.Namespace) -> "Output":
        for flag in "size", "style", "panel":
            if args.out is None and getattr(args, flag) is not None:
                raise ValueError(f"--{flag} has no effect without --out.")
        if args.out is not None:
            check_plot_path(args.out, *args.files)
        if args.size and not all(_LEAST_INCHES <= side <= _MOST_INCHES for side in args.size):
            raise ValueError(f"--size takes inches, from {_LEAST_INCHES} to {_MOST_INCHES}.")
        if args.tables is not None:
            check_names_a_folder("--tables", args.tables)
            for name in TABLES:
                check_not_an_input(os.path.join(args.tables, f"{name}.csv"), *args.files)
        style: dict[str, Any] = {"savefig.dpi": _PRINT_DPI} if args.panel else {}
        return cls(
            args.out, args.size, style | ({} if args.style is None else _read_style(args.style)), args.tables
        )

    def save_plot(self, draw: Callable[[], "Figure"], notes: list[str]) -> None:
        """A picture is copied without the tables, so the notes join its key."""
        if self.plot is None:
            return
        import matplotlib

        with matplotlib.rc_context(_DEFAULT_STYLE | dict(self.style)), replacing(self.plot) as file:
            figure = draw()
            if self.size:
                figure.set_size_inches(self.size[0], self.size[1])
            if notes:
                key = "\n".join(filter(None, [*notes, figure.get_supxlabel()]))
                figure.supxlabel(key, fontsize="small", color="0.3", wrap=True)
            try:
                figure.savefig(file, format=_format(self.plot))
            except RuntimeError as error:  # A style sheet can ask for LaTeX, which may be missing.
                raise ValueError(
                    f"Matplotlib could not draw the plot: {str(error).splitlines()[0]}"
                ) from None
        sys.stdout.flush()
        say(f"The plot is in {self.plot}.")

    def save_tables(self, tables: Mapping[str, Iterable[dict[str, object]]]) -> None:
        """A table with no rows gets no file."""
        if self.tables is None:
            return
        from colour_ptas.tools.reports.spreadsheets import csv_text

        os.makedirs(self.tables, exist_ok=True)
        written = []
        for name, lines in tables.items():
            if rows := list(lines):
                with replacing(os.path.join(self.tables, f"{name}.csv")) as file:
                    file.write(csv_text(rows).encode())
                written.append(f"{name}.csv")
        sys.stdout.flush()
        say(
            f"The tables are in {self.tables}: {', '.join(written) or 'none, since these results have none'}."
        )


def _read_style(sheet: str) -> dict[str, Any]:
    """Matplotlib's own reader would fetch an address, and only logs a bad line."""
    import tempfile

    import matplotlib.style

    if sheet in matplotlib.style.library and not os.path.exists(sheet):
        return {str(key): value for key, value in matplotlib.style.library[sheet].items()}
    with tempfile.TemporaryDirectory() as folder, _logged("matplotlib") as complaints:
        # The copy is in UTF-8, whatever the user's editor saved.
        with open(copy := os.path.join(folder, "sheet"), "w", encoding="utf-8") as file:
            file.write(read_text(sheet))
        style = matplotlib.rc_params_from_file(copy, use_default_template=False)
    if complaints:
        complaint = complaints[0].strip().splitlines()[0]
        raise ValueError(f"This is no style sheet for Matplotlib. {complaint.replace(copy, sheet)}")
    return {str(key): value for key, value in style.items() if key != "backend"}


@contextlib.contextmanager
def _logged(name: str) -> Iterator[list[str]]:
    """Hold back what a logger says, and list it."""
    messages: list[str] = []

    def hold_back(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    logging.getLogger(name).addFilter(hold_back)
    try:
        yield messages
    finally:
        logging.getLogger(name).removeFilter(hold_back)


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


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()
