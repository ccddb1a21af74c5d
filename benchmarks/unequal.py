"""Decode models whose noise differs from qubit to qubit: beside the exact DP, on large codes, and for speed.

The models of the first two sections come from `tests/support/uneven_models.py`.
"""

import argparse
import statistics
import sys
import time
import warnings
from collections.abc import Iterator
from unittest import mock

import numpy as np
import stim
from harness import RESULTS, Code, load, save, use_one_core

import colour_ptas
from colour_ptas.ladder import schedule
from colour_ptas.ladder.ladder import Ladder

sys.path.append(str(RESULTS.parents[1] / "tests"))
from support.uneven_models import FAMILIES, uneven_model

SMALL_MODELS, SMALL_SHOTS = 20, 500
# Each family has a large model at each of these distances, with so many shots.
LARGE = [(41, 256)] * 4 + [(51, 192)] * 2 + [(61, 128)] * 2 + [(81, 64)] * 2 + [(101, 48)] * 2
TOO_SURE, TOO_HEAVY = 1e-8, 20
P, SHOTS, TURNS = 0.05, 1024, 31
Row = dict[str, object]


def estimates(model, shots) -> tuple[colour_ptas.Decoder, np.ndarray, bool]:
    """Return ptas-approx-ml, its probabilities, and whether it warned of the model."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        decoder = model.decoder(maximum_likelihood="approximate")
        chances = decoder.class_probabilities(shots.events, exact=False, **shots.call)
    return decoder, chances, bool(caught)


def beside_exact(families: list[str]) -> Iterator[Row]:
    """The exact probabilities say how often each decoder would fail on these very syndromes."""
    for family in families:
        for seed in range(SMALL_MODELS):
            model = uneven_model(family, seed, 15, bit_flip_distance=25)
            shots, rows = model.sample(SMALL_SHOTS), np.arange(SMALL_SHOTS)
            with mock.patch.object(schedule, "STRIP_ADDITIONS_PER_QUBIT", {2: 0.01, 4: 0.01}):
                decoder, chances, warned = estimates(model, shots)
            exact, chosen = decoder.class_probabilities(shots.events, **shots.call), chances.argmax(axis=1)
            yield {
                "family": family,
                "model": model.settings,
                "warned": warned,
                "optimum": f"{(1 - exact.max(axis=1)).sum():.6f}",
                "expected": f"{(1 - exact[rows, chosen]).sum():.6f}",
                "predicted": (1 - chances.max(axis=1)).sum(),
                "failures": (chosen != shots.flips).sum(),
            }


def large(families: list[str]) -> Iterator[Row]:
    for family in families:
        for seed, (distance, count) in enumerate(LARGE, SMALL_MODELS):
            model = uneven_model(family, seed, distance, loads=(0.6, 0.95))
            shots = model.sample(count)
            approximate, chances, warned = estimates(model, shots)
            lightest = model.decoder()
            flips = lightest.decode_batch(shots.events, **shots.call)
            wrong = [
                chances.argmax(axis=1) != shots.flips,
                flips @ (1 << np.arange(flips.shape[1])) != shots.flips,
            ]
            yield {
                "family": family,
                "model": model.settings,
                "warned": warned,
                "shots": count,
                "predicted": (1 - chances.max(axis=1)).sum(),
                "failures": wrong[0].sum(),
                "too_sure": (chances[np.arange(count), shots.flips] < TOO_SURE).sum(),
                "too_heavy": heavy_failures(approximate, shots, wrong[0]),
                "ptas_failures": wrong[1].sum(),
                "ptas_too_heavy": heavy_failures(lightest, shots, wrong[1]),
            }


def heavy_failures(decoder: colour_ptas.Decoder, shots, is_wrong: np.ndarray) -> int:
    """Count the wrong shots whose correction outweighs the error."""
    call = {key: value if value.ndim == 1 else value[is_wrong] for key, value in shots.call.items()}
    found = decoder.solve_batch(shots.events[is_wrong], **call)
    return int((found.weight > shots.weight[is_wrong] + TOO_HEAVY).sum())


def print_totals(section: str) -> None:
    """Add up a section's rows for each family, with the models that drew a warning apart."""
    table = load(f"unequal-{section}")
    for family, warned in dict.fromkeys((row["family"], row["warned"]) for row in table):
        own = [row for row in table if (row["family"], row["warned"]) == (family, warned)]
        totals = (f"{key}={sum(float(row[key]) for row in own):.4g}" for key in list(own[0])[3:])
        print(f"{family}, warned={warned}: models={len(own)}", *totals)


def spread(dem: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    rng, result = np.random.default_rng(0), stim.DetectorErrorModel()
    for line in dem.flattened():
        if line.type == "error":
            result.append("error", line.args_copy()[0] * rng.uniform(0.5, 1.5), line.targets_copy())
        else:
            result.append(line)
    return result


def dp_speed(distances: tuple[int, ...] = (11, 15, 21, 25)) -> Iterator[Row]:
    """Time the exact DP with each qubit's p drawn evenly from half to one and a half times the same p."""
    use_one_core()
    for d in distances:
        dem = Code("bitflip", d, P).circuit().detector_error_model()
        sides = [
            (colour_ptas.Decoder.from_detector_error_model(model), model.compile_sampler(seed=1))
            for model in (dem, spread(dem))
        ]
        for method in ("decode_batch", "solve_batch"):
            seconds: tuple[list[float], list[float]] = [], []
            for _ in range(1 + TURNS):
                for (decoder, sampler), times in zip(sides, seconds, strict=True):
                    shots = sampler.sample(SHOTS)[0]
                    start = time.perf_counter()
                    getattr(decoder, method)(shots)
                    times.append(time.perf_counter() - start)
            equal, unequal = (1e6 * statistics.median(times[1:]) / SHOTS for times in seconds)
            yield {
                "d": d,
                "p": P,
                "method": method,
                "equal_microseconds": equal,
                "unequal_microseconds": unequal,
                "ratio": unequal / equal,
            }


if __name__ == "__main__":
    sections = {"beside_exact": beside_exact, "large": large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*sections, "dp_speed"], default=[*sections, "dp_speed"])
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for section in args.only:
        if section in sections:
            # Provers change no correction, and would take most of the time.
            with mock.patch.object(Ladder, "prove", lambda *_, **__: None):
                save(f"unequal-{section}", sections[section](args.families))
            print_totals(section)
        else:
            save("unequal-dp_speed", dp_speed(), timed=True)
