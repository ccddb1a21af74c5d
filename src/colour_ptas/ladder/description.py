"""A model in words: what it is, for `Decoder.describe`, and why strips refuse it, if they do."""

import numpy as np

from colour_ptas.ladder.options import Options
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.model import Model
from colour_ptas.model.composites import are_whole
from colour_ptas.model.error_lines import check_sparse
from colour_ptas.model.gf2 import times
from colour_ptas.model.lattice import recognise
from colour_ptas.model.qubits import NotPauliNoise
from colour_ptas.rewriting.heralds import cautions
from colour_ptas.rewriting.lost_qubits import MAX_QUBITS_PER_CHECK
from colour_ptas.rewriting.restoration import has_too_many_errors
from colour_ptas.rewriting.rewritten import RewrittenModel
from colour_ptas.runtime.wording import counted
from colour_ptas.scheme.parameters import box_side, nothing_forbidden, portals_for

_REWRITE = (
    "Most likely, too many dead or noiseless qubits lie side by side to be put back. Keep each check as a "
    "detector of its own, and give a dead qubit p = 1/2 (DEPOLARIZE1(0.75)), and a noiseless one p = 1e-12."
)


def describe_model(whole: Model, rewritten: RewrittenModel, options: Options) -> list[str]:
    """``rewritten`` is made from ``whole`` without its idle detectors and dominated mechanisms."""
    model = rewritten.written
    lines = [
        f"Model: {counted(whole.num_detectors, 'detector')}, {counted(model.num_observables, 'observable')}, "
        f"{counted(len(model.default_lines), 'error')} in {counted(whole.num_mechanisms, 'mechanism')}"
    ]
    if dropped := whole.num_mechanisms - model.num_mechanisms:
        lines.append(f"Dominated: {counted(dropped, 'mechanism')} left out, which changes no minimum")
    if model.num_mechanisms:
        low, high = f"{model.weights.min():.4g}", f"{model.weights.max():.4g}"
        lines.append(f"Weights: {low}" if low == high else f"Weights: {low} to {high}")
    lines += [*rewritten.describe(), *(f"Caution: {each}" for each in cautions(whole))]
    if (lattice := recognise(rewritten.plain)) is None:
        return [*lines, "Lattice: no 6.6.6 triangle was recognised, so there are no portals"]
    distance = lattice.triangle.distance
    if len(lattice.sectors) == 1:
        lines.append(f"Lattice: a 6.6.6 triangle of distance {distance}")
    else:
        link = "coupled" if (lattice.coupling >= 0).all(axis=1).any() else "independent"
        lines.append(f"Lattice: two {link} 6.6.6 triangles of distance {distance}")
    if options.seeks_proofs and options.epsilon > 0:
        side = box_side(distance)
        portals = portals_for(options.epsilon, side)
        effect = (
            "nothing is forbidden" if nothing_forbidden(portals, side) else "portals are still not imposed"
        )
        lines.append(f"Scheme: epsilon = {options.epsilon:g} gives M = {portals:,} at L = {side}; {effect}")
    return lines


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
