"""The same noise written in two ways: failures and times on the same errors, and strips against the DP.

The section `costs` times quiet shots with heralds, forced observables, and the set-up of surface codes.

Usage: devices.py [pairs] [exact] [costs] [--distances D ...] [--seconds S]
"""

import argparse
import pathlib
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse
from harness import save, use_one_core

import colour_ptas
from colour_ptas import Decoder
from colour_ptas.ladder import schedule
from colour_ptas.model.error_lines import circuit_dem, read_dem

sys.path.append(str(pathlib.Path(__file__).resolve().parents[1] / "tests"))
from support import devices

BATCH = 256
SECTORS = {"bitflip": 1, "depolarising": 2}
# For each way of writing and each noise: a p well below the threshold, and one with failures to count.
RATES = {
    "heralds": {"bitflip": (0.02, 0.065), "depolarising": (0.04, 0.115)},
    "dead": {"bitflip": (0.03, 0.095), "depolarising": (0.05, 0.165)},
    "noiseless": {"bitflip": (0.03, 0.1), "depolarising": (0.05, 0.17)},
}
DECODERS = {"ptas": {}, "ptas-approx-ml": {"maximum_likelihood": "approximate"}}


class Side(NamedTuple):
    """One way of writing a model, with a batch of shots."""

    dem: object
    shots: np.ndarray
    flips: np.ndarray
    erasures: np.ndarray | None = None


def heralds(distance, p, noise, shots, rng):
    """A mask has no errors that are heralded, so it gives the true likelihoods."""
    circuit = colour_ptas.code_capacity_circuit(distance, p, noise=noise, erasure=0.2)
    plain = colour_ptas.code_capacity_circuit(distance, p, noise=noise)
    events, flips = circuit.compile_detector_sampler(seed=int(rng.integers(2**32))).sample(
        shots, separate_observables=True
    )
    checks, mask = np.split(events, [plain.num_detectors], axis=1)
    by_mask = Side(circuit_dem(plain), checks, flips, mask[:, colour_ptas.error_qubits(plain)])
    return Side(circuit_dem(circuit), events, flips), by_mask


def lost(distance, p, noise, shots, rng, *, is_dead):
    sectors, (checks, logicals) = SECTORS[noise], devices.triangle_matrices(distance)
    qubits = checks.shape[1]
    is_lost = rng.permutation(qubits) < round((0.01 if is_dead else 0.02) * qubits)
    summed, logicals = devices.merged(checks, logicals, is_lost & is_dead, rng)
    live = devices.independent(p, sectors)
    own, twin = (
        np.tile(np.where(is_lost, each, live), 2 * sectors - 1) for each in (0, 0.5 if is_dead else 1e-12)
    )
    errors, flips = rng.random((shots, len(twin))) < twin, devices.with_paulis(logicals, sectors)
    matrices = (devices.with_paulis(each, sectors) for each in (summed, checks))
    return [
        Side(
            devices.dem_of(matrix, flips, chances),
            devices.times(matrix, errors),
            devices.times(flips, errors),
        )
        for matrix, chances in zip(matrices, (own, twin), strict=True)
    ]


