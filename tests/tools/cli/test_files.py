"""Reading circuits and models as people save them, and writing without loss."""

import os
import stat
import subprocess
import sys

import pytest
import stim

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.tools.cli.files import (
    check_not_an_input,
    parse,
    read_model,
    read_stim_text,
    read_text,
    replacing,
)

from support.command_line import SAVED_AS

CIRCUIT = code_capacity_circuit(3, 0.125)
DEM = CIRCUIT.detector_error_model()
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def read_circuit(path):
    return parse(stim.Circuit, read_stim_text(path), path)


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_circuits_and_models_as_people_save_them(tmp_path, saved_as):
    circuit, dem = tmp_path / "circuit", tmp_path / "model"
    circuit.write_bytes(SAVED_AS[saved_as](f"{CIRCUIT}\n# error D0, by Zoë\n"))
    dem.write_bytes(SAVED_AS[saved_as](f"{DEM}\n"))
    assert read_circuit(circuit) == CIRCUIT
    assert read_model(dem) == read_model(circuit) == DEM


def test_a_legacy_code_page_is_harmless_in_a_comment_but_not_guessed_in_text(tmp_path):
    path = tmp_path / "old.stim"
    path.write_bytes(f"\n# Zoë\n{CIRCUIT}\n".encode("cp1252"))
    assert read_circuit(path) == CIRCUIT
    with pytest.raises(ValueError, match=r"old\.stim: Line 2 is not UTF-8"):
        read_text(path)


@pytest.mark.parametrize(
    "data, message",
    [
        (b"", "empty"),
        (b"# nothing\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary data"),
        (b"error(0.1) D0\nerror(0.", r"Line 2, 'error\(0\.'"),
        (b"error(0.1) D0\nerror[cut", "Line 2.*tag wasn't closed"),
        (b"H[cut", "Line 1.*tag wasn't closed"),
        ("error(0.1) Dé".encode(), "Line 1"),
        (b"error(1.5) D0", "Line 1"),
        (b"repeat 2 {\nerror(0.1) D0\n", "Unterminated block"),
        (b"repeat 1000000000000 {\nerror(0.1) D0\n}", "the limit is"),
        (b"REPEAT 1000000000000 {\nM 0\n}", "the limit is"),
        (b"error(0.1) D1000000000000", "detectors; the limit is"),
        (b"error(0.1) D" + b"9" * 30, "Line 1.*too large"),
        (b"error(0.1) L1000000000", "observables; the limit is"),
        (b"REPEAT 1 {\n" * 100_000 + b"H 0\n" + b"}\n" * 100_000, "nested more than"),
        (b"repeat[}] 1 { # }\n" * 100_000 + b"error(0.1) D0\n", "nested more than"),
        (b"H 0\nM 0\nDETECTOR rec[-1]", "non-deterministic"),
        (b"DETECTOR rec[-1]", "cannot make an error model"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_bad_models_name_the_file_and_the_cause(tmp_path, data, message):
    (tmp_path / "bad").write_bytes(data)
    with pytest.raises(ValueError, match=f"bad: .*{message}"):
        read_model(tmp_path / "bad")


def test_a_model_is_not_a_circuit(tmp_path):
    DEM.to_file(tmp_path / "code.stim")
    with pytest.raises(ValueError, match="detector error model, but a circuit is needed"):
        read_circuit(tmp_path / "code.stim")


def test_blocks_in_a_row_are_not_nested(tmp_path):
    text = "repeat 2 {\nerror(0.1) D0\nshift_detectors 1\n}\n" * 200
    (tmp_path / "long.dem").write_text(text)
    assert read_model(tmp_path / "long.dem") == stim.DetectorErrorModel(text)


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failure_leaves_the_folder_as_it_was(tmp_path, failure):
    (tmp_path / "old").write_text("precious")
    for name in ("old", "new"):
        with pytest.raises(failure), replacing(tmp_path / name) as file:
            file.write(b"half")
            raise failure
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "precious"}


def test_standard_output_may_not_be_an_input(tmp_path, monkeypatch):
    with (tmp_path / "shots").open("a") as appended:
        monkeypatch.setattr(sys, "stdout", appended)
        check_not_an_input("-", tmp_path / "other", None)
        with pytest.raises(ValueError, match="standard output: This file is also an input"):
            check_not_an_input("-", tmp_path / "shots")


def test_a_missing_folder_is_reported_under_the_name_given(tmp_path):
    with pytest.raises(FileNotFoundError) as caught, replacing(tmp_path / "absent" / "out"):
        pass
    assert caught.value.filename == str(tmp_path / "absent" / "out")


@posix
def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o640)


@posix
def test_a_fifo_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    reader = os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK)
    with replacing(tmp_path / "fifo") as file:
        file.write(b"through")
    assert os.read(reader, 100) == b"through"
    os.close(reader)
    assert (tmp_path / "fifo").is_fifo()


@posix
def test_dev_stdout_appends_where_the_shell_appends(tmp_path):
    log = tmp_path / "log"
    log.write_text("before\n")
    script = (
        "from colour_ptas.tools.cli.files import replacing\n"
        "for name in '/dev/stdout', '/dev/fd/1':\n"
        "    with replacing(name) as file: file.write(name.encode())"
    )
    with log.open("ab") as stdout:
        subprocess.run([sys.executable, "-c", script], stdout=stdout, check=True)
    assert log.read_text() == "before\n/dev/stdout/dev/fd/1"
