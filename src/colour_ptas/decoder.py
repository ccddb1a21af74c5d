"""The public decoder."""

import dataclasses
import inspect
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from colour_ptas.ladder.answers import Answers
from colour_ptas.ladder.description import describe_model
from colour_ptas.ladder.joint_classes import MAX_CLASS_OBSERVABLES
from colour_ptas.ladder.ladder import Question
from colour_ptas.ladder.options import Likelihood, Offsets, Options
from colour_ptas.ladder.pipeline import Pipelines
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.strips.solver import CAUTION
from colour_ptas.model import Model
from colour_ptas.model.error_lines import ErrorLines, circuit_dem, read_check_matrix, read_dem
from colour_ptas.model.shots import Batch, Chunk, RefusedShot, pack, single_shot
from colour_ptas.rewriting.heralds import cautions
from colour_ptas.solutions import Solutions, UnprovedWarning


class Decoder:
    """Finds minimum-weight corrections, or ones proved within 1 + epsilon of the minimum.

    Build one with a ``from_*`` method. An answer depends only on the model, the options and the shot.
    Threads may share a decoder.

    The batch methods take ``weights`` and ``erasures``, each with one column per error and one row per
    shot (or a single row for all shots). ``weights`` replaces each error's ``ln((1 - p) / p)``; it may be
    negative or infinite. Where ``erasures`` is true, the error has p = 1/2, and so is free.

    The columns are in the order of the model's errors, which for a circuit is *not* that of its qubits. An
    array by qubit may have the right shape, and is silently useless: index it by `error_qubits`.

    >>> import colour_ptas
    >>> circuit = colour_ptas.code_capacity_circuit(5, 0.05)
    >>> decoder = colour_ptas.Decoder.from_stim_circuit(circuit)
    >>> shots = circuit.compile_detector_sampler().sample(100)
    >>> decoder.decode_batch(shots).shape
    (100, 1)
    >>> bool(decoder.solve_batch(shots).proved.all())
    True
    """

    def __init__(
        self, lines: ErrorLines | None = None, options: Options | None = None, **others: object
    ) -> None:
        # The signature takes any call, so that one in PyMatching's style gets this advice.
        if not isinstance(lines, ErrorLines) or not isinstance(options, Options) or others:
            raise TypeError(
                "Build a Decoder with from_detector_error_model, from_stim_circuit or from_check_matrix."
            )
        self._lines, self._options = lines, options
        self._pipelines = Pipelines(lines, options)
        for caution in cautions(self._pipelines.model):
            _warn_caller(caution, UserWarning)
        self._warned = threading.Event()  # The twin below shares this object, so the two warn once in all.
        self._cautioned = threading.Event()
        if self.decode_returns_observables:
            # qLDPC takes any object with these methods as predicting observables, so only such a decoder has
            # them. They are bound to a twin, since a reference cycle would delay freeing the ladders' memory.
            twin = object.__new__(Decoder)
            vars(twin).update(vars(self))
            self.decode_observables, self.decode_observables_batch = twin.decode, twin.decode_batch

    def __reduce__(self) -> tuple[type, tuple[ErrorLines, Options]]:
        # Programs are laid out for one CPU's vectors, so the receiver builds its own.
        return type(self), (self._lines, self._options)

    @classmethod
    def from_detector_error_model(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        epsilon: float = Options.epsilon,
        portals: int | None = Options.portals,
        offsets: Offsets = Options.offsets,
        strict: bool = Options.strict,
        maximum_likelihood: Likelihood = Options.maximum_likelihood,
    ) -> "Decoder":
        """Build a decoder for a stim error model.

        Args:
            dem: The model. Its coordinates and ``^`` separators are ignored.
            epsilon: A shot is proved when its weight is within ``1 + epsilon`` of its lower bound. Where
                the exact DP fits, the answer is the minimum whatever this is.
            portals: Run the paper's scheme with this M, a power of two. Needs a 6.6.6 triangle with equal
                weights, as under bit flips or depolarising noise.
            offsets: With ``portals``, how many offsets of the rhombus tree to try, or ``"all"``.
            strict: Never return an unproved shot. The last resort is an integer program, whose time is
                not bounded.
            maximum_likelihood: Predict the likeliest logical class. True needs the exact DP to fit.
                ``"approximate"`` takes planar colour codes of any size, and has no guarantee.

        Raises:
            ValueError: An option is invalid, or the model is past a limit.
        """
        options = Options(epsilon, portals, offsets, strict, maximum_likelihood)
        return cls(read_dem(dem), options)

    @classmethod
    def from_stim_circuit(
        cls,
        circuit: stim.Circuit,
        *,
        epsilon: float = Options.epsilon,
        portals: int | None = Options.portals,
        offsets: Offsets = Options.offsets,
        strict: bool = Options.strict,
        maximum_likelihood: Likelihood = Options.maximum_likelihood,
    ) -> "Decoder":
        """Build a decoder for a circuit's error model. See `from_detector_error_model` for the options.

        Exact answers hold for that model, which only approximates heralded noise and some Pauli channels.
        """
        options = Options(epsilon, portals, offsets, strict, maximum_likelihood)
        return cls(read_dem(circuit_dem(circuit)), options)

    @classmethod
    def from_check_matrix(
        cls,
        H: Any,
        *,
        weights: ArrayLike | None = None,
        error_probabilities: ArrayLike | None = None,
        faults_matrix: Any = None,
        epsilon: float = Options.epsilon,
        portals: int | None = Options.portals,
        offsets: Offsets = Options.offsets,
        strict: bool = Options.strict,
        maximum_likelihood: Likelihood = Options.maximum_likelihood,
    ) -> "Decoder":
        """Build a decoder for a check matrix. See `from_detector_error_model` for the other options.

        Args:
            H: A dense or sparse 0/1 matrix of shape ``(detectors, errors)``.
            weights: ``ln((1 - p) / p)``, as one number or one per error. The default is 1.
            error_probabilities: ``p``, in place of ``weights``.
            faults_matrix: 0/1, shape ``(observables, errors)``. The default is the identity, as in
                PyMatching, so that `decode` returns the correction itself.

        >>> Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]]).decode([1, 1])
        array([0, 1, 0], dtype=uint8)
        """
        options = Options(epsilon, portals, offsets, strict, maximum_likelihood)
        return cls(read_check_matrix(H, weights, error_probabilities, faults_matrix), options)

    @property
    def num_detectors(self) -> int:
        """The number of bits in a syndrome."""
        return model_of(self).num_detectors

    @property
    def num_observables(self) -> int:
        """The number of bits in a prediction."""
        return model_of(self).num_observables

    @property
    def num_errors(self) -> int:
        """The number of error lines in the flattened model, or of columns in the check matrix."""
        return len(self._lines.log_odds)

    @property
    def decode_returns_observables(self) -> bool:
        """False if `decode` returns the correction itself, as for a check matrix with no ``faults_matrix``.

        qLDPC reads this. Where it is true, the decoder also has ``decode_observables`` and
        ``decode_observables_batch``, which are qLDPC's names for `decode` and `decode_batch`.
        """
        flips = self._lines.flips
        return not (flips.shape == (flips.nnz, flips.nnz) and flips.diagonal().all())

    def describe(self) -> str:
        """Say what lattice was found, which route the model takes, its cost, and what is guaranteed."""
        main = self._pipelines.main
        return "\n".join([*describe_model(model_of(self), main.rewritten, self._options), *main.describe()])

    def decode(
        self, syndrome: ArrayLike, *, weights: ArrayLike | None = None, erasures: ArrayLike | None = None
    ) -> NDArray[np.uint8]:
        """Predict the observable flips of one syndrome of shape ``(num_detectors,)``."""
        return self.decode_batch(
            single_shot(syndrome, self.num_detectors), weights=weights, erasures=erasures
        )[0]

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        weights: ArrayLike | None = None,
        erasures: ArrayLike | None = None,
    ) -> NDArray[np.uint8]:
        """Predict observable flips, as uint8 of shape ``(shots, num_observables)``.

        ``shots`` is bool or 0/1 numbers of shape ``(shots, num_detectors)``. Bit-packed rows, in or out,
        are uint8 with bit ``i`` at ``row[i // 8] >> i % 8``, as in stim.

        Raises:
            ValueError: A shape or dtype is wrong, or no error set explains a shot.
        """
        batch = Batch(self._lines, shots, bit_packed_shots, weights, erasures)
        width = (self.num_observables + 7) // 8 if bit_packed_predictions else self.num_observables
        predictions = np.empty((len(batch), width), dtype=np.uint8)
        for chunk, answers in self._ask(Question.FLIPS, batch):
            flips = self._flips(chunk, answers)
            predictions[chunk.rows] = pack(flips) if bit_packed_predictions else flips
        return predictions

    def solve(
        self, syndrome: ArrayLike, *, weights: ArrayLike | None = None, erasures: ArrayLike | None = None
    ) -> Solutions:
        """Return `solve_batch` of one syndrome, without the axis of shots."""
        found = self.solve_batch(
            single_shot(syndrome, self.num_detectors), weights=weights, erasures=erasures
        )
        return Solutions(*(getattr(found, field.name)[0] for field in dataclasses.fields(found)))

    def solve_batch(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        weights: ArrayLike | None = None,
        erasures: ArrayLike | None = None,
    ) -> Solutions:
        """Return each shot's errors, their weight and a lower bound. Arguments are as for `decode_batch`."""
        batch = Batch(self._lines, shots, bit_packed_shots, weights, erasures)
        errors = np.zeros((len(batch), self.num_errors), dtype=bool)
        observables = np.empty((len(batch), self.num_observables), dtype=np.uint8)
        weight, bound, proved = np.empty(len(batch)), np.empty(len(batch)), np.empty(len(batch), dtype=bool)
        for chunk, answers in self._ask(Question.CORRECTION, batch):
            chosen, rows = answers.corrections(), chunk.rows
            weight[rows], bound[rows], proved[rows] = answers.prove(chosen)
            if self._may_warn and not proved[rows].all():
                self._warn()
            observables[rows] = answers.flips() ^ chunk.default_flips
            np.put_along_axis(errors[rows], chunk.lines, chosen, axis=1)
            errors[rows] ^= chunk.default_lines
        return Solutions(errors, observables, weight, bound, proved)

    def class_probabilities(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        weights: ArrayLike | None = None,
        erasures: ArrayLike | None = None,
        exact: bool = True,
    ) -> NDArray[np.float64]:
        """Return the probability of each pattern of observable flips, given each shot's syndrome.

        The shape is ``(shots, 2 ** num_observables)``, and bit ``i`` of a column's index is observable
        ``i``. It takes at most 12 observables, and needs the exact DP to fit, unless ``exact`` is false.
        Then a planar colour code gets an estimate with no guarantee, wherever the DP does not fit or an
        approximate decoder would not use it.

        >>> repetition = Decoder.from_check_matrix([[1, 1]], error_probabilities=0.1, faults_matrix=[[1, 0]])
        >>> repetition.class_probabilities([[0], [1]]).round(3).tolist()
        [[0.988, 0.012], [0.5, 0.5]]
        """
        if self.num_observables > MAX_CLASS_OBSERVABLES:
            raise ValueError(
                f"class_probabilities would need 2^{self.num_observables} columns for "
                f"{self.num_observables} observables; the limit is {MAX_CLASS_OBSERVABLES} observables."
            )
        batch = Batch(self._lines, shots, bit_packed_shots, weights, erasures)
        patterns = np.arange(1 << self.num_observables)
        probabilities = np.empty((len(batch), len(patterns)))
        question = Question.LIKELIHOODS | Question.EXACT if exact else Question.LIKELIHOODS
        for chunk, answers in self._ask(question, batch):
            shift = chunk.default_flips @ (1 << np.arange(self.num_observables))
            probabilities[chunk.rows] = np.take_along_axis(
                answers.probabilities(), patterns ^ shift[:, None], 1
            )
        return probabilities

    def complementary_gap(
        self,
        shots: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        weights: ArrayLike | None = None,
        erasures: ArrayLike | None = None,
        exact: bool = True,
    ) -> NDArray[np.float64]:
        """Return how much heavier each shot's second-lightest logical class is than its lightest.

        The gap is in the units of ``weight``, and infinite if there is no other class. It needs the exact
        DP to fit, unless ``exact`` is false. Then, where the DP does not fit, it is an estimate with no
        guarantee: how much heavier the best correction found in another class is, or 0 if that is lighter.

        >>> import colour_ptas
        >>> steane = Decoder.from_stim_circuit(colour_ptas.code_capacity_circuit(3, 0.1))
        >>> (steane.complementary_gap([[0, 0, 0], [1, 0, 1]]) / np.log(9)).round(6).tolist()
        [3.0, 1.0]
        """
        batch = Batch(self._lines, shots, bit_packed_shots, weights, erasures)
        gaps = np.empty(len(batch))
        for chunk, answers in self._ask(Question.GAP | Question.EXACT if exact else Question.GAP, batch):
            gaps[chunk.rows] = answers.gaps
        return gaps

    def _ask(self, question: Question, batch: Batch) -> Iterator[tuple[Chunk, Answers]]:
        """Work through a batch in chunks, so that memory does not grow with it."""
        pipeline = self._pipelines.for_question(question, reweighted=batch.reweighted)
        for chunk in batch.chunks(pipeline.model, pipeline.cells_per_shot(question)):
            try:
                answers = pipeline.ask(question, chunk.packed, chunk.weights)
            except RefusedShot as error:
                raise type(error)(chunk.rows.start + error.shot) from None
            is_doubtful = any(each.state.is_past_strips for each in answers.climbed)
            if is_doubtful and not self._options.strict and not self._cautioned.is_set():
                self._cautioned.set()
                _warn_caller(f"{CAUTION}. A shot that is marked proved is still right.", UserWarning)
            yield chunk, answers

    def _flips(self, chunk: Chunk, answers: Answers) -> NDArray[np.bool_]:
        if self._may_warn and not answers.prove_until_one_fails():
            self._warn()
        return answers.flips() ^ chunk.default_flips

    @property
    def _may_warn(self) -> bool:
        return self._options.seeks_proofs and not self._warned.is_set()

    def _warn(self) -> None:
        self._warned.set()
        given = " given its heralds" if self._pipelines.main.rewritten.conditioning else ""
        message = (
            f"A shot was not proved within 1 + {self._options.epsilon:g} of the minimum weight{given}, so "
            "its correction is heuristic. Count such shots with solve_batch or 'ptas-audit', which try "
            "harder than decode_batch, or prove them all with strict=True or 'ptas-strict', which can be "
            "very slow. This decoder will not warn again."
        )
        _warn_caller(message, UnprovedWarning)


