"""Each folder imports only from those that are listed before it, so no import runs upwards or in a circle."""

import ast
import pathlib

import pytest

import colour_ptas
from colour_ptas.runtime.source_digest import KERNEL_LAYERS

PACKAGE = pathlib.Path(colour_ptas.__file__).parent
LAYERS = [
    "runtime",
    "model",
    *(f"methods.{name}" for name in ("dp", "search", "matching", "windows", "strips")),
    "methods.one_shot",
    *("rewriting", "scheme"),
    "ladder",
    *("solutions", "codes", "circuits", "superdense", "decoder", "plugin"),
    *(f"tools.{name}" for name in ("baselines", "decoders", "points", "rare", "comparisons")),
    *(f"tools.{name}" for name in ("results", "runner", "reports", "drawing", "cli")),
]
# The package's own `__init__` and `__main__` only pass names on, and those of the two groups are empty.
UNLISTED = {"__init__", "__main__", "released_paths", "methods.__init__", "tools.__init__"}
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def layer_of(module):
    [layer] = [number for number, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")]
    return layer


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("name", LAYERS)
def test_no_import_runs_upwards(name):
    own = [module for module in MODULES.keys() - UNLISTED if LAYERS[layer_of(module)] == name]
    assert own
    for module in own:
        for imported in imported_by(MODULES[module]):
            package, _, inner = imported.partition(".")
            if package == "colour_ptas" and inner != "__version__":
                assert inner, f"{module} imports the whole package"
                assert layer_of(inner) <= layer_of(module), f"{module} imports {inner}"


def test_the_layers_that_key_the_cache_are_the_lowest():
    """Otherwise a kernel could compile in a constant whose edits its key does not see."""
    keyed = [name for name in LAYERS if name.partition(".")[0] in KERNEL_LAYERS]
    assert keyed == LAYERS[: len(keyed)]
