"""What the estimated complementary gap is worth: in post-selection, and beside the exact gap.

    python benchmarks/gaps.py [CIRCUIT]

With a circuit, it discards the shots of smallest gap and counts the failures among the rest. Equal gaps go in
the order of sampling. It always plots the estimate against the exact gap, on a model that the DP can solve.
"""

import argparse
import pathlib

import harness
import numpy as np
import stim
from matplotlib.figure import Figure

import colour_ptas
from colour_ptas.decoder import model_of
from colour_ptas.ladder.schedule import ENSEMBLE
from colour_ptas.methods.search.ensemble import Ensemble
from colour_ptas.tools.cli.files import error_model, parse, read_stim_text

DISCARDED_PERCENT = (0, 1, 2, 5, 10)
DISTANCE, ROUNDS, P, PLOTTED_SHOTS = 3, 3, 0.005, 2000


def postselect(path, shots):
    circuit = parse(stim.Circuit, read_stim_text(path), path)
    decoder = colour_ptas.Decoder.from_detector_error_model(error_model(circuit, path))
    sampler = circuit.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    predicted = decoder.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    gaps = decoder.complementary_gap(events, bit_packed_shots=True, exact=False)
    failed = (predicted != flips).any(axis=1)[np.argsort(gaps, kind="stable")]
    for percent in DISCARDED_PERCENT:
        kept = failed[shots * percent // 100 :]
        yield {
            "circuit": path.stem,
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
    ensemble = Ensemble(model_of(decoder), ENSEMBLE)
    estimated = ensemble.estimate_gap(events, None, ensemble.correct(events, None))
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
    parser.add_argument("circuit", type=pathlib.Path, nargs="?")
    parser.add_argument("--shots", type=int, default=20_000, help="of the circuit (default: 20000)")
    parser.add_argument("--name", default="gaps", help="write results/NAME.csv (default: gaps)")
    args = parser.parse_args()
    if args.shots < 100:
        parser.error("--shots must be at least 100, so that 1% is a whole shot.")
    if args.circuit:
        try:
            harness.save(args.name, postselect(args.circuit, args.shots))
        except (OSError, ValueError) as error:
            parser.error(str(error))
    plot(*exact_and_estimated())


if __name__ == "__main__":
    main()
