"""A run that compiles says so once, and only to a terminal."""

import contextlib
import os
import subprocess
import sys

import pytest

from colour_ptas.runtime.jit import NOTICE

pty = pytest.importorskip("pty")

# The workers wait for each other, so that both find the cache empty.
PROGRAM = """
import multiprocessing

def work(together):
    import numpy as np, scipy.sparse
    from colour_ptas.model.error_sets import total_flips, total_weights
    together.wait(120)
    errors = np.ones((1, 2), dtype=bool)
    total_flips(errors, scipy.sparse.csc_array(np.eye(2, dtype=np.uint8)))
    total_weights(errors, np.ones(2))

if __name__ == "__main__":
    context = multiprocessing.get_context("spawn")
    together = context.Barrier(2)
    workers = [context.Process(target=work, args=[together]) for _ in range(2)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
        assert worker.exitcode == 0
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setenv("COLOUR_PTAS_CACHE", str(tmp_path / "cache"))
    (tmp_path / "program.py").write_text(PROGRAM)
    return [sys.executable, tmp_path / "program.py"]


def shown_on_a_terminal(command):
    screen, terminal = pty.openpty()
    subprocess.run(command, stderr=terminal, check=True)
    os.close(terminal)
    shown = b""
    with (
        open(screen, "rb", buffering=0) as file,
        contextlib.suppress(OSError),
    ):  # Linux ends it with an error.
        while data := file.read(4096):
            shown += data
    return shown.decode()


def test_workers_say_it_once_between_them_and_a_warm_run_says_nothing(command):
    assert shown_on_a_terminal(command) == f"\r\033[K{NOTICE}\r\n"
    assert shown_on_a_terminal(command) == ""


def test_a_log_is_not_told(command, tmp_path):
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    assert list((tmp_path / "cache" / "kernels").iterdir())


BROKEN_CACHE = """
import numpy as np, scipy.sparse
from colour_ptas.model.error_sets import total_flips, total_weights
from colour_ptas.runtime import jit
del jit.{}
errors = np.ones((1, 2), dtype=bool)
flips = total_flips(errors, scipy.sparse.csc_array(np.eye(2, dtype=np.uint8)))
print(flips.sum(), total_weights(errors, np.ones(2)))
"""


def test_a_cache_that_numba_has_broken_warns_once_and_changes_no_answer(tmp_path, monkeypatch):
    monkeypatch.setenv("COLOUR_PTAS_CACHE", str(tmp_path))
    # The first run cannot save. The second loses nothing that it needs, and saves. The third cannot load.
    for name, count in ("_flatten", 1), ("_rebuild", 0), ("_rebuild", 1):
        run = subprocess.run(
            [sys.executable, "-W", "always", "-c", BROKEN_CACHE.format(name)], capture_output=True, text=True
        )
        assert (run.stdout, run.stderr.count("does not work with Numba")) == ("2 [2.]\n", count)
