"""Measure failure rates against known values, and how far other corrections are from the minimum weight.

Shots are seeded, and nothing is timed.
"""

import sys
from collections.abc import Iterator

import numpy as np
from harness import RESULTS, Code, save

from colour_ptas import Decoder, compare_decoders
from colour_ptas.model import Model, parities
from colour_ptas.model.lattice import recognise
from colour_ptas.tools.baselines.concatenated import Concatenated
from colour_ptas.tools.baselines.restriction import Restriction

sys.path.append(str(RESULTS.parents[1] / "tests"))
from support.ladders import as_chosen, dp_held_back

# The maximum-likelihood rates are those published with the Frontier decoder, arXiv 2606.20513.
RATES = [
    ("ptas", Code("bitflip", 11, 0.05), 4_000_000, None),
    ("ptas", Code("bitflip", 21, 0.05), 4_000_000, None),
    ("ptas-ml", Code("bitflip", 9, 0.1), 1_000_000, 0.1246),
    ("ptas-ml", Code("bitflip", 13, 0.1), 1_000_000, 0.1194),
    ("ptas-ml", Code("bitflip", 17, 0.1), 1_000_000, 0.1104),
    ("ptas-ml", Code("bitflip", 21, 0.1), 1_000_000, 0.1037),
    *(("restriction", Code("bitflip", d, 0.07), 50_000, None) for d in (11, 25)),
    *(("concat-mwpm", Code("bitflip", d, 0.075), 50_000, None) for d in (11, 25)),
]
WEIGHTS = [
    Code("bitflip", 11, 0.05),
    Code("bitflip", 25, 0.05),
    Code("bitflip", 25, 0.09),
    Code("bitflip", 35, 0.1),
    Code("depolarising", 13, 0.1),
    Code("depolarising", 17, 0.15),
]
WEIGHT_SHOTS = 10_000


def failure_rates() -> Iterator[dict[str, object]]:
    for name, code, shots, published in RATES:
        failures = compare_decoders(code.circuit(), [name], shots=shots, seed=1, expected=False)[
            name
        ].failures
        rate = failures / shots
        yield code._asdict() | {
            "decoder": name,
            "shots": shots,
            "failures": failures,
            "rate": rate,
            "standard_error": (rate * (1 - rate) / shots) ** 0.5,
            "published": published or "",
        }


def weight_ratios() -> Iterator[dict[str, object]]:
    """Every decoder gets the same shots. `finders` is `ptas` with the exact DP held back."""
    for code in WEIGHTS:
        model = Model.from_dem(code.circuit().detector_error_model())
        sampler = code.circuit().compile_detector_sampler(seed=1)
        events, flips = sampler.sample(WEIGHT_SHOTS, separate_observables=True)
        ladder = dp_held_back(model)
        answers = [ladder.solve(some, None, provers=None) for some in np.array_split(events, 20)]
        corrections = {
            "exact": as_chosen(model).solve(events, None).chosen,
            "finders": np.concatenate([answer.chosen for answer in answers]),
            "restriction": Restriction(model, recognise(model)).solve(events),
            "concat-mwpm": Concatenated(model, recognise(model)).solve(events),
        }
        minimum, has_defects = corrections["exact"] @ model.weights, events.any(axis=1)
        for name, chosen in corrections.items():
            if not np.array_equal(parities(model.checks, chosen), events):
                raise AssertionError(f"{name} gave the wrong syndrome for {code}.")
            ratios = (chosen @ model.weights)[has_defects] / minimum[has_defects]
            yield code._asdict() | {
                "decoder": name,
                "shots": WEIGHT_SHOTS,
                "failures": int((parities(model.flips, chosen) != flips).any(axis=1).sum()),
                "mean_ratio": f"{ratios.mean():.5f}",
                "worst_ratio": ratios.max(),
                "above_minimum": int((ratios > 1 + 1e-9).sum()),
            }


def beside_the_optimum() -> Iterator[dict[str, object]]:
    """The exact probabilities say how often `ptas` would fail, given these very syndromes."""
    for distance in (9, 11, 13, 15, 17):
        circuit = Code("depolarising", distance, 0.15).circuit()
        events = circuit.compile_detector_sampler(seed=1).sample(WEIGHT_SHOTS)
        found = compare_decoders(circuit, ["ptas"], shots=WEIGHT_SHOTS, seed=1)["ptas"]
        yield {
            "d": distance,
            "tied": (Decoder.from_stim_circuit(circuit).complementary_gap(events) == 0).mean(),
            "optimal_rate": found.expected_failures / found.over_optimum / WEIGHT_SHOTS,
            "over_optimum": found.over_optimum,
        }


if __name__ == "__main__":
    save("ties", beside_the_optimum())
    save("failure-rates", failure_rates())
    save("weights", weight_ratios())
