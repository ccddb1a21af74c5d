"""Time and failures of ptas and its peers on the same shots of stim circuits, on one core in one run.

    python benchmarks/circuits.py FILE=SHOTS [FILE=SHOTS ...]

This is `compare_decoders`, so the decoders take turns on each batch, and times leave out sampling and set-up.
results/circuits.txt names the CPU and the packages' versions.

Tesseract flags shots of low confidence, in the extra byte that sinter reads as a discard. ``discards`` counts
those, and ``failures`` the wrong predictions among the others.
"""

import argparse
import pathlib

import harness
import stim

import colour_ptas
from colour_ptas.tools.decoders.lookup import find_decoder

DECODERS = ("ptas", "tesseract-long-beam-multipass-2pass", "chromobius")


def measure(path, circuit, shots, decoders):
    for name, found in colour_ptas.compare_decoders(
        circuit, decoders, shots=shots, seed=1, expected=False
    ).items():
        yield {
            "circuit": path.stem,
            "decoder": name,
            "shots": shots,
            "failures": found.failures,
            "discards": found.discards,
            "p_value": found.p_value,
            "microseconds": 1e6 * found.seconds / shots,
        }


def file_and_shots(text):
    path, _, shots = text.rpartition("=")
    if not path or int(shots) < 1:
        raise ValueError
    return pathlib.Path(path), stim.Circuit.from_file(path), int(shots)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="+", type=file_and_shots, metavar="FILE=SHOTS")
    runs = parser.parse_args().runs
    harness.use_one_core()
    try:
        decoders = {name: find_decoder(name) for name in DECODERS}
    except ValueError as error:
        parser.error(str(error))
    harness.save("circuits", (row for run in runs for row in measure(*run, decoders)))
    (harness.RESULTS / "circuits.txt").write_text(harness.machine())


if __name__ == "__main__":
    main()
