"""The cache never serves what another version of the source left there. Each test edits a copy."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.sparse

import colour_ptas
from colour_ptas.methods.dp import planner

# The kernel compiles in a constant from a module that says nothing of Numba.
PROBE = """
from colour_ptas.constant import VALUE
from colour_ptas.runtime.jit import kernel
@kernel
def value():
    return VALUE
print(value(), len(value.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    source = Path(colour_ptas.__file__).parent
    return shutil.copytree(source, tmp_path / "colour_ptas", ignore=shutil.ignore_patterns("__pycache__"))


def imported_digest(package):
    return runpy.run_path(str(package / "runtime/source_digest.py"))["source_digest"]


def test_a_kernel_follows_an_edit_made_between_runs_or_during_one(package):
    def value_and_loads(*first):
        command = [sys.executable, "-B", "-c", "\n".join([*first, "import colour_ptas.probe"])]
        environment = os.environ | {"PYTHONPATH": str(package.parent), "COLOUR_PTAS_CACHE": "cache"}
        return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).split()

    (package / "probe.py").write_text(PROBE)
    (constant := package / "constant.py").write_text("VALUE = 1")
    assert value_and_loads() == ["1", "0"]
    constant.write_text("VALUE = 2")
    assert value_and_loads() == ["2", "0"]
    edit = "import pathlib; pathlib.Path('colour_ptas/constant.py').write_text('VALUE = 1')"
    assert value_and_loads("import colour_ptas.runtime.jit", edit) == ["1", "0"]
    # The run that straddled an edit has left nothing under either version's key.
    constant.write_text("VALUE = 2")
    assert value_and_loads() == ["2", "1"]


def test_the_digest_covers_contents_and_names_but_not_the_place(package):
    digests = [imported_digest(package)()]
    package = package.rename(package.with_name("moved"))
    assert imported_digest(package)() == digests[0]
    for name in "windows/cover.py", "runtime/portable_math.py", "dp/plan.py":
        running = imported_digest(package)
        with open(package / name, "a") as file:
            file.write("\n")
        assert running() is None
        digests.append(imported_digest(package)())
    (package / "wording.py").rename(package / "words.py")
    digests.append(imported_digest(package)())
    assert len(set(digests) - {None}) == 5


@pytest.mark.parametrize(("digests", "stored"), [(["old", "old", "new"], 2), ([None], 0)])
def test_plans_are_keyed_by_the_digest_too(digests, stored, tmp_path, monkeypatch):
    monkeypatch.setenv("COLOUR_PTAS_CACHE", str(tmp_path))
    checks = scipy.sparse.csc_array([[1, 1]])
    for digest in digests:
        monkeypatch.setattr(planner, "source_digest", lambda digest=digest: digest)
        planner._shared_tree.cache_clear()
        planner.find_plan(checks, checks[:0])
    assert len(list(tmp_path.glob("plans/*"))) == stored
