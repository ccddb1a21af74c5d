"""A model and any sinter decoder, ready to say on which error sets the decoder fails."""

import functools
import itertools
import warnings
from typing import TypeAlias

import numpy as np
import scipy.sparse
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.model import Model
from colour_ptas.model.components import Component, split_model
from colour_ptas.model.error_lines import check_stim_type, circuit_dem
from colour_ptas.model.error_sets import total_flips
from colour_ptas.model.shots import pack, unpack
from colour_ptas.tools.decoders.caveats import noise_channels, warn_of_caveats
from colour_ptas.tools.decoders.checked import LARGEST_CALL, CheckedDecoder
from colour_ptas.tools.decoders.lookup import sinter_decoder
from colour_ptas.tools.points.grid import sinter_model
from colour_ptas.tools.rare.logicals import ByDp, ByStrips, PlanarQubits, logicals_of

Source: TypeAlias = stim.Circuit | stim.DetectorErrorModel
Bits = NDArray[np.bool_]

# A chunk has about this many bits in all, so that memory does not grow with the shots.
_CHUNK_BITS = 2**21
_MAX_CHUNK = 4096
# stim splits these channels into independent errors by subtracting from 1, which loses a tiny probability.
_SPLIT_CHANNELS = ("DEPOLARIZE1", "DEPOLARIZE2", "PAULI_CHANNEL_1")
_LEAST_SPLIT_PROBABILITY = 1e-12


class Experiment:
    """Error sets are rows of the model's mechanisms. Syndromes and flips are relative to its defaults.

    Attributes:
        planar: The components that strips take, with their qubits.
        chunk: How many error sets to hold at once.
    """

    def __init__(self, source: Source, decoder: str | sinter.Decoder) -> None:
        chosen = sinter_decoder(decoder)
        self.model = Model.from_dem(_sampled_model(source))
        if not self.model.num_observables:
            raise ValueError("The model has no observables, so no shot could fail.")
        components = itertools.chain.from_iterable(split_model(self.model))
        self._components = [(component, PlanarQubits.of(component.model)) for component in components]
        self.planar = [(component, qubits) for component, qubits in self._components if qubits]
        self.chunk = _chunk(self.model.num_mechanisms)
        circuit = source if isinstance(source, stim.Circuit) else None
        dem = source if circuit is None else sinter_model(circuit)
        if isinstance(decoder, str):
            warn_of_caveats(decoder, circuit, dem)
        self._decoder = CheckedDecoder(chosen, dem)

    @functools.cached_property
    def logicals(self) -> list[tuple[Component, ByDp | ByStrips]]:
        """The components that have logical operators, with what draws them. Raises `TooWide`."""
        found = ((component, logicals_of(component.model, qubits)) for component, qubits in self._components)
        return [(component, logicals) for component, logicals in found if logicals]

    @functools.cached_property
    def neighbours(self) -> scipy.sparse.csr_array:
        return neighbours_in(self.model.checks)

    def fails(self, errors: Bits) -> Bits:
        return self.is_wrong(self.predict(self.syndromes(errors)), errors)

    def fails_on_rows(self, sets: scipy.sparse.csr_array) -> Bits:
        """The same for any number of sparse error sets, whose time does not grow with the mechanisms."""
        failed, step = np.empty(sets.shape[0], dtype=bool), _chunk(self.model.num_detectors)
        for start in range(0, len(failed), step):
            some = sets[start : start + step].astype(np.uint8)
            syndromes, flips = (
                (some @ of.T).toarray() % 2 == 1 for of in (self.model.checks, self.model.flips)
            )
            failed[start : start + step] = (self.predict(syndromes) != flips).any(axis=1)
        return failed

    def syndromes(self, errors: Bits) -> Bits:
        return total_flips(errors, self.model.checks)

    def predict(self, syndromes: Bits) -> Bits:
        model, events = self.model, pack(syndromes ^ self.model.default_syndrome)
        predicted = np.empty((len(events), (model.num_observables + 7) // 8), dtype=np.uint8)
        for start in range(0, len(events), LARGEST_CALL):
            rows, discarded = self._decoder.decode(events[start : start + LARGEST_CALL])
            if discarded is not None and discarded.any():
                raise ValueError(
                    f"The decoder's predictions have shape {len(rows), rows.shape[1] + 1}, not {rows.shape}. "
                    "If they are unpacked observables, pack them with bitorder='little'. "
                    "If the extra byte marks discards, use colour-ptas sweep: rare failures allow none."
                )
            predicted[start : start + LARGEST_CALL] = rows
        return unpack(predicted, model.num_observables) ^ model.default_flips

    def is_wrong(self, predicted: Bits, errors: Bits) -> Bits:
        return np.asarray((predicted != total_flips(errors, self.model.flips)).any(axis=1))


def neighbours_in(checks: scipy.sparse.csc_array) -> scipy.sparse.csr_array:
    """For each mechanism, return itself and those that share a detector with it."""
    checks = checks.astype(np.int32)
    return scipy.sparse.csr_array(
        checks.T @ checks + scipy.sparse.eye_array(checks.shape[1])
    ).sorted_indices()


def _chunk(bits_in_a_row: int) -> int:
    return int(np.clip(_CHUNK_BITS // max(bits_in_a_row, 1), 64, _MAX_CHUNK))


def _sampled_model(source: Source) -> stim.DetectorErrorModel:
    check_stim_type(source, stim.Circuit, stim.DetectorErrorModel)
    if isinstance(source, stim.DetectorErrorModel):
        return source
    dem = circuit_dem(source)
    _check_rounding(source)
    return dem


def _check_rounding(circuit: stim.Circuit) -> None:
    """Refuse a circuit whose strongest noise stim rounds badly, and warn if only weaker noise is so."""
    channels = {(max(probabilities), name) for name, probabilities in noise_channels(circuit)}
    rounded = [(p, name) for p, name in channels if name in _SPLIT_CHANNELS and p < _LEAST_SPLIT_PROBABILITY]
    if not rounded:
        return
    p, name = max(rounded)
    message = (
        f"The circuit has {name} with probability {p:g}, and below {_LEAST_SPLIT_PROBABILITY:g} stim's model "
        "rounds such noise badly or drops it. Write it as independent errors, such as X_ERROR."
    )
    if p == max(channels)[0]:
        raise ValueError(message)
    warnings.warn(message, stacklevel=5)
