"""Run `sinter collect` with these decoders registered. Every flag is sinter's."""

import argparse
import contextlib
import csv
import importlib.metadata
import os
import sys
import tempfile
import warnings

import sinter
import stim

from colour_ptas.tools.cli import collect_workers, files, watchdog
from colour_ptas.tools.cli.collect_workers import supervise
from colour_ptas.tools.cli.messages import explain, naming
from colour_ptas.tools.decoders.caveats import warn_of_caveats
from colour_ptas.tools.points.grid import sinter_model
from colour_ptas.tools.points.task_ids import portable_text
from colour_ptas.tools.results.ledger import Results, read_results
from colour_ptas.tools.results.rows import SINTER_CSV, format_row

PASSES_ON = True
MAX_MESSAGE = 1000  # some of sinter's messages hold a whole circuit
COUNT_FLAGS = "count_detection_events", "count_observable_error_combos"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --circuits FILE ... --decoders NAME ... --max_shots N [sinter's other flags]"
    parser.epilog = "`sinter collect --help` explains the rest: --max_errors, --processes and so on."
    parser.add_argument("--circuits", nargs="+", required=True, metavar="FILE", help="circuits to sample")
    parser.add_argument(
        "--decoders",
        nargs="+",
        required=True,
        metavar="NAME",
        help=f"{', '.join(collect_workers.decoders())}, sinter's own, or yours",
    )
    parser.add_argument("--max_shots", type=int, required=True, metavar="N", help="shots for each task")
    parser.add_argument(
        "--custom_decoders_module_function",
        nargs="+",
        default=[],
        metavar="MODULE:FUNCTION",
        help="more decoders to register",
    )
    parser.add_argument(
        "--metadata_func",
        default="{'path': path}",
        metavar="EXPRESSION",
        help="'auto' reads file names such as d=5,p=0.1.stim",
    )
    parser.add_argument("--save_resume_filepath", metavar="CSV", help="resume from and append to this file")
    parser.add_argument(
        "--existing_data_filepaths", nargs="*", default=[], metavar="CSV", help="more shots that count"
    )
    for flag in COUNT_FLAGS:
        parser.add_argument(f"--{flag}", action="store_true", help="as in sinter; not with ptas-audit")


def run(args: argparse.Namespace) -> None:
    count_flags = [f"--{flag}" for flag in COUNT_FLAGS if getattr(args, flag)]
    _check_countable(args.decoders, count_flags)
    # sinter reads only plain text and names no file in its errors, so it is given checked copies.
    with tempfile.TemporaryDirectory(prefix="colour-ptas-") as folder:
        watchdog.remove_if_killed(folder)
        circuits = {_copy(_circuit_text(path, args.decoders), folder): path for path in args.circuits}
        earlier = [_copy(_totals_text(path), folder) for path in args.existing_data_filepaths]
        words = ["--circuits", *circuits, "--existing_data_filepaths", *earlier]
        words += ["--decoders", *args.decoders, f"--max_shots={args.max_shots}", *count_flags]
        words += ["--metadata_func", _with_original_paths(args.metadata_func, circuits)]
        words += ["--custom_decoders_module_function", f"{collect_workers.__name__}:decoders"]
        words += args.custom_decoders_module_function
        if args.save_resume_filepath is not None:
            files.check_not_an_input(args.save_resume_filepath, *args.circuits, *args.existing_data_filepaths)
            _check_appendable(args.save_resume_filepath)
            words += [f"--save_resume_filepath={args.save_resume_filepath}"]
        if not sys.stderr.isatty():
            words += ["--quiet"]
        sinter_main = importlib.metadata.distribution("sinter").entry_points["sinter"].load()
        try:
            supervise(lambda: sinter_main(command_line_args=["collect", *args.others, *words]))
        except OSError:
            raise
        except Exception as error:  # sinter runs the user's own expressions and modules
            raise ValueError(_explain_failure(error, circuits)) from error


def _check_countable(names: list[str], count_flags: list[str]) -> None:
    ours = collect_workers.decoders()
    samplers = [name for name in names if isinstance(ours.get(name), sinter.Sampler)]
    if samplers and count_flags:
        raise ValueError(
            f"{samplers[0]} takes its own shots, so sinter cannot apply {' or '.join(count_flags)} to it. "
            f"Use ptas for those counts, and collect {samplers[0]} in a run of its own."
        )


def _copy(text: str, folder: str) -> str:
    # sinter opens files in the locale's encoding.
    with tempfile.NamedTemporaryFile("w", dir=folder, errors="replace", delete=False) as file:
        file.write(text)
    return file.name


def _circuit_text(path: str, decoders: list[str]) -> str:
    text = files.read_stim_text(path)
    circuit = files.parse(stim.Circuit, text, path)
    # A large circuit's model takes long to derive, and only PyMatching's caveat needs it.
    dem = files.error_model(circuit, path, sinter_model) if "pymatching" in decoders else None
    for name in decoders:
        warn_of_caveats(name, circuit, dem)
    return text


def _read_csv(path: str) -> Results:
    text = files.read_text(path)
    with naming(path):
        return read_results(text, SINTER_CSV)


def _totals_text(path: str) -> str:
    results = _read_csv(path)
    if results.torn.strip():
        warnings.warn(f"{path}: The last row is unfinished, and is not counted.", stacklevel=1)
    return sinter.CSV_HEADER + "\n" + "".join(map(format_row, results.totals.values()))


def _check_appendable(path: str) -> None:
    """sinter appends to the file itself, so a copy will not do."""
    if not os.path.isfile(path):
        return
    if _read_csv(path).appendable:
        with open(path, "rb") as file, contextlib.suppress(ValueError, TypeError, csv.Error):
            sinter.read_stats_from_csv_files(path)
            file.seek(-1, os.SEEK_END)
            if file.read() in b"\r\n":
                return
    raise ValueError(
        f"{path}: sinter cannot append to this file. It must be as sinter wrote it: in UTF-8 with no "
        "byte-order mark, and ending with a whole row and a newline. "
        "Give it as --existing_data_filepaths, and save to a new file."
    )


def _with_original_paths(expression: str, circuits: dict[str, str]) -> str:
    """Wrap ``--metadata_func`` so that ``path`` is the user's file and not its copy."""
    if expression == "auto":
        expression = "sinter.comma_separated_key_values(path)"
    try:
        compile(expression.strip(), "--metadata_func", "eval")
    except SyntaxError as error:
        raise ValueError(f"--metadata_func is not a Python expression: {error.msg}.") from None
    return f"(lambda path: ({expression}\n))({circuits!r}[path])"


def _explain_failure(error: Exception, circuits: dict[str, str]) -> str:
    """sinter wraps a worker's exception in one whose text is a traceback, and does not say which file."""
    cause = error.__cause__ if str(error).startswith("Worker failed") and error.__cause__ else error
    if isinstance(cause, collect_workers.Refusal):
        decoder, dem, reason = cause.args
        paths = (path for copy, path in circuits.items() if _has_model(stim.Circuit.from_file(copy), dem))
        return f"{next(paths, 'A circuit')}: {decoder} cannot decode this circuit. {reason}"
    if cause is not error:
        for copy, path in circuits.items():
            files.error_model(stim.Circuit.from_file(copy), path)
    text = explain(cause) if isinstance(cause, ValueError) else f"{type(cause).__name__}: {cause}"
    return f"sinter stopped. {text[:MAX_MESSAGE]}"


def _has_model(circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> bool:
    """Say whether sinter could have derived this model from the circuit."""
    if circuit.num_detectors == dem.num_detectors:
        with contextlib.suppress(ValueError):
            # Pickling rounded the circuit on its way to a worker, and perhaps the model on its way back.
            return portable_text(sinter_model(stim.Circuit(str(circuit)))) == portable_text(dem)
    return False
