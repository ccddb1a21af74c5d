"""Measure the DP kernel's additions per cycle, beside the most that this core can do.

An addition is one vector add and the vector minimum that follows it. The limit is a loop of the same two
instructions on registers alone. The clock is read from a chain of scalar multiplications and XORs, taken
as 3 + 1 cycles a link, which holds on current x86 cores. The three are timed in turn, and medians kept.
"""

import statistics
import time
from collections.abc import Callable, Iterator

import numba
import numpy as np
from harness import Code, save, use_one_core

from colour_ptas.methods.dp.kernels import _load_rows, _plus_four, _scale_four, _store_four, run_joins
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.dp.program import upward
from colour_ptas.model import Model
from colour_ptas.runtime.jit import VECTOR_BYTES
from colour_ptas.runtime.lanes import Counts, Steps, Weights, lane_dtype, load, new_arena

CYCLES_PER_LINK, ADDITIONS_PER_PASS, WORK = 4, 16, 2**25


@numba.njit
def chain(value, links):
    for _ in range(links):
        value = value * value ^ np.uint64(3)
    return value


@numba.njit
def on_registers(semiring, arena, passes):
    size = VECTOR_BYTES
    a, b = _load_rows(semiring, arena, size), _load_rows(semiring, arena + 4 * size, size)
    c, d = _load_rows(semiring, arena + 8 * size, size), _load_rows(semiring, arena + 12 * size, size)
    term, cap = load(semiring, arena + 16 * size), load(semiring, arena + 17 * size)
    caps = cap, cap, cap, cap
    for _ in range(passes):
        a, b = (
            _plus_four(semiring, _scale_four(semiring, a, term), caps),
            _plus_four(semiring, _scale_four(semiring, b, term), caps),
        )
        c, d = (
            _plus_four(semiring, _scale_four(semiring, c, term), caps),
            _plus_four(semiring, _scale_four(semiring, d, term), caps),
        )
    _store_four(
        arena,
        0,
        (0, size, 2 * size, 3 * size),
        _plus_four(semiring, _plus_four(semiring, a, b), _plus_four(semiring, c, d)),
    )


@numba.njit
def run_program(semiring, program, arena, repeats):
    for _ in range(repeats):
        run_joins(semiring, program, arena)


def seconds(function: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def measure() -> Iterator[dict[str, object]]:
    for semiring in (Counts(), Steps(), Weights()):
        for d in (11, 21, 25, 31):
            model = Model.from_dem(Code("bitflip", d, 0.05).circuit().detector_error_model())
            plan = find_plan(model.checks, model.flips)
            program, repeats = upward(plan, keep_tables=False), max(1, WORK // plan.additions)
            arena = new_arena(program.size)
            arena.view(lane_dtype(semiring))[:] = 1
            address, trials = arena.ctypes.data, []
            for _ in range(21):
                cycle = seconds(chain, np.uint64(5), WORK // 8) / (WORK // 8 * CYCLES_PER_LINK)
                fastest = seconds(on_registers, semiring, address, WORK // ADDITIONS_PER_PASS) / WORK
                addition = seconds(run_program, semiring, program, address, repeats) / (
                    repeats * plan.additions
                )
                trials.append((cycle, cycle / addition, cycle / fastest, addition))
            cycle, reached, limit, addition = map(statistics.median, zip(*trials, strict=True))
            lanes = VECTOR_BYTES // lane_dtype(semiring).itemsize
            yield {
                "weights": {Counts: "equal", Steps: "rounded", Weights: "unequal"}[type(semiring)],
                "d": d,
                "lanes": lanes,
                "additions": plan.additions,
                "arena_mb": program.size / 1e6,
                "ghz": 1e-9 / cycle,
                "additions_per_cycle": reached,
                "limit_per_cycle": limit,
                "microseconds": 1e6 * addition * plan.additions / lanes,
            }


if __name__ == "__main__":
    use_one_core()
    save("kernel", measure(), timed=True)
