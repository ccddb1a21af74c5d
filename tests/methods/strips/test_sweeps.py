"""The kernels against a plain twin, which holds every message as a whole table over its row."""

import itertools

import numpy as np
import pytest

from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.runs import Odds, Run, Sweeper
from colour_ptas.methods.strips.tables import ORDERS
from colour_ptas.model import Model
from colour_ptas.model.qubits import Qubits
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support.planar_codes import Noisy, square_octagon_rectangle


def markov_chain(table, order):
    """Return the chain of this order that has a table's marginals on its runs of spins."""
    chain, axes = np.ones(table.shape), range(table.ndim)
    for axis in axes:
        run = table.sum(axis=tuple(a for a in axes if not axis - order <= a <= axis), keepdims=True)
        chain = chain * run / run.sum(axis=axis, keepdims=True)
    return chain


def plain_run(code, corner, orders, down, odds):
    """``odds`` is of each value added to each qubit. Return Bethe's estimate after the last sweep."""
    strips, checks_of = code.strips[corner], [set(row) - {-1} for row in code.checks_of_qubits.tolist()]
    rows = [[], *([step.check for step in strip if step.lower] for strip in strips)]
    messages = {side: [np.ones([code.values] * len(row)) for row in rows] for side in (False, True)}
    for order in orders:
        sent, met, total = messages[down], messages[not down], 0
        for y in range(len(strips)) if down else reversed(range(len(strips))):
            near, far = (y, y + 1) if down else (y + 1, y)
            table, spins = np.multiply.outer(sent[near], met[far]), rows[near] + rows[far]
            values = np.indices(table.shape, sparse=True)
            for qubit, _ in itertools.chain.from_iterable(step.qubits for step in strips[y]):
                added = 0
                for check in checks_of[qubit]:
                    added = added ^ values[spins.index(check)]
                table = table * odds[qubit][added]
            sent[far] = markov_chain(table.sum(axis=tuple(range(len(rows[near])))), order) / met[far]
            total += np.log(table.sum())
        down = not down
    return total


@pytest.mark.parametrize(
    ("checks", "values"),
    [
        (triangle(9).check_matrix.toarray(), 2),
        (square_octagon_rectangle(5, 4), 2),
        (triangle(7).check_matrix.toarray(), 4),
    ],
)
@pytest.mark.parametrize("number", [0, 1, 2])
def test_every_order_gives_the_likelihood_of_the_plain_twin(checks, values, number):
    rng = np.random.default_rng(number)
    noisy = Noisy(checks, rng.uniform(0.03, 0.2, (values - 1, checks.shape[1])))
    weights = np.log(1 / noisy.p - 1)
    code = PlanarCode(Qubits(Model.from_mechanisms(noisy.checks.tocsc(), noisy.flips.tocsc(), weights)))
    errors, odds = (
        code.explain(pack(noisy.sample(1, number)[0])),
        Odds.of(code.value_weights(weights[None], summed=True), 0, 10),
    )
    sweeper, seen = Sweeper(code, values), []
    for order in ORDERS[values]:
        orders = ORDERS[values][0], order
        found = sweeper.run(
            Run(orders), number, errors ^ code.logicals, odds, np.zeros(len(code.logicals), int)
        )[0]
        for estimate, logical in zip(found, code.logicals, strict=True):
            own = np.take_along_axis(odds.odds[0], (errors[0] ^ logical)[:, None] ^ np.arange(values), axis=1)
            assert estimate == pytest.approx(
                plain_run(code, number // 2, orders, number % 2 == 0, own), abs=1e-3
            )
        seen.append(found)
    assert abs(seen[0] - seen[-1]).max() > 1e-3  # the rows are long enough for the order to matter
