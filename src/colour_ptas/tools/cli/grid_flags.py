"""The flags that ``sweep`` and the other grids share: which points or circuit files, how long, and where."""

import argparse
import contextlib
import decimal
import json
import math
import pathlib
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sinter
import stim

from colour_ptas.circuits import noise_name
from colour_ptas.tools.cli import decoder_flags, noise_flags
from colour_ptas.tools.cli.decoder_flags import DECODERS, PEERS, chosen_decoders
from colour_ptas.tools.cli.files import check_not_an_input, error_model, input_name, parse, read_stim_text
from colour_ptas.tools.points.grid import NOISES, AnyPoint, FilePoint, grid_points, sinter_model
from colour_ptas.tools.runner.pools import usable_cores

NOISE = ("bitflip",)

MAX_POINTS = 100_000
MAX_PROCESSES_PER_CORE = 8


class Defaults(NamedTuple):
    """``limits`` gives each flag that ends a point its default, and what it counts."""

    distances: tuple[int, ...]
    probabilities: tuple[float, ...]
    limits: dict[str, tuple[int, str]]
    out: str | None  # the file of results, if the command keeps one


def add_arguments(parser: argparse.ArgumentParser, defaults: Defaults) -> None:
    def axis(flag: str, default: tuple[object, ...], what: str, **options: object) -> None:
        shown = " ".join(map(str, default))
        parser.add_argument(flag, nargs="+", default=default, help=f"{what} (default: {shown})", **options)  # type: ignore[arg-type]

    axis("--distances", defaults.distances, "odd code distances", type=int, metavar="D")
    axis(
        "--probabilities",
        defaults.probabilities,
        "error rates per data qubit, or per gate",
        type=float,
        metavar="P",
    )
    axis("--noise", NOISE, "noise models", type=noise_name, choices=NOISES)
    noise_flags.add_arguments(parser)
    parser.add_argument(
        "--circuits",
        nargs="+",
        metavar="FILE",
        help="stim circuits, in place of the grid; a name such as d=5,p=0.001,r=5.stim gives the metadata",
    )
    parser.add_argument(
        "--decoders",
        nargs="+",
        metavar="NAME",
        help="ours, peers', sinter's own or yours "
        f"(default: {' '.join(DECODERS)}; {' '.join(PEERS)} if installed; all of yours)",
    )
    decoder_flags.add_custom_argument(parser)
    for flag, (default, what) in defaults.limits.items():
        text = f"a point is done at this many {what} (default: {default})"
        parser.add_argument(flag, type=_count, default=default, metavar="N", help=text)
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--processes",
        type=lambda text: None if text == "auto" else _count(text),
        metavar="N",
        help="worker processes on this machine (default: auto, one for each core)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at tcp://HOST:PORT")
    if defaults.out:
        text = f"resume from and append to this (default: {defaults.out})"
        parser.add_argument("--out", default=defaults.out, metavar="FILE", help=text)
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def processes(args: argparse.Namespace) -> int:
    """Check where the work is to run, and return the number of local workers."""
    cores = len(usable_cores())
    count: int = args.processes or cores
    if count > MAX_PROCESSES_PER_CORE * cores:
        raise ValueError(f"--processes {count} is far more than the {cores} cores here. Ask for fewer.")
    if args.scheduler is not None and not args.scheduler.strip():
        raise ValueError("--scheduler is empty. Give the address as tcp://HOST:PORT.")
    return count


def points(args: argparse.Namespace) -> Sequence[AnyPoint]:
    origins = chosen_decoders(args.decoders, args.custom_decoders_module_function)
    found = _file_points(args, list(origins)) if args.circuits else _grid_points(args, list(origins))
    return [point._replace(origin=origins[point.decoder]) for point in found]


def _grid_points(args: argparse.Namespace, names: list[str]) -> Sequence[AnyPoint]:
    variants = sum(noise_flags.count_variants(args, noise) for noise in args.noise)
    _check_count(len(names) * len(args.distances) * len(args.probabilities) * variants)
    return grid_points(names, args.noise, args.distances, args.probabilities, noise_flags.variants(args))


