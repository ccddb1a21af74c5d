import os
import pathlib
import pickle
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from packaging.requirements import Requirement

from colour_ptas.tools.decoders.lookup import find_decoder
from colour_ptas.tools.decoders.peers import installed_peer_names, peer_family
from colour_ptas.tools.points.grid import GridPoint

from support import own_decoders

PEERS = {
    "chromobius": "chromobius",
    "tesseract-short-beam": "tesseract_decoder",
    "mw_parity_factor": "mwpf",
    "bposd": "stimbposd",
    "bplsd": "ldpc",
    "relay-bp": "relay_bp.stim",
}


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
@pytest.mark.parametrize("name", PEERS)
def test_a_peer_corrects_every_single_error_of_the_model_that_it_is_given(name, noise):
    pytest.importorskip(PEERS[name])
    assert_corrects_single_errors(name, noise)


def assert_corrects_single_errors(name, noise, discard_bytes=0):
    dem = GridPoint(name, noise, 5, 0.02).task().detector_error_model
    singles = np.eye(dem.num_errors, dtype=bool)
    events, flips, _ = dem.compile_sampler().sample(
        len(singles), bit_packed=True, recorded_errors_to_replay=singles
    )
    decoder = pickle.loads(pickle.dumps(find_decoder(name))).compile_decoder_for_dem(dem=dem)
    assert flips.any()
    predicted = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    assert np.array_equal(predicted, np.pad(flips, ((0, 0), (0, discard_bytes))))


@pytest.mark.parametrize("name", PEERS)
def test_a_missing_peer_is_left_out_and_naming_it_says_how_to_install_it(name, monkeypatch):
    monkeypatch.setitem(sys.modules, PEERS[name], None)
    assert name not in installed_peer_names()
    extra = "relay" if name == "relay-bp" else "peers"
    with pytest.raises(ValueError, match=rf"not installed.*pip install '\.\[{extra}\]'"):
        find_decoder(name)


@pytest.mark.parametrize("name", PEERS)
def test_the_names_that_we_list_for_a_peer_are_its_own(name):
    pytest.importorskip(PEERS[name])
    assert name in installed_peer_names()
    listed = [each for each in installed_peer_names() if each.startswith(name)]
    assert [each for each in listed if each not in peer_family(each)] == []


DEADLY = """
import os, pathlib, signal
pathlib.Path(__name__ + ".imported").touch()
os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
"""
# The commands run in a process of their own, so that a fault cannot kill the tests.
AMONG_BROKEN_PEERS = """
import glob
from colour_ptas.tools.cli import main
from colour_ptas.tools.cli.decoder_flags import chosen_decoders

print(main(["sweep", "--decoders", "ptsa"]))
print(*chosen_decoders(["mine", "tesseract-mine"], ["mine:renamed"]), glob.glob("*.imported"))
print(main(["sweep", "--decoders", "tesseract-short-beam"]), main(["sweep", "--decoders", "bposd"]))
print(*chosen_decoders(None, []))
"""


def test_a_broken_peer_harms_only_the_command_that_names_it(tmp_path):
    for module in "tesseract_decoder", "chromobius":
        (tmp_path / f"{module}.py").write_text(DEADLY)
    (tmp_path / "stimbposd.py").write_text("raise OSError('libgomp is missing')")
    (tmp_path / "mine.py").write_text(
        pathlib.Path(own_decoders.__file__).read_text()
        + "renamed = lambda: {'mine': Constant(), 'tesseract-mine': Constant()}"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    result = subprocess.run(
        [sys.executable, "-c", AMONG_BROKEN_PEERS],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert result.stdout.splitlines() == [
        "1",
        "mine tesseract-mine []",
        "1 1",
        "ptas restriction concat-mwpm",
    ]
    hint, killed, broken, default = result.stderr.splitlines()[:4]
    assert "Did you mean 'ptas'?" in hint and "tesseract-short-beam" in hint
    assert "tesseract_decoder cannot be loaded: importing it kills Python" in killed
    assert "stimbposd cannot be loaded: libgomp is missing" in broken
    assert "chromobius cannot be loaded" in default and "goes on without it" in default


MULTIPASS = "tesseract-long-beam-multipass-2pass"


def test_multipass_tesseract_corrects_every_single_error_of_a_model_with_both_bases():
    pytest.importorskip("multi_pass_sinter_decoders")
    assert_corrects_single_errors(MULTIPASS, "depolarising", discard_bytes=1)


def test_a_tesseract_without_multipass_is_told_what_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "multi_pass_sinter_decoders", None)
    assert MULTIPASS not in installed_peer_names()
    with pytest.raises(ValueError, match=r"not installed.*Python 3\.12"):
        find_decoder(MULTIPASS)


@pytest.mark.parametrize(
    ("system", "machine", "without_wheels"),
    [
        ("linux", "x86_64", set()),
        ("darwin", "arm64", set()),
        ("darwin", "x86_64", {"tesseract-decoder"}),
        ("win32", "AMD64", {"tesseract-decoder"}),
        ("linux", "aarch64", {"tesseract-decoder", "mwpf"}),
    ],
)
def test_the_extra_leaves_out_just_the_peers_that_have_no_wheel(system, machine, without_wheels):
    project = tomllib.loads((pathlib.Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    peers = map(Requirement, project["optional-dependencies"]["peers"])
    platform = {"sys_platform": system, "platform_machine": machine}
    assert {
        peer.name for peer in peers if peer.marker and not peer.marker.evaluate(platform)
    } == without_wheels
