"""What the commands say. Each error or warning is one line on standard error."""

import contextlib
import os
import sys
from collections.abc import Iterator

from colour_ptas.runtime.wording import printable

PROGRAM = "colour-ptas"


def say(message: str) -> None:
    """Print one line, whatever line breaks and control characters the message holds."""
    line = printable(" ".join(part.strip() for part in message.strip().split("\n")))
    clear_progress_bar = "\r\033[K" if sys.stderr.isatty() else ""
    print(f"{clear_progress_bar}{PROGRAM}: {line}", file=sys.stderr)


def print_text(text: str) -> None:
    """Print on standard output, spelling out what its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Stand in for ``warnings.showwarning``."""
    say(f"warning: {message}")


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory."
    return str(error)


@contextlib.contextmanager
def naming(name: str | os.PathLike[str]) -> Iterator[None]:
    """Put a file's name before any ValueError raised inside."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
