"""Dual ascent only where windows disagree, with larger windows laid where small ones are stuck.

A window's *slack* is how much more the best correction costs it than its own minimum. Slacks sum to the gap
between the correction and the bound, so only windows with slack, and their neighbours, need to run. The
others keep their multipliers. A larger window starts from the multipliers of the smaller ones inside it, as
in cluster pursuit (Sontag et al., "Tightening LP Relaxations for MAP using Message Passing", 2008).
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.windows.cover import FIRST_SLOT, LAST_SLOT, Cover, stack_covers
from colour_ptas.methods.windows.multipliers import TYPICAL_STEPS, Decomposition
from colour_ptas.methods.windows.pairs import run_pairs
from colour_ptas.model.tanner import list_differences
from colour_ptas.runtime.jit import helper, kernel

# A stuck window gives way to the larger windows that hold this share of its columns.
_MIN_SHARED = 0.6

# A window is stuck if its slack is over this share of a typical weight.
_MIN_SLACK = TYPICAL_STEPS // 100


class Hierarchy:
    """Windows are numbered from the smallest cover to the largest. Each matrix is windows by windows.

    Attributes:
        cover: All the windows.
        in_largest: Which of them belong to the largest cover.
        window_of_slot: The window that each slot lies in.
        neighbours: Whether two windows share a column.
        replacements: For a smaller window, the largest cover's windows that hold enough of its columns.
    """

    def __init__(self, checks: scipy.sparse.csc_array, covers: list[Cover]) -> None:
        self.cover = cover = stack_covers(covers)
        count, sizes = len(cover.windows), cover.windows[:, LAST_SLOT] - cover.windows[:, FIRST_SLOT]
        self.in_largest = np.arange(count) >= count - len(covers[-1].windows)
        self.window_of_slot = np.repeat(np.arange(count, dtype=np.int32), sizes)
        entries = np.ones(len(cover.columns), dtype=np.int32), (self.window_of_slot, cover.columns)
        columns = scipy.sparse.csr_array(entries, shape=(count, checks.shape[1]))
        self.neighbours, shared = (columns @ columns.T).astype(bool), (columns @ columns.T).tocoo()
        upwards = ~self.in_largest[shared.row] & self.in_largest[shared.col]
        most = np.zeros(count, dtype=np.int64)
        np.maximum.at(most, shared.row[upwards], shared.data[upwards])
        enough = shared.data >= np.minimum(_MIN_SHARED * sizes, most)[shared.row]
        self.replacements = _where(shared, upwards & enough)


def _where(matrix: scipy.sparse.coo_array, kept: NDArray[np.bool_]) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((kept[kept], (matrix.row[kept], matrix.col[kept])), shape=matrix.shape)


class LocalAscent:
    """The decompositions of some shots. Methods take the indices of some, and a correction of each."""

    def __init__(self, state: Decomposition) -> None:
        self.state = state
        self._laid: NDArray[np.bool_] = np.ones(state.minima.shape, dtype=bool)

    def advance(
        self,
        windows: Hierarchy,
        schedule: NDArray[np.int64],
        shots: NDArray[np.intp],
        chosen: NDArray[np.bool_],
        steps: NDArray[np.int16],
    ) -> NDArray[np.int64]:
        """Run the rounds of ``schedule`` where windows disagree, and return each shot's bound in steps."""
        cover = windows.cover
        self._make_room(cover)
        slack = np.empty((len(shots), len(cover.windows)), dtype=np.int32)
        _find_slack(cover, windows.window_of_slot, self.state, shots, chosen, slack)
        stuck, laid = slack > np.minimum(_MIN_SLACK, slack.max(axis=1, keepdims=True) // 2), self._laid[shots]
        centres = (stuck & windows.in_largest) | _spread(stuck, windows.replacements)
        laid |= centres
        _hand_over(cover, int(windows.in_largest.argmax()), self.state, shots, centres, laid)
        self._laid[shots] = laid
        active = (
            centres
            | _spread(centres, windows.neighbours) & ~windows.in_largest
            | _spread(stuck, windows.neighbours)
        ) & laid
        run_pairs(cover, schedule, self.state, shots, chosen, active)
        bounds = np.empty(len(shots), dtype=np.int64)
        _sum_minima(cover, self.state, shots, laid, steps, bounds)
        return bounds

    def keep(self, shots: NDArray[np.intp]) -> None:
        """Drop all but these shots, and number them from 0."""
        self.state, self._laid = Decomposition._make(array[shots] for array in self.state), self._laid[shots]

    def _make_room(self, cover: Cover) -> None:
        """A window that is not laid has multipliers of zero, and so a minimum of zero."""
        if more := len(cover.windows) - self._laid.shape[1]:
            multipliers, minima, log_ratios = self.state
            multipliers = np.pad(multipliers, ((0, 0), (0, len(cover.columns) - multipliers.shape[1])))
            self.state = Decomposition(multipliers, np.pad(minima, ((0, 0), (0, more))), log_ratios)
            self._laid = np.pad(self._laid, ((0, 0), (0, more)))


def _spread(marked: NDArray[np.bool_], relation: scipy.sparse.csr_array) -> NDArray[np.bool_]:
    return np.ascontiguousarray(marked @ relation)


@kernel
def _find_slack(
    cover: Cover,
    window_of_slot: NDArray[np.int32],
    state: Decomposition,
    shots: NDArray[np.intp],
    chosen: NDArray[np.bool_],
    slack: NDArray[np.int32],
) -> None:
    nothing, members = np.zeros(chosen.shape[1], np.bool_), np.empty(chosen.shape[1], np.uint32)
    for index, shot in enumerate(shots):
        for window in range(slack.shape[1]):
            slack[index, window] = -state.minima[shot, window]
        for column in members[: list_differences(chosen[index], nothing, members)]:
            for entry in range(cover.slot_starts[column], cover.slot_starts[column + 1]):
                slack[index, window_of_slot[cover.slots[entry]]] += state.multipliers[
                    shot, cover.slots[entry]
                ]


@kernel
def _hand_over(
    cover: Cover,
    first_large: int,
    state: Decomposition,
    shots: NDArray[np.intp],
    centres: NDArray[np.bool_],
    laid: NDArray[np.bool_],
) -> None:
    """Take away each smaller window that ``centres`` cover, and share its multipliers among them."""
    takers, freed = np.zeros(len(cover.slot_starts), np.int32), np.zeros(len(cover.slot_starts), np.int32)
    for index, shot in enumerate(shots):
        multipliers = state.multipliers[shot]
        for window in range(first_large, laid.shape[1]):
            for slot in _slots(cover, window, centres[index, window]):
                takers[cover.columns[slot]] += 1
        for window in range(first_large):
            covered = laid[index, window]
            for slot in _slots(cover, window, covered):
                if not takers[cover.columns[slot]]:
                    covered = False
                    break
            if covered:
                laid[index, window], state.minima[shot, window] = False, 0
            for slot in _slots(cover, window, covered):
                freed[cover.columns[slot]] += multipliers[slot]
                multipliers[slot] = 0
        for window in range(first_large, laid.shape[1]):
            for slot in _slots(cover, window, centres[index, window]):
                column = cover.columns[slot]
                share = freed[column] // takers[column]
                multipliers[slot] += share
                freed[column], takers[column] = freed[column] - share, takers[column] - 1


@helper
def _slots(cover: Cover, window: int, wanted: bool) -> range:
    """A window's slots, or none."""
    first = cover.windows[window, FIRST_SLOT]
    return range(np.uint64(first), np.uint64(cover.windows[window, LAST_SLOT] if wanted else first))


@kernel
def _sum_minima(
    cover: Cover,
    state: Decomposition,
    shots: NDArray[np.intp],
    laid: NDArray[np.bool_],
    steps: NDArray[np.int16],
    bounds: NDArray[np.int64],
) -> None:
    """As `sum_minima`, this holds for any multipliers: weight that they overshoot is taken off."""
    residual = np.empty(steps.shape[1], dtype=np.int32)
    for index, shot in enumerate(shots):
        total, own, multipliers = 0, steps[index if len(steps) > 1 else 0], state.multipliers[shot]
        for column in range(len(residual)):
            residual[column] = own[column]
        for window in range(laid.shape[1]):
            total += state.minima[shot, window]
            for slot in _slots(cover, window, laid[index, window]):
                residual[np.uint32(cover.columns[slot])] -= multipliers[slot]
        for column in range(len(residual)):
            total += min(residual[column], 0)
        bounds[index] = total
