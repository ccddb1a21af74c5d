"""A progress bar for long work, shown to someone at a terminal."""

import multiprocessing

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
        disable=True if multiprocessing.parent_process() else None,
    )
