"""Our decoders as ``collect`` gives them to sinter's workers: the same, but a refusal names its model."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sinter
import stim

from colour_ptas.tools.cli.messages import show_warning
from colour_ptas.tools.named_decoders import sinter_decoders
from colour_ptas.tools.runner.lifetimes import exit_with_parent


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
