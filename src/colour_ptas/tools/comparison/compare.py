"""The public comparison of decoders on the same shots."""

import warnings
from collections.abc import Mapping, Sequence

import sinter
import stim

from colour_ptas.model.error_lines import check_size, check_stim_type
from colour_ptas.tools.comparison.results import Comparison, Counts, comparisons
from colour_ptas.tools.comparison.shared_shots import BLOCK_SHOTS, SharedShots, stream_of
from colour_ptas.tools.decoders.arguments import checked_seed, checked_shot_count, sinter_decoder
from colour_ptas.tools.decoders.caveats import approximation, warn_of_caveats
from colour_ptas.tools.points.grid import sinter_model

SHOTS = 100_000


def compare_decoders(
    circuit: stim.Circuit,
    decoders: Sequence[str] | Mapping[str, str | sinter.Decoder],
    *,
    shots: int = SHOTS,
    seed: int | None = None,
    expected: bool = True,
) -> dict[str, Comparison]:
    """Give several decoders the same shots, and compare each with the first.

    Expected failures are withheld if they come from estimated probabilities that the counted failures
    contradict. A warning says so, and says if stim's error model only approximates the circuit.

    Args:
        circuit: The circuit to sample. A shot fails if any observable is predicted wrongly.
        decoders: Names, as for `estimate_failure_rate`; or a dictionary from your own labels to names or
            `sinter.Decoder` objects.
        shots: How many to take. Memory does not grow with them.
        seed: Makes the shots repeatable, on one kind of machine and version of stim.
        expected: Whether to work out expected failures. Near the limit of the exact DP, class probabilities
            take longer than the decoders.

    Raises:
        ValueError: An argument is invalid, or a decoder refuses the model.

    >>> import colour_ptas
    >>> circuit = colour_ptas.code_capacity_circuit(9, 0.08)
    >>> found = colour_ptas.compare_decoders(circuit, ["ptas-ml", "restriction"], shots=5000)
    >>> found["restriction"].p_value < 1e-6, found["ptas-ml"].over_optimum
    (True, 1.0)
    """
    shots, seed = checked_shot_count(shots), checked_seed(seed)
    check_stim_type(circuit, stim.Circuit)
    if not circuit.num_observables:
        raise ValueError("The circuit has no observables, so no shot could fail.")
    if not isinstance(decoders, Mapping):
        if (
            not isinstance(decoders, Sequence)
            or isinstance(decoders, str)
            or not all(isinstance(each, str) for each in decoders)
        ):
            raise ValueError(
                f"decoders must be a list of names, or a dictionary of labelled decoders, not {decoders!r}."
            )
        decoders = {name: name for name in decoders}
    if not decoders:
        raise ValueError("There are no decoders to compare.")
    chosen = {label: sinter_decoder(decoder) for label, decoder in decoders.items()}
    check_size(circuit)
    shared = SharedShots(circuit, dem := sinter_model(circuit), expected=expected)
    for label, decoder in chosen.items():
        warn_of_caveats(str(decoders[label]), circuit, dem)
        shared.add(label, decoder)
    totals, stream = dict.fromkeys(chosen, Counts()), stream_of(circuit, seed)
    for number, start in enumerate(range(0, shots, BLOCK_SHOTS)):
        block = shared.run((*stream, number), min(BLOCK_SHOTS, shots - start))
        for error in block.errors.values():
            raise error
        totals = {label: total.plus(block.counts[label]) for label, total in totals.items()}
    found, notes = comparisons(totals, shared.is_exact, approximation(circuit))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return found
