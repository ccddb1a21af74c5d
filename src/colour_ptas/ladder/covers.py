"""A component's windows, which its rungs share. Each size is built when a shot first needs it."""

import contextlib
import functools

import scipy.sparse

from colour_ptas.ladder import schedule
from colour_ptas.ladder.schedule import WindowSize
from colour_ptas.methods.dp.explain import Explainer
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.windows.cover import Cover, build_cover
from colour_ptas.methods.windows.hierarchy import Hierarchy


class Covers:
    def __init__(self, checks: scipy.sparse.csc_array) -> None:
        self._checks = checks
        self._covers: dict[WindowSize, Cover | None] = {}
        self._largest: dict[tuple[int, int], Cover] = {}
        self._hierarchies: dict[tuple[WindowSize, ...], Hierarchy] = {}

    @functools.cached_property
    def explainer(self) -> Explainer:
        return Explainer(self._checks)

    def cover(self, size: WindowSize) -> Cover | None:
        """Return None for a size that does not fit."""
        if size not in self._covers:
            try:
                self._covers[size] = build_cover(
                    self._checks,
                    size.radius,
                    schedule.MAX_WINDOW_ADDITIONS,
                    overlap=size.overlap,
                    soft=size.overlap > 0,
                )
            except TooWide:
                self._covers[size] = None
        return self._covers[size]

    def largest(self, radius: int, max_additions: int) -> Cover:
        """Return the largest windows that fit, up to a radius. Single checks always do."""
        if (radius, max_additions) not in self._largest:
            cover = self.largest(radius - 1, max_additions) if radius else build_cover(self._checks, 0)
            if cover.radius == radius - 1:  # Every smaller radius has fitted.
                with contextlib.suppress(TooWide):
                    cover = build_cover(self._checks, radius, max_additions)
            self._largest[radius, max_additions] = cover
        return self._largest[radius, max_additions]

    def hierarchy(self, sizes: tuple[WindowSize, ...]) -> Hierarchy:
        if sizes not in self._hierarchies:
            self._hierarchies[sizes] = Hierarchy(self._checks, list(filter(None, map(self.cover, sizes))))
        return self._hierarchies[sizes]
