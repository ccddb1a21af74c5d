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
from colour_ptas.runtime.source_digest import source_digest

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
    editing = "import pathlib; pathlib.Path('colour_ptas/constant.py').write_text('VALUE = 1')"
    assert value_and_loads("import colour_ptas.runtime.jit", editing) == ["1", "0"]
    # The run that straddled an edit has left nothing under either version's key.
    constant.write_text("VALUE = 2")
    assert value_and_loads() == ["2", "1"]


def edit(path):
    with open(path, "a") as file:
        file.write("\n")


def test_the_digest_covers_contents_and_names_but_not_the_place(package):
    digests = [imported_digest(package)()]
    package = package.rename(package.with_name("moved"))
    assert imported_digest(package)() == digests[0]
    for name in "methods/windows/cover.py", "runtime/portable_math.py", "model/tanner.py":
        running = imported_digest(package)
        edit(package / name)
        assert running() is None
        digests.append(imported_digest(package)())
    (package / "runtime/wording.py").rename(package / "runtime/words.py")
    digests.append(imported_digest(package)())
    assert len(set(digests) - {None}) == 5


def test_an_edit_to_a_module_with_no_kernel_above_the_kernel_layers_keeps_every_key(package):
    texts = {path: path.read_text("utf-8") for path in package.rglob("*.py")}
    with_kernels = [path for path, text in texts.items() if "@kernel" in text]
    modules = [".".join(path.relative_to(package.parent).with_suffix("").parts) for path in with_kernels]
    running = imported_digest(package)
    before = list(map(running, modules))
    assert before and None not in before
    for path in texts.keys() - with_kernels:
        if path.relative_to(package).parts[0] not in ("runtime", "model", "methods"):
            edit(path)
    assert list(map(running, modules)) == list(map(imported_digest(package), modules)) == before


@pytest.mark.parametrize(
    "line",
    [
        "import colour_ptas.tools.far",
        "from colour_ptas.tools import far",
        "from colour_ptas.tools.far import X",
    ],
)
def test_a_kernel_in_a_tool_is_keyed_by_all_that_it_imports(package, line):
    (package / "tools/own.py").write_text("from colour_ptas.tools.near import X")
    (package / "tools/near.py").write_text(line)
    (package / "tools/far.py").write_text("X = 1")
    digests = {imported_digest(package)("colour_ptas.tools.own")}
    for name in "tools/own.py", "tools/near.py", "tools/far.py", "model/tanner.py":
        edit(package / name)
        digests.add(imported_digest(package)("colour_ptas.tools.own"))
    assert len(digests - {None}) == 5


def test_a_kernel_outside_the_package_is_not_cached():
    assert source_digest(__name__) is None


@pytest.mark.parametrize(("digests", "stored"), [(["old", "old", "new"], 2), ([None], 0)])
def test_plans_are_keyed_by_the_digest_too(digests, stored, tmp_path, monkeypatch):
    monkeypatch.setenv("COLOUR_PTAS_CACHE", str(tmp_path))
    checks = scipy.sparse.csc_array([[1, 1]])
    for digest in digests:
        monkeypatch.setattr(planner, "source_digest", lambda digest=digest: digest)
        planner._shared_tree.cache_clear()
        planner.find_plan(checks, checks[:0])
    assert len(list(tmp_path.glob("plans/*"))) == stored
