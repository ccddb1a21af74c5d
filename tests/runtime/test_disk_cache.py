"""The cache removes its own entries once they have gone unused for a month, and nothing else."""

import os
import time

import pytest

from colour_ptas.runtime import disk_cache


@pytest.fixture
def plans(tmp_path, monkeypatch):
    monkeypatch.setenv("COLOUR_PTAS_CACHE", str(tmp_path))
    return tmp_path / "plans"


def let_days_pass(days, folder):
    for path in folder.iterdir():
        then = path.lstat().st_mtime - days * 24 * 3600
        os.utime(path, (time.time(), then), follow_symlinks=False)


def write_as_a_new_process(key):
    disk_cache._remove_unused.cache_clear()
    disk_cache.write("plans", key, b"tree")


def test_an_entry_goes_a_month_after_its_last_use(plans):
    for key in "used", "unused":
        write_as_a_new_process(key)
    let_days_pass(29, plans)
    write_as_a_new_process("later")
    assert len(list(plans.iterdir())) == 3
    assert disk_cache.read("plans", "used") == b"tree"
    let_days_pass(2, plans)
    write_as_a_new_process("last")
    assert [key for key in ("used", "unused", "later", "last") if not disk_cache.read("plans", key)] == [
        "unused"
    ]


@pytest.mark.skipif(os.name != "posix", reason="needs links and named pipes")
def test_only_files_that_the_cache_wrote_are_removed(plans):
    write_as_a_new_process("old")
    (entry,) = plans.iterdir()
    (plans / "my copy").write_bytes(entry.read_bytes())
    (plans / ("a" * 32)).write_text("Someone else names files by their hashes.")
    (plans / ("b" * 32)).symlink_to("my copy")
    (plans / ("c" * 32)).mkdir()
    os.mkfifo(plans / ("d" * 32))
    others = set(plans.iterdir()) - {entry}
    killed_writers_draft = entry.with_suffix("." + "e" * 32)
    killed_writers_draft.write_bytes(entry.read_bytes()[:-1])
    let_days_pass(400, plans)
    write_as_a_new_process("new")
    assert set(plans.iterdir()) == others | {disk_cache._path("plans", "new")}


def test_a_key_is_claimed_once_unless_the_cache_cannot_be_written(plans):
    assert [disk_cache.is_first_to_claim("notices", key) for key in "aab"] == [True, False, True]
    plans.write_text("a file where a folder should be")
    assert [disk_cache.is_first_to_claim("plans", key) for key in "aa"] == [True, True]
