"""What the benchmarks share: decoders by name, fair timing, and result files."""

import contextlib
import csv
import importlib.metadata
import os
import pathlib
import platform
import time
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import sinter

import colour_ptas
from colour_ptas.runtime.jit import VECTOR_BYTES
from colour_ptas.tools.decoders.peers import peer_family

RESULTS = pathlib.Path(__file__).resolve().parent / "results"
PICTURES = RESULTS.parents[1] / "docs/pictures"
BATCH = 1024
_TRIAL_SHOTS = 16
_LONGEST_CALL_SECONDS = 60
_PACKAGES = (
    "stim",
    "sinter",
    "numba",
    "pymatching",
    "chromobius",
    "tesseract-decoder",
    "mwpf",
    "stimbposd",
    "ldpc",
    "relay-bp",
)

warnings.simplefilter("ignore", colour_ptas.UnprovedWarning)  # the benchmarks count such shots themselves


class Code(NamedTuple):
    noise: str
    d: int
    p: float

    def circuit(self):
        return colour_ptas.code_capacity_circuit(self.d, self.p, noise=self.noise)


def compiled(name: str, code: Code) -> sinter.CompiledDecoder:
    decoder = (colour_ptas.sinter_decoders() | peer_family(name))[name]
    return decoder.compile_decoder_for_dem(dem=code.circuit().detector_error_model())


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


class Timing(NamedTuple):
    shots: int
    seconds: float
    failures: int

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / self.shots


def time_decoders(
    decoders: Mapping[str, sinter.CompiledDecoder],
    code: Code,
    seconds: float,
    whole_batches: Collection[str] = (),
) -> list[Timing]:
    """Time whole calls on batches of fresh shots, until each decoder has run for ``seconds``.

    The decoders take turns, so that a drift in the machine's speed falls on all of them. Every call after
    a trial counts, and all see the same stream of shots. A peer too slow for a whole batch gets fewer shots.
    Ours, and those in ``whole_batches``, never do: a batch that outlasts ``seconds`` is timed once.
    """
    samplers = {name: code.circuit().compile_detector_sampler(seed=1) for name in decoders}

    def call(name: str, size: int) -> Timing:
        events, flips = samplers[name].sample(BATCH, separate_observables=True, bit_packed=True)
        start = time.perf_counter()
        predicted = decoders[name].decode_shots_bit_packed(bit_packed_detection_event_data=events[:size])
        return Timing(size, time.perf_counter() - start, int((predicted != flips[:size]).any(axis=1).sum()))

    def next_size(name: str) -> int:
        if name.startswith("ptas") or name in whole_batches:
            return BATCH
        # A trial of a few shots can be far off, so follow the running mean, and grow by steps.
        seen = totals[name] if totals[name].shots else trials[name]
        affordable = int(_LONGEST_CALL_SECONDS * 1e6 / seen.microseconds)
        return max(_TRIAL_SHOTS, min(BATCH, affordable, 4 * seen.shots))

    trials = {name: call(name, _TRIAL_SHOTS) for name in decoders}
    totals = dict.fromkeys(decoders, Timing(0, 0, 0))
    for turn in range(1, 11):
        for name in decoders:
            while totals[name].seconds < seconds * turn / 10:
                totals[name] = Timing(*map(sum, zip(totals[name], call(name, next_size(name)), strict=True)))
    return list(totals.values())


def save(name: str, rows: Iterable[dict[str, object]], *, timed: bool = False) -> None:
    """Print each row and save it in ``results/NAME.csv`` as it comes. Timed rows also record the machine."""
    table = []
    for row in rows:
        table.append(
            {key: f"{value:.4g}" if isinstance(value, float) else value for key, value in row.items()}
        )
        write_csv(RESULTS / f"{name}.csv", table)
        if timed and len(table) == 1:
            (RESULTS / "machine.txt").write_text(machine())
        print(*(f"{key}={value}" for key, value in table[-1].items()), flush=True)


def load(name: str) -> list[dict[str, str]]:
    return read_csv(RESULTS / f"{name}.csv")


def write_csv(path: pathlib.Path, rows: Sequence[dict[str, object]]) -> None:
    """Replace the file in one step, so that a killed run leaves it whole."""
    draft = path.with_name(f"{path.name}.partial")
    with draft.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    draft.replace(path)


def read_csv(path: pathlib.Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def machine() -> str:
    from llvmlite.binding import get_host_cpu_name

    lines = [
        f"cpu {get_host_cpu_name()}",
        f"vector_bytes {VECTOR_BYTES}",
        f"python {platform.python_version()}",
    ]
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            lines.append(f"{name} {importlib.metadata.version(name)}")
    return "\n".join([*lines, ""])
