"""The exact DP over the classes of a whole model, which the search for worst cases needs."""

from colour_ptas.ladder.structure import plan_dp
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.model import Model
from colour_ptas.model.components import Component, linked_components
from colour_ptas.tools.points.refusals import PLAIN_SAMPLING, WORST_CASE_NEEDS

ClassSolvers = list[tuple[Component, ExactSolver]]


def class_solvers(model: Model) -> ClassSolvers:
    """Split a model where no detector or observable links it, and plan each component. Raises `TooWide`."""
    solvers = []
    for component in linked_components(model):
        if isinstance(solver := plan_dp(component.model), TooWide):
            raise TooWide(f"{WORST_CASE_NEEDS} {solver} {PLAIN_SAMPLING}")
        solvers.append((component, solver))
    return solvers