def _warn_caller(message: str, category: type[Warning]) -> None:
    """Point at the caller, however many of this module's methods lie between."""
    frame, stacklevel = inspect.currentframe(), 1
    while frame and frame.f_globals is globals():
        frame, stacklevel = frame.f_back, stacklevel + 1
    warnings.warn(message, category, stacklevel)


def model_of(decoder: Decoder) -> Model:
    """Return a decoder's mechanisms. This is for the package's adapters, and is not public."""
    return decoder._pipelines.model


def has_exact_likelihoods(decoder: Decoder) -> bool:
    """Say whether the exact DP can give a decoder's class probabilities. It is not public."""
    try:
        decoder._pipelines.for_question(Question.LIKELIHOODS | Question.EXACT, reweighted=False)
    except TooWide:
        return False
    return True


def decode_with_gaps(
    decoder: Decoder, packed: NDArray[np.uint8], question: Question
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """Return packed predictions and ``complementary_gap(exact=False)``, from one climb. It is not public."""
    batch = Batch(decoder._lines, packed, True, None, None)
    predictions = np.empty((len(batch), (decoder.num_observables + 7) // 8), dtype=np.uint8)
    gaps = np.empty(len(batch))
    for chunk, answers in decoder._ask(question, batch):
        predictions[chunk.rows], gaps[chunk.rows] = pack(decoder._flips(chunk, answers)), answers.gaps
    return predictions, gaps


def compile_ahead(decoder: Decoder, question: Question) -> None:
    """Build all that a shot can need, so that sinter does not count it as decoding time."""
    decoder._pipelines.for_question(question, reweighted=False).compile(question)
