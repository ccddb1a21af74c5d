"""A picture of errors that a decoder gets wrong, beside the lightest correction in the class it predicts."""

import numpy as np
import stim
from matplotlib.figure import Figure
from numpy.typing import NDArray

from colour_ptas.model import Model, parities
from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.runtime.wording import counted
from colour_ptas.tools.drawing.shot import draw_correction, find_lattice, mechanisms_of
from colour_ptas.tools.rare.class_weights import ClassWeights, class_solvers
from colour_ptas.tools.results.records import Case


def draw_worst_case(circuit: stim.Circuit, decoder: str, case: Case, title: str | None) -> Figure:
    """Every figure in the picture is worked out afresh, from the errors and the prediction alone."""
    model = Model.from_dem(circuit_dem(circuit))
    lattice = find_lattice(model)
    true = mechanisms_of(model, _marked(case.errors, len(model.default_lines), "error"))
    predicted = _marked(case.prediction, model.num_observables, "observable") ^ model.default_flips
    if (parities(model.flips, true[None])[0] == predicted).all():
        raise ValueError("The stored prediction is right for the stored errors, so they are no worst case.")
    syndromes = parities(model.checks, true[None])
    classes = ClassWeights(class_solvers(model), syndromes, predicted[None])
    weight, minimum = classes.predicted[0], classes.minimum[0]
    notes = [f"The true error has weight {model.weights[true].sum():.2f}, and the minimum is {minimum:.2f}."]
    if np.isinf(weight):
        chosen = np.zeros_like(true)
        notes.append("No correction has the predicted flips.")
    else:
        chosen = classes.lightest_predicted(np.arange(1))[0]
        ratio = f", or {weight / minimum:.3f} times that" if minimum else ""
        notes.append(
            f"The lightest correction with the predicted flips is drawn: weight {weight:.2f}{ratio}."
        )
    if title is None:
        title = f"{decoder} fails on {counted(int(true.sum()), 'error')}"
    return draw_correction(model, lattice, syndromes[0], chosen, true, notes, title)


def _marked(indices: list[int], length: int, noun: str) -> NDArray[np.bool_]:
    if max(indices, default=-1) >= length:
        raise ValueError(
            f"The worst case names {noun} {max(indices)}, but the model has {counted(length, noun)}."
        )
    return np.isin(np.arange(length), indices)
