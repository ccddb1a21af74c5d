"""Check the ladder's lower bounds against the exact minimum, on a million shots with the DP held back.

Under depolarising noise, a row may add the three views, each with its DP or with its ladder past the DP.

Shots are seeded, and nothing is timed. The exit status is 1 if any bound is above the minimum.
"""

import sys

import numpy as np
from harness import BATCH, RESULTS, Code, load, save
from unequal import spread

from colour_ptas import code_capacity_circuit
from colour_ptas.model import Model, parities

sys.path.append(str(RESULTS.parents[1] / "tests"))
from support.ladders import dp_alone, dp_held_back

# The code, its weights, its shots and its views. A shot near the threshold costs as much as a hundred others.
MIX = [
    (Code("bitflip", 13, 0.05), "equal", 200_000),
    (Code("bitflip", 13, 0.1), "equal", 15_000),
    (Code("bitflip", 15, 0.07), "equal", 100_000),
    (Code("bitflip", 17, 0.05), "equal", 150_000),
    (Code("bitflip", 17, 0.09), "equal", 10_000),
    (Code("bitflip", 19, 0.03), "equal", 100_000),
    (Code("bitflip", 21, 0.05), "equal", 100_000),
    (Code("bitflip", 23, 0.05), "equal", 50_000),
    (Code("bitflip", 23, 0.07), "equal", 20_000),
    (Code("bitflip", 23, 0.1), "equal", 2_000),
    (Code("depolarising", 7, 0.08), "equal", 60_000),
    (Code("depolarising", 7, 0.17), "equal", 4_000),
    (Code("depolarising", 9, 0.05), "equal", 40_000),
    (Code("depolarising", 11, 0.08), "equal", 20_000, "dp"),
    (Code("depolarising", 11, 0.17), "equal", 1_000, "dp"),
    (Code("depolarising", 13, 0.05), "equal", 40_000, "ladder"),
    (Code("depolarising", 13, 0.09), "equal", 5_000, "ladder"),
    (Code("depolarising", 11, 0.05), "bias 3", 10_000, "ladder"),
    (Code("depolarising", 11, 0.05), "bias 0.1", 10_000, "ladder"),
    (Code("depolarising", 11, 0.05), "unequal", 10_000, "ladder"),
    (Code("bitflip", 13, 0.05), "unequal", 70_000),
    (Code("bitflip", 15, 0.09), "unequal", 3_000),
    (Code("bitflip", 21, 0.05), "unequal", 45_000),
    (Code("depolarising", 9, 0.05), "unequal", 10_000, "dp"),
]
# Sums of doubles may differ by this share and still be equal.
ROUNDING = 1e-12


def measure(code: Code, weights: str, shots: int, views: str = "") -> dict[str, object]:
    """Shots with no defect are left out of the last three counts."""
    bias = float(weights.removeprefix("bias")) if weights.startswith("bias") else None
    circuit = code_capacity_circuit(code.d, code.p, noise=code.noise, bias=bias)
    dem = circuit.detector_error_model(approximate_disjoint_errors=True)
    dem = spread(dem) if weights == "unequal" else dem
    model, sampler = Model.from_dem(dem), dem.compile_sampler(seed=1)
    exact, ladder = dp_alone(model), dp_held_back(model, with_views=bool(views), view_dps=views == "dp")
    batches = []
    for start in range(0, shots, 4 * BATCH):
        events = sampler.sample(min(4 * BATCH, shots - start))[0]
        chosen, excess = ladder.solve(events, None)
        if not np.array_equal(parities(model.checks, chosen), events):
            raise AssertionError(f"The ladder gave the wrong syndrome for {code}.")
        weight, minimum = ladder.weigh(chosen, None), ladder.weigh(exact.solve(events, None).chosen, None)
        batches.append(np.stack([weight - excess, minimum, weight, events.any(axis=1)]))
    bound, minimum, weight, has_defects = np.hstack(batches)
    slack, busy = ROUNDING * minimum, has_defects > 0
    return code._asdict() | {
        "weights": weights,
        "views": views,
        "shots": len(bound),
        "bound_above_minimum": int((~(bound <= minimum + slack)).sum()),  # NaN counts too
        "with_defects": int(busy.sum()),
        "bound_is_minimum": int((abs(bound - minimum) <= slack)[busy].sum()),
        "correction_is_minimum": int((weight <= minimum + slack)[busy].sum()),
    }


if __name__ == "__main__":
    save("bounds", (measure(*row) for row in MIX))
    counts = ("shots", "bound_above_minimum", "with_defects", "bound_is_minimum", "correction_is_minimum")
    totals = {key: sum(int(row[key]) for row in load("bounds")) for key in counts}
    print("In all:", *(f"{key}={total}" for key, total in totals.items()))
    sys.exit(int(totals["bound_above_minimum"] > 0))
