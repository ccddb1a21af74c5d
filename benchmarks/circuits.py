"""Time and failures of ptas and its peers on the same shots of stim circuits, on one core in one run.

    python benchmarks/circuits.py FILE=SHOTS [FILE=SHOTS ...]

Every decoder gets the circuit's model with its errors whole. Times leave out sampling and set-up. The
decoders take turns on each batch, so that a drift in the machine's speed falls on all of them.
results/circuits.txt names the CPU and the packages' versions.

``failures`` counts wrong predictions among all shots. Tesseract also flags shots of low confidence, in the
extra byte that sinter reads as a discard, and ``discards`` counts those.
"""

import argparse
import pathlib
import time

import harness
import stim

from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.tools.decoders.lookup import find_decoder

DECODERS = ("ptas", "tesseract-long-beam-multipass-2pass", "chromobius")


def measure(path, circuit, shots, decoders):
    dem = circuit_dem(circuit)
    compiled = {name: decoder.compile_decoder_for_dem(dem=dem) for name, decoder in decoders.items()}
    sampler = circuit.compile_detector_sampler(seed=1)
    seconds, failures, discards = (dict.fromkeys(decoders, 0) for _ in range(3))
    for done in range(0, shots, harness.BATCH):
        size = min(harness.BATCH, shots - done)
        events, flips = sampler.sample(size, separate_observables=True, bit_packed=True)
        for name, decoder in compiled.items():
            start = time.perf_counter()
            predicted = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
            seconds[name] += time.perf_counter() - start
            failures[name] += int((predicted[:, : flips.shape[1]] != flips).any(axis=1).sum())
            discards[name] += int(predicted[:, flips.shape[1] :].any(axis=1).sum())
    for name in decoders:
        yield {
            "circuit": path.stem,
            "decoder": name,
            "shots": shots,
            "failures": failures[name],
            "discards": discards[name],
            "microseconds": 1e6 * seconds[name] / shots,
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
