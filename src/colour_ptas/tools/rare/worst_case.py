"""The search for a decoder's worst case: a population of random walks among the errors that it gets wrong.

Half of the walks seek a low weight w. The others seek a high ratio W / w, where W is the least weight in the
predicted class; as in Dinkelbach's method, they lower w - W / r, with r the largest ratio so far.
"""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import typical_weight
from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.model.error_sets import total_weights
from colour_ptas.runtime.portable_math import log
from colour_ptas.runtime.wording import counted
from colour_ptas.tools.decoders.caveats import warn_of_sampled_model
from colour_ptas.tools.decoders.lookup import checked_shot_count, random_stream
from colour_ptas.tools.rare.class_weights import ClassWeights, class_solvers
from colour_ptas.tools.rare.experiment import Bits, Experiment, Source
from colour_ptas.tools.rare.guard import Guard
from colour_ptas.tools.rare.proposals import Proposals

SEARCH_SHOTS = 300_000
_WALKS, _TRIES = 64, 15  # each round, every walk tries this many changes
_FRESH = 64  # new samples in each round
ROUND_SHOTS = _WALKS * _TRIES + _FRESH
# Walks have different temperatures, in typical weights, so that some cross barriers and others descend.
_TEMPERATURES = (0.05, 0.15, 0.25, 0.35)
# A change takes an error out, moves it to a neighbour, or adds a neighbour. Some tries make two changes.
_REMOVING, _ADDING, _TWO_CHANGES = 0.2, 0.08, 0.4
_ROUNDS_PER_BRANCHING = 4
# A ratio is a proved bound, so one that the rounding of sums could explain is reported as 1.
_ROUNDING = 1e-12

_HEADS = ["error", "round", "tick", "gate", "fault", "flips"]
_UNKNOWN = "-"


@dataclasses.dataclass(frozen=True, eq=False)
class WorstCase:
    """What `find_worst_case` returns. Both cases are real, but a longer search may find worse ones.

    Attributes:
        errors: bool ``(num_errors,)``, as a row of `Solutions.errors`: the lightest errors found that the
            decoder gets wrong.
        weight: Their weight, as in `Solutions.weight`.
        prediction: uint8 ``(num_observables,)``: the wrong flips that the decoder predicts for them.
        ratio: The largest found of the least weight in the predicted class, over the minimum weight. No
            correction with the decoder's flips is lighter, so its approximation factor is at least this. It
            is infinite if no errors give the prediction, or if the minimum is 0 and that class is heavier.
        ratio_errors: Errors that the decoder gets wrong, with that ratio. If it is above 1, they have the
            minimum weight.
        ratio_prediction: The flips that the decoder predicts for those.
        covered_weights: As in `FailureRate`. No set of so many errors that is lighter than `weight` fails.
    """

    errors: NDArray[np.bool_]
    weight: float
    prediction: NDArray[np.uint8]
    ratio: float
    ratio_errors: NDArray[np.bool_]
    ratio_prediction: NDArray[np.uint8]
    covered_weights: tuple[int, ...] = ()

    def explain(self, circuit: stim.Circuit, *, largest_ratio: bool = False) -> str:
        """Return a table of `errors`, each with its round, tick, gate, qubits and fault.

        The round is the least third coordinate of the detectors that the error flips, and the tick counts
        the TICKs before it. Where several faults have the same effect, the table shows one of them.

        Args:
            circuit: The circuit that was searched.
            largest_ratio: Explain `ratio_errors` instead.

        Raises:
            ValueError: The circuit's model has another number of errors than the one that was searched.
        """
        if (count := circuit_dem(circuit).num_errors) != len(self.errors):
            raise ValueError(
                f"The circuit's model has {count:,} errors, but the searched one had {len(self.errors):,}. "
                "Give the same circuit to find_worst_case and to explain."
            )
        errors = self.ratio_errors if largest_ratio else self.errors
        return explain_errors(circuit, np.flatnonzero(errors).tolist())


def find_worst_case(
    model: Source, decoder: str | sinter.Decoder, *, shots: int = SEARCH_SHOTS, seed: int | None = None
) -> WorstCase:
    """Search for the lightest errors that a decoder gets wrong, and for its furthest miss of the minimum.

    It first decodes the same light errors as `estimate_failure_rate`.

    Args:
        model: A stim circuit or detector error model, whose exact DP over all logical classes must fit.
        decoder: As for `estimate_failure_rate`. Only its predictions are needed, and no correction.
        shots: About how many syndromes the decoder is given after those.
        seed: Makes the result repeatable, if the decoder is.

    Raises:
        ValueError: An argument is invalid, the model is past a limit, the decoder refuses it, or no failure
            was found.

    >>> import colour_ptas
    >>> circuit = colour_ptas.code_capacity_circuit(7, 0.001)
    >>> worst = colour_ptas.find_worst_case(circuit, "restriction", shots=20_000, seed=1)
    >>> int(worst.errors.sum()), worst.ratio > 1
    (3, True)
    """
    shots, rng = checked_shot_count(shots), random_stream(seed)
    search = WorstCaseSearch(Experiment(model, decoder))
    warn_of_sampled_model(model)
    for _ in range(0, shots, ROUND_SHOTS):
        search.run_round(rng)
    if search.worst is None:
        raise ValueError(f"The decoder got none of {shots:,} error sets wrong, so there is no worst case.")
    return search.worst


