"""How much effort each rung gets. It is counted in rounds and additions, so no answer depends on a clock.

An *addition* is the exact DP's unit of work. A shot's *density* is the share of its detectors that fired.
The numbers for windows were tuned on the 6.6.6 triangle, and those for the ensemble on superdense circuits.
Strips keep their own settings, in `strips.contest` and `strips.corrections`.
"""

from typing import NamedTuple

from colour_ptas.methods.search.ensemble import Effort
from colour_ptas.methods.search.members import Member, Stopping
from colour_ptas.methods.windows.dual_ascent import Cooling


class WindowSize(NamedTuple):
    """Windows of one radius, whose centres lie ``radius + 1 - overlap`` apart."""

    radius: int
    overlap: int = 0


class WindowSizes(NamedTuple):
    """``cheap`` sizes run in every call. ``dear`` ones run only if the caller asked for lower bounds."""

    cheap: tuple[WindowSize, ...]
    dear: tuple[WindowSize, ...] = ()


class PlanLimits(NamedTuple):
    """What the DP may spend on the errors that bounds leave free in one shot."""

    effort: float
    max_additions: int
    max_cuts: int


# A smaller component is left as it is written, since the DP solves it at once.
MIN_MECHANISMS_TO_RESTORE = 128
# A smaller DP takes heralds as detectors in less time than it takes to write each shot's weights.
MIN_ADDITIONS_FOR_HERALD_WEIGHTS = 2**20

# A smaller DP is about as quick as reading a shot, so the search for quiet shots would not pay.
MIN_ADDITIONS_FOR_QUIET_SEARCH = 2**13
# One step of the quiet search takes about as long as this many of the DP's additions on one lane.
ADDITIONS_PER_QUIET_STEP = 40
# Before the DP, the search first gets few steps. It gets the rest only if at most so few shots are left.
SHORT_QUIET_STEPS, FEW_SHOTS = 1000, 8
# Where the next rung is not the DP or its windows, the search gets this many steps for each detector.
QUIET_STEPS_PER_DETECTOR = 3
# The lighter class is not always the likelier. So for likelihoods a shot is quiet only below this share of
# the usual limit, which is half the distance.
QUIET_SHARE_FOR_LIKELIHOODS = 2 / 3

# Strips take about as long as this many additions for each qubit: under bit flips, and with Y errors.
STRIP_ADDITIONS_PER_QUBIT = {2: 1500, 4: 12_000}
# A DP of at least the first size is slow enough to try the three views before it, or packing before a view's
# DP. A view is solved by a DP if that needs at most the second number of additions for each qubit.
MIN_ADDITIONS_FOR_VIEWS, MAX_VIEW_ADDITIONS_PER_QUBIT = 2**19, 2**13

# Small windows are tried before a DP of the first size, and larger windows too before one of the second.
MIN_ADDITIONS_FOR_WINDOWS, MIN_ADDITIONS_FOR_LARGER_WINDOWS = 2**22, 2**26
# Proving a minimum costs about as much as this many additions of the DP for each mechanism, and this many
# more for each addition of the first windows.
PROOF_ADDITIONS_PER_MECHANISM, PROOF_ADDITIONS_PER_ADDITION = 12_000, 40
# Windows seldom prove a denser shot, so it goes straight to the DP, or to strips.
MAX_DENSITY_BEFORE_DP, MAX_DENSITY_BEFORE_STRIPS = 0.33, 0.27
# Clusters of three errors often defeat a packing bound. Their number grows as the detectors times the cube of
# the density. Past this product, the bound meets the minimum of under a fifth of the shots.
MAX_CROWDING_FOR_PACKING = 4

# At first every window of the smallest size runs for so many rounds, or half as many up to this density.
FIRST_ROUNDS, LOW_DENSITY = 6, 0.15
FIRST_COOLING = Cooling(hot=0.135, cold=0.01, long_step=0.31, short_step=0.19, momentum=0.79)
# After that, windows of radius r run up to r times, each time for this many rounds times r plus the overlap.
# Only some windows run, so they start at a low temperature: a high one would spoil their agreement with the
# windows that do not run.
ROUNDS_PER_RADIUS = 5
COOLING = Cooling(hot=0.04, cold=0.005, long_step=0.18, short_step=0.07, momentum=0.89)
# A prover gives up on a shot if this many times its latest gain would still not prove it.
PATIENCE = 4

MAX_WINDOW_ADDITIONS = 2**23
# A model gets the first entry whose smallest windows cost at most so many additions for each mechanism. The
# second entry is for Y errors, where windows past radius 3 do not fit, and more overlap makes up for that.
WINDOW_SIZES = {
    150: WindowSizes(
        cheap=(WindowSize(2), WindowSize(3), WindowSize(4)),
        dear=(WindowSize(5, overlap=2), WindowSize(6, overlap=2), WindowSize(7, overlap=2)),
    ),
    1000: WindowSizes(cheap=(WindowSize(2), WindowSize(2, overlap=1), WindowSize(3, overlap=1))),
}
# If neither entry fits, a bound comes from the largest windows up to this radius and these additions.
SMALL_WINDOW_RADIUS, MAX_SMALL_WINDOW_ADDITIONS = 3, 2**15

# Solving the X and Z sectors separately gives a bound. It is used if it loses at most this share of a mean
# shot's weight, as under strong bias.
MAX_LOSS_APART = 0.02

ENSEMBLE = Effort(
    member=Member(rounds=5, noise=7, candidates=18, neighbours=30, look_ahead=3),
    doubtful_member=Member(rounds=5, noise=13, candidates=18, neighbours=30, look_ahead=3),
    forced_member=Member(rounds=5, noise=7, candidates=127, neighbours=127, look_ahead=6),
    for_class=Stopping(least=1, most=128, scale=8.0),
    for_doubtful_class=Stopping(least=8, most=128, scale=32.0),
    for_weight=Stopping(least=8, most=64, scale=16.0),
    for_gap=Stopping(least=4, most=64, scale=0.1, widest_gap=2.0),
    segment_overlap=0.75,
    segment_stride=1.5,
)

# The windows of `SmallWindows` and of the last resort run this many rounds.
BOUNDING_ROUNDS = 72
# The last resort tries the largest windows that fit up to each radius. A plan for one shot is used once, so
# it earns little search.
LAST_RESORT = {3: PlanLimits(0.01, 2**22, 0), 6: PlanLimits(0.2, 2**28, 12)}
