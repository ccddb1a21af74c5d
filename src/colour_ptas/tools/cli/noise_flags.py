"""The flags that shape the noise, for ``circuit`` and for the commands that run a grid."""

import argparse
import itertools
import math

from colour_ptas.circuits import PHENOMENOLOGICAL, Device, round_as_stim

NAMES = ("rounds", *Device._fields)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = f"rounds of {PHENOMENOLOGICAL} noise, the last measured perfectly (default: the distance)"
    parser.add_argument("--rounds", type=int, nargs="+", metavar="R", help=text)
    for flag, kind, name, text in (
        (
            "--bias",
            float,
            "ETA",
            "with depolarising noise, the rate of Z over that of X or Y; 0.5 is no bias",
        ),
        ("--erasure", float, "E", "rates of heralded erasure per data qubit, on top of the other noise"),
        ("--dead", float, "SHARE", "shares of data qubits that are dead"),
        ("--dead_seed", int, "N", "seeds that pick the dead qubits (default: 0)"),
    ):
        parser.add_argument(flag, type=kind, nargs="+", metavar=name, help=text)


def count_devices(args: argparse.Namespace) -> int:
    return math.prod(len(getattr(args, name) or [None]) for name in Device._fields)


def devices(args: argparse.Namespace) -> list[Device]:
    """Check the flags against ``args.noise``, and return every combination of them, without repeats."""
    if args.rounds and PHENOMENOLOGICAL not in args.noise:
        raise ValueError(f"--rounds has no effect without --noise {PHENOMENOLOGICAL}.")
    if args.dead_seed and not args.dead:
        raise ValueError("--dead_seed has no effect without --dead.")
    axes = [getattr(args, name) or [default] for name, default in Device._field_defaults.items()]
    found = {}
    for values in itertools.product(*axes):
        # A circuit holds six digits once it is saved, so the metadata does too.
        device = Device._make(round_as_stim(each) if isinstance(each, float) else each for each in values)
        for noise in args.noise:
            device.check(noise)
        found[tuple(device.terms.items())] = device
    return list(found.values())
