"""The scheme's numbers: the side L of the syndrome box, the portal parameter M, and the factor they give."""

import math
import numbers
from fractions import Fraction
from typing import Literal

TILE_SIDE = 4
# The planner's memory grows as the square of this. It also keeps every count of errors within 16 bits.
MAX_FACES = 2**15

Offsets = int | Literal["all"]


def box_side(distance: int) -> int:
    """Return L, the power of two with ``2d <= L < 4d``. It is never less than one tile.

    ``distance`` is the diameter of a syndrome, or the distance of a bounded code.

    >>> box_side(16), box_side(19)
    (32, 64)
    """
    if not _is_positive_integer(distance):
        raise ValueError(f"distance must be a positive integer, not {distance!r}.")
    return max(TILE_SIDE, 2 << (int(distance) - 1).bit_length())


def portals_for(epsilon: float, side: int) -> int:
    """Return M, the least power of two that is at least ``22 log2(L) / (3 epsilon)``.

    The paper has no M for ``epsilon = 0``; this gives one at which every boundary tile is a portal tile.

    >>> portals_for(0.01, 64)
    8192
    """
    if isinstance(epsilon, bool) or not isinstance(epsilon, numbers.Real) or not 0 <= epsilon < math.inf:
        raise ValueError(f"epsilon must be a finite number, 0 or more, not {epsilon!r}.")
    if epsilon == 0:
        return side // TILE_SIDE
    least = math.ceil(Fraction(22 * (side.bit_length() - 1), 3) / Fraction(float(epsilon)))
    return 1 << (least - 1).bit_length()


def paper_factor(portals: int, side: int) -> float:
    """Return ``1 + 22 log2(L) / (3M)``: the paper's bound on weight / minimum, over all offsets.

    >>> paper_factor(4, 64)
    12.0
    """
    return 1 + 22 * (side.bit_length() - 1) / (3 * portals)


def nothing_forbidden(portals: int, side: int) -> bool:
    """Say whether no face is forbidden at any offset, so that one run of the DP gives the exact minimum.

    >>> nothing_forbidden(16, 64), nothing_forbidden(8, 64)
    (True, False)
    """
    # With two tiles a side, both are corner tiles.
    return side // TILE_SIDE <= max(portals, 2)


def check_portals(portals: object) -> int:
    """Return M as an ``int``, or raise ``ValueError``."""
    if not _is_positive_integer(portals) or (value := int(portals)) & (value - 1):  # type: ignore[call-overload]
        raise ValueError(f"portals must be a power of two (1, 2, 4, ...), not {portals!r}.")
    return value


def check_offsets(offsets: object) -> Offsets:
    """Return a number of offsets as an ``int`` or ``"all"``, or raise ``ValueError``."""
    if isinstance(offsets, str) and offsets == "all":
        return "all"
    if not _is_positive_integer(offsets):
        raise ValueError(f'offsets must be a positive integer or "all", not {offsets!r}.')
    return int(offsets)  # type: ignore[call-overload]


def _is_positive_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0
