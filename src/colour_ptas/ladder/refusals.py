"""Why strips refuse a component, in terms of the device that a user modelled."""

import numpy as np

from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.model.composites import are_whole
from colour_ptas.model.error_lines import check_sparse
from colour_ptas.model.qubits import NotPauliNoise
from colour_ptas.rewriting.lost_qubits import MAX_QUBITS_PER_CHECK
from colour_ptas.rewriting.restoration import has_too_many_errors
from colour_ptas.rewriting.sets import times

_REWRITE = (
    "Most likely, too many dead or noiseless qubits lie side by side to be put back. Keep each check as a "
    "detector of its own, and give a dead qubit p = 1/2 (DEPOLARIZE1(0.75)), and a noiseless one p = 1e-12."
)


def with_likely_cause(refusal: NotPlanar, structure: Structure) -> NotPlanar:
    """A model does not say where its errors come from, so this goes by their numbers and sizes."""
    if structure.strips is not refusal:
        return NotPlanar(*refusal.args)
    model = structure.model
    checks = model.checks[:, are_whole(model)]
    if np.diff(checks.indptr).max() <= 2:
        return NotPlanar(
            "its X and Z errors flip at most two detectors each, as in a surface or repetition code",
            "PyMatching is made for those.",
        )
    # Most errors of a noisy gate are sums of two others, so only the count of all errors shows them.
    if has_too_many_errors(model) or checks.shape[1] > MAX_QUBITS_PER_CHECK * model.num_detectors:
        return NotPlanar(
            f"it has {model.num_mechanisms / model.num_detectors:.1f} errors for each detector, where a flat "
            "code has 2, or 3 with Y errors",
            "Noisy measurements, noisy gates, crosstalk and 3D codes all do that.",
        )
    check_sparse(checks)
    is_whole = not isinstance(structure.qubits, NotPauliNoise) and not times(checks, checks.T).nnz
    return NotPlanar(*refusal.args) if is_whole else NotPlanar(*refusal.args, _REWRITE)
