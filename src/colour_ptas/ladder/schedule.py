"""How much effort each rung gets. Effort is counted in rounds and additions, never seconds.

Windows were tuned on the 6.6.6 triangle, and the ensemble on superdense circuits. Strips keep their own
settings, in `strips.likelihoods` and `strips.corrections`.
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
    """The sizes that are worth running just to avoid a warning, and those that follow them."""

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

# Where the DP needs fewer additions than this, it is about as quick as reading a shot.
MIN_ADDITIONS_FOR_QUIET_SEARCH = 2**13
# One step of the quiet search takes about as long as this many of the DP's additions on one lane.
ADDITIONS_PER_QUIET_STEP = 40
SHORT_QUIET_STEPS, FEW_SHOTS = 1000, 8
# Before any rung but the DP and its windows, the quiet search gets this many steps for each detector.
QUIET_STEPS_PER_DETECTOR = 3
# A likeliest class is taken from the quiet search if the correction weighs under a third of the distance.
QUIET_SHARE_FOR_LIKELIHOODS = 2 / 3

# Strips take about as long as this many of the DP's additions for each qubit, with 2 and with 4 values.
STRIP_ADDITIONS_PER_QUBIT = {2: 1500, 4: 12_000}
# The three views go before a DP of so many additions, and so does packing before a view's DP. A view has a DP
# if that needs at most so many additions for each qubit.
MIN_ADDITIONS_FOR_VIEWS, MAX_VIEW_ADDITIONS_PER_QUBIT = 2**19, 2**13

# Windows go before a DP of so many additions, and larger ones too past the second figure.
MIN_ADDITIONS_FOR_WINDOWS, MIN_ADDITIONS_FOR_LARGER_WINDOWS = 2**22, 2**26
# Proving a minimum costs about as much as this many additions of the DP for each mechanism, and this many
# more for each addition of the first windows.
PROOF_ADDITIONS_PER_MECHANISM, PROOF_ADDITIONS_PER_ADDITION = 12_000, 40
# Densities are the share of detectors that are defects. Denser shots go straight to the DP, or to strips.
MAX_DENSITY_BEFORE_DP, MAX_DENSITY_BEFORE_STRIPS = 0.33, 0.27
# Clusters of three errors often defeat a packing bound. Their number grows as the detectors times the cube of
# the density. Past this product, the bound meets the minimum of under a fifth of the shots.
MAX_CROWDING_FOR_PACKING = 4

# Every window of the first size runs so many rounds, or half as many in a shot up to this density.
FIRST_ROUNDS, LOW_DENSITY = 6, 0.15
FIRST_COOLING = Cooling(hot=0.135, cold=0.01, long_step=0.31, short_step=0.19, momentum=0.79)
# A size then runs as many epochs as its radius, each of this many rounds times its radius and overlap
# together. Beside windows that stand still, a hot start would undo more than it gains.
ROUNDS_PER_RADIUS = 5
COOLING = Cooling(hot=0.04, cold=0.005, long_step=0.18, short_step=0.07, momentum=0.89)
# A prover gives a shot up if this many times its last epoch's gain would not prove it.
PATIENCE = 4

MAX_WINDOW_ADDITIONS = 2**23
# The sizes, by the most that the first may cost in additions for each mechanism. With Y errors, windows past
# radius 3 do not fit, and more overlap makes up for that.
WINDOW_SIZES = {
    150: WindowSizes(
        cheap=(WindowSize(2), WindowSize(3), WindowSize(4)),
        dear=(WindowSize(5, overlap=2), WindowSize(6, overlap=2), WindowSize(7, overlap=2)),
    ),
    1000: WindowSizes(cheap=(WindowSize(2), WindowSize(2, overlap=1), WindowSize(3, overlap=1))),
}
# Past that, a bound comes from the largest windows up to this radius and these additions.
SMALL_WINDOW_RADIUS, MAX_SMALL_WINDOW_ADDITIONS = 3, 2**15

# The sectors apart give a bound if it loses at most this share of a mean shot's weight.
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

# Those small windows, and those of the last resort, run this many rounds.
BOUNDING_ROUNDS = 72
# The last resort tries the largest windows that fit up to each radius. A plan for one shot is used once, so
# it earns little search.
LAST_RESORT = {3: PlanLimits(0.01, 2**22, 0), 6: PlanLimits(0.2, 2**28, 12)}
