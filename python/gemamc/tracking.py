"""Fitting the candidates to one combined stream, with unknown noise, carrier and clock."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .alphabet import Alphabet
from .carrier import OUTLIER_RATE, SNRS, Carrier, OffsetRange, Polar, find_carrier, harmonics_of
from .kernels.anneal import SHIFTS, anneal_common
from .kernels.filtering import combine
from .kernels.jit import Array
from .kernels.samples import derotate
from .kernels.track import SOFT_ENERGY, SOFT_X, Prior, State, Sums, X, track
from .model import Model

MAX_CLOCK_ERROR = 0.005
_NOISE_COSTS = (3.0, 10.0)  # nats for a fit to depart from a trusted floor: a little, and
_FAR_NOISE = 0.05  # by this share of the power, which is more than distortion explains
_HOPELESS = 20.0  # nats behind the leader,
_RECOVERABLE = 0.25  # plus what tracking may still gain on each symbol
_MOST_STEP_VARIANCE = 4e-3  # radians squared a symbol: beyond it, noise could be tracked
_TRACKING_LENGTHS = (48, 14, 5)  # symbols
_SEGMENT = 8  # symbols
_ONE = np.ones(1)


class Stream(NamedTuple):
    """The combined sensors, at unit power."""

    bank: Array
    profile: Array
    """Each symbol's share of the full SNR: less at the ends, where lagging sensors drop out."""
    count: int
    noise: float
    noise_variance: float
    trusted: bool
    offsets: OffsetRange

    def read(self, shifts: Array) -> Array:
        """The stream at each of `shifts` symbols late, (shifts, 2, padded N)."""
        cover = (self.profile > 0).astype(np.float32)[None]
        return combine(self.bank, cover, _ONE + 0j, _ONE * 0, _ONE, shifts)[0]


class Track(NamedTuple):
    """One candidate, fitted."""

    score: float
    sums: Sums
    state: State
    wander: Array
    work: Array

    @property
    def z(self) -> Array:
        return self.work[X : X + 2]

    @property
    def soft(self) -> Array:
        return self.work[SOFT_X : SOFT_ENERGY + 1]


class Scores(NamedTuple):
    values: list[float]
    best: int
    track: Track
    structure: float


def _prior(model: Model, stream: Stream) -> Prior:
    tracking, timed = model.settings.max_cfo > 0, model.filter.oversampled
    near_cost, far_cost = _NOISE_COSTS if stream.trusted else (0.0, 0.0)
    noise = stream.noise + model.filter.distortion
    return Prior(
        noise=noise,
        noise_variance=stream.noise_variance + (model.filter.distortion / noise) ** 2,
        least_noise=model.filter.distortion,
        near_cost=near_cost,
        far_cost=far_cost,
        far_noise=_FAR_NOISE,
        outlier_rate=OUTLIER_RATE,
        # Exact at low SNR. Capped, because the window's ends disturb the energy's peak.
        power_pull=max(0.0, 1 / max(noise, 0.1) - 1) if timed else 0.0,
        clock_variance=(MAX_CLOCK_ERROR / 2) ** 2 if tracking and timed else 0.0,
        step_variance=0.0,
        free_cfo=float(tracking),
        free_delay=float(timed),
    )


def _noise_costs(prior: Prior) -> Array:
    """A coarse form of the tracker's noise prior, for each of `SNRS`."""
    noise = 1 / (1 + SNRS)
    held = min(noise[0], max(noise[-1], prior.noise))
    steps = np.maximum(0, np.abs(np.log(noise / held)) - math.log(SNRS[1] / SNRS[0]) / 2)
    tail = np.interp(np.abs(noise - held), (0, prior.far_noise), (prior.near_cost, prior.far_cost))
    return np.asarray(np.minimum(tail, steps**2 / (2 * prior.noise_variance)))


