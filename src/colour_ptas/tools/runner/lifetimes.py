"""End local workers, sinter's and our own, when their command ends, and keep Ctrl-C away from them."""

import contextlib
import functools
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from multiprocessing import resource_tracker

WORKER_DIED = (
    "A worker process died, for lack of memory or because a decoder crashed. Finished batches are saved: "
    "run the command again, with fewer --processes if memory is short."
)
_POLL_SECONDS = 0.1


@contextlib.contextmanager
def owning_workers() -> Iterator[None]:
    """Kill the processes that were started in this block, however it ends."""
    others = set(multiprocessing.active_children())
    try:
        with _unwinding_on_sigterm():
            yield
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
            worker.join()


@functools.cache  # One watcher in each process is enough.
def exit_with_parent() -> None:
    def watch() -> None:
        # A worker that is still unpickling its arguments does not know its parent yet.
        while (parent := multiprocessing.parent_process()) is None:
            time.sleep(_POLL_SECONDS)
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal interrupts workers too, and each would print a traceback. They inherit this mask."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would clear the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Get the chance to kill the workers: one that is in native code cannot see its parent go."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
