"""A colour code with noiseless or dead qubits, rewritten as the whole code with every error on each.

An error that cannot happen gets an infinite weight, and one on a dead qubit gets none.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.explain import Explainer, by_shot
from colour_ptas.model import Model, equal_columns, parities
from colour_ptas.model.composites import are_whole
from colour_ptas.model.gf2 import as_sums, matrix_of, members, shortest_basis, times
from colour_ptas.model.lattice import bulk_components, neighbours
from colour_ptas.model.shots import pack
from colour_ptas.rewriting.basis import BitMap
from colour_ptas.rewriting.lost_qubits import MAX_QUBITS_PER_CHECK, WholeSector, is_local, with_lost_qubits
from colour_ptas.runtime.wording import counted

# With more observables, as where `decode` returns the correction itself, they say nothing of the classes.
MAX_LOGICAL_OBSERVABLES = 64


class Restoration(NamedTuple):
    """The whole code. Its first mechanisms are the given ones, and the others flip nothing that a user sees.

    Attributes:
        model: The whole code.
        syndromes: The map from the given detectors to its checks.
        dead: How many qubits are dead.
        noiseless: How many others lack some kind of error, or all.
    """

    model: Model
    syndromes: BitMap
    dead: int
    noiseless: int

    def weights(self, given: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
        """Extend each shot's own weights, if there are any."""
        if given is None:
            return None
        added = self.model.weights[given.shape[1] :]
        return np.hstack([given, np.broadcast_to(added, (len(given), len(added)))])

    def describe(self) -> str:
        dead = counted(self.dead, "dead qubit")
        return f"Restored: {dead}, and {self.noiseless:,} with no noise or only some kinds"


def restore(model: Model) -> Restoration | None:
    """Return None unless one connected model is such a code. No minimum or likelihood changes."""
    if has_too_many_errors(model) or not is_local(model.checks) or (sectors := _sectors(model)) is None:
        return None
    is_seen = np.array([np.diff(model.checks[detectors].indptr) > 0 for detectors in sectors])
    values = (1 << np.arange(len(sectors))) @ is_seen
    flips = model.flips if model.num_observables <= MAX_LOGICAL_OBSERVABLES else model.flips[:0]
    found = [_whole_sector(model.checks[detectors], flips, values) for detectors in sectors]
    if None in found or (code := _paired(*filter(None, found))) is None:
        return None

    qubit_of, qubits = code.qubit_of, code.checks.shape[1]
    is_given = np.zeros((qubits, 1 << len(sectors)), dtype=bool)
    is_given[:, 0] = is_given[qubit_of, values] = True
    more_qubits, more_values = np.nonzero(~is_given)
    is_free = more_values & ~code.dead_values[more_qubits] == 0
    given, added = (
        _bits(*each, qubits, len(sectors)) for each in [(qubit_of, values), (more_qubits, more_values)]
    )
    checks = scipy.sparse.block_diag([code.checks] * len(sectors), format="csc")
    is_dead_bit = (code.dead_values >> np.arange(len(sectors))[:, None] & 1).ravel() == 1
    more_flips = times(_flips_of_bits(checks, given, flips, is_dead_bit), added)
    more_flips.resize(model.num_observables, len(is_free))
    whole = Model.from_mechanisms(
        times(checks, scipy.sparse.hstack([given, added])),
        scipy.sparse.hstack([model.flips, more_flips], format="csc"),
        np.append(model.weights, np.where(is_free, 0, np.inf)),
        None if model.disjoint is None else np.pad(model.disjoint, (0, len(is_free))),
    )
    syndromes = BitMap(code.basis[:, np.argsort(np.concatenate(sectors), kind="stable")])
    dead = np.count_nonzero(code.dead_values)
    return Restoration(whole, syndromes, int(dead), len(np.unique(more_qubits)) - int(dead))


def has_too_many_errors(model: Model) -> bool:
    """Whether a flat code cannot have so many, even with three on each qubit for its two sectors."""
    return model.num_mechanisms > 1.5 * MAX_QUBITS_PER_CHECK * (model.num_detectors + 1)


def _sectors(model: Model) -> list[NDArray[np.intp]] | None:
    """Return the detectors of the one sector, or of the two. A Y error is the only one in both."""
    whole = model.checks[:, are_whole(model)]
    labels = bulk_components(whole)[1]
    sizes = np.bincount(labels)
    largest = np.argsort(-sizes, kind="stable")[:2]
    if len(largest) == 1 or 2 * sizes[largest[1]] < sizes[largest[0]]:
        return [np.arange(model.num_detectors)]
    # A detector with no error of three detectors joins the sector with which it shares more errors.
    signs, links = (labels == largest[0]).astype(np.float64) - (labels == largest[1]), neighbours(whole)
    while not signs.all():
        votes = np.where(signs == 0, np.sign(links @ signs), 0)
        if not votes.any():
            return None
        signs += votes
    return [np.flatnonzero(signs == signs[0]), np.flatnonzero(signs != signs[0])]


