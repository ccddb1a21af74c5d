"""Load users' own decoders, from the MODULE:FUNCTION of ``--custom_decoders_module_function``."""

import functools
import hashlib
import importlib
import os
import pathlib
import sys
import types
from collections.abc import Mapping
from typing import NamedTuple

from colour_ptas.tools.decoders.checked import AnyDecoder, can_decode, can_sample, describe_error

FLAG = "--custom_decoders_module_function"


class Origin(NamedTuple):
    """Where a custom decoder comes from. Each worker calls the function itself, so nothing must pickle."""

    entry: str  # MODULE:FUNCTION
    folder: str  # where the command was started
    digest: str  # of the module's source

    def load(self, name: str) -> AnyDecoder:
        """Return the decoder on a worker, which may have imported the module for an earlier run."""
        origin, decoders = load_custom(self.entry, self.folder)
        if origin.digest != self.digest or name not in decoders:
            raise ValueError(
                f"{self.entry} is not the version that the command loaded. Give every machine the same "
                "file, and restart a cluster's workers after editing it."
            )
        return decoders[name]


def load_custom(entry: str, folder: str) -> tuple[Origin, Mapping[str, AnyDecoder]]:
    """Call the function, and check what it returns."""
    module_name, _, function = entry.partition(":")
    if not module_name or not function.isidentifier() or {"/", "\\"} & set(module_name):
        raise ValueError(
            f"{FLAG} takes MODULE:FUNCTION, not {entry!r}. "
            "For decoders() in the file mine.py of this folder, write mine:decoders."
        )
    try:
        module = _import(module_name, folder)
    except (Exception, SystemExit) as error:
        advice = ""
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            advice = f" Put it in {folder}, on PYTHONPATH or in an installed package."
            advice = " Leave out the .py." if module_name.endswith(".py") else advice
        raise ValueError(f"{entry} cannot be imported: {describe_error(error)}.{advice}") from error
    if not callable(make := getattr(module, function, None)):
        raise ValueError(f"{entry}: {getattr(module, '__file__', module_name)} has no function {function}.")
    try:
        decoders = make()
    except (Exception, SystemExit) as error:
        raise ValueError(f"{entry} raised {describe_error(error)}.") from error
    _check_decoders(entry, decoders)
    return Origin(entry, folder, _source_digest(module)), decoders


def _check_decoders(entry: str, decoders: object) -> None:
    if not isinstance(decoders, Mapping) or not decoders:
        found = "an empty one" if isinstance(decoders, Mapping) else type(decoders).__name__
        raise ValueError(f"{entry} must return a dict such as {{'mine': MyDecoder()}}, not {found}.")
    for name, decoder in decoders.items():
        if not isinstance(name, str) or not name or not name.isprintable() or name != name.strip():
            raise ValueError(f"{entry}: A decoder's name must be printable, unpadded text, not {name!r}.")
        if isinstance(decoder, type):
            raise ValueError(f"{entry}: {name!r} is a class. Give an instance, as in {decoder.__name__}().")
        if not can_decode(decoder) and not can_sample(decoder):
            raise ValueError(
                f"{entry}: {name!r} must be a sinter.Decoder or sinter.Sampler, not {type(decoder).__name__}."
            )


def _import(name: str, folder: str) -> types.ModuleType:
    """Look in the folder first. Afterwards it is searched last, so that its files hide no library."""
    folders = [folder, os.getcwd()]  # these differ on a cluster's worker
    sys.path[:0] = folders
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(name)
    finally:
        for path in folders:
            sys.path.remove(path)
        sys.path.extend(path for path in dict.fromkeys(folders) if path not in sys.path)
    _source_digest(module)  # taken now, since the file may be edited while the module stays loaded
    return module


@functools.cache
def _source_digest(module: types.ModuleType) -> str:
    """Hash a Python file, whatever its line ends. Compiled modules differ between platforms, and get none."""
    path = pathlib.Path(getattr(module, "__file__", None) or "")
    if path.suffix != ".py" or not path.is_file():
        return ""
    return hashlib.sha256(b"\n".join(path.read_bytes().splitlines())).hexdigest()
