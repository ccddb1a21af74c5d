"""The rungs that use windows: all small windows run briefly, and larger ones only where those disagree."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder import schedule
from colour_ptas.ladder.ladder import Rung
from colour_ptas.ladder.schedule import WindowSize
from colour_ptas.ladder.state import State
from colour_ptas.ladder.structure import Covers
from colour_ptas.methods.dp.explain import by_shot
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.methods.search.ordered_statistics import solve_from_ratios
from colour_ptas.methods.windows.cover import Cover
from colour_ptas.methods.windows.dual_ascent import DualAscent, polish_in_place
from colour_ptas.methods.windows.local_ascent import LocalAscent
from colour_ptas.methods.windows.multipliers import HEAVIEST, Decomposition
from colour_ptas.model.error_sets import total_weights

# The first rounds take shots in slices of about this many slots in all, which stay in the cache.
_SLOTS_AT_ONCE = 2**20
_SHOTS_PER_VECTOR = 32  # with the widest vectors


class Windows(Rung):
    """Dual ascent on windows of growing size. The first size must fit.

    Args:
        covers: The model's windows.
        sizes: The sizes to run, in order.
        finds: Whether to seek corrections too, on the errors that the windows favour.
        max_density: A shot passes by if a larger share of its detectors are defects.
        brief_up_to: A shot up to this density gets only the first rounds, in which every window runs.
    """

    def __init__(
        self,
        covers: Covers,
        sizes: Sequence[WindowSize],
        *,
        finds: bool,
        max_density: float = 1,
        brief_up_to: float = -1,
    ) -> None:
        self._covers, self._sizes, self._finds, self._max_density = covers, tuple(sizes), finds, max_density
        self._brief_up_to, first = brief_up_to, covers.cover(sizes[0])
        assert first is not None
        self.first_cover = first

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        # Windows work relative to some error set with the shot's syndrome, however heavy.
        start = state.chosen[shots]
        if (lacking := np.isinf(state.weight[shots])).any():
            start[lacking] = by_shot(self._covers.explainer.explain(state.packed[shots]), len(shots))[lacking]
        densities = state.densities(shots)
        if (taken := densities <= self._max_density).any():
            shots, ascent = self._run_everywhere(state, shots[taken], start[taken], densities[taken])
            for count in range(len(self._sizes)):
                unproved = np.flatnonzero(
                    state.unproved(shots) & (state.densities(shots) > self._brief_up_to)
                )
                if len(unproved) and (cover := self._covers.cover(self._sizes[count])):
                    ascent.keep(unproved)
                    self._run_locally(
                        state, shots := shots[unproved], ascent, cover, self._sizes[: count + 1]
                    )

    def _run_everywhere(
        self,
        state: State,
        shots: NDArray[np.intp],
        start: NDArray[np.bool_],
        densities: NDArray[np.float64],
    ) -> tuple[NDArray[np.intp], LocalAscent]:
        """Run every window of the first size. Return the shots that are left open, and their state."""
        size = _SHOTS_PER_VECTOR * max(
            1, _SLOTS_AT_ONCE // len(self.first_cover.columns) // _SHOTS_PER_VECTOR
        )
        first_rounds = np.where(
            densities <= schedule.LOW_DENSITY, schedule.FIRST_ROUNDS // 2, schedule.FIRST_ROUNDS
        )
        left, states = [], []
        for rounds in np.unique(first_rounds).tolist():
            alike = np.flatnonzero(first_rounds == rounds)
            for rows in np.split(alike, range(size, len(alike), size)):
                some, cooling = shots[rows], schedule.FIRST_COOLING.schedule(rounds, self.first_cover.radius)
                ascent = DualAscent(self.first_cover, start[rows], state.scale.for_shots(some).steps)
                state.raise_to_steps(some, ascent.advance(cooling))
                if self._finds:
                    search_by_ratios(
                        self.first_cover, state, some, start[rows], ascent.log_ratios(np.arange(len(some)))
                    )
                unproved = np.flatnonzero(state.unproved(some))
                left.append(some[unproved])
                states.append(ascent.decomposition(unproved))
        return np.concatenate(left), LocalAscent(
            Decomposition(*map(np.concatenate, zip(*states, strict=True)))
        )

    def _run_locally(
        self,
        state: State,
        shots: NDArray[np.intp],
        ascent: LocalAscent,
        cover: Cover,
        sizes: tuple[WindowSize, ...],
    ) -> None:
        """Run the last of these sizes where windows disagree. After each epoch, proved shots leave."""
        windows, size, rows = self._covers.hierarchy(sizes), sizes[-1], np.arange(len(shots))
        before = np.full(len(shots), -np.inf)
        cooling = schedule.COOLING.schedule(
            schedule.ROUNDS_PER_RADIUS * (size.radius + size.overlap), size.radius
        )
        for _ in range(size.radius):
            some = shots[rows]
            bounds = ascent.advance(
                windows, cooling, rows, state.chosen[some], state.scale.for_shots(some).steps
            )
            state.raise_to_steps(some, bounds)
            if self._finds and (unproved := state.unproved(some)).any():
                some = some[unproved]
                search_by_ratios(
                    cover, state, some, state.chosen[some], ascent.state.log_ratios[rows[unproved]]
                )
            staying = state.unproved(shots[rows])
            if not self._finds:
                staying &= state.within_reach(shots[rows], bounds, before, schedule.PATIENCE)
            rows, before = rows[staying], bounds[staying]
            if not len(rows):
                break

    def compile(self, state: State) -> None:
        shot = np.arange(1)
        ascent = DualAscent(self.first_cover, state.chosen, state.scale.steps)
        ascent.advance(schedule.COOLING.schedule(1, 0))
        local = LocalAscent(ascent.decomposition(shot))
        for count, size in enumerate(self._sizes):
            if cover := self._covers.cover(size):
                self._run_locally(state, shot, local, cover, self._sizes[: count + 1])
        if self._finds:
            self._covers.explainer.explain(state.packed)
            search_by_ratios(self.first_cover, state, shot, state.chosen, local.state.log_ratios)
            polish_in_place(self.first_cover, state.chosen, state.scale.steps)

    def describe(self) -> str:
        radii = sorted({size.radius for size in self._sizes})
        shots = "" if self._max_density >= 1 else f", for shots with up to {self._max_density:.0%} defects"
        return f"windows of radius {radii[0]}" + (f" to {radii[-1]}" if len(radii) > 1 else "") + shots


class WindowsBeforeDp(Windows):
    """A bound can meet the minimum only if weights are whole units, which a shot's own seldom are."""

    takes_shot_weights = False


