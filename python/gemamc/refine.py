"""The M-step for each real sensor, given the leading candidate's soft symbols."""

from __future__ import annotations

import math

import numpy as np

from .frontend import FrontEnd, Setup
from .kernels.filtering import sample
from .kernels.jit import Array
from .kernels.mstep import maximise
from .tracking import Track

_DELAY_REACH = 0.3  # symbols
_DC_EVIDENCE = 7.0  # nats
_NOISE_DEPARTURE = 4.0  # standard errors before the residual replaces the measured floor
_EQUALISER_REACH = 4  # symbols either way
_EQUALISER_EVIDENCE = 2 * _EQUALISER_REACH + 12.0  # nats; its taps gain one each by chance


def _as_complex(parts: Array, count: int) -> Array:
    return np.asarray(parts[..., 0, :count] + 1j * parts[..., 1, :count])


def _absorb(setup: Setup, track: Track, scale: float) -> Setup:
    """Move what the tracker found on the combined stream into every sensor's channel."""
    channel, state = setup.channel, track.state
    delays = channel.delays + state.delay
    turn = np.exp(1j * (state.phase - 2 * np.pi * state.cfo * (delays - 0.5)))
    return setup._replace(
        channel=channel._replace(
            gains=channel.gains * turn * (state.gain / scale),
            delays=delays,
            cfos=channel.cfos + state.cfo,
            clock=channel.clock + state.clock,
        )
    )


def refine(front: FrontEnd, setup: Setup, track: Track, scale: float) -> tuple[Setup, float]:
    """A better setup, and the nats by which it fits the same soft symbols better."""
    model, count = front.model, front.count
    setup = _absorb(setup, track, scale)
    channel, dc = setup.channel, setup.dc
    bank, cover = front.filtered(setup)
    wander = np.exp(1j * track.wander[:count])
    means = _as_complex(track.soft, count)
    energies, symbols = track.soft[2, :count], means * wander
    soft = track.soft.copy()
    soft[0, :count], soft[1, :count] = symbols.real, symbols.imag
    reach = _DELAY_REACH if model.filter.oversampled else 0.0
    gains, shifts = maximise(bank, cover, soft, channel.gains, np.zeros(len(dc)), reach)
    outputs = _as_complex(sample(bank, cover, shifts), count)
    present = cover[:, :count] * (energies > 0.25 * energies.min() + 1e-3)
    counts = present.sum(axis=1) + 1e-9
    delays, cfos = channel.delays + shifts, channel.cfos
    times = np.arange(count) - (count - 1) / 2

    turns = np.zeros(len(dc))
    if model.settings.max_cfo > 0 and len(dc) > 1:
        products = outputs * symbols.conj() * gains.conj()[:, None]
        bend = np.maximum(products.real @ times**2, 1e-30)
        turns = np.clip(products.imag @ times / bend, -1 / count, 1 / count)
        outputs = outputs * np.exp(-1j * turns[:, None] * times)
        cfos = cfos + turns / (2 * np.pi)

    errors = (outputs - gains[:, None] * symbols) * present
    doubt = np.abs(gains) ** 2 * (present @ np.maximum(0, energies - np.abs(means) ** 2))
    noise = ((np.abs(errors) ** 2).sum(axis=1) + doubt) / counts + 1e-20
    # A constant in the samples turns backwards in the tuned symbols.
    spike = np.exp(-2j * np.pi * cfos[:, None] * (times + delays[:, None] - 0.5)) * present
    levels = (errors * spike.conj()).sum(axis=1) / counts
    levels *= np.abs(levels) ** 2 * counts > _DC_EVIDENCE * noise
    outputs = outputs - levels[:, None] * spike
    noise = np.maximum(noise - np.abs(levels) ** 2, 0.01 * noise)

    floor = front.floor
    departure = np.abs(np.log(noise / floor.power)) / np.sqrt(floor.variance + 1 / counts)
    noise = np.where(floor.trusted & (departure < _NOISE_DEPARTURE), floor.power, noise)
    weights = (gains.conj() / noise)[:, None] * cover[:, :count]
    mass = (weights * gains[:, None]).real.sum(axis=0)
    z = (weights * outputs).sum(axis=0) / (mass + 1e-30)
    trust = np.sqrt(mass / (mass.max() + 1e-30)) * present.max(axis=0)
    before = _misfit(_as_complex(track.z, count), means, energies, trust)
    equaliser, after = None, _misfit(z, symbols, energies, trust)
    if model.filter.oversampled and model.settings.max_cfo > 0:
        taps, equalised = _fit_equaliser(z, symbols, trust)
        remaining = _misfit(equalised, symbols, energies, trust)
        if count * math.log(after / remaining) > _EQUALISER_EVIDENCE:
            equaliser, after = taps, remaining

    gains = gains * np.exp(-1j * turns * (delays - 0.5))
    channel = channel._replace(gains=gains, delays=delays, cfos=cfos, noise=noise)
    better = Setup(channel, dc + levels / math.sqrt(model.settings.sps), equaliser)
    return better, count * math.log(before / after)


def _misfit(z: Array, means: Array, energies: Array, trust: Array) -> float:
    """sum_n trust_n^2 E|z_n - I_n|^2."""
    doubt = np.maximum(0, energies - np.abs(means) ** 2)
    return float((np.abs(z - means) ** 2 + doubt) @ trust**2) + 1e-20


def _fit_equaliser(z: Array, symbols: Array, trust: Array) -> tuple[Array, Array]:
    """Least-squares taps around a centre tap of 1, and `z` through them."""
    reach = _EQUALISER_REACH
    extended = np.concatenate([np.zeros(reach), z, np.zeros(reach)])
    lags = np.array([lag for lag in range(-reach, reach + 1) if lag])
    neighbours = extended[np.arange(len(z))[:, None] + reach - lags]
    weighted = neighbours.conj().T * trust**2
    # The ridge keeps a repeating preamble, whose neighbours are all alike, from inflating them.
    taps = np.linalg.solve(weighted @ neighbours + np.eye(len(lags)), weighted @ (symbols - z))
    return np.concatenate([taps[:reach], [1], taps[reach:]]), z + neighbours @ taps
