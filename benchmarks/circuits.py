"""Noisy gates or measurements: speed beside Chromobius, failures beside Tesseract, and light errors.

A point is NOISE,D,P or NOISE,D,P,ROUNDS, where the noise is si1000, uniform or phenomenological. It may
also be a stim circuit's file. Times are those of sinter's decoders on one core, in batches of 1,024.
"""

import argparse
import functools
import math
import resource
import sys
import time
from typing import NamedTuple

import harness
import stim
from matplotlib.figure import Figure

import colour_ptas
from colour_ptas.model import Model

sys.path.append(str(harness.RESULTS.parents[1] / "tests"))
from support.chains import avoidable_failures, random_chains

# The rate of Tesseract's best published setting, and its failures. docs/benchmarks.md gives the source.
PUBLISHED = {
    "si1000,7,0.001": (2.64e-4, 2102),
    "si1000,11,0.001": (6.03e-6, math.inf),  # Their error is left out, since ours is far larger.
    "si1000,7,0.002": (5.50e-3, 1648),
    "si1000,9,0.002": (2.23e-3, 1358),
    "si1000,11,0.002": (1.05e-3, 1012),
}
# Each section's default points, with their numbers of shots. For speed, those are seconds.
POINTS = {
    "speed": [
        *(f"{point}=3" for point in PUBLISHED),
        *(f"si1000,{size}=1" for size in ("15,0.002", "21,0.002", "7,0.002,70")),
        *(f"phenomenological,{d},0.015=3" for d in (11, 17)),
    ],
    "failures": [
        *("si1000,7,0.001=3e6", "si1000,11,0.001=5e6", "si1000,7,0.002=5e5", "si1000,9,0.002=4e5"),
        *("si1000,11,0.002=2e5", "si1000,15,0.002=8e4", "si1000,21,0.002=3e4", "si1000,7,0.002,70=2e4"),
        "phenomenological,9,0.03=2e4",
    ],
    "chains": ["si1000,7,0.002=153600", "uniform,7,0.002=153600", "si1000,11,0.002=153600"],
    "tesseract": ["si1000,7,0.002=8000"],
}
# The preset with a short beam is far slower on these circuits. This one needs Python 3.12.
TESSERACT = "tesseract-long-beam-multipass-2pass"


class Point(NamedTuple):
    name: str

    @functools.cache  # noqa: B019
    def circuit(self):
        noise, *numbers = self.name.split(",")
        if not numbers:
            return stim.Circuit.from_file(self.name)
        d, p, rounds = int(numbers[0]), float(numbers[1]), int(numbers[2]) if numbers[2:] else None
        if noise == "phenomenological":
            return colour_ptas.phenomenological_circuit(d, p, rounds)
        return colour_ptas.superdense_circuit(d, p, rounds=rounds, noise=noise)


def speed(point, seconds):
    """Set-up includes stim's error model and the first shots. The peak memory is that of the run so far."""
    start = time.perf_counter()
    decoders = {"ptas": harness.compiled("ptas", point)}
    events = point.circuit().compile_detector_sampler(seed=0).sample(16, bit_packed=True)
    decoders["ptas"].decode_shots_bit_packed(bit_packed_detection_event_data=events)
    setup, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    decoders["chromobius"] = harness.compiled("chromobius", point)
    ours, theirs = harness.time_decoders(decoders, point, seconds, whole_batches=decoders)
    yield {
        "microseconds": ours.microseconds,
        "chromobius_microseconds": theirs.microseconds,
        "ratio": theirs.microseconds / ours.microseconds,
        "setup_seconds": setup,
        "peak_mb": peak / (1e6 if sys.platform == "darwin" else 1e3),
    }


def failures(point, shots):
    decoder, sampler = harness.compiled("ptas", point), point.circuit().compile_detector_sampler(seed=2)
    batches, count = round(shots / harness.BATCH), 0
    for _ in range(batches):
        events, flips = sampler.sample(harness.BATCH, separate_observables=True, bit_packed=True)
        predicted = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        count += int((predicted != flips).any(axis=1).sum())
    row = {"shots": batches * harness.BATCH, "failures": count, "over_tesseract": "", "error": ""}
    if point.name in PUBLISHED:
        rate, their_count = PUBLISHED[point.name]
        ratio = count / row["shots"] / rate
        row |= {"over_tesseract": ratio, "error": ratio * (1 / max(count, 1) + 1 / their_count) ** 0.5}
    yield row


def chains(point, count):
    """Chains are as long as the code should correct: three errors at d = 7, and five at d = 11."""
    dem = point.circuit().detector_error_model()
    decoder, model = colour_ptas.Decoder.from_detector_error_model(dem), Model.from_dem(dem)
    for length in (5,) if ",11," in point.name else (1, 2, 3):
        errors = random_chains(model, length, int(count))
        parts = (errors[start : start + 8192] for start in range(0, int(count), 8192))
        wrong = sum(avoidable_failures(decoder, model, part) for part in parts)
        yield {"length": length, "chains": int(count), "wrong_and_heavier": wrong}


def tesseract(point, shots):
    """All decoders get the same shots. One that Tesseract flags as unsure counts as a failure."""
    names = ["ptas", "chromobius", TESSERACT]
    results = colour_ptas.compare_decoders(point.circuit(), names, shots=int(shots), seed=1, expected=False)
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    for (name, found), marker in zip(results.items(), "osD", strict=True):
        wrong, microseconds = found.failures + found.discards, 1e6 * found.seconds / shots
        ax.errorbar(microseconds, wrong / shots, wrong**0.5 / shots, fmt=marker, label=name)
        yield {"decoder": name, "shots": int(shots), "failures": wrong, "microseconds": microseconds}
    if point.name in PUBLISHED:
        ax.axhline(
            PUBLISHED[point.name][0], color="0.5", linestyle=":", label="Tesseract's best published setting"
        )
    ax.set(xscale="log", yscale="log", xlabel="microseconds a shot", ylabel="failures a shot")
    ax.legend()
    figure.savefig(harness.PICTURES / "circuits.png", dpi=130)


def rows(section, points):
    for name, _, size in (point.rpartition("=") for point in points):
        for row in globals()[section](Point(name), float(size)):
            yield {"point": name} | row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("section", choices=POINTS)
    parser.add_argument("points", nargs="*", metavar="POINT=SHOTS")
    args = parser.parse_args()
    if args.section in ("speed", "tesseract"):
        harness.use_one_core()
        print(harness.machine())
    harness.save(f"circuits-{args.section}", rows(args.section, args.points or POINTS[args.section]))
