"""Write code-capacity, phenomenological or superdense circuits for a triangular colour code."""

import argparse
import itertools
import os
import warnings

from tqdm import tqdm

from colour_ptas.circuits import noise_name, round_as_stim
from colour_ptas.tools.cli import noise_flags
from colour_ptas.tools.cli.files import STANDARD_STREAM, check_names_a_folder, replacing
from colour_ptas.tools.points.grid import NOISES, Memory, check_distances


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-d", "--distance", "--distances", type=int, nargs="+", required=True, metavar="D", help="odd"
    )
    parser.add_argument(
        "-p",
        "--p",
        "--probabilities",
        type=float,
        nargs="+",
        required=True,
        help="the probability of an error on each data qubit, noisy measurement or noisy gate",
    )
    parser.add_argument(
        "--noise", type=noise_name, choices=NOISES, nargs="+", default=["bitflip"], help="(default: bitflip)"
    )
    noise_flags.add_arguments(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--out", default=STANDARD_STREAM, metavar="FILE", help="for one circuit (default: standard output)"
    )
    where.add_argument(
        "--out_dir", metavar="FOLDER", help="for every combination, each named d=...,p=...,noise=....stim"
    )


def run(args: argparse.Namespace) -> None:
    probabilities = list(dict.fromkeys(map(_as_stim_writes, args.p)))
    variants = noise_flags.variants(args)
    check_distances(args.distance)
    # A bad value stops the run here, before any file is written.
    grid = [
        memory
        for distance, noise in dict.fromkeys(itertools.product(args.distance, args.noise))
        for memory in variants.memories(distance, noise, probabilities)
    ]
    if args.out_dir is None:
        if len(grid) > 1:
            raise ValueError(f"These flags ask for {len(grid)} circuits. Name a folder with --out_dir.")
        _write(args.out, grid[0])
        return
    check_names_a_folder("--out_dir", args.out_dir)
    os.makedirs(args.out_dir, exist_ok=True)
    for memory in tqdm(grid, unit=" circuits", delay=1, leave=False, disable=None):
        name = ",".join(f"{key}={value}" for key, value in memory.metadata.items())
        _write(os.path.join(args.out_dir, f"{name}.stim"), memory)


def _as_stim_writes(p: float) -> float:
    """Round here, so that a file's name and its contents agree."""
    rounded = round_as_stim(p)
    if abs(rounded - p) > 1e-12 * abs(p):
        warnings.warn(f"stim writes six digits, so p = {p} becomes {rounded}.", stacklevel=1)
    return rounded


def _write(path: str, memory: Memory) -> None:
    with replacing(path) as file:
        file.write(f"{memory.circuit()}\n".encode())