def _file_points(args: argparse.Namespace, names: list[str]) -> Sequence[AnyPoint]:
    for flag in ("distances", "probabilities", "noise", *noise_flags.NAMES):
        was_given = isinstance(getattr(args, flag), list)  # The defaults are tuples or None.
        if was_given:
            raise ValueError(f"--circuits takes the place of the grid. Give it or --{flag}, not both.")
    _check_count(len(names) * len(args.circuits))
    if args.out is not None:
        check_not_an_input(args.out, *args.circuits)
    return file_points(names, args.circuits)


def _check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise ValueError(f"The grid has {points:,} points, and the limit is {MAX_POINTS:,}. Split the sweep.")


def _count(text: str) -> int:
    """Read 1000000, 1_000_000 or 1e6."""
    if re.fullmatch(r"\d[\d_]*|\d+(\.\d+)?[eE]\+?\d\d?", text):
        number = decimal.Decimal(text.replace("_", ""))
        if 1 <= number <= 10**15 and number == int(number):
            return int(number)
    raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 1e15, not {text!r}")


def file_points(decoders: Sequence[str], paths: Sequence[str]) -> list[FilePoint]:
    """Check every file, all sizes before any model is built, and return the points without repeats."""
    files: dict[str, tuple[str, dict[str, Any], str]] = {}
    for path in dict.fromkeys(paths):
        circuit = parse(stim.Circuit, read_stim_text(path), path)
        if not circuit.num_observables:
            raise ValueError(
                f"{input_name(path)}: The circuit has no OBSERVABLE_INCLUDE, so no shot could fail."
            )
        # The strong id hashes a circuit as stim prints it, to six digits, so that is the one to sample.
        metadata, text = _metadata(path), str(circuit)
        first, _, known = files.setdefault(json.dumps(metadata, sort_keys=True), (path, metadata, text))
        if known != text:
            raise ValueError(
                f"{first} and {path} are different circuits, but their names give the same metadata, "
                "so a report would add them together. Add a term such as ,kind=a to one name."
            )
    for path, _, text in files.values():
        error_model(stim.Circuit(text), path, sinter_model)
    return [
        FilePoint(decoder, input_name(path), metadata, text)
        for path, metadata, text in files.values()
        for decoder in dict.fromkeys(decoders)
    ]


def named_as_stored(points: Sequence[AnyPoint], rows: Iterable[Any]) -> list[AnyPoint]:
    """Let a run resume rows that took a name such as ``=1+1.stim`` for terms, as sinter does."""
    stored = {json.dumps(row.json_metadata, sort_keys=True) for row in rows}

    def as_stored(point: AnyPoint) -> AnyPoint:
        if isinstance(point, FilePoint):
            with contextlib.suppress(ValueError):
                terms = sinter.comma_separated_key_values(point.name)
                if json.dumps(terms, sort_keys=True) in stored:
                    return point._replace(metadata=terms)
        return point

    return list(map(as_stored, points))


def _metadata(path: str) -> dict[str, Any]:
    """What sinter's ``--metadata_func auto`` gives, or else what sinter gives without that flag."""
    try:
        metadata: dict[str, Any] = sinter.comma_separated_key_values(path)
    except ValueError:
        return {"path": path}
    name = pathlib.Path(path)
    # sinter would accept an empty key, drop a repeated one, and read p=0.05 with no extension as p=0.
    is_misread = len(metadata) <= name.stem.count(",") or name.suffix[1:2].isdigit()
    if is_misread or not all(key.strip() for key in metadata):
        return {"path": path}
    for key, value in metadata.items():
        # NaN differs from itself, so sinter could not add up the rows.
        if isinstance(value, float) and math.isnan(value):
            raise ValueError(f"{path}: The name gives {key} the value NaN. Rename the file.")
    return metadata
