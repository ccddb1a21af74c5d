"""The logical classes of components that share observables.

Components are independent, so a class of the whole is a class of each, and their flips add up. Many such
choices give the same flips. Their chances are summed, one component at a time.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.runtime.portable_math import add_surprisals

MAX_CLASS_OBSERVABLES = 12

# A cost for each class, shape ``(shots, classes)``: its least weight, or -ln of its chance.
Costs = NDArray[np.float64]


def check_class_count(doublings: int) -> None:
    if doublings > MAX_CLASS_OBSERVABLES:
        raise TooWide(
            f"The model has 2^{doublings} linked classes; the limit is 2^{MAX_CLASS_OBSERVABLES}. "
            "With a check matrix, pass the logical operators as faults_matrix."
        )


class JointClasses:
    """Takes, for each component, its observables and the flips of each of its classes on those.

    Attributes:
        observables: Those of all the components.
        class_flips: Shape ``(classes, observables)``: the flips of each joint class.
    """

    def __init__(self, components: Sequence[tuple[NDArray[np.intp], NDArray[np.bool_]]]) -> None:
        self.observables = np.unique(np.concatenate([observables for observables, _ in components]))
        self.class_flips = np.zeros((1, len(self.observables)), dtype=bool)
        # For each component: the joint class that each of its classes makes with each earlier joint class.
        self._sums: list[NDArray[np.intp]] = []
        for observables, class_flips in components:
            own = np.zeros((len(class_flips), len(self.observables)), dtype=bool)
            own[:, np.searchsorted(self.observables, observables)] = class_flips
            numbers: dict[bytes, int] = {}
            sums = []
            for flips in own:
                rows = self.class_flips ^ flips
                sums.append([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])
                check_class_count((len(numbers) - 1).bit_length())
            self._sums.append(np.array(sums))
            self.class_flips = np.array([np.frombuffer(row, dtype=bool) for row in numbers])

    def surprisals(self, tables: Sequence[Costs]) -> Costs:
        """Return -ln of each joint class's chance, given that of each component's classes."""
        return self._running_totals(tables, add_surprisals)[-1]

    def least_weights(self, tables: Sequence[Costs]) -> Costs:
        return self._running_totals(tables, np.minimum)[-1]

    def lightest_classes(self, tables: Sequence[Costs], joint: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        """Return the class of each component that makes each shot's ``joint`` class at the least weight."""
        classes, before = [], self._running_totals(tables, np.minimum)[:-1]
        for sums, table, earlier in reversed(list(zip(self._sums, tables, before, strict=True))):
            # The earlier joint class that each own class needs. Where none will do, it is one past the last.
            needed = np.full((sums.max() + 1, len(sums)), sums.shape[1])
            needed[sums, np.arange(len(sums))[:, None]] = np.arange(sums.shape[1])
            earlier = np.pad(earlier, ((0, 0), (0, 1)), constant_values=np.inf)
            classes.append((table + np.take_along_axis(earlier, needed[joint], axis=1)).argmin(axis=1))
            joint = needed[joint, classes[-1]]
        return classes[::-1]

    def _running_totals(self, tables: Sequence[Costs], add: Callable[[Costs, Costs], Costs]) -> list[Costs]:
        """Return the joint costs of no component, of the first, of the first two, and so on."""
        totals = [np.zeros((len(tables[0]), 1)), tables[0]]
        for sums, table in zip(self._sums[1:], tables[1:], strict=True):
            total = np.full((len(table), sums.max() + 1), np.inf)
            for places, costs in zip(sums, table.T, strict=True):
                total[:, places] = add(total[:, places], totals[-1] + costs[:, None])
            totals.append(total)
        return totals
