"""The M-step for each real sensor, given the leading candidate's soft symbols."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.filtering import sample
from ...kernels.jit import Array
from ...kernels.mstep import maximise
from .frontend import FrontEnd, Setup
from .model import Channel
from .spectrum import NoiseFloor
from .tracking import Track

_DELAY_REACH = 0.3  # symbols
_DC_EVIDENCE = 7.0  # nats
_NOISE_DEPARTURE = 4.0  # standard errors before the residual replaces the measured floor
_EQUALISER_REACH = 4  # symbols either way
_EQUALISER_EVIDENCE = 2 * _EQUALISER_REACH + 12.0  # nats; its taps gain one each by chance


class Refinement(NamedTuple):
    setup: Setup
    gained: float
    """The nats by which `setup` fits the same soft symbols better."""
    disagreement: float
    """The combined symbols' noise, judged by how the sensors differ; 0 with only one."""


class _Reference:
    """The soft symbols that the sensors are held against."""

    def __init__(self, track: Track, count: int) -> None:
        means, energies = _as_complex(track.soft, count), track.soft[2, :count]
        self.times = np.arange(count) - (count - 1) / 2
        self.wander = np.exp(1j * track.wander[:count])
        self.symbols = means * self.wander
        self.doubt = np.maximum(0, energies - np.abs(means) ** 2)
        self.inliers = energies > 1e-3 * energies.max()  # the tracker zeroes its outliers
        self.soft = track.soft.copy()
        self.soft[0, :count], self.soft[1, :count] = self.symbols.real, self.symbols.imag

    def misfit(self, z: Array, weight: Array) -> float:
        """sum_n weight_n E|z_n - I_n|^2."""
        return float((np.abs(z - self.symbols) ** 2 + self.doubt) @ weight) + 1e-20


def refine(front: FrontEnd, setup: Setup, track: Track, scale: float) -> Refinement:
    """Update each sensor's delay, phase, gain, carrier offset, DC and noise; then the rest."""
    model, count = front.model, front.count
    tracking, reference = model.settings.max_cfo > 0, _Reference(track, count)
    channel = _absorb(setup.channel, track, scale)
    bank, cover = front.filtered(Setup(channel, setup.dc))
    reach = _DELAY_REACH if model.filter.oversampled else 0.0
    gains, shifts = maximise(bank, cover, reference.soft, channel.gains, channel.delays * 0, reach)
    channel = channel._replace(gains=gains, delays=channel.delays + shifts)
    outputs, cover = _as_complex(sample(bank, cover, shifts), count), cover[:, :count]
    spins = _spins(outputs, gains, reference) if tracking and len(gains) > 1 else shifts * 0
    outputs = outputs * np.exp(-1j * spins[:, None] * reference.times)
    channel = channel._replace(cfos=channel.cfos + spins / math.tau)
    present = cover * reference.inliers
    levels, spikes = _dc_spikes(outputs, channel, reference, present)
    outputs -= spikes
    noise = _noise(outputs, gains, reference, present, front.floor)

    z, snrs, disagreement = _recombine(outputs, gains, noise, cover)
    weight = snrs / snrs.max() * reference.inliers
    before = reference.misfit(_as_complex(track.z, count) * reference.wander, weight)
    leak = _leak(z - reference.symbols, weight) if tracking else 0j
    z -= leak
    equaliser, after = None, reference.misfit(z, weight)
    if tracking and model.filter.oversampled:
        taps, equalised = _fit_equaliser(z, reference.symbols, weight)
        remaining = reference.misfit(equalised, weight)
        if count * math.log(after / remaining) > _EQUALISER_EVIDENCE:
            equaliser, after = taps, remaining

    channel = channel._replace(gains=gains * _repivot(spins, channel.delays), noise=noise)
    better = Setup(channel, setup.dc + levels / math.sqrt(model.settings.sps), leak, equaliser)
    return Refinement(better, count * math.log(before / after), disagreement)


def _as_complex(parts: Array, count: int) -> Array:
    return np.asarray(parts[..., 0, :count] + 1j * parts[..., 1, :count])


def _repivot(spin: Array | float, delays: Array) -> Array:
    """From a phase at the middle symbol to one at the middle sample, at `spin` radians a symbol."""
    return np.asarray(np.exp(-1j * spin * (delays - 0.5)))


