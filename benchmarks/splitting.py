"""Splitting on one core: its time, its agreement with other methods, and how often error bars hold."""

import argparse
import functools
import time
from collections.abc import Iterator

import numpy as np
import stim
from harness import Code, save
from rare import covering, exact_rate

import colour_ptas
from colour_ptas.tools.decoders.lookup import sinter_decoder
from colour_ptas.tools.points.grid import sinter_model
from colour_ptas.tools.rare.experiment import Experiment
from colour_ptas.tools.rare.splitting import Splitter
from colour_ptas.tools.rare.tally import FailureRate, Tally

TIMED = "ptas", Code("si1000", 9, 0.0002)
# Circuits are compared with plain sampling, and codes with importance sampling.
AGREEING = [
    ("ptas", Code("si1000", 7, 0.0004)),
    ("chromobius", Code("si1000", 7, 0.0001)),
    ("ptas", Code("bitflip", 11, 0.006)),
    ("ptas", Code("bitflip", 11, 0.002)),
    ("ptas", Code("bitflip", 15, 0.005)),
    ("ptas", Code("bitflip", 15, 0.003)),
    ("chromobius", Code("bitflip", 11, 0.001)),
    ("chromobius", Code("bitflip", 11, 0.0002)),
    ("restriction", Code("bitflip", 15, 0.001)),
]
COVERED = [
    ("ptas", Code("bitflip", 7, 0.0001)),
    ("restriction", Code("bitflip", 7, 0.0001)),
    ("chromobius", Code("si1000", 7, 0.0001)),
]
SEEDS, MAX_SECONDS, PLAIN_FAILURES = 50, 900, 400


def circuit_of(code: Code) -> stim.Circuit:
    return colour_ptas.superdense_circuit(code.d, code.p) if code.noise == "si1000" else code.circuit()


def split(splitter: Splitter, seed: int, failures: float) -> FailureRate:
    """Stop as `estimate` does: once the rate is reliable, with so many effective failures. Or time out."""
    rng, tally, end = np.random.default_rng(seed), Tally(), time.process_time() + MAX_SECONDS
    while tally.effective_failures < failures and time.process_time() < end:
        tally += splitter.replica(rng)
    return tally.estimate()


@functools.cache
def reference(name: str, code: Code) -> tuple[float, float]:
    """Return a rate that owes nothing to splitting, and its standard error."""
    circuit = circuit_of(code)
    if code.noise != "si1000":
        if code.d <= 7:
            return exact_rate(name, code), 0.0
        found = colour_ptas.estimate_failure_rate(circuit, name, seed=1)
        return found.rate, found.standard_error
    decoder = sinter_decoder(name).compile_decoder_for_dem(dem=sinter_model(circuit))
    sampler, shots, failures = circuit.compile_detector_sampler(seed=1), 0, 0
    while failures < PLAIN_FAILURES:
        events, flips = sampler.sample(2**16, separate_observables=True, bit_packed=True)
        failures += int(
            (decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events) != flips).sum()
        )
        shots += len(events)
    return failures / shots, failures**0.5 / shots


def described(name: str, code: Code, found: FailureRate) -> dict[str, object]:
    cells = {"rate": found.rate, "error": found.standard_error, "reliable": found.reliable}
    return {"decoder": name} | code._asdict() | cells | {"replicas": found.replicas, "shots": found.shots}


def precision() -> Iterator[dict[str, object]]:
    """The time to a reliable rate within 25%. Set-up and the guard count."""
    name, code = TIMED
    start = time.perf_counter()
    found = split(Splitter(Experiment(circuit_of(code), name)), 1, 1 / 0.25**2)
    yield described(name, code, found) | {"seconds": time.perf_counter() - start}


def agreement() -> Iterator[dict[str, object]]:
    for name, code in AGREEING:
        found = split(Splitter(Experiment(circuit_of(code), name)), 1, 100)
        rate, error = reference(name, code)
        yield described(name, code, found) | {"reference": rate, "reference_error": error}


def coverage() -> Iterator[dict[str, object]]:
    """Each run stops as soon as it is reliable, which is the hardest case for its error bar."""
    for name, code in COVERED:
        splitter, (true, _) = Splitter(Experiment(circuit_of(code), name)), reference(name, code)
        runs = [split(splitter, seed, 1) for seed in range(SEEDS)]
        replicas = float(np.mean([run.replicas for run in runs]))
        yield {"decoder": name, **code._asdict(), "mean_replicas": replicas} | covering(runs, true)


if __name__ == "__main__":
    sections = {each.__name__: each for each in (agreement, coverage, precision)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    for section in parser.parse_args().only:
        save(f"splitting-{section}", sections[section](), timed=section == "precision")
