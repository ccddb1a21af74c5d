"""Record a release's interface and files: ``PYTHONPATH=<release>/src python record.py <new folder>``.

The folder's name is the release's commit. What is recorded must never be edited.
"""

import argparse
import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import stim

import colour_ptas
from colour_ptas import cli

SWEEP = "sweep --distances 3 5 --probabilities 0.1 --noise bitflip depolarising --decoders ptas concat-mwpm"
OPTIONS = [{}, {"epsilon": 0.05, "strict": True}, {"portals": 2, "offsets": 3}, {"maximum_likelihood": True}]
RARE_GRID = "--distances 3 5 --probabilities 0.01 --decoders restriction --processes 1 --quiet"
RARE_RUNS = {
    "estimate": f"estimate {RARE_GRID} --max_errors 1000000",
    "worst_case": f"worst_case {RARE_GRID}",
}
RARE_SHOTS = 2048
DEVICE_SWEEP = (
    "sweep --distances 5 --probabilities 0.1 --noise depolarising --bias 10 --erasure 0.1 --dead 0.1 "
    "--dead_seed 3 --decoders ptas --processes 1 --quiet"
)
COMPILED = ["ptas", "restriction", "concat-mwpm"]


def signatures():
    """Return the name, kind and default of each parameter of everything public. A property has none."""
    public = {name: getattr(colour_ptas, name) for name in colour_ptas.__all__}
    for name, value in list(public.items()):
        if inspect.isclass(value):
            members = {member for base in value.__mro__ if is_ours(base) for member in vars(base)}
            public |= {f"{name}.{m}": getattr(value, m) for m in sorted(members) if not m.startswith("_")}
    return {name: parameters(value) for name, value in public.items()}


def is_ours(cls):
    return cls.__module__.startswith("colour_ptas")


def parameters(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Warning)):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(value).parameters.values()
    ]


def flags(command):
    """Return what each flag of a command takes. Positional arguments go by their place."""
    parser = argparse.ArgumentParser()
    importlib.import_module(f"colour_ptas.cli.{command}").add_arguments(parser)
    found, places = {}, iter(range(len(parser._actions)))
    for action in parser._actions:
        for flag in action.option_strings or [f"argument {next(places)}"]:
            found[flag] = {
                "nargs": action.nargs,
                "required": action.required,
                "default": str(action.default),
                "choices": sorted(action.choices or []),
            }
    return found


def circuit_hash(distance, p, noise):
    text = str(colour_ptas.code_capacity_circuit(distance, p, noise=noise))
    return hashlib.sha256(text.encode()).hexdigest()


def with_idle_detector(circuit):
    """Return the circuit's model, with a first detector that no error flips."""
    return (stim.Circuit("DETECTOR") + circuit).detector_error_model()


def plain_fields(result):
    return {name: np.asarray(value).tolist() for name, value in dataclasses.asdict(result).items()}


def record_rare_failures(folder, circuit):
    results = {
        "FailureRate": colour_ptas.estimate_failure_rate(circuit, "restriction", shots=RARE_SHOTS, seed=0),
        "WorstCase": colour_ptas.find_worst_case(circuit, "restriction", shots=RARE_SHOTS, seed=0),
    }
    (folder / "rare.pickle").write_bytes(pickle.dumps(results))
    fields = {name: plain_fields(result) for name, result in results.items()}
    (folder / "rare-fields.json").write_text(json.dumps(fields) + "\n")
    with contextlib.chdir(folder):
        for command in RARE_RUNS.values():
            for shots in RARE_SHOTS // 2, RARE_SHOTS:  # The second run gives each point a second line.
                cli.main([*command.split(), "--max_shots", str(shots)])


def record_devices_and_comparisons(folder, circuit):
    erasing = colour_ptas.code_capacity_circuit(5, 0.1, erasure=0.2)
    depolarising = colour_ptas.code_capacity_circuit(5, 0.1, noise="depolarising")
    decoded = []
    for own, options in (erasing, {}), (depolarising, {"portals": 1}):
        decoder = colour_ptas.Decoder.from_stim_circuit(own, **options)
        shots = own.compile_detector_sampler(seed=0).sample(20)
        decoded.append((decoder, shots, decoder.solve_batch(shots)))
    compared = colour_ptas.compare_decoders(circuit, ["ptas", "restriction"], shots=1000, seed=0)
    objects = {"decoded": decoded, "code": colour_ptas.triangle_code(5), "compared": compared}
    (folder / "devices.pickle").write_bytes(pickle.dumps(objects))
    with contextlib.chdir(folder):
        cli.main([*DEVICE_SWEEP.split(), "--max_shots", "100", "--out", "devices.csv"])


def record(folder):
    folder.mkdir()
    points = [(d, p, n) for d, p in [(3, 0.1), (11, 0.0123), (41, 0.05)] for n in ("bitflip", "depolarising")]
    interface = {
        "signatures": signatures(),
        "commands": {command: flags(command) for command in cli.COMMANDS},
        "circuits": [[*point, circuit_hash(*point)] for point in points],
    }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")

    circuit = colour_ptas.code_capacity_circuit(5, 0.1)
    dem = circuit.detector_error_model()
    shots = circuit.compile_detector_sampler(seed=0).sample(20)
    decoders = [colour_ptas.Decoder.from_stim_circuit(circuit, **options) for options in OPTIONS]
    named = colour_ptas.sinter_decoders() | {"custom": colour_ptas.PtasDecoder(epsilon=0.05, portals=2)}
    objects = {
        "shots": shots,
        "decoders": decoders,
        "solutions": [decoder.solve_batch(shots) for decoder in decoders],
        "sinter": named,
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    for name in COMPILED:
        compiled = named[name].compile_decoder_for_dem(dem=dem)
        (folder / f"compiled-{name}.pickle").write_bytes(pickle.dumps(compiled))
    idle = {name: named[name].compile_decoder_for_dem(dem=with_idle_detector(circuit)) for name in COMPILED}
    (folder / "compiled-idle.pickle").write_bytes(pickle.dumps(idle))
    with contextlib.chdir(folder):
        cli.main([*SWEEP.split(), "--max_shots", "100", "--processes", "1", "--quiet"])
    record_rare_failures(folder, circuit)
    record_devices_and_comparisons(folder, circuit)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
