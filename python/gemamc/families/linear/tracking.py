"""Fitting the candidates to one combined stream, with unknown noise, carrier and clock."""

from __future__ import annotations

import cmath
import math
from bisect import bisect
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...kernels.anneal import SHIFTS, anneal_common
from ...kernels.estep import scan_phase
from ...kernels.filtering import combine
from ...kernels.jit import Array
from ...kernels.samples import derotate
from ...kernels.track import SOFT_ENERGY, SOFT_X, Prior, State, Sums, X, track
from .alphabet import Alphabet
from .carrier import SEGMENT, OffsetRange, Polar, find_carrier, follow_phase
from .harmonics import OUTLIER_RATE, SNRS, harmonics_of
from .model import Model

MAX_CLOCK_ERROR = 0.005
_NOISE_COSTS = (3.0, 6.0)  # nats for a fit to depart from a trusted floor: a little, and
_FAR_NOISE = 0.05  # by this share of the power, which is more than distortion explains
_HOPELESS = 20.0  # nats behind the leader,
_RECOVERABLE = 0.25  # plus what tracking may still gain on each symbol
_MOST_STEP_VARIANCE = 4e-3  # radians squared a symbol: beyond it, noise could be tracked
_TRACKING_LENGTHS = (48, 14, 5)  # symbols
_SHARP_ENOUGH = 30.0  # SNR times the squared spacing, at which the points stand clear
_LEVELS: list[float] = SNRS.tolist()
_POOR_FIT = 1.5  # times the noise floor
_OTHER_GAINS = (0.78, 0.85, 0.92, 1.09, 1.18, 1.28)
_OTHER_DELAYS = (-0.2, -0.1, 0.1, 0.2)
_NO_DC = np.zeros(len(SHIFTS), np.complex128)
_ONE = np.ones(1)


class Stream(NamedTuple):
    """The combined sensors, at unit power."""

    bank: Array
    profile: Array
    """Each symbol's share of the full SNR: less at the ends, where lagging sensors drop out."""
    num_symbols: int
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
    step_variance: float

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


class _Guess(NamedTuple):
    """A first look at one candidate."""

    alphabet: Alphabet
    state: State
    """With a steady carrier."""
    search_cost: float
    """Nats by which the average over offset and phase lies below their best."""
    track: Track
    """After a few GEM steps, with a wandering phase if that is better."""


