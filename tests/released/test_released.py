"""Programs, pickles and result files from every release keep working. record.py made the files."""

import dataclasses
import json
import pickle
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import sinter
from released import record

import colour_ptas
from colour_ptas import cli

from support.command_line import output

FOLDER = Path(__file__).parent
RELEASES = ["5fb3de3", "a2e2b10", "5170c82", "7d7c41f"]
INTERFACES = {release: json.loads((FOLDER / release / "interface.json").read_text()) for release in RELEASES}
CIRCUIT = colour_ptas.code_capacity_circuit(5, 0.1)

every_release = pytest.mark.parametrize("release", RELEASES)
since_a2e2b10 = pytest.mark.parametrize("release", RELEASES[1:])
since_0_3_0 = pytest.mark.parametrize("release", RELEASES[3:])


def recorded(section):
    return [(release, entry) for release in RELEASES for entry in INTERFACES[release][section]]


def load(release, name):
    return pickle.loads((FOLDER / release / f"{name}.pickle").read_bytes())


def predictions(compiled, shots=None):
    shots = load(RELEASES[0], "objects")["shots"] if shots is None else shots
    packed = np.packbits(shots, axis=1, bitorder="little")
    return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed).tolist()


def shots_by_id(path):
    totals = Counter()
    for line in map(json.loads, path.read_text().splitlines()):
        if "id" in line:
            totals[line["id"]] += line["shots"]
    return totals


@pytest.mark.parametrize(("release", "name"), recorded("signatures"))
def test_a_signature_only_gains_optional_arguments(release, name):
    old, new = INTERFACES[release]["signatures"][name], record.signatures()[name]
    if name == "Decoder":  # only pickles call the constructor, with two arguments
        assert len(new) >= len(old)
        return
    positional = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional
    assert [parameter for parameter in old if parameter not in new] == []
    assert [parameter for parameter in new if parameter not in old and parameter[2] is None] == []


@pytest.mark.parametrize(("release", "command"), recorded("commands"))
def test_a_command_keeps_its_flags(release, command):
    assert command in cli.COMMANDS
    old, new = INTERFACES[release]["commands"][command], record.flags(command)
    for flag, was in old.items():
        assert (new[flag]["nargs"], new[flag]["default"]) == (was["nargs"], was["default"]), flag
        assert not new[flag]["choices"] or set(was["choices"]) <= set(new[flag]["choices"]), flag
    assert [flag for flag in new if new[flag]["required"] and not old.get(flag, {}).get("required")] == []


@pytest.mark.parametrize(("release", "point"), recorded("circuits"))
def test_circuits_keep_the_text_that_strong_ids_hash(release, point):
    distance, p, noise, digest = point
    assert record.circuit_hash(distance, p, noise) == digest


@every_release
def test_pickled_decoders_and_solutions(release):
    old = load(release, "objects")
    for options, decoder, solutions in zip(record.OPTIONS, old["decoders"], old["solutions"], strict=True):
        assert decoder.describe() == colour_ptas.Decoder.from_stim_circuit(CIRCUIT, **options).describe()
        assert isinstance(solutions, colour_ptas.Solutions)
        found = decoder.solve_batch(old["shots"])
        assert found.errors.shape == solutions.errors.shape
        assert (found.observables == solutions.observables).all()
        np.testing.assert_allclose(found.weight, solutions.weight)


@every_release
def test_sinter_names_keep_their_meaning_and_their_pickles_decode(release):
    named = colour_ptas.sinter_decoders() | {"custom": colour_ptas.PtasDecoder(epsilon=0.05, portals=2)}
    dem = CIRCUIT.detector_error_model()
    for name, old in load(release, "objects")["sinter"].items():
        assert (type(old), vars(old)) == (type(named[name]), vars(named[name]))
        assert predictions(old.compile_decoder_for_dem(dem=dem)) == predictions(
            named[name].compile_decoder_for_dem(dem=dem)
        )
    audit = load(release, "objects")["sinter"]["ptas-audit"].compiled_sampler_for_task(
        sinter.Task(circuit=CIRCUIT)
    )
    assert set(audit.sample(100).custom_counts) >= {"weight_milli", "bound_milli"}


@every_release
@pytest.mark.parametrize("name", record.COMPILED)
def test_pickles_of_compiled_decoders(release, name):
    fresh = colour_ptas.sinter_decoders()[name].compile_decoder_for_dem(dem=CIRCUIT.detector_error_model())
    assert predictions(load(release, f"compiled-{name}")) == predictions(fresh)


