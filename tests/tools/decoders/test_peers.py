import pathlib
import pickle
import sys
import tomllib

import numpy as np
import pytest
from packaging.requirements import Requirement

from colour_ptas.tools.decoders.lookup import find_decoder
from colour_ptas.tools.decoders.peers import installed_peers
from colour_ptas.tools.points.grid import GridPoint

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
    decoder = pickle.loads(pickle.dumps(installed_peers()[name])).compile_decoder_for_dem(dem=dem)
    assert flips.any()
    predicted = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    assert np.array_equal(predicted, np.pad(flips, ((0, 0), (0, discard_bytes))))


@pytest.mark.parametrize("name", PEERS)
def test_a_missing_peer_is_left_out_and_naming_it_says_how_to_install_it(name, monkeypatch):
    monkeypatch.setitem(sys.modules, PEERS[name], None)
    assert name not in installed_peers()
    extra = "relay" if name == "relay-bp" else "peers"
    with pytest.raises(ValueError, match=rf"not installed.*pip install '\.\[{extra}\]'"):
        find_decoder(name)


MULTIPASS = "tesseract-long-beam-multipass-2pass"


def test_multipass_tesseract_corrects_every_single_error_of_a_model_with_both_bases():
    pytest.importorskip("multi_pass_sinter_decoders")
    assert_corrects_single_errors(MULTIPASS, "depolarising", discard_bytes=1)


def test_a_tesseract_without_multipass_is_told_what_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "multi_pass_sinter_decoders", None)
    assert MULTIPASS not in installed_peers()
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
