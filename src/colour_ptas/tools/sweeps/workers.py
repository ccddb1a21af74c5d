"""Watch over local worker processes, sinter's and our own.

Left to itself, sinter waits for ever when a worker dies, leaves its workers running when it is killed,
and takes Ctrl-C for success. So it runs in a thread, while the caller's thread watches.
"""

import contextlib
import functools
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from multiprocessing import resource_tracker
from typing import Any, TypeVar

News = TypeVar("News")

WORKER_DIED = (
    "A worker process died, for lack of memory or because a decoder crashed. Finished batches are saved: "
    "run the command again, with fewer --processes if memory is short."
)
_POLL_SECONDS = 0.1
# Polls with no news before we give up. A worker that has gone may only mean that sinter is finishing.
_POLLS_AFTER_DEATH = 30
_POLLS_BEFORE_BIRTH = 600
_LAST_OUTPUT_SECONDS = 0.2  # sinter holds printed rows back for a tenth of a second


def supervised(
    collect: Callable[[Callable[[News], None]], object], *, processes: int = 0
) -> Generator[News | None, None, None]:
    """Run ``collect(report)``. Yield what it reports, and None while waiting. No worker outlives this.

    Give ``processes`` if that many workers start at once, to notice one that dies before it is seen.
    """
    news: queue.SimpleQueue[News | BaseException | None] = queue.SimpleQueue()
    others = set(multiprocessing.active_children())

    def run() -> None:
        try:
            with deaf_to_ctrl_c():
                collect(news.put)
            news.put(None)
        except BaseException as error:
            news.put(error)

    thread = threading.Thread(target=run, daemon=True)
    seen: set[multiprocessing.process.BaseProcess] = set()
    quiet_polls = 0
    try:
        with owning_workers():
            thread.start()
            while True:
                alive = set(multiprocessing.active_children()) - others
                if alive - seen or (alive == seen and len(alive) >= processes):
                    quiet_polls = 0
                seen |= alive
                if quiet_polls >= (_POLLS_AFTER_DEATH if seen - alive else _POLLS_BEFORE_BIRTH):
                    raise ChildProcessError(WORKER_DIED)
                try:
                    item = news.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    quiet_polls += 1
                    yield None
                    continue
                if item is None:
                    return
                if isinstance(item, BaseException):
                    raise item
                yield item
    finally:
        if thread.is_alive():
            thread.join(_LAST_OUTPUT_SECONDS)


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


class ExitsWithParent:
    """A base for decoders: the worker that receives one ends when its parent does, even by SIGKILL."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickling is the only hook that sinter gives in a worker that has no task yet.
        self.__dict__.update(state)
        exit_with_parent()


@functools.cache  # once in each process
def exit_with_parent() -> None:
    def watch() -> None:
        while (parent := multiprocessing.parent_process()) is None:  # set once the worker has started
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
