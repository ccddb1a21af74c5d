"""Measure a fresh worker's set-up time, peak memory and time per shot, with Chromobius beside it.

Each row is a new process on one core. Set-up runs from the start of the process, imports included, until
`compile_decoder_for_dem` returns. A cold cache is an empty folder; a warm one is what a cold run left.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from harness import BATCH, Code, compiled, save, use_one_core

# The decoder, the code, the shots in each call, and the number of calls.
CASES = [
    ("ptas", Code("bitflip", 21, 0.05), BATCH, 8),
    ("ptas", Code("bitflip", 31, 0.05), BATCH, 2),
    ("ptas", Code("bitflip", 51, 0.03), BATCH, 2),
    ("ptas-approx-ml", Code("bitflip", 201, 0.05), BATCH, 1),
]


def work(name: str, code: Code, shots: int, calls: int, started: float) -> dict[str, float]:
    decoder = compiled(name, code)
    ready, seconds = time.time() - started, 0.0
    sampler = code.circuit().compile_detector_sampler(seed=1)
    for _ in range(calls):
        events = sampler.sample(shots, bit_packed=True)
        start = time.perf_counter()
        decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        seconds += time.perf_counter() - start
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return {
        "setup_seconds": ready,
        "peak_mb": peak_bytes / 1e6,
        "microseconds": 1e6 * seconds / shots / calls,
    }


def measure() -> Iterator[dict[str, object]]:
    for ours, code, shots, calls in CASES:
        with tempfile.TemporaryDirectory() as cache:
            for name, state in ((ours, "cold"), (ours, "warm"), ("chromobius", "")):
                command = [sys.executable, __file__, json.dumps([name, code, shots, calls, time.time()])]
                output = subprocess.check_output(command, env=os.environ | {"COLOUR_PTAS_CACHE": cache})
                case = {"shots_a_call": shots, "calls": calls, "decoder": name, "cache": state}
                yield code._asdict() | case | json.loads(output)


if __name__ == "__main__":
    use_one_core()
    if len(sys.argv) > 1 and sys.argv[1].startswith("["):
        name, code, *rest = json.loads(sys.argv[1])
        print(json.dumps(work(name, Code(*code), *rest)))
    elif len(sys.argv) > 1:
        sys.exit(f"{__doc__}\nIt takes no arguments.")
    else:
        save("resources", measure(), timed=True)
