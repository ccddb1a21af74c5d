"""Answers do not depend on the CPU, the hash seed or the state of the cache."""

import os
import pathlib
import platform
import subprocess
import sys

import pytest

EXACT = """
import hashlib, numpy as np, colour_ptas
circuit = colour_ptas.code_capacity_circuit(11, 0.1)
shots = circuit.compile_detector_sampler(seed=1).sample(200)
decoder = colour_ptas.Decoder.from_stim_circuit(circuit)
results = [decoder.solve_batch(shots).errors]
"""
EVERY_SEMIRING = """
from support.ladders import dp_held_back
results += [decoder.class_probabilities(shots, weights=w * (1 + np.arange(91) / 91)) for w in (1, 100)]
results += [decoder.complementary_gap(shots, weights=1 + np.arange(91) / 91)]
results += dp_held_back(colour_ptas.decoder.model_of(decoder)).solve(shots, None)
"""
# At epsilon 0, unequal weights leave shots open, so they reach every size of window.
LOCAL_LEVELS = """
climber = dp_held_back(colour_ptas.decoder.model_of(decoder), 0)
results += climber.solve(shots[:70], np.random.default_rng(0).uniform(1, 3, (70, 91)))
assert len(climber.ladder.structure.covers._hierarchies) > 1
"""
ENSEMBLE = """
import stim
from colour_ptas.model import Model
from colour_ptas.ladder.schedule import ENSEMBLE
from colour_ptas.methods.search.ensemble import Ensemble
noise = dict(after_clifford_depolarization=0.01, before_measure_flip_probability=0.01)
circuit = stim.Circuit.generated("color_code:memory_xyz", distance=5, rounds=3, **noise)
model, rng = Model.from_dem(circuit.detector_error_model()), np.random.default_rng(0)
errors = rng.random((21, model.num_mechanisms)) < 0.01
shots = np.packbits(errors.astype(int) @ model.checks.T % 2 == 1, 1, "little")
ensemble = Ensemble(model, ENSEMBLE)
for weights in (None, rng.uniform(0, 9, errors.shape)):
    results += [chosen := ensemble.correct(shots, weights), *ensemble.estimate_gap(shots, weights, chosen)]
"""
STRIPS = """
from colour_ptas.ladder.structure import Structure
for noise, p in (("bitflip", 0.1), ("depolarising", 0.17)):
    model = Model.from_dem(colour_ptas.code_capacity_circuit(13, p, noise=noise).detector_error_model())
    shots = (rng.random((21, model.num_mechanisms)) < 0.08).astype(int) @ model.checks.T % 2 == 1
    structure, packed = Structure(model), np.packbits(shots, 1, "little")
    results += [structure.strips.class_surprisals(packed), *structure.strips.lightest(packed)]
from colour_ptas.ladder.choice import ladder_past_the_dp
from colour_ptas.ladder.options import Options
known = ladder_past_the_dp(structure, Options()).climb(packed, None)
results += [known.chosen, known.bound]
"""
DIGEST = "print(hashlib.sha256(b''.join(result.tobytes() for result in results)).hexdigest())"
COUNT_LOADS = """
from colour_ptas.methods.dp.kernels import lightest_sets
print(len(lightest_sets.stats.cache_hits))
"""


def run(*program, **environment):
    command = [sys.executable, "-W", "error", "-c", "\n".join(program)]
    tests = pathlib.Path(__file__).parents[1]  # The programs import `support` from there.
    return subprocess.check_output(command, env=os.environ | environment, text=True, cwd=tests).split()


def test_a_cpu_without_avx512_and_either_vector_width_agree():
    baseline = {
        "NUMBA_CPU_NAME": "x86-64" if platform.machine() == "x86_64" else "generic",
        "NUMBA_CPU_FEATURES": "",
    }
    program = EXACT, EVERY_SEMIRING, LOCAL_LEVELS, ENSEMBLE, STRIPS, DIGEST
    narrow = run(*program, **baseline, PYTHONHASHSEED="1")
    assert narrow == run(*program, COLOUR_PTAS_VECTOR_BYTES="64", PYTHONHASHSEED="2")
    assert narrow == run(*program)


def test_a_cold_warm_or_damaged_cache_gives_one_answer(tmp_path):
    def decode():
        return run(EXACT, DIGEST, COUNT_LOADS, COLOUR_PTAS_CACHE=str(tmp_path))

    digest, loads = decode()
    assert loads == "0"
    assert decode() == [digest, "1"]
    files = sorted(path for path in tmp_path.rglob("*") if path.is_file())
    assert {path.parent.name for path in files} == {"kernels", "plans"}
    contents = [path.read_bytes() for path in files]
    for index, (path, stored) in enumerate(zip(files, contents, strict=True)):
        half = len(stored) // 2
        flipped = stored[:half] + bytes([stored[half] ^ 1]) + stored[half + 1 :]
        path.write_bytes([stored[:half], flipped, contents[index - 1]][index % 3])
    assert decode() == [digest, "0"]


@pytest.mark.parametrize("blocked", ["", "plans"])
def test_a_cache_that_cannot_be_written_is_ignored(tmp_path, monkeypatch, blocked):
    from colour_ptas.runtime import disk_cache

    obstacle = tmp_path / "cache" / blocked
    obstacle.parent.mkdir(exist_ok=True)
    obstacle.write_text("a file where a folder should be")
    monkeypatch.setenv("COLOUR_PTAS_CACHE", str(tmp_path / "cache"))
    disk_cache.write("plans", "key", b"tree")
    assert disk_cache.read("plans", "key") is None


UNEQUAL_AND_WIDE = """
import hashlib, warnings, numpy as np, colour_ptas
from colour_ptas.model.triangle import triangle
warnings.simplefilter("ignore", colour_ptas.UnprovedWarning)
checks, rng = triangle(41).check_matrix, np.random.default_rng(0)
shots = (rng.random((16, checks.shape[1])) < 0.1) @ checks.T % 2
p = 0.08 + 0.04 * rng.random(checks.shape[1])
found = colour_ptas.Decoder.from_check_matrix(checks, error_probabilities=p).solve_batch(shots)
results = [found.errors, found.weight, found.lower_bound]
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="It names x86's instruction sets.")
def test_numpys_choice_of_instructions_changes_no_answer():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    plain = {"NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)}
    assert run(UNEQUAL_AND_WIDE, DIGEST, **plain) == run(UNEQUAL_AND_WIDE, DIGEST)
