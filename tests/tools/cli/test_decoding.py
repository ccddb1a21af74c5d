"""predict and count_mistakes, on files that stim wrote."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pymatching
import pytest
import sinter
import stim

import colour_ptas
from colour_ptas.tools.cli import decoding, main, shot_files
from colour_ptas.tools.cli.shot_files import FORMATS

from support.command_line import COMMAND, SAVED_AS, experiment, output, refusal, run, stim_file

APPENDED = "--in_includes_appended_observables"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


@pytest.fixture(autouse=True)
def small_batches_in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(shot_files, "MAX_BATCH", 128)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def code(tmp_path):
    return experiment(tmp_path, 320, p=0.15, noise="depolarising")


def predicted(code, **options):
    decoder = colour_ptas.Decoder.from_detector_error_model(code.dem, **options)
    return decoder.decode_batch(code.events).astype(bool)


@pytest.mark.parametrize("shot_format", FORMATS)
def test_each_format_in_files_and_pipes(tmp_path, code, shot_format):
    expected = stim_file(tmp_path / "expected", shot_format, flips=predicted(code)).read_bytes()
    events = stim_file(tmp_path / "events", shot_format, code.events)
    both = stim_file(tmp_path / "both", shot_format, code.events, code.flips)
    flips = stim_file(tmp_path / "flips", shot_format, flips=code.flips)
    flags = "--dem", "code.dem", "--in_format", shot_format

    assert output("predict", *flags, "--out_format", shot_format, "--in", events, "--out", "out") == b""
    assert (tmp_path / "out").read_bytes() == expected
    piped = output("predict", *flags, "--out_format", shot_format, APPENDED, stdin=both.read_bytes())
    assert piped == expected

    mistakes = (predicted(code) != code.flips).any(axis=1).sum()
    assert mistakes > 0
    count = f"{mistakes} / 320\n".encode()
    assert output("count_mistakes", *flags, APPENDED, stdin=both.read_bytes()) == count
    separate = "--in", events, "--obs_in", flips, "--obs_in_format", shot_format
    assert output("count_mistakes", *flags, *separate) == count


@pytest.mark.parametrize(
    "words",
    [
        "predict --in events.b8",
        "predict --in events.b8 --out_format b8",
        "predict --in events.01 --in_format 01 --out_format r8",
        f"predict --in both.hits --in_format hits {APPENDED} --out_format dets",
        f"predict --in both.dets --in_format=dets {APPENDED} --out_format hits",
        f"count_mistakes --in both.01 {APPENDED}",
        "count_mistakes --in events.01 --obs_in flips.01",
        "count_mistakes --in events.r8 --in_format r8 --obs_in flips.b8 --obs_in_format b8",
    ],
)
def test_same_bytes_as_pymatching_on_a_repetition_code(tmp_path, words):
    # One round at an odd distance, so that no shot has a tie.
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=7, rounds=1, before_round_data_depolarization=0.4
    )
    code = experiment(tmp_path, 300, circuit=circuit)
    for shot_format in ("01", "b8", "r8", "hits", "dets"):
        stim_file(f"events.{shot_format}", shot_format, code.events)
        stim_file(f"flips.{shot_format}", shot_format, flips=code.flips)
        stim_file(f"both.{shot_format}", shot_format, code.events, code.flips)
    words = [*words.split(), "--dem", "code.dem"]
    assert pymatching.cli(command_line_args=[*words, "--out", "theirs"]) == 0
    assert output(*words) == (tmp_path / "theirs").read_bytes()


def test_time_is_reported_in_pymatchings_words(code):
    stim_file("both", "01", code.events, code.flips)
    result = run("count_mistakes", "--dem", "code.dem", "--in", "both", APPENDED, "--time")
    assert re.fullmatch(rb"\d+ / 320\n", result.out)
    assert re.fullmatch(r"Total decoding time: \d+us\nDecoding time per shot: [\d.e+]+us\n", result.err)


def test_dets_from_stim_detect_needs_no_flag_for_its_observables(code):
    stim_file("both", "dets", code.events, code.flips)
    words = "predict", "--dem", "code.stim", "--in", "both", "--in_format", "dets"
    assert output(*words) == output(*words, APPENDED)


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_files_as_people_save_them(tmp_path, code, saved_as):
    paths = [tmp_path / "code.dem", stim_file(tmp_path / "events", "01", code.events)]
    paths.append(stim_file(tmp_path / "flips", "dets", flips=code.flips))
    words = "count_mistakes", "--dem", "code.dem", "--obs_in", "flips", "--obs_in_format", "dets"
    clean = output(*words, "--in", "events")
    for path in paths:
        path.write_bytes(SAVED_AS[saved_as](path.read_text()))
    assert output(*words, "--in", "events") == output(*words, stdin=paths[1].read_bytes()) == clean


@pytest.mark.parametrize(
    "flags, name",
    [
        ("--maximum_likelihood", "ptas-ml"),
        ("--decoder ptas-ml", "ptas-ml"),
        ("--epsilon 0 --strict", "ptas-exact"),
        ("--decoder restriction", "restriction"),
    ],
)
def test_decoder_flags_agree_with_sinter_predict_observables(tmp_path, flags, name):
    # On a much smaller code, the likeliest class is always one of the lightest.
    code = experiment(tmp_path, 1000, distance=9, p=0.18, noise="depolarising")
    expected = sinter.predict_observables(
        dem=code.dem, dets=code.events, decoder=name, custom_decoders=colour_ptas.sinter_decoders()
    )
    assert np.array_equal(expected, predicted(code)) == (name == "ptas-exact")
    stim_file("events", "b8", code.events)
    ours = output("predict", "--dem", "code.dem", "--in", "events", *flags.split())
    assert ours == stim_file(tmp_path / "expected", "01", flips=expected).read_bytes()


@pytest.mark.parametrize("name", sorted(colour_ptas.sinter_decoders().keys() - {"ptas-audit"}))
def test_sinter_predict_observables_corrects_single_errors(name):
    dem = colour_ptas.code_capacity_circuit(5, 0.05).detector_error_model()
    single_errors = np.eye(dem.num_errors, dtype=bool)
    events, flips, _ = dem.compile_sampler().sample(dem.num_errors, recorded_errors_to_replay=single_errors)
    found = sinter.predict_observables(
        dem=dem, dets=events, decoder=name, custom_decoders=colour_ptas.sinter_decoders()
    )
    assert np.array_equal(found, flips)


@pytest.mark.parametrize(
    "words, message",
    [
        ("predict --dem absent --in events", "absent: No such file"),
        ("predict --in absent", "absent: No such file"),
        ("predict --in .", r"\.: (Is a directory|Permission denied)"),
        ("predict --in empty", "empty: The file is empty"),
        ("predict", "standard input: The file is empty"),
        ("predict --dem events --in events", "events: Not a stim"),
        ("predict --in events", "events: This is text.*read as b8; check --in_format"),
        ("predict --in both --in_format 01", f"both: Line 1 has 20 bits.*18 detectors.*{APPENDED}"),
        ("predict --in cut --in_format 01", "cut: Line 320 has 14 bits"),
        ("predict --in short --in_format 01 --out_format ptb64", "multiple of 64 shots"),
        ("predict --in events --out absent/out", "absent/out: No such file"),
        ("predict --in events --out events", "events: This file is also an input"),
        ("predict --in events --out ./code.dem", "code.dem: This file is also an input"),
        ("predict --dem -", "Only one input can come from standard input"),
        ("predict --in events --epsilon -1", "epsilon"),
        ("predict --in events --portals 3", "power of two"),
        ("predict --dem odd.dem --in events --portals 1", "odd.dem: portals needs"),
        ("predict --in events --offsets all", "without --portals"),
        ("predict --in events --decoder ptas --strict", "not both"),
        ("predict --in events --decoder pats", "Did you mean 'ptas'"),
        ("count_mistakes --in events", "Give --obs_in or"),
        ("count_mistakes --in events --obs_in events", "events: Line 1 has 18 bits.*2 observables"),
        ("count_mistakes --in events --obs_in few", "few: The file ends after 256 shots, but events has"),
        ("count_mistakes --in short --obs_in few", "short: The file ends after 130 shots, but few has"),
        ("count_mistakes --in events --obs_in few --out few", "few: This file is also an input"),
    ],
)
def test_a_failed_run_says_why_and_changes_no_file(tmp_path, code, words, message):
    (tmp_path / "cut").write_text(stim_file(tmp_path / "events", "01", code.events).read_text()[:-5])
    stim_file("both", "01", code.events, code.flips)
    stim_file("short", "01", code.events[:130])
    stim_file("few", "01", flips=code.flips[:256])
    (tmp_path / "empty").touch()
    (tmp_path / "odd.dem").write_text("error(0.1) D0 L0")
    (tmp_path / "out").write_text("precious")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command, *flags = words.split()
    assert re.search(message, refusal(command, "--dem", "code.dem", "--out", "out", *flags))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_unexplained_shot_is_counted_from_the_start_of_the_file(tmp_path):
    (tmp_path / "pair.dem").write_text("error(0.1) D0 D1 L0")
    (tmp_path / "events").write_text("11\n" * 300 + "10\n")
    line = refusal("predict", "--dem", "pair.dem", "--in", "events", "--in_format", "01")
    assert re.search(r"events: No set .* shot 300\.", line)


def test_progress_is_shown_on_a_terminal_only(code, monkeypatch, capsys):
    monkeypatch.setattr(decoding, "PROGRESS_DELAY", 0)
    words = ["predict", "--dem", "code.dem", "--in", stim_file("events", "b8", code.events), "--out", "out"]
    assert (main(words), capsys.readouterr().err) == (0, "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(words) == 0
    assert "/320 " in capsys.readouterr().err


@posix
@pytest.mark.parametrize("ending", ["reader leaves", "interrupt"])
def test_a_real_pipe_is_decoded_as_it_arrives_and_ends_without_a_traceback(code, ending):
    batch = bytes(3 * 4096)
    with subprocess.Popen(
        [*COMMAND, "predict", "--dem", "code.dem"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        process.stdin.write(batch)
        assert process.stdout.read(3) == b"00\n"
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
            expected = 130, b"colour-ptas: interrupted\n"
        else:
            process.stdout.close()
            process.stdin.write(batch)
            expected = 141, b""
        assert (process.wait(timeout=60), process.stderr.read()) == expected
