"""Forced observables: logical operators that are written as detectors, so that a shot can name its class.

Such a detector crosses the whole code, which hides that the code is planar. In the plain model it is one more
observable, and each shot allows only the classes that give it the detector's value. That is exact for any
detector, so a wrong guess can only leave a model less plain.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.search.quiet import MAX_OBSERVABLES
from colour_ptas.model import Model
from colour_ptas.rewriting.restoration import MAX_LOGICAL_OBSERVABLES

# The detectors that are tried have at least this many times the errors of any other.
_SIZE_RATIO = 1.5


def likely_observables(model: Model) -> Iterator[NDArray[np.bool_]]:
    """Yield masks of the few detectors that are far larger than the rest, the fewest first."""
    sizes = np.bincount(model.checks.indices, minlength=model.num_detectors)
    largest = np.sort(sizes)[::-1][: MAX_OBSERVABLES + 1]
    for least in largest[:-1][largest[:-1] >= _SIZE_RATIO * largest[1:]]:
        yield sizes >= least


def as_observables(model: Model, is_forced: NDArray[np.bool_]) -> Model:
    """Put some detectors after the observables, or in their place if those say nothing of the classes."""
    own = model.flips if model.num_observables <= MAX_LOGICAL_OBSERVABLES else model.flips[:0]
    return dataclasses.replace(
        model,
        checks=model.checks[~is_forced].sorted_indices(),
        flips=scipy.sparse.vstack([own, model.checks[is_forced]], format="csc").sorted_indices(),
        dropped_checks=None if model.dropped_checks is None else model.dropped_checks[~is_forced],
    )
