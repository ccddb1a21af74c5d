"""Watch over sinter's workers, for ``collect``.

Left to itself, sinter waits for ever when a worker dies, leaves its workers running when it is killed,
and takes Ctrl-C for success. So it runs in a thread, while the caller's thread watches.
"""

import multiprocessing
import threading
import time
from collections.abc import Callable

from colour_ptas.tools.runner.lifetimes import WORKER_DIED, deaf_to_ctrl_c, owning_workers

_POLL_SECONDS = 0.1
_POLLS_AFTER_DEATH = 30  # A worker that has gone may only mean that sinter is finishing.
_LAST_OUTPUT_SECONDS = 0.2  # sinter holds printed rows back for a tenth of a second.


def supervise(collect: Callable[[], object]) -> None:
    """Call ``collect``, and raise what it raises. No worker outlives this."""
    errors: list[BaseException] = []

    def run() -> None:
        try:
            with deaf_to_ctrl_c():
                collect()
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    others = set(multiprocessing.active_children())
    seen: set[multiprocessing.process.BaseProcess] = set()
    polls_since_death = 0
    try:
        with owning_workers():
            thread.start()
            while thread.is_alive():
                alive = set(multiprocessing.active_children()) - others
                polls_since_death = polls_since_death + 1 if alive < seen else 0
                if polls_since_death > _POLLS_AFTER_DEATH:
                    raise ChildProcessError(WORKER_DIED)
                seen |= alive
                time.sleep(_POLL_SECONDS)
    finally:
        if thread.is_alive():
            thread.join(_LAST_OUTPUT_SECONDS)
    if errors:
        raise errors[0]
