"""Rare failures on one core: the precision that a fixed time buys, and how often the error bars hold."""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from harness import Code, compiled, save, use_one_core

import colour_ptas
from colour_ptas.tools.rare.experiment import Experiment
from colour_ptas.tools.rare.pilot import choose_mixture
from colour_ptas.tools.rare.sampler import ImportanceSampler
from colour_ptas.tools.rare.tally import Tally

P = 0.001
SHOTS_A_SECOND = 25_000  # a rough guess, which only sets the size of the pilot
MATCHING = ("restriction", "concat-mwpm", "chromobius")
# The decoder, the distance and the seconds.
TIMED = [
    ("ptas", 21, 30),
    ("ptas", 31, 120),
    *((name, 15, 120) for name in MATCHING),
    *((name, 21, 600) for name in MATCHING),
]
# The decoder, the distance and the shots of each run.
COVERED = [
    ("ptas", 7, 2_000),
    ("restriction", 7, 2_000),
    ("restriction", 7, 20_000),
    ("concat-mwpm", 7, 5_000),
]
SEEDS = 200


def precision(name: str, d: int, seconds: float) -> dict[str, object]:
    """These are the steps of `estimate_failure_rate`, stopped by the clock. Set-up and the pilot count."""
    circuit = Code("bitflip", d, P).circuit()
    warm = ImportanceSampler(Experiment(circuit, name))  # fills the cache of plans and kernels
    warm.tally({warm.proposals.defensive[0]: 1}, 64, np.random.default_rng(0))
    start, rng, tally = time.perf_counter(), np.random.default_rng(1), Tally()
    sampler = ImportanceSampler(Experiment(circuit, name))
    mixture = choose_mixture(sampler, int(SHOTS_A_SECOND * seconds), rng)
    step_seconds = 0.0
    while (now := time.perf_counter()) + 2 * step_seconds < start + seconds:
        tally += sampler.tally(mixture, sampler.chunk, rng, tally.shots)
        step_seconds = time.perf_counter() - now
    estimate = tally.estimate()
    return {
        "decoder": name,
        "d": d,
        "p": P,
        "seconds": time.perf_counter() - start,
        "shots": estimate.shots,
        "rate": estimate.rate,
        "relative_error": estimate.standard_error / estimate.rate,
        "effective_failures": estimate.effective_failures,
        "reliable": estimate.reliable,
    }


def exact_rate(name: str, code: Code) -> float:
    """Decode every syndrome, and add up the probability of the class that was not predicted."""
    dem = code.circuit().detector_error_model()
    states = np.arange(2 << dem.num_detectors, dtype="<u4")  # the top bit is the observable
    chances = (states == 0).astype(float)
    for error in filter(lambda line: line.type == "error", dem.flattened()):
        bits = (
            target.val if target.is_relative_detector_id() else dem.num_detectors
            for target in error.targets_copy()
        )
        chances = (1 - code.p) * chances + code.p * chances[states ^ sum(1 << bit for bit in bits)]
    syndromes = states[: len(states) // 2]
    events = syndromes.view(np.uint8).reshape(-1, 4)[:, : (dem.num_detectors + 7) // 8].copy()
    predicted = compiled(name, code).decode_shots_bit_packed(bit_packed_detection_event_data=events)[:, 0]
    return float(chances.reshape(2, -1)[1 - predicted, syndromes].sum())


def coverage() -> Iterator[dict[str, object]]:
    for name, d, shots in COVERED:
        code = Code("bitflip", d, P)
        exact, circuit = exact_rate(name, code), code.circuit()
        runs = [
            colour_ptas.estimate_failure_rate(circuit, name, shots=shots, seed=seed) for seed in range(SEEDS)
        ]
        covers = np.array([abs(run.rate - exact) <= 2 * run.standard_error for run in runs])
        reliable = np.array([run.reliable for run in runs])
        yield {
            "decoder": name,
            "d": d,
            "p": P,
            "shots": shots,
            "exact": exact,
            "mean": float(np.mean([run.rate for run in runs])),
            "runs": SEEDS,
            "reliable": int(reliable.sum()),
            "reliable_and_covering": int(covers[reliable].sum()),
            "unreliable_and_covering": int(covers[~reliable].sum()),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["precision", "coverage"])
    args = parser.parse_args()
    use_one_core()
    if args.only != "precision":
        save("rare-coverage", coverage())
    if args.only != "coverage":
        save("rare-precision", (precision(*case) for case in TIMED), timed=True)
