"""Refusals that follow from a grid point's numbers, and so need not wait for its circuit and model."""

import math

from colour_ptas.circuits import PHENOMENOLOGICAL
from colour_ptas.codes import HEXAGONAL, data_qubits
from colour_ptas.ladder.options import NAMED_OPTIONS, Options
from colour_ptas.methods.dp.plan import MAX_COLUMNS
from colour_ptas.scheme.parameters import MAX_FACES
from colour_ptas.superdense import GATE_NOISES
from colour_ptas.tools.points.grid import GridPoint

# The planner finds no plan over the logical classes past these distances. More rounds only widen a model.
EXACT_REACH = {"bitflip": 35, "depolarising": 17, "phenomenological": 35, "si1000": 35, "uniform": 35}

WORST_CASE_NEEDS = "The search for worst cases needs the exact DP over all logical classes."
PLAIN_SAMPLING = "Plain sampling, as in colour-ptas sweep, takes larger models."


def early_refusal(point: GridPoint, *, kind: str | None = None) -> str | None:
    """Return why the point cannot be run, or None if only building it can tell.

    ``kind`` is that of the records of ``estimate`` or ``worst_case``.
    """
    options = NAMED_OPTIONS.get(point.decoder, Options())
    is_noisy = (point.rounds or 1) > 1 or point.noise in GATE_NOISES
    if reason := _past_exact_dp(point):
        if kind == "worst_case":
            return f"{WORST_CASE_NEEDS} It {reason}. {PLAIN_SAMPLING}"
        if options.maximum_likelihood and not options.approximate:
            return f"Maximum likelihood needs the exact DP, which {reason}. Use ptas-approx-ml or ptas."
    if options.approximate and is_noisy and (reason := _past_exact_dp(point)):
        return f"Noisy rounds are not planar, and the exact DP {reason}. Use ptas."
    if is_noisy and (options.portals or point.decoder in ("restriction", "concat-mwpm")):
        return "This decoder needs perfect measurements, and the rounds are noisy. Use ptas."
    if options.portals and _qubits(point) > MAX_FACES:
        return (
            f"The scheme's DP does not fit: it takes {MAX_FACES:,} faces, not {_qubits(point):,}. Use ptas."
        )
    return None


def _qubits(point: GridPoint) -> int:
    return data_qubits(point.distance, point.device.lattice)


def _past_exact_dp(point: GridPoint) -> str | None:
    if point.device.lattice != HEXAGONAL or point.device.bias == math.inf:  # These reach further.
        return None
    if point.distance > (reach := EXACT_REACH[point.noise]):
        return f"does not fit past distance {reach} under {point.noise} noise"
    qubits = _qubits(point)
    if (
        point.noise == PHENOMENOLOGICAL
        and point.rounds
        and (errors := qubits * point.rounds + qubits // 2 * (point.rounds - 1)) > MAX_COLUMNS
    ):
        return f"takes {MAX_COLUMNS:,} linked errors, not {errors:,}"
    return None