class _Fitter:
    def __init__(self, model: Model, stream: Stream) -> None:
        self.model, self.stream = model, stream
        self.prior = _prior(model, stream)
        self.shifted = stream.read(SHIFTS)
        real, imag = self.shifted[1, :, : stream.count]
        self.polar = Polar.of(real + 1j * imag, stream.profile[: stream.count] > 0.3)
        self.noise_costs = _noise_costs(self.prior)

    def likeliest_level(self, alphabet: Alphabet) -> int:
        """Which of `SNRS` the symbols' radii and the noise floor favour."""
        radial = harmonics_of(alphabet).radial @ self.polar.histogram
        return int((radial - self.noise_costs).argmax())

    def climb(self, alphabet: Alphabet, state: State, wander: Array, step_variance: float) -> Track:
        stream, settings = self.stream, self.model.settings
        prior = self.prior._replace(step_variance=step_variance)
        value, sums, state, wander, work = track(
            stream.bank, stream.profile, stream.count, alphabet.points, alphabet.rows, state,
            wander, prior, settings.tolerance, settings.max_iterations,
        )  # fmt: skip
        # Laplace's approximation to the average over all wanders: log(sinh(x) / x) / 2.
        x = math.sqrt(step_variance * sums.information * stream.count) + 1e-9
        value -= (x + math.log(-math.expm1(-2 * x) / (2 * x))) / 2
        return Track(value, sums, state, wander, work)

    def start(self, alphabet: Alphabet, level: int, carrier: Carrier) -> State:
        """Anneal gain, phase and delay, at the offset that the search found."""
        model, stream, snr = self.model, self.stream, float(SNRS[level])
        gain = math.sqrt(snr / (1 + snr))
        steady = derotate(
            self.shifted, stream.count, np.zeros(3, np.complex128), np.full(3, carrier.cfo)
        )
        common, delay = anneal_common(
            steady * np.float32(1 / gain), stream.profile * np.float32(snr), alphabet.points,
            alphabet.rows, carrier.phase + math.pi * carrier.cfo, model.sa_steps(stream.count),
            model.settings.sa_d, model.draws,
        )  # fmt: skip
        phase = math.atan2(common.imag, common.real) - math.pi * carrier.cfo
        return State(gain * abs(common), 1 / (1 + snr), phase, carrier.cfo, delay, 0.0)

    def fit(self, alphabet: Alphabet, level: int, carrier: Carrier, wander: Array | None) -> Track:
        """GEM with a steady carrier, then with ever freer phase for as long as that pays."""
        start = self.start(alphabet, level, carrier)
        best = self.climb(alphabet, start, np.zeros_like(self.stream.profile), 0.0)
        if self.model.settings.max_cfo == 0:
            return best
        if wander is not None:
            moves = np.diff(wander[: self.stream.count : _SEGMENT])
            variance = min(_MOST_STEP_VARIANCE, float(np.mean(moves**2)) / _SEGMENT + 1e-7)
            loose = self.climb(alphabet, start._replace(phase=carrier.phase), wander, variance)
            best = max(best, loose, key=lambda fitted: fitted.score)
        for length in _TRACKING_LENGTHS:
            information = best.sums.information / self.stream.count + 1e-9
            variance = min(_MOST_STEP_VARIANCE, 1 / (information * length**2))
            loose = self.climb(alphabet, best.state, best.wander, variance)
            if loose.score > best.score:
                best = loose
            elif wander is None or variance == _MOST_STEP_VARIANCE:
                break
        return best

    def wander_guess(self, carrier: Carrier) -> tuple[float, Array | None]:
        """A phase path from the strongest harmonic, if short stretches cohere better than all.

        Returns the nats that following it should gain, and the path.
        """
        count = self.stream.count
        segments = count // _SEGMENT
        if self.model.settings.max_cfo == 0 or segments < 6:
            return 0.0, None
        times = np.arange(segments * _SEGMENT) - (count - 1) / 2
        angles = (carrier.order * (2 * math.pi * carrier.cfo * times + carrier.phase)) % math.tau
        steady = carrier.strongest[: times.size] * np.exp(-1j * angles)
        sums = steady.reshape(segments, _SEGMENT).sum(axis=1)
        best, path = 0.0, None
        for width in (3, 9):
            if 2 * width <= segments:
                smooth = np.convolve(sums, np.ones(width), "same")
                sizes = 2 * np.abs(smooth)
                # log I0(size) to a tenth of a nat, for each stretch with a phase of its own
                loose = np.sum(sizes - np.log(1 + sizes * 2 * np.pi) / 2) / width
                gain = float(loose - 2 * abs(sums.sum()))
                if gain > best:
                    best, path = gain, smooth
        if path is None:
            return 0.0, None
        centres = (np.arange(segments) + 0.5) * _SEGMENT - 0.5
        turns = np.unwrap(np.angle(path)) / carrier.order
        wander = np.interp(np.arange(len(self.stream.profile)), centres, turns)
        return best, wander.astype(np.float32)


def score_candidates(model: Model, stream: Stream) -> Scores:
    """Each candidate's log-likelihood, averaged over carrier offset, phase and wander."""
    fitter = _Fitter(model, stream)
    levels = [fitter.likeliest_level(alphabet) for alphabet in model.alphabets]
    carriers = [
        find_carrier(alphabet, level, fitter.polar, stream.offsets)
        for alphabet, level in zip(model.alphabets, levels, strict=True)
    ]
    guesses = [fitter.wander_guess(carrier) for carrier in carriers]
    first = [
        carrier.average + gain - float(fitter.noise_costs[level])
        for carrier, (gain, _), level in zip(carriers, guesses, levels, strict=True)
    ]
    order = sorted(range(len(first)), key=first.__getitem__, reverse=True)
    values, tracks = list(first), {}
    leading = -math.inf
    for index in order:
        if first[index] + _HOPELESS + _RECOVERABLE * stream.count < min(leading, first[order[0]]):
            break
        carrier = carriers[index]
        fitted = fitter.fit(model.alphabets[index], levels[index], carrier, guesses[index][1])
        tracks[index] = fitted
        values[index] = fitted.score + carrier.average - carrier.peak
        leading = max(leading, values[index])
    best = max(tracks, key=values.__getitem__)
    structure = values[best] - fitter.prior.power_pull * tracks[best].sums.energy
    return Scores(values, best, tracks[best], structure)
