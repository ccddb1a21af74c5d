"""The batch readers and writers against stim's own."""

import io
import tracemalloc

import numpy as np
import pytest

from colour_ptas.tools.cli import files
from colour_ptas.tools.cli.shot_files import (
    FORMATS,
    TEXT_FORMATS,
    Mismatch,
    ShotLayout,
    encode_observables,
    read_shots,
)

from support.command_line import SAVED_AS, stim_file


def read(data, shot_format, layout, batch=64):
    batches = list(read_shots(io.BytesIO(data), shot_format, layout, batch))
    assert all(len(bits) == batch for bits in batches[:-1])
    return np.concatenate(batches)


def random_bits(shots, width, density):
    return np.random.default_rng(width).random((shots, width)) < density


@pytest.mark.parametrize("shot_format", FORMATS)
@pytest.mark.parametrize("detectors, observables", [(1, 0), (8, 0), (9, 2), (255, 0), (509, 1), (700, 70)])
@pytest.mark.parametrize("density", [0, 0.002, 0.3, 1])
def test_reads_what_stim_wrote(tmp_path, shot_format, detectors, observables, density):
    bits = random_bits(192 if shot_format == "ptb64" else 150, detectors + observables, density)
    path = stim_file(tmp_path / "shots", shot_format, bits[:, :detectors], bits[:, detectors:])
    assert np.array_equal(read(path.read_bytes(), shot_format, ShotLayout(detectors, observables)), bits)


@pytest.mark.parametrize("shot_format", FORMATS)
@pytest.mark.parametrize("width", [0, 1, 2, 8, 70, 255, 600])
@pytest.mark.parametrize("density", [0.002, 0.5])
def test_writes_what_stim_writes(tmp_path, shot_format, width, density):
    flips = random_bits(128, width, density)
    expected = stim_file(tmp_path / "flips", shot_format, flips=flips).read_bytes()
    assert encode_observables(flips, shot_format) == expected


@pytest.mark.parametrize("shot_format", TEXT_FORMATS)
@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_text_as_people_save_it(tmp_path, monkeypatch, shot_format, saved_as):
    monkeypatch.setattr(files, "BLOCK_BYTES", 17)  # blocks end inside characters and inside CRLF
    bits = random_bits(100, 12, 0.15)
    bits[0], bits[-1] = False, True  # in hits, an empty shot is a blank line
    text = stim_file(tmp_path / "shots", shot_format, bits).read_text()
    assert np.array_equal(read(SAVED_AS[saved_as](text), shot_format, ShotLayout(12, 0)), bits)


@pytest.mark.parametrize(
    "shot_format, data, message",
    [
        ("01", b"000000000\n" * 70 + b"0000", "Line 71 has 4 bits, but the model has 9 detectors"),
        ("01", b"00000000\n0000000000\n", "Line 1 has 8 bits"),
        ("01", b"000000000\n\n0000x0000\n", "Line 3, '0000x0000', holds something other"),
        ("01", b"\0\1\0\0", "binary data"),
        ("01", b"000000000\n\xff\n", "Line 2 is not UTF-8"),
        ("01", b"0" * 3_000_000, "Line 1 is too long"),
        ("hits", b"\n" * 70 + b"3,9\n", "Line 71 holds '9'"),
        ("hits", b"3\n\n \n", "Line 3 holds only spaces"),
        ("hits", b"3,", "Line 1 holds ''"),
        ("hits", b"3,3\n", "same bit twice"),
        ("dets", b"shot D1\nsho", "Line 2, 'sho', does not start with 'shot'"),
        ("dets", b"shot M1\n", "Line 1 holds 'M1'"),
        ("dets", b"shot D" + b"9" * 5000, "Line 1 holds 'D999"),
        ("b8", bytes(141), "part of the way through shot 70"),
        ("b8", bytes(140) + b"\0\2", "Shot 70 has bits set past"),
        ("b8", b"000000000\n", "This is text"),
        ("b8", "000000000\r\n".encode("utf-16"), "This is text"),
        ("b8", b"shot D1\n", "This is text"),
        ("ptb64", bytes(72 + 8), "part of the way through shot 64"),
        ("r8", b"\x09" * 70 + b"\x03", "part of the way through shot 70"),
        ("r8", b"\x09" * 70 + b"\x0a\x08", "Shot 70 runs past"),
        ("r8", b"\x09" * 63 + b"\xff", "Shot 63 runs past"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_faults_are_placed_from_the_start_of_the_file(shot_format, data, message):
    with pytest.raises(Mismatch, match=message):
        read(data, shot_format, ShotLayout(9, 0))


@pytest.mark.parametrize("shot_format", FORMATS)
def test_memory_does_not_grow_with_the_shots(tmp_path, monkeypatch, shot_format):
    monkeypatch.setattr(files, "BLOCK_BYTES", 1024)
    block = stim_file(tmp_path / "shots", shot_format, random_bits(256, 40, 0.05)).read_bytes()

    def peak(blocks):
        file = io.BytesIO(block * blocks)
        tracemalloc.start()
        try:
            assert sum(map(len, read_shots(file, shot_format, ShotLayout(40, 0), 128))) == 256 * blocks
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(80) < 1.5 * peak(4)
