"""Decoders compared on the same shots, with the paired tests and intervals that follow from their counts.

Shots come in numbered *blocks*, each with a seed of its own, so any worker draws the same ones.
"""

import dataclasses
import math
import secrets
import time
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.decoder import Decoder, has_exact_likelihoods
from colour_ptas.ladder.joint_classes import MAX_CLASS_OBSERVABLES
from colour_ptas.model.error_lines import check_size, check_stim_type
from colour_ptas.model.shots import unpack
from colour_ptas.tools.decoders.caveats import approximation, warn_of_caveats
from colour_ptas.tools.decoders.checked import LARGEST_CALL, CheckedDecoder, can_decode
from colour_ptas.tools.decoders.lookup import checked_seed, checked_shot_count, sinter_decoder
from colour_ptas.tools.points.grid import sinter_model

_TWO_SIDED_95 = 1.959963984540054
_FALSE_ALARM = 0.01  # the greatest chance that a comparison's counts contradict probabilities that are right

BLOCK_SHOTS = LARGEST_CALL

SHOTS = 100_000


@dataclasses.dataclass(frozen=True)
class Comparison:
    """One decoder's row of what `compare_decoders` returns. The *reference* is the first decoder.

    Attributes:
        shots: Those that it was given.
        discards: Those that it discarded.
        failures: Those of the others that it got wrong.
        seconds: Its time, without sampling or set-up.
        both_fail: Among the shots that it and the reference both kept, those that both get wrong.
        only_it_fails: Likewise.
        only_reference_fails: Likewise.
        p_value: The chance of so uneven a split of those last two, if the decoders were equally good:
            McNemar's exact two-sided test.
        ratio: Its failures over the reference's, on those shots. It is NaN if neither has any.
        ratio_interval: A 95% interval for the ratio of the rates, by the method of Bonett and Price.
        expected_failures: The sum, over the shots that it kept, of the chance that its prediction is wrong
            given the syndrome. This has far less noise than a count. It and the next three are None for a
            model that has no class probabilities, and where the counts contradict estimated ones.
        over_optimum: That over the expected failures of the best possible decoder, on the same shots.
        over_optimum_error: The standard error of that ratio.
        is_exact: Whether the probabilities are exact for the circuit. They are not if strips estimate them,
            or if stim's error model only approximates the circuit.
    """

    shots: int
    discards: int
    failures: int
    seconds: float
    both_fail: int
    only_it_fails: int
    only_reference_fails: int
    p_value: float
    ratio: float
    ratio_interval: tuple[float, float]
    expected_failures: float | None
    over_optimum: float | None
    over_optimum_error: float | None
    is_exact: bool | None


class Counts(NamedTuple):
    """Sums over one decoder's shots.

    ``best`` is the optimum's chance of failing, and ``excess`` the rest of this decoder's. A shot is
    ``disputed`` if it and the reference predict different flips.
    """

    shots: int = 0
    discards: int = 0
    failures: int = 0
    seconds: float = 0
    both_fail: int = 0
    only_it_fails: int = 0
    only_reference_fails: int = 0
    best: float = 0
    excess: float = 0
    best_squared: float = 0
    excess_squared: float = 0
    best_times_excess: float = 0
    disputed: int = 0
    expected_only_it_fails: float = 0
    expected_only_reference_fails: float = 0

    def with_chances(
        self,
        chances: NDArray[np.float64],
        own: NDArray[np.float64],
        reference: NDArray[np.float64],
        disputed: NDArray[np.bool_],
    ) -> "Counts":
        """Take each kept shot's class probabilities, and those of the two decoders' predictions."""
        ordered = np.sort(chances, axis=1)
        # The optimum's chance is the sum of the others, since 1 less the best would lose a tiny one.
        best, excess = ordered[:, :-1].sum(axis=1), ordered[:, -1] - own
        return self._replace(
            best=math.fsum(best),
            excess=math.fsum(excess),
            best_squared=math.fsum(best**2),
            excess_squared=math.fsum(excess**2),
            best_times_excess=math.fsum(best * excess),
            disputed=int(disputed.sum()),
            expected_only_it_fails=math.fsum(reference[disputed]),
            expected_only_reference_fails=math.fsum(own[disputed]),
        )

    def plus(self, other: "Counts") -> "Counts":
        return Counts._make(a + b for a, b in zip(self, other, strict=True))

    def comparison(self, is_exact: bool | None) -> Comparison:
        """``is_exact`` is None if there were no class probabilities."""
        own, reference = self.both_fail + self.only_it_fails, self.both_fail + self.only_reference_fails
        expected = over = error = None
        if is_exact is not None:
            expected, share = self.best + self.excess, _quotient(self.excess, self.best)
            # This is the delta method for a ratio of two sums over the same shots.
            spread = (
                self.excess_squared - 2 * share * self.best_times_excess + share * share * self.best_squared
            )
            over, error = 1 + share, _quotient(math.sqrt(max(spread, 0)), self.best)
        return Comparison(
            *self[:7],
            p_value=mcnemar(self.only_it_fails, self.only_reference_fails),
            ratio=_quotient(own, reference),
            ratio_interval=ratio_interval(self.both_fail, self.only_it_fails, self.only_reference_fails),
            expected_failures=expected,
            over_optimum=over,
            over_optimum_error=error,
            is_exact=is_exact,
        )