@since_a2e2b10
@pytest.mark.parametrize("name", record.COMPILED)
def test_pickles_of_compiled_decoders_with_an_idle_detector(release, name):
    old, shots = (
        load(release, "compiled-idle")[name],
        np.pad(load(release, "objects")["shots"], [(0, 0), (1, 0)]),
    )
    fresh = colour_ptas.sinter_decoders()[name].compile_decoder_for_dem(
        dem=record.with_idle_detector(CIRCUIT)
    )
    assert predictions(old, shots) == predictions(fresh, shots)
    shots[3, 0] = True
    with pytest.raises(ValueError, match="syndrome of shot 3"):
        predictions(old, shots)


@since_a2e2b10
@pytest.mark.parametrize("name", ["FailureRate", "WorstCase"])
def test_pickles_of_rare_failures_load_whole(release, name):
    old = load(release, "rare")[name]
    assert type(old) is getattr(colour_ptas, name)
    stored = json.loads((FOLDER / release / "rare-fields.json").read_text())[name]
    # A copy reads every field of today's class, so it fails if the pickle lacks a newer one.
    fields = record.plain_fields(dataclasses.replace(old))
    assert {field: fields[field] for field in stored} == stored


@since_a2e2b10
@pytest.mark.parametrize("command", record.RARE_RUNS)
def test_a_file_of_rare_failures_resumes(release, command, tmp_path):
    old, path = FOLDER / release / f"{command}.jsonl", tmp_path / "results.jsonl"
    shutil.copy(old, path)
    words, before = [*record.RARE_RUNS[command].split(), "--out", path], shots_by_id(old)
    assert list(before.values()) == [record.RARE_SHOTS] * 2
    output(*words, "--max_shots", record.RARE_SHOTS)
    assert shots_by_id(path) == before
    output(*words, "--max_shots", 2 * record.RARE_SHOTS)
    assert path.read_bytes().startswith(old.read_bytes())
    assert shots_by_id(path) == before + before


@every_release
def test_a_sweep_resumes(release, tmp_path):
    old, path = FOLDER / release / "sweep.csv", tmp_path / "sweep.csv"
    shutil.copy(old, path)
    output(*record.SWEEP.split(), "--max_shots", 150, "--processes", 1, "--quiet", "--out", path)
    assert path.read_bytes().startswith(old.read_bytes())
    before, after = ({s.strong_id: s.shots for s in sinter.read_stats_from_csv_files(f)} for f in (old, path))
    assert list(before.values()) == [100] * 8
    assert after == dict.fromkeys(before, 150)


@since_0_3_0
def test_a_sweep_of_a_device_resumes(release, tmp_path):
    old, path = FOLDER / release / "devices.csv", tmp_path / "devices.csv"
    shutil.copy(old, path)
    output(*record.DEVICE_SWEEP.split(), "--max_shots", 150, "--out", path)
    (before,), (after,) = map(sinter.read_stats_from_csv_files, (old, path))
    assert (after.strong_id, before.shots, after.shots) == (before.strong_id, 100, 150)


@since_0_3_0
def test_pickles_of_devices_codes_and_comparisons(release):
    old = load(release, "devices")
    for decoder, shots, solutions in old["decoded"]:
        np.testing.assert_allclose(decoder.solve_batch(shots).weight, solutions.weight)
    assert (old["code"].check_matrix != colour_ptas.triangle_code(5).check_matrix).sum() == 0
    ours, theirs = (dataclasses.replace(old["compared"][name]) for name in ("ptas", "restriction"))
    assert type(ours) is colour_ptas.Comparison and ours.shots == 1000
    assert theirs.failures - ours.failures == theirs.only_it_fails - theirs.only_reference_fails > 0


def test_what_the_released_examples_import():
    from colour_ptas.lattice.triangle import triangle

    from colour_ptas.scheme.faces import syndrome
    from colour_ptas.scheme.fixing import fix_error
    from colour_ptas.scheme.restricted import Domain, RestrictedProblem
    from colour_ptas.scheme.tree import Rhombus, RhombusTree

    tree = RhombusTree(Rhombus((0, 0), 16), portals=1, offset=(-16, -16))
    fix = fix_error(tree, (6, -1, 0))
    assert tree.is_portal_respecting(fix)
    assert syndrome(fix).tolist() == [[6, -1], [6, 0], [7, -1]]

    checks, domain = triangle(13).check_matrix, Domain.of_triangle(triangle(13))
    shots = (np.random.default_rng(0).random((10, 127)) < 0.08) @ checks.T % 2 == 1
    tree = RhombusTree(domain.box, portals=1, offset=(-26, -26))
    problem = RestrictedProblem.at(domain, tree)
    plans = problem.paper_plan(tree), problem.tuned_plan()
    papers, tuned = (problem.solver(plan).portal_respecting(shots) for plan in plans)
    assert (papers.sum(axis=1) == tuned.sum(axis=1)).all()
