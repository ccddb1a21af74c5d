"""Strips lowered to flat arrays, for the kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.rows import Strips
from colour_ptas.runtime.jit import VECTOR_BYTES

# Columns of `Layout.steps`. The last three are strides, which combine by XOR.
LOWER, SPIN, FACTOR, PREVIOUS, NEW, LAST = range(6)


class Layout(NamedTuple):
    """Spins and odds are numbered in the order in which a downward sweep meets them.

    Attributes:
        steps: For each step, whether its spin is in the lower row, the spin, and where the odds of its
            qubits lie, in bytes.
        strip_starts: Where each strip's steps start.
        spins: Shape ``(qubits, 3)``: each qubit's spins, padded with one past the last spin.
        qubits: The qubits, in the order in which their odds lie. An entry that is always 1 follows them.
        products: A step with several qubits has a table of their product, after those. Each row here is one
            qubit of such a step: the table's first entry, the qubit's, and which of the three spins it holds.
        entries: How many entries of odds there are in all.
    """

    steps: NDArray[np.int64]
    strip_starts: NDArray[np.int64]
    spins: NDArray[np.uint32]
    qubits: NDArray[np.uint32]
    products: NDArray[np.int64]
    entries: int

    @classmethod
    def of(cls, strips: Strips, checks_of: NDArray[np.int64], values: int) -> "Layout":
        """``checks_of`` has each qubit's checks, padded with -1. A spin has so many ``values``."""
        every_step = [step for strip in strips for step in strip]
        checks = [step.check for step in every_step if step.lower]
        spin_of = np.append(np.argsort(checks, kind="stable"), len(checks))
        steps, products = [], []
        qubits: list[int] = []
        one = values * len(checks_of)
        entries = one + 1
        for lower, check, own in every_step:
            if len(own) > 1:
                products += [[entries, values * (len(qubits) + k), *held] for k, (_, held) in enumerate(own)]
                factor, entries = [entries, 1, values, values**2], entries + values**3
            else:
                factor = [values * len(qubits), *own[0][1]] if own else [one, 0, 0, 0]
            steps.append([lower, spin_of[check], *(VECTOR_BYTES * entry for entry in factor)])
            qubits += [qubit for qubit, _ in own]
        return cls(
            np.array(steps, dtype=np.int64),
            np.cumsum([0, *map(len, strips)], dtype=np.int64),
            spin_of[checks_of].astype(np.uint32),
            np.array(qubits, dtype=np.uint32),
            np.array(products, dtype=np.int64).reshape(-1, 5),
            entries,
        )
