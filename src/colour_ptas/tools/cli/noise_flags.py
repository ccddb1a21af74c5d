"""The flags that shape the noise, for ``circuit`` and for the commands that run a grid."""

import argparse
import itertools
import math

from colour_ptas.circuits import CODE_CAPACITY_NOISES, PHENOMENOLOGICAL, Device, round_as_stim
from colour_ptas.codes import HEXAGONAL, LATTICES
from colour_ptas.superdense import BASES, GATE_NOISES
from colour_ptas.tools.points.grid import Variants

NAMES = ("rounds", "basis", *Device._fields)
_WITH_GATES = " or ".join(GATE_NOISES)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "rounds of a memory with noisy measurements or gates (default: the distance)"
    parser.add_argument("--rounds", type=int, nargs="+", metavar="R", help=text)
    text = f"the bases of the superdense memory, which has {_WITH_GATES} noise (default: X)"
    parser.add_argument("--basis", type=str.upper, choices=BASES, nargs="+", help=text)
    for flag, kind, name, text in (
        (
            "--bias",
            float,
            "ETA",
            "with depolarising noise, Z's rate over X's and Y's together; 0.5 is no bias, and inf is only Z",
        ),
        ("--erasure", float, "E", "rates of heralded erasure per data qubit, on top of the other noise"),
        ("--dead", float, "SHARE", "shares of data qubits that are dead"),
        ("--dead_seed", int, "N", "seeds that pick the dead qubits (default: 0)"),
        (
            "--measurement",
            _rate_or_p,
            "Q",
            "rates of wrong results of checks, in rounds; the letter p follows p",
        ),
    ):
        parser.add_argument(flag, type=kind, nargs="+", metavar=name, help=text)
    parser.add_argument("--lattice", choices=LATTICES, nargs="+", help=f"(default: {HEXAGONAL})")


def _rate_or_p(text: str) -> float | str:
    try:
        return text if text == "p" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or the letter p, not {text!r}") from None


def count_variants(args: argparse.Namespace, noise: str) -> int:
    """Count a noise's circuits at one distance and p, before any is listed."""
    axes = [
        *Device._fields,
        *["rounds"] * (noise not in CODE_CAPACITY_NOISES or bool(args.measurement)),
        *["basis"] * (noise in GATE_NOISES),
    ]
    return math.prod(len(getattr(args, name) or [None]) for name in axes)


def variants(args: argparse.Namespace) -> Variants:
    """Check the flags against ``args.noise``, and return them with every distinct device."""
    if args.rounds and not args.measurement and set(args.noise) <= set(CODE_CAPACITY_NOISES):
        raise ValueError(
            f"--rounds has no effect without --noise {PHENOMENOLOGICAL}, {_WITH_GATES}, or --measurement."
        )
    if args.basis and set(args.noise).isdisjoint(GATE_NOISES):
        raise ValueError(f"--basis has no effect without --noise {_WITH_GATES}.")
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
    return Variants(args.rounds, args.basis, list(found.values()))
