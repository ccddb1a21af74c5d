"""Independent components of a model."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.mechanisms import Model, select_rows
from colour_ptas.model.shots import pack, unpack
from colour_ptas.model.weight_range import WeightRange

Built = TypeVar("Built")

# Smaller components share a solver, since a call costs more than they do.
_BUNDLE_MECHANISMS = 64


class Component(NamedTuple):
    """A model of its own, and where its detectors, observables and mechanisms lie in the whole."""

    model: Model
    detectors: NDArray[np.intp]
    observables: NDArray[np.intp]
    mechanisms: NDArray[np.intp]

    def own_bits(self, packed: NDArray[np.uint8], num_detectors: int) -> NDArray[np.uint8]:
        """Cut this component's detectors from packed syndromes."""
        if len(self.detectors) == num_detectors:
            return packed
        return pack(unpack(packed, num_detectors)[:, self.detectors])

    def own_defects(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return (
            syndromes if len(self.detectors) == syndromes.shape[1] else syndromes.take(self.detectors, axis=1)
        )

    def place(self, chosen: NDArray[np.bool_]) -> NDArray[np.intp] | slice:
        """Index this component's mechanisms among all. A slice is much faster, where it will do."""
        return slice(None) if len(self.mechanisms) == chosen.shape[1] else self.mechanisms

    def own_weights(self, weights: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
        return None if weights is None else weights[:, self.mechanisms]


def split_model(model: Model, *, by_class: bool) -> list[Component]:
    """Split where no detector links mechanisms, nor, if ``by_class``, any observable."""
    links = scipy.sparse.vstack([model.checks, model.flips], format="csc") if by_class else model.checks
    components = _components(links)
    order = np.argsort(components, kind="stable")
    has_flips = np.diff(model.flips.indptr) > 0
    groups: list[NDArray[np.intp]] = []
    bundle = order[:0]
    for members in np.split(order, np.flatnonzero(np.diff(components[order])) + 1):
        if len(members) >= _BUNDLE_MECHANISMS or (by_class and has_flips[members].any()):
            groups.append(members)
        elif len(bundle := np.union1d(bundle, members)) >= _BUNDLE_MECHANISMS:
            groups.append(bundle)
            bundle = order[:0]
    groups += [bundle] if len(bundle) else []
    return [sub_model(model, members) for members in groups]


def build_for_components(
    model: Model, build: Callable[[Model], Built], *, by_class: bool
) -> list[tuple[Component, Built]]:
    """Pair each component with what ``build`` makes of its model, once its weights are in range."""
    return [
        (component, build(WeightRange.in_range(component.model)))
        for component in split_model(model, by_class=by_class)
    ]


def _components(links: scipy.sparse.csc_array) -> NDArray[np.int32]:
    from scipy.sparse.csgraph import connected_components

    graph = scipy.sparse.block_array([[None, links.T], [links, None]])
    return connected_components(graph, directed=False)[1][: links.shape[1]]


def sub_model(model: Model, mechanisms: NDArray[np.intp]) -> Component:
    """Keep some mechanisms, and the detectors and observables that they flip."""
    checks, flips = model.checks[:, mechanisms], model.flips[:, mechanisms]
    detectors, observables = np.unique(checks.indices).astype(np.intp), np.unique(flips.indices)
    own = Model.from_mechanisms(
        select_rows(checks, detectors), select_rows(flips, observables), model.weights[mechanisms]
    )
    if model.dropped_checks is not None and len(mechanisms) >= _BUNDLE_MECHANISMS:
        own = dataclasses.replace(own, dropped_checks=model.dropped_checks[detectors])
    return Component(own, detectors, observables.astype(np.intp), mechanisms)
