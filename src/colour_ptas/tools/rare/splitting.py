"""Rare rates on any model, by splitting (Bravyi and Vargo, arXiv 1308.6270), as sequential Monte Carlo.

Each mechanism gets a Poisson number of *hits*, and is in the error set if it has any. A *scale* multiplies
the mean numbers of hits, and scale 1 is the true noise. One independent run, a *replica*, goes like this:

1. Sample plainly at a scale where failures are common, and keep a population of failing error sets.
2. Lower the scale a little, and weigh each set by the ratio of its probabilities at the two scales. The mean
   weight estimates the ratio of the two failure rates.
3. Change each set in a way that keeps the noise's distribution. Keep the change if the set still fails.
4. Repeat from 2 down to scale 1. Resample the population whenever its weights have grown uneven.

A replica has the true rate as its mean, however badly its sets mix. But bad mixing gives it a heavy tail, so
errors are judged between replicas, and never within one. The decoder is always the one for scale 1.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime.portable_math import LN2, exp, log, log1p
from colour_ptas.tools.rare.experiment import Bits, Experiment
from colour_ptas.tools.rare.guard import Guard, LightFailures
from colour_ptas.tools.rare.tally import Tally, check_rate

_POPULATION = 64
# The first scale is the least at which so many of the trial shots fail. A higher one would cost more time,
# since a decoder is slowest where it often fails.
_TRIAL_SHOTS, _TRIAL_FAILURES, _TRIAL_GROWTH = 2048, 8, 1.2
_CHUNK = 256  # shots that are sampled plainly at a time
_STEP = 0.05  # Each step of the scale spreads the logarithms of the weights by about this much.
_UNEVEN = 1.5  # The population is resampled when its mean squared weight passes this.
_REDRAWN = 0.15  # A change draws this share of a set's hits afresh.
_LIGHT_SHOTS = 1024  # Each replica takes these around the failures that the guard found.
_MAX_MEAN = LN2  # No scale takes a mechanism past probability 1/2, where it is already random.


class _Hits(NamedTuple):
    """Some error sets, as a flat list of hits: the set that each belongs to, and its mechanism."""

    owners: NDArray[np.int64]
    mechanisms: NDArray[np.int64]

    def where(self, kept: Bits) -> "_Hits":
        return _Hits(self.owners[kept], self.mechanisms[kept])

    def joined(self, other: "_Hits") -> "_Hits":
        return _Hits(np.append(self.owners, other.owners), np.append(self.mechanisms, other.mechanisms))

    def of_sets(self, sets: NDArray[np.intp], first: int = 0) -> "_Hits":
        """Return copies of these sets, numbered from ``first``."""
        owners, hits = np.nonzero(sets[:, None] == self.owners)
        return _Hits(first + owners, self.mechanisms[hits])


class Splitter:
    """Runs replicas for one model and decoder."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._guard = experiment, Guard(experiment)
        self._weights = experiment.model.weights
        self._true_means = log1p(exp(-self._weights))
        self._decoded = 0

    def replica(self, rng: np.random.Generator) -> Tally:
        """Run one replica. Sets that hold a failure of the guard's are counted apart, so none is missed."""
        scales, light = self._scales, self._light_failures
        self._decoded = 0
        hits, rate = self._first_population(self._means(scales[0]), rng)
        weights = np.ones(_POPULATION)
        for before, means in itertools.pairwise(map(self._means, scales)):
            ratios = log(means[hits.mechanisms] / before[hits.mechanisms])
            weights *= exp(np.bincount(hits.owners, ratios, _POPULATION) + (before - means).sum())
            rate, weights = check_rate(rate * weights.mean()), weights / weights.mean()
            if (weights**2).mean() > _UNEVEN:
                points = np.arange(_POPULATION) + rng.random()  # This is systematic resampling.
                hits = hits.of_sets(np.searchsorted(weights.cumsum()[:-1], points))
                weights = np.ones(_POPULATION)
            hits = self._changed(hits, means, rng)
        sets = self._as_rows(hits, _POPULATION)
        if light:
            rate *= (weights * (light.density_ratios(sets.toarray()) == 0)).mean()
            rate += self._rate_with(light, rng)
        lightest = (scipy.sparse.vstack([sets, light.sets]) @ self._weights).min()
        return Tally(
            self._decoded,
            replicas=(float(rate),),
            likeliest_failure=float(exp(-lightest - self._true_means.sum())),
            light_failures=len(light),
            **self._guard.coverage._asdict(),
        )

    @functools.cached_property
    def _light_failures(self) -> LightFailures:
        return self._guard.find_failures()

    @functools.cached_property
    def _scales(self) -> list[float]:
        """The scales from the first down to 1. The seed is fixed, so that every worker finds the same."""
        rng, scale = np.random.default_rng(0), 1.0
        while not self._often_fails(self._means(scale), rng):
            if not (hits := self._hits_that_scale(scale)):
                raise ValueError("The decoder hardly fails even on random errors, so splitting cannot start.")
            scale *= max(_TRIAL_GROWTH, 1 / hits)
        scales = [scale]
        while scale > 1:
            # The number of hits in a set varies by about its root.
            scale = max(1.0, scale * float(exp(-_STEP / math.sqrt(1 + self._hits_that_scale(scale)))))
            scales.append(scale)
        return scales

    def _means(self, scale: float) -> NDArray[np.float64]:
        return np.minimum(scale * self._true_means, _MAX_MEAN)

    def _hits_that_scale(self, scale: float) -> float:
        """The mean number of hits on the mechanisms that are still below probability 1/2."""
        means = self._means(scale)
        return float(means[means < _MAX_MEAN].sum())

    def _often_fails(self, means: NDArray[np.float64], rng: np.random.Generator) -> bool:
        chunks = (_draw(means, _CHUNK, rng) for _ in range(_TRIAL_SHOTS // _CHUNK))
        counts = (self._fails(self._as_rows(hits, _CHUNK)).sum() for hits in chunks)
        return any(total >= _TRIAL_FAILURES for total in itertools.accumulate(counts))

    def _first_population(self, means: NDArray[np.float64], rng: np.random.Generator) -> tuple[_Hits, float]:
        """Sample plainly until there are enough failures. The rate is Haldane's, which has no bias."""
        found, count, shots = _draw(means, 0, rng), 0, 0
        while count < _POPULATION:
            hits = _draw(means, _CHUNK, rng)
            failed = np.flatnonzero(self._fails(self._as_rows(hits, _CHUNK)))[: _POPULATION - count]
            found, count = found.joined(hits.of_sets(failed, count)), count + len(failed)
            shots += _CHUNK if count < _POPULATION else int(failed[-1]) + 1
        return found, (_POPULATION - 1) / (shots - 1)

    def _changed(self, hits: _Hits, means: NDArray[np.float64], rng: np.random.Generator) -> _Hits:
        """Drop each hit by chance, and add as many fresh ones on average. Only changed sets are decoded."""
        is_dropped, fresh = rng.random(len(hits.owners)) < _REDRAWN, _draw(_REDRAWN * means, _POPULATION, rng)
        changed, stands = np.union1d(hits.owners[is_dropped], fresh.owners), np.zeros(_POPULATION, dtype=bool)
        stands[changed] = self._fails(
            self._as_rows(hits.where(~is_dropped).joined(fresh), _POPULATION)[changed]
        )
        return hits.where(~(is_dropped & stands[hits.owners])).joined(fresh.where(stands[fresh.owners]))

    def _rate_with(self, light: LightFailures, rng: np.random.Generator) -> float:
        """Estimate the chance of failing with one of these sets. Their own probabilities count exactly."""
        total, chunk = 0.0, self._experiment.chunk
        for start in range(0, _LIGHT_SHOTS, chunk):
            errors = light.draw(min(chunk, _LIGHT_SHOTS - start), rng)
            errors = errors[~light.is_listed(errors)]
            total += (1 / light.density_ratios(errors[self._fails(scipy.sparse.csr_array(errors))])).sum()
        return light.probability + total / _LIGHT_SHOTS

    def _as_rows(self, hits: _Hits, count: int) -> scipy.sparse.csr_array:
        entries = np.ones(len(hits.owners), dtype=bool), tuple(hits)
        return scipy.sparse.csr_array(entries, shape=(count, len(self._weights)))

    def _fails(self, sets: scipy.sparse.csr_array) -> Bits:
        self._decoded += sets.shape[0]
        return self._experiment.fails_on_rows(sets)


def _draw(means: NDArray[np.float64], count: int, rng: np.random.Generator) -> _Hits:
    sums = means.cumsum()
    owners = np.repeat(np.arange(count), rng.poisson(sums[-1], count))
    return _Hits(owners, np.searchsorted(sums[:-1], sums[-1] * rng.random(len(owners)), side="right"))
