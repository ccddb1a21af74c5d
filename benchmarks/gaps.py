"""What the estimated complementary gap is worth: in post-selection, and beside the exact gap.

It discards the shots of smallest gap from a superdense memory, and counts the failures among the rest. Equal
gaps go in the order of sampling. It then plots the estimate against the exact gap, on a small model.
"""

import argparse
import time

import harness
import numpy as np
import stim
from matplotlib.figure import Figure

import colour_ptas
from colour_ptas.decoder import model_of
from colour_ptas.ladder.schedule import ENSEMBLE
from colour_ptas.methods.search.ensemble import Ensemble
from colour_ptas.model.shots import pack

DISCARDED_PERCENT = (0, 1, 2, 5, 10)
DISTANCE, ROUNDS, P, PLOTTED_SHOTS = 3, 3, 0.005, 2000


def postselect(shots):
    circuit = colour_ptas.superdense_circuit(7, 0.002)
    decoder = colour_ptas.Decoder.from_stim_circuit(circuit)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    predicted = decoder.decode_batch(events)
    decoder.complementary_gap(events[:16], exact=False)
    start = time.perf_counter()
    gaps = decoder.complementary_gap(events, exact=False)
    print(f"A gap takes {1e6 * (time.perf_counter() - start) / shots:.0f} microseconds.")
    failed = (predicted != flips).any(axis=1)[np.argsort(gaps, kind="stable")]
    for percent in DISCARDED_PERCENT:
        kept = failed[shots * percent // 100 :]
        yield {
            "discarded_percent": percent,
            "shots_kept": len(kept),
            "failures": int(kept.sum()),
            "failure_rate": float(kept.mean()),
        }


def exact_and_estimated():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz",
        distance=DISTANCE,
        rounds=ROUNDS,
        after_clifford_depolarization=P,
        before_round_data_depolarization=P,
        before_measure_flip_probability=P,
        after_reset_flip_probability=P,
    )
    decoder = colour_ptas.Decoder.from_stim_circuit(circuit)
    events = circuit.compile_detector_sampler(seed=1).sample(PLOTTED_SHOTS)
    events = events[events.any(axis=1)]  # empty shots would count one easy case many times
    # The decoder would choose the DP, so call the ensemble itself.
    ensemble, packed = Ensemble(model_of(decoder), ENSEMBLE), pack(events)
    estimated, _ = ensemble.estimate_gap(packed, None, ensemble.correct(packed, None))
    return decoder.complementary_gap(events), estimated


def plot(exact, estimated):
    equal = np.isclose(estimated, exact)
    figure = Figure(figsize=(5.5, 5), layout="constrained")
    ax = figure.subplots()
    ax.axline((0, 0), slope=1, color="0.7", linewidth=1, zorder=0)
    for word, shots, marker in (
        ("equal", equal, "."),
        ("too high", ~equal & (estimated > exact), "^"),
        ("too low", ~equal & (estimated < exact), "v"),
    ):
        ax.plot(exact[shots], estimated[shots], marker, alpha=0.5, label=f"{word}: {shots.sum():,} shots")
    ax.set(xlabel="exact gap", ylabel="estimated gap")
    ax.set_title(f"stim's color_code:memory_xyz, d = {DISTANCE}, {ROUNDS} rounds, p = {P}", fontsize=11)
    ax.legend()
    figure.savefig(harness.RESULTS / "gaps.png", dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shots", type=int, default=100_000, help="to discard from (default: 100000)")
    harness.save("gaps", postselect(parser.parse_args().shots))
    plot(*exact_and_estimated())


if __name__ == "__main__":
    main()
