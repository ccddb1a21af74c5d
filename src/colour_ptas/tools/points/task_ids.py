"""The ids under which a task's results are stored, whichever platform stored them.

sinter's strong id hashes the text of a circuit and of its model. A circuit's text is the same everywhere,
but stim prints a model's probabilities and coordinates with as many digits as a C++ long double holds.
"""

import contextlib
import hashlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import sinter
import stim

# stim prints this many digits on Apple silicon and Windows, on x86-64 Linux, and on Arm Linux.
_PLATFORM_DIGITS = (16, 19, 34)
# The groups are an instruction's name, its tag if any, and its arguments. stim escapes a "]" inside a tag.
_ARGUMENTS = re.compile(r"^( *\w+)((?:\[[^\]\n]*\])?)\(([^)]*)\)", re.MULTILINE)
_UNTAGGED_PROBABILITY = re.compile(r"(?<=error\()[^)]+")


def portable_text(dem: stim.DetectorErrorModel) -> str:
    """Return a model's text, with its numbers rounded so that it is the same on every platform."""

    def rounded(line: re.Match[str]) -> str:
        name, tag, arguments = line.groups()
        if name.strip() == "error":
            return f"{name}{tag}({_single_precision(arguments)})"
        return f"{name}{tag}({_printed(list(map(float, arguments.split(','))), min(_PLATFORM_DIGITS))})"

    return _ARGUMENTS.sub(rounded, str(dem))


def portable_id(task: sinter.Task) -> str:
    """Hash what sinter's strong id does, but alike on every platform."""
    return _hash(task.strong_id_value(), portable_text(task.detector_error_model))


def sweep_ids(task: sinter.Task) -> set[str]:
    """Return sinter's strong id of the task on each platform."""
    value = task.strong_id_value()
    return {task.strong_id(), *(_hash(value, text) for text in _platform_texts(task.detector_error_model))}


def rare_ids(task: sinter.Task) -> set[str]:
    """Return the portable id, and those of version 0.2 and before, which rounded only untagged errors."""
    value, ids = task.strong_id_value(), {portable_id(task)}
    for text in _platform_texts(task.detector_error_model):
        # Those versions failed on a tag that holds "error(", and so stored nothing for its circuit.
        with contextlib.suppress(ValueError):
            ids.add(_hash(value, _UNTAGGED_PROBABILITY.sub(lambda p: _single_precision(p[0]), text)))
    return ids


def id_to_resume(
    task: sinter.Task, own_id: str, stored_ids: Sequence[str], ids_of: Callable[[sinter.Task], set[str]]
) -> str:
    """Return the last stored id that is the task's, since a report shows that one, or else ``own_id``."""
    if set(stored_ids) <= {own_id}:  # This saves printing a large model again for every platform.
        return own_id
    known = ids_of(task)
    return next((stored for stored in reversed(stored_ids) if stored in known), own_id)


def _hash(strong_id_value: dict[str, Any], model_text: str) -> str:
    value = strong_id_value | {"decoder_error_model": model_text}
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _single_precision(probability: str) -> str:
    return float(np.float32(probability)).hex()


def _printed(numbers: Sequence[float], digits: int) -> str:
    return ", ".join(f"{number:.{digits}g}" for number in numbers)


def _platform_texts(dem: stim.DetectorErrorModel) -> list[str]:
    # The numbers come from the model and not from its text, since 16 digits do not fix a double.
    text, arguments = str(dem), list(_arguments(dem))

    def with_digits(digits: int) -> str:
        remaining = iter(arguments)
        return _ARGUMENTS.sub(lambda line: f"{line[1]}{line[2]}({_printed(next(remaining), digits)})", text)

    return list(map(with_digits, _PLATFORM_DIGITS))


def _arguments(dem: stim.DetectorErrorModel) -> Iterator[list[float]]:
    """Yield the arguments of each line that has some, in the order of the text."""
    for line in dem:
        if isinstance(line, stim.DemRepeatBlock):
            yield from _arguments(line.body_copy())
        elif arguments := line.args_copy():
            yield arguments
