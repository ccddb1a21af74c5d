"""Give decoders the same shots, and test each against the first that is named."""

import argparse
import contextlib
import os
import pathlib
from collections.abc import Sequence

import numpy as np
import sinter
from numpy.typing import NDArray

from colour_ptas.model.shots import unpack
from colour_ptas.tools.cli import grid_flags
from colour_ptas.tools.cli.files import check_names_a_folder, check_not_an_input, replacing
from colour_ptas.tools.cli.messages import print_text, say
from colour_ptas.tools.cli.run_points import (
    NONE_FINISHED,
    check_not_a_csv,
    running,
    say_given_up,
    worth_building,
)
from colour_ptas.tools.comparisons import SHOTS
from colour_ptas.tools.decoders.caveats import warn_of_caveats
from colour_ptas.tools.decoders.lookup import checked_seed
from colour_ptas.tools.points.grid import AnyPoint, FilePoint
from colour_ptas.tools.reports.comparison_table import KEY, comparison_text
from colour_ptas.tools.results.ledger import open_ledger
from colour_ptas.tools.results.records import COMPARISONS
from colour_ptas.tools.runner.compare_job import CompareJob, Saver

DEFAULTS = grid_flags.Defaults(
    distances=(13,), probabilities=(0.09,), limits={"--max_shots": (SHOTS, "shots")}, out=None
)
# Each circuit holds a file open.
MAX_SAVED_CIRCUITS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    grid_flags.add_arguments(parser, DEFAULTS)
    parser.add_argument("--out", metavar="FILE", help="resume from and append to this .jsonl (default: none)")
    parser.add_argument("--seed", type=int, help="makes the shots repeatable (default: new ones)")
    parser.add_argument(
        "--disagreements",
        metavar="FOLDER",
        help="save each circuit there, with the shots on which predictions differ, in stim's dets format",
    )
    parser.add_argument(
        "--no_expected", action="store_true", help="leave out expected failures, to save time"
    )


def run(args: argparse.Namespace) -> int:
    check_not_a_csv(args.out)
    seed, wanted = checked_seed(args.seed), grid_flags.points(args)
    reference, kept = wanted[0].decoder, worth_building(wanted, None, are_named=bool(args.decoders))
    # Without its reference, a circuit has nothing to be compared with.
    circuits = [
        own for own in sinter.group_by(kept, key=_circuit_name).values() if own[0].decoder == reference
    ]
    if args.disagreements is not None:
        _check_folder(args.disagreements, circuits, args.circuits or ())
    with contextlib.ExitStack() as files:
        ledger = None if args.out is None else files.enter_context(open_ledger(args.out, COMPARISONS))
        with running(args, len(circuits)) as runner:
            jobs = []
            for points in circuits:
                task = points[0].task()
                for point in points:
                    warn_of_caveats(point.decoder, task.circuit, task.detector_error_model)
                save = args.disagreements and _saver(files, _stem(args.disagreements, points[0]), task)
                jobs.append(
                    CompareJob(points, task, args.max_shots, seed, not args.no_expected, save, ledger)
                )
                if (
                    save
                    and jobs[-1].record
                    and os.path.exists(f"{_stem(args.disagreements, points[0])}.dets")
                ):
                    raise ValueError(
                        f"{args.disagreements} holds the disagreements of the shots so far, which a "
                        "resumed run would replace. Name a new folder."
                    )
                runner.bar.update(jobs[-1])
            runner.run(jobs)
        setbacks = [job.setback for job in jobs if job.setback]
        for job in jobs:
            for point in job.points:
                if setback := job.setbacks.get(point.decoder):
                    say_given_up(point, setback)
                    setbacks.append(setback)
        tables = [
            comparison_text(_circuit_name(job.point), *job.record.results()) for job in jobs if job.record
        ]
        if not tables:
            raise ValueError(NONE_FINISHED)
    print_text("\n\n".join([*tables, KEY]))
    if args.disagreements is not None and not args.quiet:
        say(f"The shots on which the decoders disagree are in {args.disagreements}.")
    return int(any(not setback.refused for setback in setbacks))


def _circuit_name(point: AnyPoint) -> str:
    return (
        point.name
        if isinstance(point, FilePoint)
        else ",".join(f"{key}={value}" for key, value in point.metadata.items())
    )


def _stem(folder: str, point: AnyPoint) -> str:
    name = pathlib.Path(point.name).stem if isinstance(point, FilePoint) else _circuit_name(point)
    return os.path.join(folder, name)


def _check_folder(folder: str, circuits: Sequence[Sequence[AnyPoint]], inputs: Sequence[str]) -> None:
    check_names_a_folder("--disagreements", folder)
    if len(circuits) > MAX_SAVED_CIRCUITS:
        raise ValueError(
            f"--disagreements takes {MAX_SAVED_CIRCUITS} circuits, not {len(circuits):,}. Split the run."
        )
    stems = [_stem(folder, points[0]) for points in circuits]
    if len(set(stems)) < len(stems):
        raise ValueError(
            "Two circuits have the same file name, so their disagreements would too. Rename one."
        )
    for stem in stems:
        for extension in ".stim", ".dets":
            check_not_an_input(stem + extension, *inputs)
    os.makedirs(folder, exist_ok=True)


def _saver(files: contextlib.ExitStack, stem: str, task: sinter.Task) -> Saver:
    """Both files replace earlier ones only if the run ends. A shot's true flips follow its events."""
    files.enter_context(replacing(f"{stem}.stim")).write(f"{task.circuit}\n".encode())
    file = files.enter_context(replacing(f"{stem}.dets"))
    widths = task.circuit.num_detectors, task.circuit.num_observables

    def save(*packed: NDArray[np.uint8]) -> None:
        for shot in zip(*map(unpack, packed, widths), strict=True):
            names = (
                f" {kind}{index}"
                for kind, bits in zip("DL", shot, strict=True)
                for index in np.flatnonzero(bits)
            )
            file.write(f"shot{''.join(names)}\n".encode())

    return save
