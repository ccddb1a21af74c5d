"""Ctrl-C ends calls that would otherwise run for hours. The waits only keep a failure from hanging."""

import os
import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="It sends POSIX signals.")

# One call of one kernel, as a chunk of a wide model is.
KERNEL = """
import numpy as np
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.model.triangle import triangle
checks = triangle(25).check_matrix
plan = find_plan(checks, checks[:0], effort=0)
solver = ExactSolver(checks, checks[:0], np.full(checks.shape[1], 1e3), plan)
shots = np.ones((400_000, (checks.shape[0] + 7) // 8), dtype=np.uint8)
solver.class_surprisals(shots[:1])
print(flush=True)
solver.class_surprisals(shots)
"""
HIGHS = """
import numpy as np, scipy.sparse
from colour_ptas.methods.one_shot import lightest_below
rng = np.random.default_rng(0)
checks = scipy.sparse.csc_array(rng.random((200, 400)) < 0.05, dtype=np.uint8)
print(flush=True)
lightest_below(checks, rng.random(200) < 0.5, np.ones(400), np.inf)
"""


@pytest.mark.parametrize(
    ("program", "sent"),
    [(KERNEL, signal.SIGINT), (HIGHS, signal.SIGINT), (HIGHS, signal.SIGTERM)],
    ids=["kernel", "highs", "highs-terminated"],
)
def test_a_signal_ends_the_call(program, sent):
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", handler + program], stdout=pipe, stderr=pipe) as process:
        try:
            process.stdout.readline()
            time.sleep(2)
            process.send_signal(sent)
            errors = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == -sent
    assert (b"KeyboardInterrupt" in errors) == (sent == signal.SIGINT)
