"""The exact DP over the classes of a whole model, which sums over its logical operators."""

from colour_ptas.ladder.structure import plan_dp
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.model import Model
from colour_ptas.model.components import Component, linked_components

ClassSolvers = list[tuple[Component, ExactSolver]]


def class_solvers(model: Model) -> ClassSolvers:
    """Split a model where no detector or observable links it, and plan each component. Raises `TooWide`."""
    solvers = []
    for component in linked_components(model):
        if isinstance(solver := plan_dp(component.model), TooWide):
            raise solver
        solvers.append((component, solver))
    return solvers