def _absorb(channel: Channel, track: Track, scale: float) -> Channel:
    """Move what the tracker found on the combined stream into every sensor's channel."""
    state = track.state
    delays = channel.delays + state.delay
    turn = _repivot(math.tau * state.cfo, delays) * np.exp(1j * state.phase)
    return channel._replace(
        gains=channel.gains * turn * (state.gain / scale),
        delays=delays,
        cfos=channel.cfos + state.cfo,
        clock=channel.clock + state.clock,
    )


def _spins(outputs: Array, gains: Array, reference: _Reference) -> Array:
    """Newton's step in each sensor's carrier offset, in radians a symbol."""
    times = reference.times
    products = outputs * reference.symbols.conj() * gains.conj()[:, None]
    steps = products.imag @ times / np.maximum(products.real @ times**2, 1e-30)
    return np.asarray(np.clip(steps, -1 / len(times), 1 / len(times)))


def _dc_spikes(
    outputs: Array, channel: Channel, reference: _Reference, present: Array
) -> tuple[Array, Array]:
    """Each sensor's DC level where that is significant, and what it adds to `outputs`."""
    times = reference.times + channel.delays[:, None] - 0.5
    tuned = np.exp(-2j * np.pi * channel.cfos[:, None] * times) * present
    errors = (outputs - channel.gains[:, None] * reference.symbols) * present
    counts = present.sum(axis=1) + 1e-9
    levels = (errors * tuned.conj()).sum(axis=1) / counts
    levels *= np.abs(levels * counts) ** 2 > _DC_EVIDENCE * (np.abs(errors) ** 2).sum(axis=1)
    return levels, levels[:, None] * tuned


def _noise(
    outputs: Array, gains: Array, reference: _Reference, present: Array, floor: NoiseFloor
) -> Array:
    """The floor, which is measured more finely, unless a sensor's residual contradicts it."""
    errors = np.abs(outputs - gains[:, None] * reference.symbols) ** 2
    errors += np.abs(gains[:, None]) ** 2 * reference.doubt
    counts = present.sum(axis=1) + 1e-9
    residual = (errors * present).sum(axis=1) / counts + 1e-9
    departure = np.abs(np.log(residual / floor.power)) / np.sqrt(1 / counts + floor.variance)
    return np.where(floor.trusted & (departure < _NOISE_DEPARTURE), floor.power, residual)


def _recombine(
    outputs: Array, gains: Array, noise: Array, cover: Array
) -> tuple[Array, Array, float]:
    """The combined symbols, their SNRs, and their noise as the sensors' differences show it."""
    snrs = (np.abs(gains) ** 2 / noise) @ cover + 1e-30
    z = (gains.conj() / noise) @ (outputs * cover) / snrs
    scatter = (1 / noise) @ (np.abs(outputs - gains[:, None] * z) ** 2 * cover).sum(axis=1)
    freedom = float(cover.sum() - cover.max(axis=0).sum())
    return z, snrs, float(scatter / freedom / snrs.max()) if freedom else 0.0


def _leak(errors: Array, weight: Array) -> complex:
    """The errors' mean, if it is significant: a carrier that the emitter has not suppressed."""
    total = complex(errors @ weight)
    significant = abs(total) ** 2 > _DC_EVIDENCE * float(np.abs(errors) ** 2 @ weight)
    return total / float(weight.sum()) if significant else 0j


def _fit_equaliser(z: Array, symbols: Array, weight: Array) -> tuple[Array, Array]:
    """Least-squares taps around a centre tap of 1, and `z` through them."""
    reach = _EQUALISER_REACH
    extended = np.concatenate([np.zeros(reach), z, np.zeros(reach)])
    lags = np.array([lag for lag in range(-reach, reach + 1) if lag])
    neighbours = extended[np.arange(len(z))[:, None] + reach - lags]
    weighted = neighbours.conj().T * weight
    # The ridge keeps a repeating preamble, whose neighbours are all alike, from inflating them.
    taps = np.linalg.solve(weighted @ neighbours + np.eye(len(lags)), weighted @ (symbols - z))
    return np.concatenate([taps[:reach], [1], taps[reach:]]), z + neighbours @ taps
