import numpy as np
import scipy.sparse
import scipy.stats
from hypothesis import given

from colour_ptas.methods.dp.logicals import Logicals
from colour_ptas.methods.dp.planner import find_plan

from support import oracles
from support.random_models import random_checks, seeds


@given(seeds)
def test_sums_and_draws_follow_the_terms_of_every_logical(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng, max_rows=5, max_columns=10)
    rows, columns = checks.shape
    flips = scipy.sparse.csc_array((rng.random((2, columns)) < 0.3).astype(np.uint8))
    factors = rng.uniform(0.3, 2, (11, columns))
    logicals = Logicals(find_plan(checks, flips))
    stacked = scipy.sparse.vstack([checks, flips])
    terms = []
    for row in factors:
        symptoms, logs = oracles.every_error_set(stacked, np.log(row))
        terms.append(np.where((symptoms % (1 << rows) == 0) & (symptoms > 0), np.exp(logs), 0))
    np.testing.assert_allclose(logicals.totals(factors), np.sum(terms, axis=1), rtol=1e-12)
    if total := terms[0].sum():
        drawn = logicals.draw(logicals.tables(factors[0]), 20_000, rng)
        counts = np.bincount(oracles.as_integers(drawn), minlength=len(terms[0]))
        low, high = scipy.stats.binom.interval(1 - 1e-9, len(drawn), terms[0] / total)
        assert ((low <= counts) & (counts <= high)).all()