def comparisons(
    totals: Mapping[str, Counts], is_exact: bool | None, approximation: str | None
) -> tuple[dict[str, Comparison], list[str]]:
    """Return each decoder's row, and what a reader must know about the expected failures."""
    notes = []
    if is_exact is not None and approximation:
        notes.append(f"{approximation} The circuit's true optimum may fail less than the one estimated here.")
    if is_exact is False and (contradiction := _contradiction(totals)):
        is_exact = None
        notes.append(
            "Expected failures and 'over optimum' are withheld, since the estimated class probabilities are "
            f"wrong here: {contradiction}. The counts, ratios and p-values do not depend on them."
        )
    return {name: counts.comparison(is_exact) for name, counts in totals.items()}, notes


def _contradiction(totals: Mapping[str, Counts]) -> str | None:
    """Describe a count that the class probabilities cannot explain, if there is one.

    The disputed shots get tests of their own, since they alone decide how two decoders rank. Each count is a
    sum of independent trials with unequal chances. A binomial with the same mean has heavier tails
    (Hoeffding, 1956), so its test errs on the safe side.
    """
    from scipy import stats

    reference, tests = next(iter(totals)), []
    for name, own in totals.items():
        tests += [
            (f"{name} fails", own.failures, own.best + own.excess, own.shots - own.discards),
            (
                f"{name} fails and {reference} does not",
                own.only_it_fails,
                own.expected_only_it_fails,
                own.disputed,
            ),
            (
                f"{reference} fails and {name} does not",
                own.only_reference_fails,
                own.expected_only_reference_fails,
                own.disputed,
            ),
        ]
    tests = [test for test in tests if test[-1]]
    for event, seen, expected, trials in tests:
        if stats.binomtest(seen, trials, min(expected / trials, 1)).pvalue < _FALSE_ALARM / len(tests):
            return f"{event} on {seen:,} of the shots, where they predict {expected:,.1f}"
    return None


def mcnemar(first: int, second: int) -> float:
    from scipy import special

    fewer, more = sorted([first, second])
    return 1.0 if fewer == more else min(1.0, 2 * float(special.betainc(more, fewer + 1, 0.5)))


def ratio_interval(both: int, only_first: int, only_second: int) -> tuple[float, float]:
    """Combine Wilson's intervals for the two shares of the shots that either fails.

    See Bonett and Price, "Confidence intervals for a ratio of binomial proportions based on paired data",
    2006.
    """
    first, second, either = both + only_first, both + only_second, both + only_first + only_second
    if not either:
        return 0.0, math.inf
    paired = math.sqrt((only_first + only_second + 2) / ((first + 1) * (second + 1)))
    apart = sum(math.sqrt((1 - (count + 1) / (either + 2)) / (count + 1)) for count in (first, second))
    z = _TWO_SIDED_95 * paired / apart

    def wilson(count: int, side: int) -> float:
        return max(2 * count + z * z + side * z * math.sqrt(z * z + 4 * count * (1 - count / either)), 0) * (
            count > 0 or side > 0
        )

    return wilson(first, -1) / wilson(second, 1), _quotient(wilson(first, 1), wilson(second, -1))


