"""sinter's workers under ``collect``: the decoders that they get, and the watch that is kept over them.

Left to itself, sinter waits for ever when a worker dies, leaves its workers running when it is killed, and
takes Ctrl-C for success. So it runs in a thread, while the caller's thread watches.
"""

import contextlib
import multiprocessing
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import sinter
import stim

from colour_ptas.tools.cli.messages import show_warning
from colour_ptas.tools.decoders.lookup import sinter_decoders
from colour_ptas.tools.runner.pools import WORKER_DIED, deaf_to_ctrl_c, exit_with_parent, owning_workers

_POLL_SECONDS = 0.1
_POLLS_AFTER_DEATH = 30  # A worker that has gone may only mean that sinter is finishing.
_LAST_OUTPUT_SECONDS = 0.2  # sinter holds printed rows back for a tenth of a second.


class Refusal(ValueError):
    """Its ``args`` are the decoder's name, the model and the cause. sinter pickles it to the main process."""


def decoders() -> dict[str, sinter.Decoder | sinter.Sampler]:
    return {
        name: _Sampler(name, inner) if isinstance(inner, sinter.Sampler) else _Decoder(name, inner)
        for name, inner in sinter_decoders().items()
    }


class _ExitsWithParent:
    """A base for decoders: the worker that receives one ends when its parent does, even by SIGKILL."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickling is the only hook that sinter gives in a worker that has no task yet.
        self.__dict__.update(state)
        exit_with_parent()


@dataclass
class _Decoder(_ExitsWithParent, sinter.Decoder):
    name: str
    inner: sinter.Decoder

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        with _in_worker(self.name, dem):
            return self.inner.compile_decoder_for_dem(dem=dem)


@dataclass
class _Sampler(_ExitsWithParent, sinter.Sampler):
    name: str
    inner: sinter.Sampler

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        with _in_worker(self.name, task.detector_error_model):
            return self.inner.compiled_sampler_for_task(task)


@contextlib.contextmanager
def _in_worker(name: str, dem: stim.DetectorErrorModel) -> Iterator[None]:
    warnings.showwarning = show_warning  # for the rest of the worker's life
    try:
        yield
    except ValueError as error:
        raise Refusal(name, dem, str(error)) from error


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
