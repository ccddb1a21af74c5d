"""Measure the share of shots that are proved past the DP's reach, at epsilon = 0.01. Nothing is timed."""

import numpy as np
from harness import Code, save

from colour_ptas import Decoder

# Each code and its shots. Near the threshold a shot is dear, so there are fewer.
TABLE = [
    (Code("bitflip", 51, 0.05), 4096),
    (Code("bitflip", 101, 0.05), 4096),
    (Code("bitflip", 51, 0.07), 4096),
    (Code("bitflip", 51, 0.09), 2048),
    (Code("depolarising", 21, 0.1), 2048),
    (Code("depolarising", 31, 0.15), 256),
    (Code("bitflip", 101, 0.1), 256),
]


def measure(code: Code, shots: int) -> dict[str, object]:
    events, flips = code.circuit().compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    found = Decoder.from_stim_circuit(code.circuit()).solve_batch(events)
    return code._asdict() | {
        "shots": shots,
        "proved": found.proved.mean(),
        "within_5_percent": (found.weight <= 1.05 * found.lower_bound).mean(),
        "worst_weight_over_bound": np.nanmax(found.weight / found.lower_bound),
        "failures": int((found.observables != flips).any(axis=1).sum()),
    }


if __name__ == "__main__":
    save("proofs", (measure(*row) for row in TABLE))
