"""The dispatcher, circuit, describe and draw."""

import pathlib
import re
import subprocess
import sys
import tomllib
import warnings

import pytest
import sinter
import stim

import colour_ptas
from colour_ptas.tools import cli
from colour_ptas.tools.cli import describe

from support.command_line import experiment, output, refusal, run, stim_file


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "words, expected",
    [
        ([], "count_mistakes"),
        *(([name, "--help"], f"usage: colour-ptas {name}") for name in cli.COMMANDS),
    ],
)
def test_help(capsys, words, expected):
    with pytest.raises(SystemExit, match="0"):
        cli.main(words)
    assert expected in capsys.readouterr().out


def test_the_version_has_one_source_and_loads_no_library():
    command = [sys.executable, "-X", "importtime", "-m", "colour_ptas", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout == f"colour-ptas {colour_ptas.__version__}\n"
    imported = {line.split()[-1] for line in result.stderr.splitlines()}
    assert imported & {"colour_ptas", "numba", "numpy", "sinter"} == {"colour_ptas"}
    settings = tomllib.loads((pathlib.Path(__file__).parents[3] / "pyproject.toml").read_text())
    assert "version" in settings["project"]["dynamic"]
    assert settings["tool"]["setuptools"]["dynamic"]["version"] == {"attr": "colour_ptas.__version__"}


@pytest.mark.parametrize("words", ["decode", "circuit -d 3 -p 0.1 --colour red"])
def test_unknown_words_are_refused(words):
    with pytest.raises(SystemExit, match="2"):
        run(*words.split())


def test_warnings_and_odd_file_names_take_one_line(monkeypatch):
    assert "two lines\\x1b" in refusal("describe", "two\nlines\x1b")
    monkeypatch.setattr(describe, "run", lambda _: warnings.warn("Mind\nthe gap.", stacklevel=1))
    with warnings.catch_warnings(action="always"):
        assert run("describe", "any").err == "colour-ptas: warning: Mind the gap.\n"


def test_one_circuit_goes_to_standard_output_or_a_file(tmp_path):
    words = "circuit", "--distance", 5, "--p", 0.05, "--noise", "depolarising"
    text = output(*words)
    assert stim.Circuit(text.decode()) == colour_ptas.code_capacity_circuit(5, 0.05, noise="depolarising")
    output(*words, "--out", "one.stim")
    assert (tmp_path / "one.stim").read_bytes() == text


def test_depolarizing_is_written_under_our_spelling(tmp_path):
    output("circuit", "-d", 3, "-p", 0.1, "--noise", "depolarizing", "depolarising", "--out_dir", "grid")
    (path,) = (tmp_path / "grid").iterdir()
    assert path.name == "d=3,p=0.1,noise=depolarising.stim"
    for noise in ("depolarising", "depolarizing"):
        assert stim.Circuit.from_file(path) == colour_ptas.code_capacity_circuit(3, 0.1, noise=noise)


def test_each_circuit_of_a_grid_is_what_sinter_reads_from_its_name(tmp_path):
    grid = "circuit -d 3 5 -p 1e-6 0.123456789 --noise bitflip depolarising --out_dir new/grid"
    with warnings.catch_warnings(action="always"):
        assert "becomes 0.123457" in run(*grid.split()).err
    paths = list((tmp_path / "new/grid").iterdir())
    assert len(paths) == 8
    for path in paths:
        name = sinter.comma_separated_key_values(str(path))
        expected = colour_ptas.code_capacity_circuit(name["d"], name["p"], noise=name["noise"])
        assert stim.Circuit.from_file(path) == expected


@pytest.mark.parametrize(
    "flags, message",
    [
        ("-d 3 4 -p 0.1 --out_dir grid", "odd integer"),
        ("-d 3 -p 0.1 5 --out_dir grid", "from 0 to 1"),
        ("-d 3 -p nan --out one", "from 0 to 1"),
        ("-d 99999999 -p 0.1 --out one", "from 3 to"),
        ("-d 3 5 -p 0.1 --out one", "--out_dir"),
    ],
)
def test_a_bad_grid_writes_nothing(tmp_path, flags, message):
    assert message in refusal("circuit", *flags.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words, options",
    [
        ("code.stim", {}),
        ("--dem code.dem --epsilon 0.5", {"epsilon": 0.5}),
        ("- --decoder ptas-ml", {"maximum_likelihood": True}),
        ("code.dem --decoder ptas-audit", {}),
        ("code.dem --portals 1 --offsets 2", {"portals": 1, "offsets": 2}),
    ],
)
def test_describe(tmp_path, words, options):
    code = experiment(tmp_path, 0)
    expected = colour_ptas.Decoder.from_stim_circuit(code.circuit, **options).describe()
    assert output("describe", *words.split(), stdin=str(code.dem).encode()).decode() == expected + "\n"


def test_a_shot_from_a_file_is_drawn_as_its_defects_are(tmp_path):
    code = experiment(tmp_path, 5, p=0.3)
    stim_file("events", "r8", code.events)
    output("draw", "code.dem", "--out", "file.png", "--in", "events", "--in_format", "r8", "--shot", 3)
    picture = (tmp_path / "file.png").read_bytes()
    assert picture.startswith(b"\x89PNG")
    defects = "--out", "-", "--defects", *code.events[3].nonzero()[0]
    assert output("draw", "code.stim", "--decoder", "ptas-audit", *defects) == picture
    assert output("draw", "code.stim", "--out", "-", "--defects") != picture


def test_a_random_shot_shows_its_true_error_and_the_tree_on_request(tmp_path):
    experiment(tmp_path, 0)

    def labels(*flags):
        output("draw", "code.stim", "--out", "shot.svg", *flags)
        return set(re.findall(r"<!-- (true error|portal tile) -->", (tmp_path / "shot.svg").read_text()))

    assert labels("--tree", 1, "--tree_offset", -3, -5) == {"true error", "portal tile"}
    assert labels("--seed", 4, "--hide_true_error") == set()
    assert labels("--portals", 1, "--hide_true_error") == {"portal tile"}


@pytest.mark.parametrize(
    "words, message",
    [
        ("pair.dem", "pair.dem: There is no lattice"),
        ("code.dem --out shot.docx", "shot.docx: Pictures cannot be saved as .docx"),
        ("code.dem --defects 9", "detectors are 0 to 8"),
        ("code.dem --in events --shot 5", "events: There is no shot 5"),
        ("code.dem --in events --seed 1", "only one"),
        ("code.dem --shot 1", "use --seed"),
        ("code.dem --tree 3", "power of two"),
        ("code.dem --tree 1 --tree_offset 0 0", "offset must be two integers"),
        ("code.dem --decoder restriction", "baseline"),
        ("code.dem --out events --in events", "also an input"),
    ],
)
def test_a_failed_drawing_keeps_the_old_picture(tmp_path, words, message):
    stim_file("events", "01", experiment(tmp_path, 5).events)
    (tmp_path / "pair.dem").write_text("error(0.1) D0 D1 L0")
    (tmp_path / "shot.png").write_text("precious")
    assert message in refusal("draw", "--out", "shot.png", *words.split())
    assert (tmp_path / "shot.png").read_text() == "precious"
