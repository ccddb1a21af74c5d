"""Released pickles and programs name modules that have moved. Importing such a name gives its new home."""

import importlib
import importlib.machinery
import importlib.util
import sys
import types

# The submodules of a package move with it, unless they are listed first.
_MOVED = {
    "baselines.code": "methods.matching.code",
    "baselines.graph": "methods.matching.graph",
    "baselines.sectors": "methods.matching.sectors",
    "error_lines": "model.error_lines",
    "lattice.recognise": "model.lattice",
    "lattice": "model",
    "methods.matching.code": "methods.matching.graph",
    "methods.matching.two_stages": "tools.baselines.concatenated",
    "options": "ladder.options",
    "sweeps.rare": "tools.rare",
    "sweeps": "tools.points",  # Python imports a package before its submodule, so it needs some home.
    "tools.comparison.results": "tools.comparisons",
    "tools.comparison": "tools",  # Likewise.
    **{name: f"methods.{name}" for name in ("dp", "matching", "search", "strips", "windows")},
    **{name: f"tools.{name}" for name in ("baselines", "cli", "drawing", "rare")},
}


def _new_home(name: str) -> str | None:
    for old, new in _MOVED.items():
        if f"{name}.".startswith(f"colour_ptas.{old}."):
            return name.replace(f".{old}", f".{new}", 1)
    return None


class _Redirect:
    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        if (home := _new_home(name)) and importlib.util.find_spec(home):
            return importlib.machinery.ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, _: object) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_new_home(module.__name__)))


# It goes first, or Python would find a moved package's files and load them again under their old names.
sys.meta_path.insert(0, _Redirect())