class _Fitter:
    def __init__(self, model: Model, stream: Stream) -> None:
        self.model, self.stream = model, stream
        self.prior = _prior(model, stream)
        self._shifted = stream.read(SHIFTS)
        self._polar = Polar.of(self._shifted[1], stream.profile[: stream.num_symbols] > 0.3)
        self._noise_costs = _noise_costs(self.prior)
        self._steady = np.zeros_like(stream.profile)

    def guess(self, alphabet: Alphabet) -> _Guess:
        """Take the SNR from the symbols' radii, search for the carrier, and start GEM."""
        radial = harmonics_of(alphabet).radial @ self._polar.histogram
        level = int((radial - self._noise_costs).argmax())
        # Start no sharper than the points' spacing calls for, or drift would pass for outliers.
        sharpest = bisect(_LEVELS, _SHARP_ENOUGH / alphabet.spacing**2) - 1
        coarse = min(level, sharpest)
        carrier = find_carrier(alphabet, coarse, self._polar, self.stream.offsets)
        gain, noise = math.sqrt(1 - 1 / (1 + _LEVELS[level])), 1 / (1 + _LEVELS[coarse])
        state = State(gain, noise, carrier.phase, carrier.cfo, 0.0, 0.0)
        first = self._climb(alphabet, state, self._steady, 0.0, iterations=1)
        if self.prior.free_cfo:
            wander = follow_phase(carrier, len(self._steady))
            if wander is None:
                wander, variance = self._steady, self._step_variance(first, _TRACKING_LENGTHS[1])
            else:
                moves = np.diff(wander[: self.stream.num_symbols : SEGMENT])
                variance = min(_MOST_STEP_VARIANCE, float(moves @ moves) / self.stream.num_symbols)
            first = _better(first, self._climb(alphabet, state, wander, variance, iterations=2))
        return _Guess(alphabet, state, carrier.search_cost, first)

    def fit(self, guess: _Guess) -> Track:
        """Anneal, and climb with a steady carrier; then free the phase as far as that pays."""
        alphabet, first = guess.alphabet, guess.track
        best = self._climb(alphabet, self._anneal(alphabet, guess.state), self._steady, 0.0)
        if first.step_variance:
            loose = self._climb(alphabet, first.state, first.wander, first.step_variance)
            best = _better(best, loose)
        if best.state.noise > _POOR_FIT * self.prior.noise and alphabet.size > 4:
            best = _better(best, self._restart(alphabet, guess.state))
        for length in _TRACKING_LENGTHS if self.prior.free_cfo else ():
            variance = self._step_variance(best, length)
            best = _better(best, self._climb(alphabet, best.state, best.wander, variance))
            if best.step_variance < variance or variance == _MOST_STEP_VARIANCE:
                break
        return best

    def follow(self, alphabet: Alphabet, leader: Track, theirs: Alphabet) -> Track | None:
        """Climb from the leader's carrier and timing, if `alphabet` may beat `theirs` there."""
        weight = self.stream.profile * np.float32(leader.state.gain**2 / leader.state.noise)
        steps = 2 * max(1, theirs.symmetry // alphabet.symmetry)  # BPSK lies on QPSK at 45 degrees
        ours, phase, _ = scan_phase(
            leader.z, weight, alphabet.points, alphabet.rows, alphabet.sector, steps, math.inf
        )
        if ours < scan_phase(leader.z, weight, theirs.points, theirs.rows, 0.0, 1, math.inf)[0]:
            return None
        state = leader.state._replace(phase=leader.state.phase + phase)
        return self._climb(alphabet, state, leader.wander, leader.step_variance)

    def _step_variance(self, fitted: Track, length: int) -> float:
        """The wander for which the phase is best estimated over about `length` symbols."""
        information = fitted.sums.information / self.stream.num_symbols + 1e-9
        return min(_MOST_STEP_VARIANCE, 1 / (information * length**2))

    def _restart(self, alphabet: Alphabet, state: State) -> Track:
        """Climb from the best of several starts, further off than annealing goes.

        Power misleads where some symbols are favoured, and timing where the roll-off is small.
        """
        starts = [state._replace(gain=state.gain * factor) for factor in _OTHER_GAINS]
        if self.prior.free_delay:
            starts += [state._replace(delay=delay) for delay in _OTHER_DELAYS]
        tries = [self._climb(alphabet, start, self._steady, 0.0, iterations=1) for start in starts]
        return self._climb(alphabet, reduce(_better, tries).state, self._steady, 0.0)

    def _anneal(self, alphabet: Alphabet, state: State) -> State:
        """Anneal gain, phase and delay, at the offset that the search found."""
        model, stream = self.model, self.stream
        steady = derotate(
            self._shifted, stream.num_symbols, _NO_DC, np.full(len(SHIFTS), state.cfo)
        )
        half_symbol = math.pi * state.cfo  # `derotate` pivots that much after the middle symbol
        common, delay = anneal_common(
            steady * np.float32(1 / state.gain),
            stream.profile * np.float32(state.gain**2 / state.noise),
            alphabet.points,
            alphabet.rows,
            state.phase + half_symbol,
            model.sa_steps(stream.num_symbols),
            model.settings.sa_d,
            model.draws,
        )
        size, phase = cmath.polar(common)
        return state._replace(gain=state.gain * size, phase=phase - half_symbol, delay=delay)

    def _climb(
        self,
        alphabet: Alphabet,
        state: State,
        wander: Array,
        step_variance: float,
        iterations: int | None = None,
    ) -> Track:
        stream, settings = self.stream, self.model.settings
        prior = self.prior._replace(step_variance=step_variance) if step_variance else self.prior
        value, totals, end, wander, work = track(
            stream.bank, stream.profile, stream.num_symbols, alphabet.points, alphabet.rows,
            tuple(state), wander, tuple(prior), settings.tolerance,
            iterations or settings.max_iterations,
        )  # fmt: skip
        sums, state = Sums(*totals), State(*end)
        # Laplace's approximation to the average over all wanders: log(sinh(x) / x) / 2.
        x = math.sqrt(step_variance * sums.information * stream.num_symbols) + 1e-9
        value -= (x + math.log(-math.expm1(-2 * x) / (2 * x))) / 2
        return Track(value, sums, state, wander, work, step_variance)


def _better(first: Track, second: Track) -> Track:
    return second if second.score > first.score else first


def score_candidates(model: Model, stream: Stream) -> Scores:
    """Each candidate's log-likelihood, averaged over carrier offset, phase and wander."""
    fitter = _Fitter(model, stream)
    guesses = [fitter.guess(alphabet) for alphabet in model.alphabets]
    values = [guess.track.score - guess.search_cost for guess in guesses]
    order = sorted(range(len(values)), key=values.__getitem__, reverse=True)
    # A first guess is held against the best first guess: both have the same still to gain.
    hopeless = values[order[0]] - _HOPELESS - _RECOVERABLE * stream.num_symbols
    tracks: dict[int, Track] = {}
    leading = -math.inf
    for index in order:
        if values[index] < min(hopeless, leading - _HOPELESS):
            break
        tracks[index] = fitter.fit(guesses[index])
        values[index] = tracks[index].score - guesses[index].search_cost
        leading = max(leading, values[index])
    best = max(tracks, key=values.__getitem__)
    # Where a smaller constellation lies on the leader's, only luck in tracking can have sunk it.
    leader = tracks[best]
    for index, alphabet in enumerate(model.alphabets):
        if alphabet.size < model.alphabets[best].size:
            rival = fitter.follow(alphabet, leader, model.alphabets[best])
            if rival is not None and rival.score - guesses[index].search_cost > values[index]:
                tracks[index], values[index] = rival, rival.score - guesses[index].search_cost
    best = max(tracks, key=values.__getitem__)
    structure = values[best] - fitter.prior.power_pull * tracks[best].sums.energy
    return Scores(values, best, tracks[best], structure)
