"""The ``--rounds`` flag of ``circuit`` and of the commands that run a grid."""

import argparse

from colour_ptas.circuits import PHENOMENOLOGICAL


def add_argument(parser: argparse.ArgumentParser) -> None:
    text = f"rounds of {PHENOMENOLOGICAL} noise, the last measured perfectly (default: the distance)"
    parser.add_argument("--rounds", type=int, nargs="+", metavar="R", help=text)


def check(args: argparse.Namespace) -> None:
    if args.rounds and PHENOMENOLOGICAL not in args.noise:
        raise ValueError(f"--rounds has no effect without --noise {PHENOMENOLOGICAL}.")
