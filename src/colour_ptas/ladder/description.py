"""A model, its lattice and the scheme's parameters for it, in words."""

from colour_ptas.ladder.options import Options
from colour_ptas.model import Model
from colour_ptas.model.lattice import recognise
from colour_ptas.rewriting.heralds import cautions
from colour_ptas.rewriting.reading import Reading
from colour_ptas.runtime.wording import counted
from colour_ptas.scheme.parameters import box_side, nothing_forbidden, portals_for


def describe_model(whole: Model, reading: Reading, options: Options) -> list[str]:
    """``reading`` is of ``whole`` without its idle detectors and dominated mechanisms."""
    model = reading.written
    lines = [
        f"Model: {counted(whole.num_detectors, 'detector')}, {counted(model.num_observables, 'observable')}, "
        f"{counted(len(model.default_lines), 'error')} in {counted(whole.num_mechanisms, 'mechanism')}"
    ]
    if dropped := whole.num_mechanisms - model.num_mechanisms:
        lines.append(f"Dominated: {counted(dropped, 'mechanism')} left out, which changes no minimum")
    if model.num_mechanisms:
        low, high = f"{model.weights.min():.4g}", f"{model.weights.max():.4g}"
        lines.append(f"Weights: {low}" if low == high else f"Weights: {low} to {high}")
    lines += [*reading.describe(), *(f"Caution: {each}" for each in cautions(whole))]
    if (lattice := recognise(reading.plain)) is None:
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