class _Sector(NamedTuple):
    """``qubit_of`` has each mechanism's qubit, or -1 for one in the other sector alone."""

    whole: WholeSector
    qubit_of: NDArray[np.int64]


def _whole_sector(
    parts: scipy.sparse.csc_array, flips: scipy.sparse.csc_array, values: NDArray[np.int64]
) -> _Sector | None:
    # The flips of a qubit that has only a Y error are not known for one sector, so such qubits go last.
    seen = np.flatnonzero(np.diff(parts.indptr))
    seen = seen[np.argsort(values[seen] == 3, kind="stable")]
    qubit_of = np.full(len(values), -1)
    qubit_of[seen] = equal_columns(parts[:, seen].sorted_indices())
    first = seen[np.unique(qubit_of[seen], return_index=True)[1]]
    whole = with_lost_qubits(parts[:, first], flips[:, first[values[first] < 3]])
    return whole and _Sector(whole, qubit_of)


class _Code(NamedTuple):
    """``basis`` maps the sectors' detectors in turn. ``dead_values`` has a bit for each dead sector."""

    checks: scipy.sparse.csc_array
    basis: scipy.sparse.csc_array
    qubit_of: NDArray[np.int64]
    dead_values: NDArray[np.int64]


def _paired(first: _Sector, second: _Sector | None = None) -> _Code | None:
    """Give the second sector the checks of the first. The Y errors show which sum of its own each one is."""
    checks, basis, dead = first.whole
    qubits = checks.shape[1]
    dead_values = (np.arange(qubits) >= qubits - dead).astype(np.int64)
    if second is None:
        return _Code(checks, basis, first.qubit_of, dead_values)
    is_y = (first.qubit_of >= 0) & (second.qubit_of >= 0)
    wanted, own = (
        list(map(frozenset, members(each.whole.checks[:, each.qubit_of[is_y]].T))) for each in (first, second)
    )
    if checks.shape != second.whole.checks.shape or len(shortest_basis(wanted)) < len(wanted):
        return None
    if None in (sums := as_sums(wanted, own)):
        return None
    change = matrix_of(filter(None, sums), len(own)).T
    places = equal_columns(
        scipy.sparse.hstack([checks.sorted_indices(), times(change, second.whole.checks)], "csc")
    )
    if (np.sort(places.reshape(2, qubits), axis=1) != np.arange(qubits)).any():
        return None
    qubit_of = np.append(places[qubits:], -1)[second.qubit_of]
    if (qubit_of != first.qubit_of)[is_y].any():
        return None
    dead_values[places[2 * qubits - second.whole.dead :]] |= 2
    basis = scipy.sparse.block_diag([basis, times(change, second.whole.basis)], format="csc")
    return _Code(checks, basis, np.maximum(first.qubit_of, qubit_of), dead_values)


def _bits(
    qubits: NDArray[np.int64], values: NDArray[np.int64], count: int, sectors: int
) -> scipy.sparse.csc_array:
    """Return a column for each error, with a row for each sector of each of so many qubits."""
    errors, bits = np.nonzero(values[:, None] >> np.arange(sectors) & 1)
    places = (bits * count + qubits[errors]).astype(np.int32), errors.astype(np.int32)
    return scipy.sparse.csc_array(
        (np.ones(len(errors), np.uint8), places), shape=(sectors * count, len(qubits))
    )


def _flips_of_bits(
    checks: scipy.sparse.csc_array,
    given: scipy.sparse.csc_array,
    flips: scipy.sparse.csc_array,
    is_dead: NDArray[np.bool_],
) -> scipy.sparse.csc_array:
    """Return what each sector of each qubit flips, such that no stabiliser flips anything, if that can be."""
    singles = np.flatnonzero(np.diff(given.indptr) == 1)
    bits, is_known = given.indices[given.indptr[singles]], is_dead.copy()
    found = np.zeros((flips.shape[0], len(is_dead)), dtype=bool)
    found[:, bits], is_known[bits] = flips[:, singles].toarray(), True
    equations = scipy.sparse.vstack([checks, given.T], format="csc")
    wanted = pack(parities(equations, found) ^ np.pad(flips.toarray() == 1, [(0, 0), (checks.shape[0], 0)]))
    explainer = Explainer(equations[:, ~is_known])
    wanted[~explainer.explains(wanted)] = 0
    found[:, ~is_known] = by_shot(explainer.explain(wanted), len(found))
    return scipy.sparse.csc_array(found, dtype=np.uint8)
