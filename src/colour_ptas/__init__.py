"""Minimum-weight decoding of colour codes. The names listed here are the public ones."""

import importlib
from typing import TYPE_CHECKING, Any

# The first lets old pickles find modules that have moved. The second hashes the source, as the key of the
# cache, and must do so before any other module is loaded.
import colour_ptas.released_paths
import colour_ptas.runtime.source_digest  # noqa: F401

if TYPE_CHECKING:
    from colour_ptas.circuits import code_capacity_circuit as code_capacity_circuit
    from colour_ptas.circuits import error_qubits as error_qubits
    from colour_ptas.circuits import phenomenological_circuit as phenomenological_circuit
    from colour_ptas.codes import TriangleCode as TriangleCode
    from colour_ptas.codes import triangle_code as triangle_code
    from colour_ptas.decoder import Decoder as Decoder
    from colour_ptas.plugin import PtasDecoder as PtasDecoder
    from colour_ptas.scheme.infinite import decode_defects as decode_defects
    from colour_ptas.solutions import Solutions as Solutions
    from colour_ptas.solutions import UnprovedWarning as UnprovedWarning
    from colour_ptas.superdense import superdense_circuit as superdense_circuit
    from colour_ptas.tools.comparisons import Comparison as Comparison
    from colour_ptas.tools.comparisons import compare_decoders as compare_decoders
    from colour_ptas.tools.decoders.lookup import sinter_decoders as sinter_decoders
    from colour_ptas.tools.drawing.shot import draw as draw
    from colour_ptas.tools.rare.estimate import estimate_failure_rate as estimate_failure_rate
    from colour_ptas.tools.rare.tally import FailureRate as FailureRate
    from colour_ptas.tools.rare.worst_case import WorstCase as WorstCase
    from colour_ptas.tools.rare.worst_case import find_worst_case as find_worst_case

__version__ = "0.4.0"  # pyproject.toml reads it from here.

# Imported on first use, so that the command answers --help and Ctrl-C without waiting for Numba and sinter.
_HOMES = {
    "Comparison": "tools.comparisons",
    "Decoder": "decoder",
    "FailureRate": "tools.rare.tally",
    "PtasDecoder": "plugin",
    "Solutions": "solutions",
    "TriangleCode": "codes",
    "UnprovedWarning": "solutions",
    "WorstCase": "tools.rare.worst_case",
    "code_capacity_circuit": "circuits",
    "compare_decoders": "tools.comparisons",
    "decode_defects": "scheme.infinite",
    "draw": "tools.drawing.shot",
    "error_qubits": "circuits",
    "estimate_failure_rate": "tools.rare.estimate",
    "find_worst_case": "tools.rare.worst_case",
    "phenomenological_circuit": "circuits",
    "sinter_decoders": "tools.decoders.lookup",
    "superdense_circuit": "superdense",
    "triangle_code": "codes",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
