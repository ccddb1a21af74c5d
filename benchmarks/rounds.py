"""Set-up time, peak memory and time a shot as a memory circuit gets more rounds, beside Chromobius.

    python benchmarks/rounds.py CIRCUIT

The circuit has one REPEAT block, whose body is one round. Each row is a new process on one core. Set-up runs
from the error model to a compiled decoder, with the cache as it is. Peak memory is the whole process's.
"""

import argparse
import multiprocessing
import pathlib
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import harness
import stim

import colour_ptas
from colour_ptas.tools.cli.files import error_model, parse, read_stim_text
from colour_ptas.tools.decoders.lookup import find_decoder

SOLVED_SHOTS = 64


def with_repeats(circuit, repeats):
    blocks = [index for index, item in enumerate(circuit) if isinstance(item, stim.CircuitRepeatBlock)]
    if len(blocks) != 1:
        raise ValueError(f"The circuit has {len(blocks)} outer REPEAT blocks; it needs exactly one.")
    (index,) = blocks
    return circuit[:index] + circuit[index].body_copy() * repeats + circuit[index + 1 :]


def work(path, repeats, name, call, shots):
    circuit = with_repeats(parse(stim.Circuit, read_stim_text(path), path), repeats)
    dem = error_model(circuit, path)
    events = circuit.compile_detector_sampler(seed=1).sample(shots, bit_packed=True)
    start = time.perf_counter()
    if call == "solve_batch":
        decoder = colour_ptas.Decoder.from_detector_error_model(dem)
        decoder.solve_batch(events[:1], bit_packed_shots=True)  # the first call builds the windows
        ready = time.perf_counter()
        decoder.solve_batch(events, bit_packed_shots=True)
    else:
        decoder = find_decoder(name).compile_decoder_for_dem(dem=dem)
        ready = time.perf_counter()
        decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    seconds, peak = time.perf_counter() - ready, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "errors": dem.num_errors,
        "setup_seconds": ready - start,
        "microseconds": 1e6 * seconds / shots,
        "peak_mb": peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
    }


def measure(args):
    cases = [
        (rounds, name, "decode_batch", args.shots)
        for rounds in args.rounds
        for name in ("ptas", "chromobius")
    ]
    cases.append((args.rounds[0], "ptas", "solve_batch", min(args.shots, SOLVED_SHOTS)))
    for rounds, name, call, shots in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            found = process.submit(work, args.circuit, rounds - args.outside, name, call, shots).result()
        case = {"rounds": rounds, "decoder": name, "call": call, "shots": shots}
        yield {"circuit": args.circuit.stem} | case | found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("circuit", type=pathlib.Path)
    parser.add_argument("--rounds", type=int, nargs="+", default=[11, 33, 110], help="(default: 11 33 110)")
    parser.add_argument("--outside", type=int, default=2, help="rounds outside the block (default: 2)")
    parser.add_argument("--shots", type=int, default=harness.BATCH, help="in the one call (default: 1024)")
    parser.add_argument("--name", default="rounds", help="write results/NAME.csv (default: rounds)")
    args = parser.parse_args()
    if args.shots < 1 or not 0 <= args.outside <= min(args.rounds):
        parser.error("--shots must be positive, and --outside from 0 to the least of --rounds.")
    harness.use_one_core()
    try:
        find_decoder("chromobius")  # fail before the first run if it is not installed
        harness.save(args.name, measure(args), timed=True)
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