def raw_checks(distance, p, shots):
    circuit = colour_ptas.phenomenological_circuit(distance, p)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    lines = read_dem(circuit_dem(circuit))
    sums = devices.running_sums(distance, circuit.num_detectors // distance)
    raw = scipy.sparse.csr_array(sums @ lines.checks)
    raw.data %= 2
    written = devices.dem_of(raw, lines.flips, 1 / (1 + np.exp(lines.log_odds)))
    return Side(written, devices.times(sums, events), flips), Side(circuit_dem(circuit), events, flips)


def pair_of(way, distance, p, noise, shots):
    rng = np.random.default_rng(distance)
    if way == "heralds":
        return heralds(distance, p, noise, shots, rng)
    return lost(distance, p, noise, shots, rng, is_dead=way == "dead")


def race(sides, name, seconds):
    """The two take turns on the same batches. The first batch is not timed, since it may compile."""
    set_up, decoders = [], []
    for side in sides:
        start = time.perf_counter()
        decoders.append(Decoder.from_detector_error_model(side.dem, **DECODERS[name]))
        set_up.append(time.perf_counter() - start)
    spent, failed = np.zeros(2), [[], []]
    for start in range(0, len(sides[0].shots), BATCH):
        rows = slice(start, start + BATCH)
        for which, (side, decoder) in enumerate(zip(sides, decoders, strict=True)):
            erasures, began = None if side.erasures is None else side.erasures[rows], time.perf_counter()
            predicted = decoder.decode_batch(side.shots[rows], erasures=erasures)
            spent[which] += (time.perf_counter() - began) * (start > 0)
            failed[which] += (predicted != side.flips[rows]).any(axis=1).tolist()
        if spent.max() > seconds:
            break
    (written, twin), timed = np.array(failed), len(failed[0]) - BATCH
    return {
        "decoder": name,
        "shots": len(written),
        "failures": int(written.sum()),
        "twin_failures": int(twin.sum()),
        "only_one_fails": int((written ^ twin).sum()),
        "us": 1e6 * spent[0] / timed,
        "time_over_twin": spent[0] / spent[1],
        "set_up_s": set_up[0],
        "twin_set_up_s": set_up[1],
    }


def pairs(distances, seconds):
    for way, noises in RATES.items():
        for noise, rates in noises.items():
            for distance in distances:
                for p in rates:
                    sides = pair_of(way, distance, p, noise, 8 * BATCH)
                    for name in DECODERS:
                        yield {"way": way, "noise": noise, "d": distance, "p": p} | race(sides, name, seconds)
    for distance, p in (9, 0.02), (13, 0.025):
        row = {"way": "raw checks", "noise": "phenomenological", "d": distance, "p": p}
        yield row | race(raw_checks(distance, p, 8 * BATCH), "ptas", seconds)


def against_exact():
    """Expected failures come from the twin's exact class probabilities, which are the true ones."""
    schedule.STRIP_ADDITIONS_PER_QUBIT = {2: 1, 4: 1}  # Strips then always count as cheaper than the DP.
    for way, noises in RATES.items():
        for noise, distance, shots in ("bitflip", 25, 8000), ("depolarising", 13, 8000):
            written, twin = pair_of(way, distance, p := noises[noise][1], noise, shots)
            decoder = Decoder.from_detector_error_model(written.dem, maximum_likelihood="approximate")
            assert "Route: strips" in decoder.describe()
            classes = decoder.decode_batch(written.shots) @ (1 << np.arange(SECTORS[noise]))
            exact = Decoder.from_detector_error_model(twin.dem).class_probabilities(
                twin.shots, erasures=twin.erasures
            )
            ours, least = (1 - exact[np.arange(shots), classes]).sum(), (1 - exact.max(axis=1)).sum()
            yield {
                "way": way,
                "noise": noise,
                "d": distance,
                "p": p,
                "shots": shots,
                "optimum": least,
                "over_optimum": f"{ours / least:.4f}",
            }


def seconds_of(function, argument):
    """The first call is not timed, since it may compile kernels and search for plans."""
    function(argument)
    start = time.perf_counter()
    function(argument)
    return time.perf_counter() - start


def quiet_heralds():
    for distance, share in (27, 0.01), (31, 0.01), (31, 0.2):
        circuit = colour_ptas.code_capacity_circuit(distance, 0.002, erasure=share)
        shots = circuit.compile_detector_sampler(seed=1).sample(4096)
        spent = seconds_of(Decoder.from_stim_circuit(circuit).decode_batch, shots)
        yield {"d": distance, "p": 0.002, "erased": share, "us": 1e6 * spent / len(shots)}


def forced_observable(distance=41, p=0.05):
    dem = circuit_dem(colour_ptas.code_capacity_circuit(distance, p))
    lines, shots = read_dem(dem), dem.compile_sampler(seed=1).sample(BATCH)[0]
    plain, both = Decoder.from_detector_error_model(dem), scipy.sparse.vstack([lines.checks, lines.flips])
    forced = Decoder.from_check_matrix(both, weights=lines.log_odds, faults_matrix=lines.flips)
    lightest = plain.decode_batch(shots)
    yield {"forced": "no class", "us": 1e6 * seconds_of(plain.solve_batch, shots) / BATCH}
    for name, values in ("the lightest class", lightest), ("the other class", lightest ^ 1):
        with warnings.catch_warnings(action="ignore", category=colour_ptas.UnprovedWarning):
            spent = seconds_of(forced.solve_batch, np.hstack([shots, values]))
        yield {"forced": name, "us": 1e6 * spent / BATCH}


def surface_set_up():
    """Strong bias leaves one or two Paulis on each qubit."""
    for distance in 21, 35:
        for paulis in "Y", "XZ", "XY", "XYZ":
            spent = seconds_of(Decoder.from_detector_error_model, devices.surface_code(distance, paulis))
            yield {"d": distance, "errors": paulis, "set_up_s": spent}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["pairs", "exact", "costs"])
    parser.add_argument("--distances", type=int, nargs="+", default=[41, 61])
    parser.add_argument("--seconds", type=float, default=2)
    args = parser.parse_args()
    use_one_core()
    if "pairs" in args.sections:
        save("devices-pairs", pairs(args.distances, args.seconds), timed=True)
    if "exact" in args.sections:
        save("devices-exact", against_exact())
    if "costs" in args.sections:
        save("devices-quiet-heralds", quiet_heralds(), timed=True)
        save("devices-forced", forced_observable(), timed=True)
        save("devices-surface", surface_set_up(), timed=True)
