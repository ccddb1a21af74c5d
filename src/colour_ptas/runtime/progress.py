"""A progress bar for long work, shown to someone at a terminal."""

import multiprocessing
import sys

from tqdm import tqdm

_DELAY_SECONDS = 2


def progress(description: str, total: float) -> tqdm:
    """Workers show none, since they share the terminal with the command that started them."""
    return tqdm(
        desc=description,
        total=total,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
        delay=_DELAY_SECONDS,
        leave=False,
        disable=sys.stderr is None or not sys.stderr.isatty() or multiprocessing.parent_process() is not None,
    )
