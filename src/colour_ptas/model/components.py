"""Independent components of a model."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.mechanisms import Model, select_rows
from colour_ptas.model.shots import pack, unpack

# Smaller components share a solver, since a call costs more than they do.
_BUNDLE_MECHANISMS = 64
# Each observable can double a bundle's logical classes.
_BUNDLE_OBSERVABLES = 8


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
        return pack(self.own_defects(unpack(packed, num_detectors)))

    def own_defects(self, syndromes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return syndromes.take(self.detectors, axis=1)

    def place_of_mechanisms(self, chosen: NDArray[np.bool_]) -> NDArray[np.intp] | slice:
        """Index this component's columns among all. A slice is much faster, where it will do."""
        return slice(None) if len(self.mechanisms) == chosen.shape[1] else self.mechanisms

    def place_of_observables(self, flips: NDArray[np.bool_]) -> NDArray[np.intp] | slice:
        return slice(None) if len(self.observables) == flips.shape[1] else self.observables

    def own_weights(self, weights: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
        if weights is None or len(self.mechanisms) == weights.shape[1]:
            return weights
        return weights[:, self.mechanisms]


def split_model(model: Model) -> list[list[Component]]:
    """Split a model where no detector links its mechanisms, into groups that share no observable."""
    connected, linked = _labels(model.checks), _labels(_symptoms(model))
    groups: list[list[NDArray[np.intp]]] = [[]]
    for members in _members(linked):
        if len(pieces := _members(connected[members])) == 1:
            groups[0].append(members)
        else:
            groups.append(_bundled(model, [members[piece] for piece in pieces], _BUNDLE_OBSERVABLES))
    alone = [[members] for members in _bundled(model, groups[0], _BUNDLE_OBSERVABLES)]
    return [[sub_model(model, members) for members in group] for group in alone + groups[1:]]


def linked_components(model: Model) -> list[Component]:
    """Split a model only where neither a detector nor an observable links its mechanisms."""
    return [sub_model(model, each) for each in _bundled(model, _members(_labels(_symptoms(model))), 0)]


def _symptoms(model: Model) -> scipy.sparse.csc_array:
    return scipy.sparse.vstack([model.checks, model.flips], format="csc")


def _labels(links: scipy.sparse.csc_array) -> NDArray[np.int32]:
    """Label the sets of columns that rows connect."""
    from scipy.sparse.csgraph import connected_components

    graph = scipy.sparse.block_array([[None, links.T], [links, None]])
    return connected_components(graph, directed=False)[1][: links.shape[1]]


def _members(labels: NDArray[np.int32]) -> list[NDArray[np.intp]]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _bundled(model: Model, sets: list[NDArray[np.intp]], most_observables: int) -> list[NDArray[np.intp]]:
    """Join small sets of mechanisms, as long as they flip few observables in all."""
    starts, rows = model.flips.indptr, model.flips.indices
    bundles, bundle, flipped = [], list[int](), set[int]()
    for members in sets:
        is_small = len(members) < _BUNDLE_MECHANISMS
        own = (
            {row for each in members for row in rows[starts[each] : starts[each + 1]]} if is_small else set()
        )
        if not is_small or len(own) > most_observables:
            bundles.append(members)
            continue
        if len(bundle) >= _BUNDLE_MECHANISMS or len(flipped | own) > most_observables:
            bundles.append(np.sort(bundle))
            bundle, flipped = [], set()
        bundle += members.tolist()
        flipped |= own
    return [*bundles, np.sort(bundle)] if bundle else bundles


def sub_model(model: Model, mechanisms: NDArray[np.intp]) -> Component:
    """Keep some mechanisms, and the detectors and observables that they flip."""
    checks, flips = model.checks[:, mechanisms], model.flips[:, mechanisms]
    detectors, observables = np.unique(checks.indices).astype(np.intp), np.unique(flips.indices)
    disjoint = None if model.disjoint is None else model.disjoint[mechanisms]
    own = Model.from_mechanisms(
        select_rows(checks, detectors), select_rows(flips, observables), model.weights[mechanisms], disjoint
    )
    if model.dropped_checks is not None and len(mechanisms) >= _BUNDLE_MECHANISMS:
        own = dataclasses.replace(own, dropped_checks=model.dropped_checks[detectors])
    return Component(own, detectors, observables.astype(np.intp), mechanisms)
