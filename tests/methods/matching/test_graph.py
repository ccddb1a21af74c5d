import faulthandler
import sys

import numpy as np
import pytest
import scipy.sparse

from colour_ptas.methods.matching.graph import BOUNDARY, STEPS, Graph
from colour_ptas.tools.baselines.concatenated import Concatenated

from support import lattice_models as models
from support import oracles, planar_codes

LENGTH = 3000
STEPS_OF = {
    "equal": np.full(LENGTH, float(STEPS)),
    "unequal": np.random.default_rng(0).integers(STEPS, size=LENGTH).astype(float),
    "some free": STEPS * (np.arange(LENGTH) % 2.0),
}


@pytest.fixture(autouse=True)
def ends_a_hang():
    """A hang in PyMatching holds the GIL, so no timer written in Python could end it."""
    faulthandler.dump_traceback_later(120, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize("kind", STEPS_OF)
@pytest.mark.parametrize("has_boundary", [True, False])
def test_a_region_can_grow_along_thousands_of_the_heaviest_edges(has_boundary, kind):
    steps, nodes = STEPS_OF[kind], np.arange(LENGTH + 1) - has_boundary
    graph = Graph(np.stack([nodes[:-1], nodes[1:]], axis=1), steps)
    defects = np.isin(nodes[nodes != BOUNDARY], nodes[[0, -1]])[None]
    assert graph.match(defects).all()
    (minimum,) = graph.minimum(defects)
    assert (1 - 1e-4 * (kind == "unequal")) * steps.sum() <= minimum <= steps.sum()


def test_a_short_graph_keeps_every_step():
    graph = Graph(np.array([[BOUNDARY, 0], [0, 1]]), np.array([STEPS - 1.0, 3]))
    assert graph.minimum(np.array([[False, True]])).tolist() == [STEPS + 2]


def test_concatenated_matching_corrects_one_defect_of_a_long_rectangle():
    checks = scipy.sparse.csr_array(planar_codes.square_octagon_rectangle(400, 2))
    syndromes = np.eye(checks.shape[0], dtype=bool)[::97]
    corrections = Concatenated(models.model_of(checks), None).solve(syndromes)
    assert (oracles.syndromes_of(checks, corrections) == syndromes).all()
