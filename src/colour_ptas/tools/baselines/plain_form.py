"""A baseline on a model as it is written, or else on its plain form: sparse, and with its dead qubits."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.matching.colouring import NotAColourCode
from colour_ptas.model import Model
from colour_ptas.model.lattice import recognise
from colour_ptas.model.shots import pack, unpack
from colour_ptas.rewriting.heralds import find_heralded_qubits
from colour_ptas.rewriting.reading import Reading
from colour_ptas.rewriting.restoration import restore
from colour_ptas.tools.baselines.concatenated import Concatenated
from colour_ptas.tools.baselines.restriction import Restriction

Solve = Callable[[NDArray[np.bool_]], NDArray[np.bool_]]


def solver_for(model: Model, baseline: type[Restriction | Concatenated]) -> Solve:
    """Return a function from syndromes to the model's mechanisms."""
    if heralds := sorted(herald for qubit in find_heralded_qubits(model) for herald in qubit.heralded):
        names = ", ".join(f"D{detector}" for detector in heralds[:3]) + (", ..." if len(heralds) > 3 else "")
        raise NotAColourCode(f"this model has heralds of erasures or errors ({names}), which they cannot use")
    try:
        return baseline(model, recognise(model)).solve
    except NotAColourCode as refusal:
        try:
            return _on_plain_form(model, baseline)
        except NotAColourCode:
            raise refusal from None


def _on_plain_form(model: Model, baseline: type[Restriction | Concatenated]) -> Solve:
    reading = Reading(model)
    restoration = restore(reading.plain)
    plain = restoration.model if restoration else reading.plain
    possible = plain.weights < np.inf
    plain = Model.from_mechanisms(
        plain.checks[:, possible], plain.flips[:, possible], plain.weights[possible]
    )
    solver = baseline(plain, recognise(plain))

    def solve(syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        packed = reading.shots(pack(syndromes), None).packed
        packed = restoration.syndromes(packed) if restoration else packed
        return solver.solve(unpack(packed, plain.num_detectors))[:, : model.num_mechanisms]

    return solve