class WorstCaseSearch:
    """``worst`` holds the worst found so far, or None before any failure."""

    def __init__(self, experiment: Experiment) -> None:
        model, self._solvers = experiment.model, class_solvers(experiment.model)
        self._experiment, self._proposals = experiment, Proposals(experiment)
        self._weights, self._unit = model.weights, typical_weight(model.weights)[1]
        walks = np.arange(_WALKS)
        self._seeks_ratio = walks >= _WALKS // 2
        self._temperatures = self._unit * np.take(_TEMPERATURES, walks, mode="wrap")
        self._errors = np.zeros((_WALKS, model.num_mechanisms), dtype=bool)
        # Each walk's w and W. One that has no failure yet has an infinite w.
        self._weight, self._predicted_weight = np.full(_WALKS, np.inf), np.zeros(_WALKS)
        self._rounds = 0
        self.covered_weights: tuple[int, ...] = ()
        self.worst: WorstCase | None = None

    def run_round(self, rng: np.random.Generator) -> None:
        """Give the decoder `ROUND_SHOTS` error sets, and move each walk to the best of its own failures."""
        if not self.covered_weights:
            guard = Guard(self._experiment)
            self.covered_weights = guard.coverage.covered_weights
            # Each failure costs a pass of the DP, and a poor decoder has very many.
            if light := guard.find_failures():
                self._judge(light.lightest(ROUND_SHOTS))
        tried = np.concatenate([self._tries(rng), self._fresh(_FRESH, rng)])
        weight, predicted_weight = self._judge(tried)
        walks = np.arange(_WALKS)
        # A walk chooses among its tries, one fresh sample and, last, staying where it is.
        options = np.column_stack(
            [np.arange(_WALKS * _TRIES).reshape(_WALKS, _TRIES), _WALKS * _TRIES + walks]
        )
        options = np.column_stack([options, len(tried) + walks])
        tried = np.concatenate([tried, self._errors])
        weight = np.concatenate([weight, self._weight])
        predicted_weight = np.concatenate([predicted_weight, self._predicted_weight])
        scores = self._scores(weight[options], predicted_weight[options])
        # With Gumbel noise, the least score is a draw in proportion to exp(-score / temperature).
        scores += self._temperatures[:, None] * log(-log(rng.uniform(1e-300, 1, scores.shape)))
        chosen = options[walks, scores.argmin(axis=1)]
        self._rounds += 1
        if self._rounds % _ROUNDS_PER_BRANCHING == 0:
            # In each half, the worst walk starts again from the best.
            scores = self._scores(weight[chosen, None], predicted_weight[chosen, None])[:, 0]
            for half in (walks[self._seeks_ratio], walks[~self._seeks_ratio]):
                ranked = half[np.lexsort((rng.random(len(half)), scores[half]))]
                chosen[ranked[-1]] = chosen[ranked[0]]
        self._errors = tried[chosen]
        self._weight, self._predicted_weight = weight[chosen], predicted_weight[chosen]

    def _scores(
        self, weight: NDArray[np.float64], predicted_weight: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        if self.worst is None or self.worst.ratio == np.inf:
            return weight
        return weight - self._seeks_ratio[:, None] * predicted_weight / self.worst.ratio

    def _tries(self, rng: np.random.Generator) -> Bits:
        tries = np.repeat(self._errors, _TRIES, axis=0)
        self._change(tries, np.arange(len(tries)), rng)
        self._change(tries, np.flatnonzero(rng.random(len(tries)) < _TWO_CHANGES), rng)
        has_no_failure = np.repeat(np.isinf(self._weight), _TRIES)
        tries[has_no_failure] = self._fresh(int(has_no_failure.sum()), rng)
        return tries

    def _change(self, errors: Bits, rows: NDArray[np.intp], rng: np.random.Generator) -> None:
        owners, members = np.nonzero(errors[rows])
        counts = np.bincount(owners, minlength=len(rows))
        starts, has_errors = np.cumsum(counts) - counts, counts > 0
        starts, rows, counts = starts[has_errors], rows[has_errors], counts[has_errors]
        member = members[starts + rng.integers(counts)]
        indptr, indices = self._experiment.neighbours.indptr, self._experiment.neighbours.indices
        neighbour, kind = indices[rng.integers(indptr[member], indptr[member + 1])], rng.random(len(rows))
        errors[rows, member] ^= kind < 1 - _ADDING
        errors[rows, neighbour] ^= kind >= _REMOVING

    def _fresh(self, count: int, rng: np.random.Generator) -> Bits:
        """Parts of logicals, and some plain samples for a decoder that fails anywhere."""
        proposals = self._proposals
        errors = proposals.draw(None, count, rng).errors
        if proposals.candidates:
            proposal = proposals.candidates[rng.integers(len(proposals.candidates))]
            along = proposals.draw_logicals(proposal, count - count // 8, rng).errors
            errors[: len(along)] = along & (rng.random(along.shape) < proposals.shares(proposal))
        return rng.permutation(errors)

    def _judge(self, tried: Bits) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return w and W of each error set. A failure gives way to the lightest with its syndrome."""
        experiment = self._experiment
        syndromes = experiment.syndromes(tried)
        predictions = experiment.predict(syndromes)
        failed = np.flatnonzero(experiment.is_wrong(predictions, tried))
        weight, predicted_weight = np.full(len(tried), np.inf), np.zeros(len(tried))
        if len(failed):
            classes = ClassWeights(self._solvers, syndromes[failed], predictions[failed])
            weight[failed], predicted_weight[failed] = classes.wrong, classes.predicted
            heavy = np.flatnonzero(
                total_weights(tried[failed], self._weights) > classes.wrong * (1 + _ROUNDING)
            )
            tried[failed[heavy]] = classes.lightest_wrong(heavy)
            self._record(tried[failed], predictions[failed], classes)
        return weight, predicted_weight

    def _record(self, errors: Bits, predictions: Bits, classes: ClassWeights) -> None:
        with np.errstate(divide="ignore", invalid="ignore"):
            above = classes.predicted > classes.minimum * (1 + _ROUNDING)
            ratios = np.where(above, classes.predicted / classes.minimum, 1)
        lightest, furthest = classes.wrong.argmin(), np.lexsort((classes.wrong, -ratios))[0]
        model = self._experiment.model

        def as_given(row: np.intp) -> tuple[Bits, NDArray[np.uint8]]:
            lines = model.default_lines.copy()
            lines[model.lines[errors[row]]] ^= True
            return lines, (predictions[row] ^ model.default_flips).view(np.uint8)

        lines, prediction = as_given(lightest)
        weight, ratio = float(classes.wrong[lightest]), float(ratios[furthest])
        found = WorstCase(lines, weight, prediction, ratio, *as_given(furthest), self.covered_weights)
        known = self.worst or found
        light = found if found.weight < known.weight else known
        far = found if found.ratio > known.ratio else known
        self.worst = dataclasses.replace(
            light, ratio=far.ratio, ratio_errors=far.ratio_errors, ratio_prediction=far.ratio_prediction
        )


def explain_errors(circuit: stim.Circuit, indices: Sequence[int]) -> str:
    """Return a table with a row for each of these error lines of the circuit's flattened model.

    Several faults can flip the same detectors and observables. The row shows the one that stim picks.
    """
    lines = [line for line in circuit_dem(circuit).flattened() if line.type == "error"]
    if not indices:
        return "  The decoder fails with no error at all."
    if max(indices) >= len(lines):
        raise ValueError(
            f"The worst case names error {max(indices)}, but the model has {counted(len(lines), 'error')}."
        )
    wanted = stim.DetectorErrorModel()
    for index in indices:
        wanted.append(lines[index])
    # stim blames the noise of an MPAD on the gate before it. Without that noise, the error gets no place.
    circuit = stim.Circuit(re.sub(r"(?m)^ *MPAD(\[.*?\])?\(.*?\)", "MPAD", str(circuit)))
    # stim returns the errors in an order of its own.
    explained = {
        frozenset(str(term.dem_target) for term in error.dem_error_terms): error
        for error in circuit.explain_detector_error_model_errors(
            dem_filter=wanted, reduce_to_one_representative_error=True
        )
    }
    rows = [_HEADS]
    for index in indices:
        flips = [str(target) for target in lines[index].targets_copy()]
        error = explained[frozenset(flips)]
        rows.append([str(index), _round(error), *_place(error), " ".join(flips)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _round(error: stim.ExplainedError) -> str:
    """A circuit has no rounds of its own, but by convention a detector's third coordinate is its round."""
    times = [term.coords[2] for term in error.dem_error_terms if len(term.coords) > 2]
    return f"{min(times):g}" if times else _UNKNOWN


def _place(error: stim.ExplainedError) -> list[str]:
    """Return the tick, the gate with its qubits, and the fault."""
    if not error.circuit_error_locations:
        return [_UNKNOWN] * 3
    location = error.circuit_error_locations[0]
    instruction = location.instruction_targets
    targets = [target.gate_target for target in instruction.targets_in_range]
    gate = str(stim.CircuitInstruction(instruction.gate, targets, instruction.args))
    paulis = [target.gate_target for target in location.flipped_pauli_product]
    faults = ["*".join(f"{pauli.pauli_type}{pauli.value}" for pauli in paulis)] if paulis else []
    if instruction.gate.startswith("HERALDED"):
        faults.append("heralded")
    elif location.flipped_measurement is not None:
        faults.append(f"measurement {location.flipped_measurement.record_index} flipped")
    return [str(location.tick_offset), gate, ", ".join(faults)]
