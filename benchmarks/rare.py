"""Rare failures on one core: the time to a precision, strips beside the DP, and how often error bars hold."""

import argparse
import contextlib
import resource
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
from harness import Code, compiled, save

from colour_ptas.tools.rare import logicals
from colour_ptas.tools.rare.estimate import MAX_SHOTS
from colour_ptas.tools.rare.experiment import Experiment
from colour_ptas.tools.rare.sampler import ImportanceSampler, Pilot, choose_mixture
from colour_ptas.tools.rare.tally import FailureRate, Tally

# The decoder, the code, and the effective failures to stop at: 100 are a 10% error, and 50 the least
# reliable.
TIMED = [
    ("ptas", Code("bitflip", 31, 0.02), 100),
    ("ptas-approx-ml", Code("bitflip", 51, 0.001), 100),
    ("ptas-approx-ml", Code("bitflip", 51, 0.02), 100),
    ("ptas-approx-ml", Code("depolarising", 31, 0.03), 100),
    ("ptas-approx-ml", Code("bitflip", 51, 0.05), 50),
    ("ptas-approx-ml", Code("bitflip", 101, 0.01), 50),
]
# The code, and the samples of each kind of proposal.
AGREEING = [
    (Code("bitflip", 21, 0.001), 40_000),
    (Code("bitflip", 31, 0.002), 8_000),
    (Code("depolarising", 13, 0.01), 20_000),
]
# The decoder, the code, the samples of each run, and whether strips draw them.
COVERED = [
    ("ptas", Code("bitflip", 7, 0.001), 2_000, True),
    ("ptas", Code("bitflip", 21, 0.001), 3_000, True),
    ("ptas", Code("bitflip", 7, 0.001), 2_000, False),
    ("restriction", Code("bitflip", 7, 0.001), 2_000, False),
    ("concat-mwpm", Code("bitflip", 7, 0.001), 5_000, False),
]
SEEDS, SEEDS_FOR_A_PILOT = 100, 5


def sampler_of(name: str, code: Code, *, by_strips: bool | None = None) -> ImportanceSampler:
    """By default, the cheaper of strips and the DP draws."""
    forced = mock.patch.object(logicals, "cost_in_additions", lambda _: 1 if by_strips else 2**28)
    with contextlib.nullcontext() if by_strips is None else forced:
        return ImportanceSampler(Experiment(code.circuit(), name))


def precision(args: argparse.Namespace) -> Iterator[dict[str, object]]:
    """These are the steps of `estimate`. Set-up and the pilot count, and compiling does not."""
    for name, code, wanted in TIMED:
        warm = sampler_of(name, code)
        warm.tally(
            {warm.proposals.defensive[0]: 0.5, warm.proposals.candidates[0]: 0.5},
            64,
            np.random.default_rng(0),
        )
        del warm
        start, rng, tally = time.process_time(), np.random.default_rng(1), Tally()
        sampler, pilot, guarding = sampler_of(name, code), Pilot(MAX_SHOTS, wanted), time.process_time()
        pilot = pilot.advanced(sampler, rng)
        guarding = time.process_time() - guarding
        while pilot.phase:
            pilot = pilot.advanced(sampler, rng)
        while tally.effective_failures < wanted and (
            not tally.shots or time.process_time() - start < args.seconds
        ):
            tally += sampler.tally(pilot.mixture, 2048, rng, tally.shots)
        estimate = tally.estimate()
        yield (
            {"decoder": name}
            | code._asdict()
            | {
                "seconds": time.process_time() - start,
                "guard_seconds": guarding,
                "shots": estimate.shots,
                "rate": estimate.rate,
                "relative_error": estimate.standard_error / estimate.rate,
                "reliable": estimate.reliable,
                "peak_megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
            }
        )


def estimated(code: Code, shots: int, *, by_strips: bool) -> tuple[float, float]:
    sampler, rng = sampler_of("ptas", code, by_strips=by_strips), np.random.default_rng(by_strips)
    # The search near failures would take the DP minutes at distance 31, and `ptas` has no light failure.
    halves = [each for each in sampler.proposals.candidates if each.tilt == 0.5]
    mixture = dict.fromkeys([None, *halves], 1 / (1 + len(halves)))
    estimate = sampler.tally(mixture, shots, rng).estimate()
    return estimate.rate, estimate.standard_error


def agreement(_: argparse.Namespace) -> Iterator[dict[str, object]]:
    for code, shots in AGREEING:
        found = (*estimated(code, shots, by_strips=True), *estimated(code, shots, by_strips=False))
        yield code._asdict() | dict(zip(("strips", "strips_error", "dp", "dp_error"), found, strict=True))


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


def coverage(_: argparse.Namespace) -> Iterator[dict[str, object]]:
    """Past distance 7, the true rate is from a far longer run of the DP."""
    for name, code, shots, by_strips in COVERED:
        true = exact_rate(name, code) if code.d <= 7 else estimated(code, 500_000, by_strips=False)[0]
        sampler, runs = sampler_of(name, code, by_strips=by_strips), []
        for seed in range(SEEDS):
            rng = np.random.default_rng(seed)
            if seed % SEEDS_FOR_A_PILOT == 0:
                mixture = choose_mixture(sampler, shots, rng)
            runs.append(sampler.tally(mixture, shots, rng).estimate())
        yield {"decoder": name, "by_strips": by_strips, **code._asdict(), "shots": shots} | covering(
            runs, true
        )


def covering(runs: list[FailureRate], true: float) -> dict[str, object]:
    """Count the reliable runs, and those of them that lie within two standard errors of the truth."""
    reliable = [run for run in runs if run.reliable]
    return {
        "true": true,
        "mean": float(np.mean([run.rate for run in runs])),
        "reliable": len(reliable),
        "reliable_and_covering": sum(abs(run.rate - true) <= 2 * run.standard_error for run in reliable),
    }


if __name__ == "__main__":
    sections = {each.__name__: each for each in (agreement, coverage, precision)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--seconds", type=float, default=1800, help="the most for a row of `precision`")
    args = parser.parse_args()
    for section in args.only:
        save(f"rare-{section}", sections[section](args), timed=section == "precision")
