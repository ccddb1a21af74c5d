"""Seeded models whose noise differs much from qubit to qubit, on 6.6.6 and 4.8.8 triangles.

A *load* is the entropy of a qubit's noise over what the checks can remove. Thresholds lie near a load of 1,
so a family that draws its load just below that is hard at every bias.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.special
import stim
from scipy.sparse import csgraph

from colour_ptas import Decoder
from colour_ptas.model.triangle import triangle
from colour_ptas.tools.rare.strings import Tracks

from support.planar_codes import logicals_of, square_octagon_triangle

BIASES = (3, 10, 30, 100, 1000, 1e5, np.inf)


class Code(NamedTuple):
    """``depths`` has each qubit's number of steps from each of the three sides, and then from each corner."""

    checks: scipy.sparse.csr_array
    logicals: np.ndarray
    depths: np.ndarray


@functools.cache
def code_of(lattice, distance):
    """A 4.8.8 triangle is built only at distances of 3 modulo 4, so it takes the next of those."""
    if lattice == "6.6.6":
        dense = triangle(distance).check_matrix.toarray()
    else:
        dense = square_octagon_triangle(2 * (distance // 4 + 1))
    checks = scipy.sparse.csr_array(dense, dtype=int)
    neighbours = checks.T @ checks >= 2
    depths = [csgraph.dijkstra(neighbours, indices=side, min_only=True) for side in Tracks(dense).sides]
    corners = np.nan_to_num(depths, posinf=0).argmax(axis=1)
    depths = np.vstack([depths, csgraph.dijkstra(neighbours, indices=corners)])
    # The qubit at the very tip of a corner has no neighbour, so it joins the row of those on its one check.
    for tip in np.flatnonzero(np.isinf(depths).any(axis=0)):
        depths[:, tip] = depths[:, (checks.T @ checks[:, [tip]]).nonzero()[0]].min(axis=1)
    return Code(checks, logicals_of(dense), depths.astype(int))


class Shots(NamedTuple):
    """``flips`` are patterns as numbers, ``weight`` is the true error's, and ``call`` goes to the decoder."""

    events: np.ndarray
    flips: np.ndarray
    weight: np.ndarray
    call: dict


class UnevenModel:
    """Independent errors. ``p`` has a row for X, or rows for X, Z and Y, and may be stacked for each shot.

    Stacked rates reach the decoder as each shot's weights. So do rates of 0, which keeps the code whole.
    """

    def __init__(self, code, p, settings):
        self.settings, self.p = settings, p.reshape(*p.shape[:-2], -1)
        paulis = [[1]] if p.shape[-2] == 1 else [[1, 0, 1], [0, 1, 1]]
        self.checks, self.flips = (
            scipy.sparse.csr_array(scipy.sparse.kron(paulis, rows), dtype=int) for rows in code[:2]
        )

    @property
    def _has_call_weights(self):
        return self.p.ndim == 2 or not self.p.all()

    def decoder(self, **options):
        p = 0.05 if self._has_call_weights else self.p
        return Decoder.from_check_matrix(
            self.checks, error_probabilities=p, faults_matrix=self.flips, **options
        )

    def dem(self):
        """Return the model for sinter, with the first shot's rates."""
        symptoms = scipy.sparse.vstack([self.checks, self.flips], format="csc")
        names = [
            *map("D{}".format, range(self.checks.shape[0])),
            *map("L{}".format, range(self.flips.shape[0])),
        ]
        columns = np.split(np.array(names)[symptoms.indices], symptoms.indptr[1:-1])
        rates = np.atleast_2d(self.p)[0]
        return stim.DetectorErrorModel(
            "\n".join(f"error({p}) {' '.join(own)}" for p, own in zip(rates, columns, strict=True))
        )

    def sample(self, shots, seed=0):
        p = self.p if self.p.ndim == 1 else np.resize(self.p, (shots, self.p.shape[1]))
        errors = np.random.default_rng(seed).random((shots, p.shape[-1])) < p
        weights = -scipy.special.logit(p)
        events, flips = ((rows @ errors.T).T % 2 for rows in (self.checks, self.flips))
        return Shots(
            events == 1,
            flips @ (1 << np.arange(flips.shape[1])),
            np.where(errors, weights, 0).sum(axis=1),
            {"weights": weights} if self._has_call_weights else {},
        )


def load_of(p):
    """Return the mean load of some qubits, whose independent errors lie along the last axis but one."""
    if p.shape[-2] == 1:
        return 2 * (scipy.special.entr(p) + scipy.special.entr(1 - p)).mean() / np.log(2)
    on, off = np.moveaxis(p, -2, 0), np.moveaxis(1 - p, -2, 0)
    paulis = [on[k] * off[k - 1] * off[k - 2] + off[k] * on[k - 1] * on[k - 2] for k in range(3)]
    return scipy.special.entr([*paulis, on.prod(axis=0) + off.prod(axis=0)]).sum(axis=0).mean() / np.log(2)


def at_load(shape, load):
    """Scale relative rates to a load. No rate goes above 1/2."""

    def rates(log_scale):
        return np.minimum(shape * np.exp(log_scale), 0.5)

    return rates(scipy.optimize.brentq(lambda log_scale: load_of(rates(log_scale)) - load, -30, 30))


def biased(likeliest, bias):
    """Return relative rates of X, Z and Y, given the number of each qubit's likeliest one."""
    return np.where(np.arange(3)[:, None] == likeliest, 1, 0.5 / bias)


def _across(rng, code):
    """Return each qubit's place across rows that lie along a side, round a corner, or across a side.

    Rows of width 1 round a corner take turns from each qubit to its neighbours.
    """
    direction = rng.integers(9)
    if direction < 6:
        return direction, code.depths[direction]
    return direction, (code.depths[direction % 3] - code.depths[(direction + 1) % 3]) // 2


def rows(rng, code, even, load):
    (direction, places), width, bias = _across(rng, code), rng.choice([1, 1, 2, 4]), rng.choice(BIASES)
    likeliest = rng.permutation(3)[places // width % 2]
    p = at_load(biased(likeliest, bias), load)
    return UnevenModel(code, p, f"bias {bias:g}, direction {direction}, width {width}")


def random_paulis(rng, code, even, load):
    kinds, bias = rng.choice([1, 2, 3, 3]), rng.choice(BIASES)
    likeliest = rng.permutation(3)[rng.integers(kinds, size=code.checks.shape[1])]
    return UnevenModel(code, at_load(biased(likeliest, bias), load), f"bias {bias:g}, {kinds} Paulis")


def gradient(rng, code, even, load):
    """The rates fall by a ratio across the code, from well above the load."""
    (direction, places), ratio = _across(rng, code), rng.choice([3, 10, 1e3, 1e9])
    p = at_load(even, 1.6 * load) * ratio ** -((places - places.min()) / np.ptp(places))
    return UnevenModel(code, p, f"ratio {ratio:g}, direction {direction}")


def noisy_side(rng, code, even, load):
    width, rest = rng.choice([1, 2, 5]), rng.choice([0, 1e-9, 1e-3])
    is_noisy = code.depths[rng.integers(3)] < width
    p = np.where(is_noisy, at_load(even, (1.9 if width < 5 else 1.5) * load), rest)
    return UnevenModel(code, p, f"width {width}, the rest at {rest:g}")


def spots(rng, code, even, load):
    """Discs of nearly dead qubits lie in a quieter code."""
    radius, rest = rng.choice([1, 3, 6]), rng.choice([1e-9, 1e-3, 0.02])
    p = even * rest
    while load_of(p) < 0.9 * load:
        p[:, abs(code.depths[:3] - rng.choice(code.depths[:3], axis=1)[:, None]).max(axis=0) <= radius] = 0.3
    return UnevenModel(code, p, f"radius {radius}, the rest at {rest:g}")


def shot_weights(rng, code, even, load):
    """Each error of each shot has a rate of its own, whose logarithm is normal."""
    spread = rng.choice([0.5, 1, 2, 5])
    p = at_load(np.exp(spread * rng.normal(size=(64, *even.shape))), load)
    return UnevenModel(code, p, f"spread {spread:g}")


def misread_heralds(rng, code, even, load):
    """An erased qubit fires its herald, with or without each Pauli. A misreading fires it alone."""
    misread, rest = rng.choice([0.002, 0.01, 0.05]), rng.choice([0, 1e-3])
    erased = 0.5 * load * (1 - 1.8 * np.sqrt(misread))
    model, qubits = UnevenModel(code, even, f"misread {misread:g}, other errors {rest:g}"), even.shape[1]
    heralds = scipy.sparse.kron(np.ones((1, len(even))), scipy.sparse.eye_array(qubits))
    blocks = [[model.checks, model.checks, None], [None, heralds, scipy.sparse.eye_array(qubits)]]
    each = erased / (1 + len(even))
    p = np.repeat([rest, each, each + misread], [even.size, even.size, qubits])
    flips = scipy.sparse.hstack([model.flips, model.flips, np.zeros((model.flips.shape[0], qubits))])
    model.checks, model.flips = (
        scipy.sparse.csr_array(matrix, dtype=int)[:, p > 0]
        for matrix in (scipy.sparse.block_array(blocks), flips)
    )
    model.p = p[p > 0]
    return model


FAMILIES = {
    family.__name__: family
    for family in (rows, random_paulis, gradient, noisy_side, spots, shot_weights, misread_heralds)
}


def uneven_model(family, seed, distance, *, bit_flip_distance=None, loads=(0.75, 0.95)):
    """Successive seeds take turns between the lattices, and between bit flips and X, Y and Z errors.

    A family gets the code, the load, and rates that are all 1, in a row for each kind of error.
    """
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    lattice, load = ("6.6.6", "4.8.8")[seed % 2], rng.uniform(*loads)
    has_y = family in ("rows", "random_paulis") or seed // 2 % 2 == 0
    code = code_of(lattice, distance if has_y else bit_flip_distance or distance)
    model = FAMILIES[family](rng, code, np.ones((3 if has_y else 1, code.checks.shape[1])), load)
    noise = "X, Y and Z" if has_y else "bit flips"
    model.settings = f"{lattice}, {code.checks.shape[1]} qubits, {noise}, load {load:.2f}, {model.settings}"
    return model
