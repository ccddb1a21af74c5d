"""Run the command in this process, and make files for it with stim."""

import contextlib
import io
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from unittest import mock

import numpy as np
import psutil
import stim

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.tools.cli import main

COMMAND = [sys.executable, "-m", "colour_ptas"]

# How people and their editors save a text file.
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16_big_endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf16_no_mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "no_final_newline": lambda text: text.removesuffix("\n").encode(),
}


@dataclass
class Result:
    status: int
    out: bytes
    err: str


def run(*words, stdin=b""):
    out, err = io.TextIOWrapper(io.BytesIO()), io.StringIO()
    with (
        mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin))),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        status = main([str(word) for word in words])
    out.flush()
    return Result(status, out.buffer.getvalue(), err.getvalue())


def output(*words, stdin=b""):
    """Return what a run prints, which must succeed and say nothing on standard error."""
    result = run(*words, stdin=stdin)
    assert (result.status, result.err) == (0, "")
    return result.out


def refusal(*words, stdin=b""):
    """Return the one line of a run that must fail."""
    result = run(*words, stdin=stdin)
    assert result.status == 1
    assert result.err.startswith("colour-ptas: error: ")
    assert result.err.count("\n") == 1
    return result.err


@contextlib.contextmanager
def started(*words, **options):
    """Run the command as a terminal would: in a process group of its own, which hears Ctrl-C."""
    with subprocess.Popen(
        [*COMMAND, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
        **options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@dataclass
class Experiment:
    circuit: stim.Circuit
    dem: stim.DetectorErrorModel
    events: np.ndarray
    flips: np.ndarray


def experiment(folder, shots, *, distance=5, p=0.1, noise="bitflip", circuit=None):
    """Sample a circuit, and write it and its model to ``code.stim`` and ``code.dem``."""
    circuit = circuit or code_capacity_circuit(distance, p, noise=noise)
    dem = circuit.detector_error_model()
    circuit.to_file(folder / "code.stim")
    dem.to_file(folder / "code.dem")
    events, flips = circuit.compile_detector_sampler(seed=5).sample(shots, separate_observables=True)
    return Experiment(circuit, dem, events, flips)


def stim_file(path, shot_format, events=None, flips=None):
    """Have stim write detection events, observable flips or both."""
    widths = [0 if part is None else part.shape[1] for part in (events, flips)]
    data = np.hstack([part for part in (events, flips) if part is not None])
    stim.write_shot_data_file(
        data=data, path=path, format=shot_format, num_detectors=widths[0], num_observables=widths[1]
    )
    return path