def _quotient(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.inf if top else math.nan


class Block(NamedTuple):
    """``disagreements`` has the packed events and true flips of the shots on which predictions differ."""

    counts: dict[str, Counts]
    errors: dict[str, BaseException]
    disagreements: tuple[NDArray[np.uint8], NDArray[np.uint8]]


class SharedShots:
    """Add the reference first.

    Attributes:
        is_exact: Whether class probabilities are exact, or None if there are none.
    """

    def __init__(self, circuit: stim.Circuit, dem: stim.DetectorErrorModel, *, expected: bool) -> None:
        self._circuit, self._dem = circuit, dem
        self.decoders: dict[str, CheckedDecoder] = {}
        self._judge, self.is_exact = _judge(circuit, dem) if expected else (None, None)

    def add(self, name: str, decoder: sinter.Decoder) -> None:
        if not can_decode(decoder):
            raise ValueError("A sinter.Sampler takes its own shots, and a comparison needs a sinter.Decoder.")
        self.decoders[name] = CheckedDecoder(decoder, self._dem)

    def run(self, seed: tuple[int, ...], shots: int) -> Block:
        """An error of the reference is raised. Any other decoder that breaks is dropped, and listed."""
        (state,) = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        sampler = self._circuit.compile_detector_sampler(seed=int(state))
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        counts, errors, differs = {}, dict[str, BaseException](), np.zeros(shots, dtype=bool)
        answers = list(self._answers(events, errors))
        chances = None
        if self._judge:
            chances = self._judge.class_probabilities(
                events, bit_packed_shots=True, exact=bool(self.is_exact)
            )
        _, first, first_kept, _ = answers[0]
        for name, predicted, kept, seconds in answers:
            fails, first_fails, both_kept = (
                (predicted != flips).any(axis=1),
                (first != flips).any(axis=1),
                kept & first_kept,
            )
            disputed = both_kept & (predicted != first).any(axis=1)
            differs |= disputed
            paired = (
                int(np.count_nonzero(both_kept & each))
                for each in (fails & first_fails, fails & ~first_fails, ~fails & first_fails)
            )
            counts[name] = Counts(shots, int((~kept).sum()), int((fails & kept).sum()), seconds, *paired)
            if chances is not None:
                own, reference = (self._chance_of(chances, each) for each in (predicted, first))
                counts[name] = counts[name].with_chances(
                    chances[kept], own[kept], reference[kept], disputed[kept]
                )
        return Block(counts, errors, (events[differs], flips[differs]))

    def _answers(
        self, events: NDArray[np.uint8], errors: dict[str, BaseException]
    ) -> Iterator[tuple[str, NDArray[np.uint8], NDArray[np.bool_], float]]:
        for place, (name, decoder) in enumerate(list(self.decoders.items())):
            own, start = events.copy(), time.perf_counter()  # A decoder may write to its input.
            try:
                predicted, discarded = decoder.decode(own)
            except BaseException as error:  # A panic in Rust is no `Exception`.
                if place == 0 or isinstance(error, KeyboardInterrupt):
                    raise
                errors[name] = error
                del self.decoders[name]
                continue
            seconds = time.perf_counter() - start
            yield (
                name,
                predicted.copy(),
                np.ones(len(own), bool) if discarded is None else ~discarded,
                seconds,
            )

    def _chance_of(self, chances: NDArray[np.float64], predicted: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Return the probability that each shot's prediction is right."""
        classes = unpack(predicted, self._dem.num_observables) @ (1 << np.arange(self._dem.num_observables))
        return chances[np.arange(len(chances)), classes]


def stream_of(circuit: stim.Circuit, seed: int | None) -> tuple[int, int]:
    """Return the start of each block's seed. Two circuits get independent shots from one seed."""
    return secrets.randbits(64) if seed is None else seed, zlib.crc32(str(circuit).encode())


def _judge(circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> tuple[Decoder | None, bool | None]:
    """Return a decoder that has class probabilities, and whether they are exact for the circuit."""
    if dem.num_observables > MAX_CLASS_OBSERVABLES:
        return None, None
    try:
        judge = Decoder.from_detector_error_model(dem, maximum_likelihood="approximate")
    except ValueError:
        return None, None
    return judge, not approximation(circuit) and has_exact_likelihoods(judge)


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
