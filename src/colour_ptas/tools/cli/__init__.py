"""The ``colour-ptas`` command.

Each command is a module here with a one-line docstring, ``add_arguments(parser)`` and ``run(args)``. It is
imported only when it runs. One that sets ``PASSES_ON`` gets the flags it does not know in ``args.others``.
"""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from colour_ptas import __version__
from colour_ptas.tools.cli import watchdog
from colour_ptas.tools.cli.messages import PROGRAM, explain, say, show_warning

COMMANDS = {
    "sweep": "compare decoders over distances and error rates, or on your own circuits",
    "compare": "test decoders against each other on the same shots",
    "estimate": "estimate failure rates that are too low for `sweep` to see",
    "worst_case": "search for each decoder's lightest failure and furthest miss",
    "report": "turn their results, or sinter's, into tables, thresholds, Lambda and plots",
    "collect": "run `sinter collect` with these decoders registered",
    "predict": "predict observable flips from detection events",
    "count_mistakes": "count the shots that the decoder gets wrong",
    "circuit": "write code-capacity, phenomenological or superdense circuits",
    "describe": "say how a model is decoded, at what cost and with what guarantee",
    "draw": "draw a shot and its correction, or a worst case, on the lattice",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, stream) is None:  # closed by whatever started this process
            setattr(sys, stream, open(os.devnull, mode))  # noqa: SIM115
    try:
        if argv is None:  # this process is the command, and not a program that calls it
            watchdog.start(last_words=f"{PROGRAM}: interrupted")
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            status = _dispatch(words)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        _drop_unwritten_output()
        return 141  # as if killed by SIGPIPE: the reader has left, as `head` does
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except ImportError as error:
        # An extension module that is interrupted as it loads reports that as its own failure.
        if not isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            raise
        say("interrupted")
        return 130
    except (ValueError, OSError, MemoryError) as error:
        say(f"error: {explain(error)}")
        _drop_unwritten_output()
        return 1


def _dispatch(words: list[str]) -> int:
    overview = _overview()
    if not words or words[0] == "help":
        words = [*words[1:2], "--help"]
    spelled = words[0].replace("-", "_")  # count-mistakes is count_mistakes
    name = overview.parse_args([spelled if spelled in COMMANDS else words[0]]).command
    command = importlib.import_module(f"{__name__}.{name}")
    parser = argparse.ArgumentParser(prog=f"{PROGRAM} {name}", description=command.__doc__)
    command.add_arguments(parser)
    if getattr(command, "PASSES_ON", False):
        args, others = parser.parse_known_args(words[1:])
        args.others = others
    else:
        args = parser.parse_args(words[1:])
    try:
        return command.run(args) or 0
    except argparse.ArgumentError as error:  # a missing flag that argparse cannot see by itself
        parser.error(str(error))


def _overview() -> argparse.ArgumentParser:
    table = "\n".join(f"  {name:<16}{summary}" for name, summary in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        usage="%(prog)s COMMAND [flags]",
        description=f"Decode colour codes.\n\ncommands:\n{table}",
        epilog=f"`{PROGRAM} COMMAND --help` lists a command's flags.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    return parser


def _drop_unwritten_output() -> None:
    """Keep Python from failing a second time when it flushes standard output on exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
