"""Released pickles name modules that have since moved. Importing one of those names gives its new home."""

import importlib
import importlib.machinery
import sys
import types

_MOVED = {
    "colour_ptas.baselines.code": "colour_ptas.matching.code",
    "colour_ptas.baselines.graph": "colour_ptas.matching.graph",
    "colour_ptas.baselines.sectors": "colour_ptas.matching.sectors",
    "colour_ptas.sweeps.rare": "colour_ptas.rare",
    "colour_ptas.sweeps.rare.estimate": "colour_ptas.rare.estimate",
    "colour_ptas.sweeps.rare.tally": "colour_ptas.rare.tally",
    "colour_ptas.sweeps.rare.worst_case": "colour_ptas.rare.worst_case",
}


class _Redirect:
    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        return importlib.machinery.ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, _: object) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        names = vars(importlib.import_module(_MOVED[module.__name__]))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


sys.meta_path.append(_Redirect())