class SmallWindows(Rung):
    """A prover for models on which no size of `Windows` fits."""

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        cover = state.structure.covers.largest(
            schedule.SMALL_WINDOW_RADIUS, schedule.MAX_SMALL_WINDOW_ADDITIONS
        )
        ascent = DualAscent(cover, state.chosen[shots], state.scale.for_shots(shots).steps)
        before = np.full(len(shots), -np.inf)
        rounds = schedule.COOLING.schedule(schedule.BOUNDING_ROUNDS, cover.radius)
        for cooling in np.array_split(rounds, schedule.PATIENCE):
            bounds = ascent.advance(cooling)
            state.raise_to_steps(shots, bounds)
            order = ascent.keep(
                state.unproved(shots) & state.within_reach(shots, bounds, before, schedule.PATIENCE)
            )
            shots, before = shots[order], bounds[order]
            if not len(shots):
                break

    def describe(self) -> str:
        return "small windows"


def search_by_ratios(
    cover: Cover,
    state: State,
    shots: NDArray[np.intp],
    start: NDArray[np.bool_],
    log_ratios: NDArray[np.int16],
) -> None:
    """Offer each shot a correction on the columns that its windows favour, polished on ``cover``."""
    found, steps = start.copy(), state.scale.for_shots(shots).steps
    if (heavy := steps == HEAVIEST).any():  # the ratios are clipped, so they do not show a huge weight
        log_ratios = np.where(heavy, np.iinfo(np.int16).max, log_ratios)
    solve_from_ratios(state.structure.graph, state.syndromes(shots), log_ratios, found)
    above_bound = total_weights(found, state.weights_of(shots)) > state.bound[shots] * (1 + RELATIVE_ROUNDING)
    if len(heavier := np.flatnonzero(above_bound)):
        polished = found[heavier]
        polish_in_place(cover, polished, state.scale.for_shots(shots[heavier]).steps)
        found[heavier] = polished
    state.offer(shots, found)
