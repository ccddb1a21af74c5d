"""Measure ptas-approx-ml: beside exact likelihood, past the DP's reach, and beside Chromobius's speed."""

import argparse
import resource
import sys
import time
from collections.abc import Iterator

import numpy as np
import stim
from harness import RESULTS, Code, compiled, save, time_decoders, use_one_core

import colour_ptas
from colour_ptas import Decoder
from colour_ptas.model.triangle import triangle

sys.path.append(str(RESULTS.parents[1] / "tests"))
from support.planar_codes import Noisy, hexagonal_rectangle

NAME, APPROXIMATE = "ptas-approx-ml", {"maximum_likelihood": "approximate"}
RATES = [
    (Code("bitflip", 51, 0.1), 40_000),
    (Code("bitflip", 101, 0.1), 20_000),
    (Code("depolarising", 31, 0.17), 20_000),
]
FLOORS = [
    (Code("bitflip", 101, 0.07), 100_000),
    (Code("bitflip", 201, 0.08), 10_000),
    (Code("depolarising", 51, 0.1), 10_000),
]
SPEEDS = [
    *(
        Code("bitflip", d, p)
        for d, p in [(51, 0.001), (51, 0.05), (51, 0.1), (101, 0.001), (101, 0.05), (101, 0.1), (161, 0.05)]
    ),
    *(Code("depolarising", 31, p) for p in (0.05, 0.17)),
]
Row = dict[str, object]


def beside_exact(_: argparse.Namespace) -> Iterator[Row]:
    """The exact probabilities say how often each decoder would fail, given these very syndromes."""
    d15, d17, d25, d31 = (triangle(d).check_matrix.toarray() for d in (15, 17, 25, 31))
    third = (1 - (1 - 4 * 0.18 / 3) ** 0.5) / 2  # three independent errors that make depolarising noise
    for name, noisy, erased, shots in [
        ("d = 31, p = 0.1", Noisy(d31, 0.1), 0, 5000),
        ("depolarising, d = 17, p = 0.18", Noisy(d17, [[third]] * 3), 0, 2000),
        ("rectangle, p = 0.1", Noisy(hexagonal_rectangle(10, 12), 0.1), 0, 3000),
        ("d = 25, p = 0.03, a third erased", Noisy(d25, 0.03), 1 / 3, 5000),
        ("bias 100, d = 15, p = 0.1", Noisy(d15, [[0.0005], [0.1], [0.0005]]), 0, 3000),
    ]:
        decoder = noisy.decoder(**APPROXIMATE)
        assert "Route: strips" in decoder.describe()
        erasures = np.random.default_rng(2).random((shots, len(noisy.p))) < erased if erased else None
        events = noisy.sample(shots, 1, erasures)[0]
        exact = decoder.class_probabilities(events, erasures=erasures)
        ours = decoder.decode_batch(events, erasures=erasures) @ (1 << np.arange(decoder.num_observables))
        best = (1 - exact.max(axis=1)).mean()
        yield {
            "model": name,
            "shots": shots,
            "exact_rate": best,
            "over_exact": f"{(1 - exact[np.arange(shots), ours]).mean() / best:.4f}",
        }


def _count(name: object, circuit: stim.Circuit, shots: int) -> Row:
    found = colour_ptas.compare_decoders(circuit, [NAME], shots=shots, seed=7)[NAME]
    return {"model": name, "shots": shots, "failures": found.failures, "own_chances": found.expected_failures}


def rates(args: argparse.Namespace) -> Iterator[Row]:
    yield from (_count(tuple(code), code.circuit(), shots) for code, shots in RATES)
    yield from (_count(path.split("/")[-1], stim.Circuit.from_file(path), 20_000) for path in args.circuits)


def floors(_: argparse.Namespace) -> Iterator[Row]:
    for code, shots in FLOORS:
        row = _count(tuple(code), code.circuit(), shots)
        yield row | {"peak_megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}


def rare(_: argparse.Namespace) -> Iterator[Row]:
    for p in (0.001, 0.02):
        circuit = colour_ptas.code_capacity_circuit(31, p)
        for name in ("ptas-ml", NAME):
            found = colour_ptas.estimate_failure_rate(circuit, name, shots=20_000, seed=1)
            yield {
                "p": p,
                "decoder": name,
                "rate": found.rate,
                "standard_error": found.standard_error,
                "reliable": found.reliable,
            }


def speed(_: argparse.Namespace) -> Iterator[Row]:
    use_one_core()
    for code in SPEEDS:
        decoders = {name: compiled(name, code) for name in (NAME, "chromobius")}
        ours, peer = time_decoders(decoders, code, 3, whole_batches=["chromobius"])
        yield code._asdict() | {
            "microseconds": ours.microseconds,
            "peer_microseconds": peer.microseconds,
            "speedup": peer.microseconds / ours.microseconds,
        }


def qecsim(_: argparse.Namespace) -> Iterator[Row]:
    """Time qecsim's matrix product states on the same shots as ours. qecsim must be installed."""
    from qecsim.models.color import Color666Code, Color666MPSDecoder
    from qecsim.models.generic import DepolarizingErrorModel

    use_one_core()
    code, p, shots, noise, rng = (
        Color666Code(31),
        0.17,
        20,
        DepolarizingErrorModel(),
        np.random.default_rng(1),
    )
    errors = np.array([noise.generate(code, p, rng) for _ in range(1024)])
    checks, logicals = (np.roll(rows, code.n_k_d[0], axis=1) for rows in (code.stabilizers, code.logicals))
    with_y = [np.hstack([rows, np.bitwise_xor(*np.hsplit(rows, 2))]) for rows in (checks, logicals)]
    third = (1 - (1 - 4 * p / 3) ** 0.5) / 2
    decoder = Decoder.from_check_matrix(
        with_y[0], error_probabilities=third, faults_matrix=with_y[1], **APPROXIMATE
    )
    events = errors @ checks.T % 2
    decoder.decode_batch(events[:16])
    start, ours = time.perf_counter(), decoder.decode_batch(events)
    microseconds = (time.perf_counter() - start) * 1e6 / len(events)
    for chi in (8, 16):
        peer, start = Color666MPSDecoder(chi), time.perf_counter()
        theirs = np.array(
            [peer.decode(code, s, error_model=noise, error_probability=p) for s in events[:shots]]
        )
        yield {
            "chi": chi,
            "microseconds": microseconds,
            "peer_microseconds": (time.perf_counter() - start) * 1e6 / shots,
            "peer_shots": shots,
            "same_class": (theirs @ logicals.T % 2 == ours[:shots]).all(axis=1).sum(),
        }


if __name__ == "__main__":
    sections = {f.__name__: f for f in (beside_exact, rates, floors, rare, speed, qecsim)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections)[:-1])
    parser.add_argument("--circuits", nargs="+", default=[], metavar="FILE", help="more circuits for `rates`")
    args = parser.parse_args()
    for section in args.only:
        save(f"strips-{section}", sections[section](args), timed=section in ("speed", "qecsim"))
