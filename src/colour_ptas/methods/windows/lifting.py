"""Windows over the parts of composite mechanisms.

Give each distinct part a free column of its own, which alone flips its detectors, and a row that links it to
the mechanisms that it is part of. The lifted model has the same minimum. Its detectors have far fewer
columns, so windows over them can be larger, and dual ascent shares each mechanism's weight among its parts.
"""

import contextlib

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.windows.cover import build_cover
from colour_ptas.model import parities
from colour_ptas.model.composites import split_into_parts


class LiftedCover:
    """The largest windows that fit, up to a radius. A model with one sector is taken as it is."""

    def __init__(
        self,
        checks: scipy.sparse.csc_array,
        sector_of_row: NDArray[np.int32],
        radius: int,
        max_additions: int,
    ) -> None:
        self._links = checks[:0]
        if sector_of_row.any():
            parts = split_into_parts(checks, sector_of_row)
            count = parts.checks.shape[1]
            mechanisms, places = np.nonzero(parts.of_mechanism < count)
            entries = (
                np.ones(len(places), dtype=np.uint8),
                (parts.of_mechanism[mechanisms, places], mechanisms),
            )
            self._links = scipy.sparse.csc_array(entries, shape=(count, checks.shape[1]))
            blocks = [[None, parts.checks], [self._links, scipy.sparse.eye_array(count, dtype=np.uint8)]]
            checks = scipy.sparse.block_array(blocks, format="csc")
        self.cover = build_cover(checks, 0, links=self._links.shape[0])
        with contextlib.suppress(TooWide):
            for larger in range(1, radius + 1):
                self.cover = build_cover(checks, larger, max_additions, links=self._links.shape[0])

    def lift(
        self, chosen: NDArray[np.bool_], steps: NDArray[np.int16]
    ) -> tuple[NDArray[np.bool_], NDArray[np.int16]]:
        """Extend corrections and weights to the parts' columns."""
        return np.hstack([chosen, parities(self._links, chosen)]), np.pad(
            steps, ((0, 0), (0, self._links.shape[0]))
        )
