"""An observable written as a detector forces a class. The DP on the model as written gives the truth."""

import numpy as np
import pytest
import scipy.sparse
import scipy.special
import stim

from colour_ptas import Decoder, PtasDecoder, code_capacity_circuit
from colour_ptas.ladder.structure import Structure
from colour_ptas.model import Model
from colour_ptas.model.error_lines import circuit_dem, read_dem
from colour_ptas.model.shots import pack

from support import devices, oracles
from support.ladders import hold_back_the_dp

pytestmark = pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
APPROXIMATE = {"maximum_likelihood": "approximate"}


def bit_flips(**faults):
    return circuit_dem(code_capacity_circuit(15, 0.06, **faults))


def depolarising():
    return circuit_dem(code_capacity_circuit(11, 0.12, noise="depolarising"))


def dead_qubits():
    checks, logicals = devices.triangle_matrices(17)
    dead = np.arange(checks.shape[1]) % 70 == 30
    return devices.dem_of(*devices.merged(checks, logicals, dead, np.random.default_rng(0)), 0.06 * ~dead)


# Each model, the sums of its observables that become detectors, and the observables that stay.
MODELS = {
    "kept": (bit_flips, [[1]], [0]),
    "replaced": (bit_flips, [[1]], []),
    "one of two": (depolarising, [[1, 0]], [0, 1]),
    "a sum of two": (depolarising, [[1, 1]], [1]),
    "both": (depolarising, [[1, 0], [0, 1]], [0, 1]),
    "a readout error": (lambda: bit_flips() + stim.DetectorErrorModel("error(1e-4) L0"), [[1]], [0]),
    "dead qubits": (dead_qubits, [[1]], [0]),
}


class Forced:
    """A model with more detectors, and shots in which those are random. The first has no defect."""

    def __init__(self, dem, sums, kept, count=48):
        lines, rng = read_dem(dem), np.random.default_rng(0)
        self.checks = scipy.sparse.vstack([lines.checks, scipy.sparse.csr_array(sums @ lines.flips % 2)])
        self.flips, self.log_odds = lines.flips[kept], lines.log_odds
        self.shots = np.hstack(
            [dem.compile_sampler(seed=0).sample(count)[0], rng.random((count, len(sums))) < 0.5]
        )
        self.shots[0] = np.arange(self.shots.shape[1]) >= dem.num_detectors

    def decoder(self, **options):
        options = {"faults_matrix": self.flips} | options
        return Decoder.from_check_matrix(self.checks, weights=self.log_odds, **options)

    def truth(self, weights=None):
        """Return each pattern's least weight and probability."""
        checks = scipy.sparse.csc_array(self.checks, dtype=np.uint8)
        dp, packed = (
            Structure(Model.from_mechanisms(checks, self.flips, self.log_odds)).class_dp,
            pack(self.shots),
        )
        patterns = oracles.as_integers(dp.base_flips(packed)[:, None] ^ dp.class_flips)
        least, costs = np.full((2, len(packed), 1 << self.flips.shape[0]), np.inf)
        np.put_along_axis(least, patterns, dp.class_weights(packed, weights), axis=1)
        np.put_along_axis(costs, patterns, dp.class_surprisals(packed, weights), axis=1)
        return least, scipy.special.softmax(-costs, axis=1)

    def solved(self, decoder, least, **weights):
        found = decoder.solve_batch(self.shots, **weights)
        assert "Forced observables" in decoder.describe()
        assert (devices.times(self.checks, found.errors) == self.shots).all()
        assert (devices.times(self.flips, found.errors) == found.observables).all()
        assert (decoder.decode_batch(self.shots, **weights) == found.observables).all()
        assert (found.lower_bound <= least.min(axis=1) + 1e-9).all()
        assert found.weight == pytest.approx(
            (found.errors * weights.get("weights", self.log_odds)).sum(axis=1)
        )
        return found


@pytest.mark.parametrize("reweighted", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_within_the_dp_every_answer_is_exact(name, reweighted):
    make, *forcing = MODELS[name]
    model = Forced(make(), *forcing)
    own = model.log_odds * np.random.default_rng(0).uniform(0.5, 1.5, (len(model.shots), len(model.log_odds)))
    weights = {"weights": own} if reweighted else {}
    (least, chances), decoder = model.truth(**weights), model.decoder()
    found = model.solved(decoder, least, **weights)
    assert found.weight == pytest.approx(least.min(axis=1))
    assert found.proved.all()
    gaps = np.sort(least)[:, 1:].min(axis=1, initial=np.inf) - least.min(axis=1)
    assert decoder.complementary_gap(model.shots, **weights) == pytest.approx(gaps)
    assert decoder.class_probabilities(model.shots, **weights) == pytest.approx(chances)


@pytest.mark.parametrize("name", MODELS)
def test_past_the_dp_answers_are_nearly_exact(name, monkeypatch):
    make, *forcing = MODELS[name]
    model = Forced(make(), *forcing)
    least, chances = model.truth()
    hold_back_the_dp(monkeypatch)
    found = model.solved(model.decoder(), least)
    assert np.mean(found.weight < least.min(axis=1) + 1e-9) >= 0.85
    likeliest = oracles.as_integers(model.solved(model.decoder(**APPROXIMATE), least).observables)
    assert chances[np.arange(len(chances)), likeliest].sum() >= 0.9 * chances.max(axis=1).sum()


def test_with_heralds(monkeypatch):
    model = Forced(bit_flips(erasure=0.2), [[1]], [0])
    least = model.truth()[0]
    hold_back_the_dp(monkeypatch)
    found = model.solved(model.decoder(), least)
    assert np.mean(found.weight < least.min(axis=1) + 1e-9) >= 0.85


def test_a_decoder_that_returns_the_correction_itself():
    model = Forced(bit_flips(), [[1]], [])
    least, model.flips = model.truth()[0], scipy.sparse.eye_array(len(model.log_odds), dtype=np.uint8)
    decoder = model.decoder(faults_matrix=None)
    assert model.solved(decoder, least).weight == pytest.approx(least[:, 0])
    with pytest.raises(ValueError, match="faults_matrix"):
        decoder.complementary_gap(model.shots, exact=False)


@pytest.mark.parametrize("options", [{}, APPROXIMATE])
def test_a_shot_that_allows_no_class_is_refused(options):
    model = Forced(bit_flips(), [[1]], [0])
    weights = np.where(model.flips.toarray(), np.inf, 1)
    shots = np.zeros((3, model.shots.shape[1]), dtype=bool)
    shots[2, -1] = True
    with pytest.raises(ValueError, match="syndrome of shot 2"):
        model.decoder(**options).decode_batch(shots, weights=weights)


@pytest.mark.parametrize("options", [{}, APPROXIMATE])
def test_post_selection_uses_the_gap_between_allowed_classes(options):
    model = Forced(depolarising(), [[1, 0]], [0, 1])
    dem = devices.dem_of(model.checks, model.flips, scipy.special.expit(-model.log_odds))
    compiled = PtasDecoder(min_gap=4, **options).compile_decoder_for_dem(dem=dem)
    found = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(model.shots))
    is_close = np.diff(np.sort(model.truth()[0])[:, :2])[:, 0] < 4
    assert 0 < is_close.sum() < len(is_close)
    assert (found[:, 1] == is_close).all()
    assert (found[:, 0] & 1 == model.shots[:, -1]).all()
