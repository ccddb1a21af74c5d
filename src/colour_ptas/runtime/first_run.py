"""Tell someone at a terminal why a first run is slow."""

import functools
import multiprocessing
import os
import sys

from colour_ptas.runtime import disk_cache
from colour_ptas.runtime.source_digest import source_digest

NOTICE = "colour-ptas: A first run compiles kernels, which can take a minute. Later runs reuse them."
# A progress bar may be on the line. It is drawn again below the notice.
_CLEAR_LINE = "\r\033[K"


@functools.cache  # A process says it only once.
def announce_compiling() -> None:
    """A process and its workers share a terminal, so only the first of them to compile says so."""
    if sys.stderr is None or not sys.stderr.isatty():
        return
    parent = multiprocessing.parent_process()
    family = os.getpid() if parent is None else parent.pid
    if disk_cache.is_first_to_claim("notices", repr((family, source_digest()))):
        sys.stderr.write(f"{_CLEAR_LINE}{NOTICE}\n")
        sys.stderr.flush()
