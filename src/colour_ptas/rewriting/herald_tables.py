"""Each value of a qubit, given its heralds: its least weight and its chance, over the errors that fit.

In an error model all errors are independent, so two of one herald can cancel, and flip a qubit unseen. That
is how a misread flag misses an error. The errors of stim's heralded channels exclude each other instead, and
its model only approximates them. Weights are always the model's. Chances can be the circuit's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.runtime.portable_math import exp, log, log1p

# As in the circuit, two errors of one herald weigh this much more. Shots of the model itself have them.
_CANCELLING = 20.0
# For each Pauli, the other two.
_OTHERS = [1, 0, 0], [2, 2, 1]


class Tables(NamedTuple):
    """Arrays of shape ``(rows, qubits, ...)``. Values are relative to the default.

    Attributes:
        defaults: The lightest value.
        least: Its weight.
        weights: How much heavier each other value is.
        log_odds: How much less likely it is.
        choices: For each value, its lightest mechanisms, with a bit for each of the qubit's.
    """

    defaults: NDArray[np.uint8]
    least: NDArray[np.float64]
    weights: NDArray[np.float64]
    log_odds: NDArray[np.float64]
    choices: NDArray[np.uint32]


def tabulate(weights: NDArray[np.float64], fired: NDArray[np.bool_], *, as_in_circuit: bool) -> Tables:
    """Add each qubit's mechanisms one by one. A state is a value, and above it one herald's parity.

    Args:
        weights: Shape ``(1 or rows, qubits, 1 + heralds, values)``: those of the mechanisms with no herald,
            and then of each herald's.
        fired: Shape ``(rows, qubits, heralds)``.
        as_in_circuit: Whether the errors of a herald that is never misread exclude each other.
    """
    values = weights.shape[3]
    states, least = np.arange(2 * values), np.full((*fired.shape[:2], 2 * values), np.inf)
    least[:, :, 0] = 0
    surprisals, choices = least.copy(), np.zeros(least.shape, np.uint32)
    for slot in range(weights.shape[2]):
        is_exclusive = _is_never_misread(weights[:, :, slot])
        for value in np.flatnonzero(np.isfinite(weights[:, :, slot]).any(axis=(0, 1))).tolist():
            before = states ^ value ^ values * (slot > 0)
            weight = surprisal = weights[:, :, slot, value, None]
            if slot and as_in_circuit:
                surprisal = weight + is_exclusive * (log1p(exp(-weight)) + _CANCELLING * (states < values))
            with np.errstate(over="ignore"):
                with_it = least[:, :, before] + weight
                surprisals = _either(surprisals, surprisals[:, :, before] + surprisal)
            choices = np.where(with_it < least, choices[:, :, before] | 1 << slot * values + value, choices)
            least = np.minimum(least, with_it)
        if slot:
            for table, none in (least, np.inf), (surprisals, np.inf), (choices, 0):
                np.copyto(table[:, :, :values], table[:, :, values:], where=fired[:, :, slot - 1, None])
                table[:, :, values:] = none
    defaults = least.argmin(axis=2).astype(np.uint8)

    def from_default(table: NDArray) -> NDArray:
        return np.take_along_axis(table, defaults[:, :, None] ^ states[:values], axis=2)

    def above_default(costs: NDArray[np.float64]) -> NDArray[np.float64]:
        costs = from_default(costs)
        return np.maximum(costs[:, :, 1:] - np.nan_to_num(costs[:, :, :1], posinf=0), 0)

    return Tables(
        defaults, least.min(axis=2), above_default(least), above_default(surprisals), from_default(choices)
    )


def _is_never_misread(weights: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Judge heralds by their errors' weights, which lie along the last axis.

    Misreading adds to the error that fires the herald alone. So a reliable herald either has no such error,
    or is an erasure's, whose errors are all equally likely.
    """
    alone = weights[..., :1]
    is_uniform = np.isinf(weights) | np.isclose(
        weights, alone, rtol=RELATIVE_ROUNDING, atol=RELATIVE_ROUNDING
    )
    return np.isinf(alone) | is_uniform.all(axis=-1, keepdims=True)


def _either(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """Add two chances, each given by its -ln."""
    likelier = np.minimum(first, second)
    return likelier - log1p(exp(np.nan_to_num(likelier, posinf=0) - np.maximum(first, second)))


def as_independent(tables: Tables, has_y: NDArray[np.bool_]) -> Tables | None:
    """Give each qubit three independent Paulis with the same effect, or return None if some has none.

    The mean of a sign that two Paulis flip is the product of their 1 - 2p. Three signs give three equations.
    """
    weights, odds = tables.weights[:, has_y], exp(-tables.log_odds[:, has_y])
    first, second = _OTHERS
    with np.errstate(over="ignore"):
        if (weights > (weights[..., first] + weights[..., second]) * (1 + RELATIVE_ROUNDING)).any():
            return None
    chances = odds / (1 + odds.sum(axis=2, keepdims=True))
    flipped = 2 * (chances[..., first] + chances[..., second])
    decays = np.where(
        flipped < 1 - 1e-12, -log1p(-np.minimum(flipped, 1)), 70
    )  # e^-70 stands for a mean of 0.
    pair = decays[..., first], decays[..., second]
    rates = np.maximum(np.maximum(*pair) - decays + np.minimum(*pair), 0) / 2
    p = np.where(rates < 1e-5, rates * (1 - rates / 2), 1 - exp(-rates)) / 2
    alone = p / (1 - p)
    rebuilt = (alone + alone[..., first] * alone[..., second]) / (1 + alone.prod(axis=2, keepdims=True))
    if (abs(rebuilt - odds) > 1e-9 * odds + 1e-14 * odds.max(axis=2, keepdims=True)).any():
        return None
    log_odds = tables.log_odds.copy()
    log_odds[:, has_y] = np.maximum(-log(alone), 0)
    return tables._replace(log_odds=log_odds)
