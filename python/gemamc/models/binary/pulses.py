"""Which pulse was sent, and at which centre, given the response that a channel has made of it.

The response's spectrum is G(f) = P(f - centre) H(f) + error. The channel H is a direct path and
Gaussian echoes of exponential power profile, so G is Gaussian, and each pulse P has a likelihood
in closed form. Echoes can tilt and notch a band, but hardly move its edges and nulls. Where they
do hide those, the odds come out even. Time is in symbols of the response.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...dsp.lines import rotation
from ...dsp.pulse import gaussian_phase_pulse
from ...kernels.jit import Array
from ..baseband import Timing
from .bits import Bits
from .response import REACH, Response

_FREQUENCIES = np.arange(-2 * REACH, 2 * REACH) / (2 * REACH)
_ROLLOFFS = (0.12, 0.22, 0.35, 0.5, 0.7, 1.0)
# The echoes' share of the power, and their mean delay. The first channel is all but flat.
_CHANNELS = ((0.0, 1.0), (0.15, 1.0), (0.8, 0.6), (0.9, 1.8))
_CHANNEL_ODDS = np.log([0.6, 0.2, 0.1, 0.1]) + math.log(4)
_FILTERS, _FILTER_SPREAD = 0.004, 0.6  # the same for a radio's filters, to either side
_FLOOR = 1e-3  # of the response's level; below it lie distortion, and pulses between the listed
_ARRIVALS = np.arange(-32, 9) / 8  # of the direct path, from the response's middle
_GAINS = np.array([0.5, 1.0, 2.5])
FLAT = 0.02  # of `Pulse.echoes`, which the grid of pulses and delays leaves
CUT = "cut"
"""Stands for any root-raised cosine of which a filter has taken an edge, or both."""
_CUTS = (0.35, 0.4, 0.45, 0.5, 0.55, 1.0)  # from the centre
_CUT_SLOPE = 0.05
_MISTUNED = 2.0  # nats against a centre beyond the expected offsets
_CLEAR_LINE = 12.0  # times its variance
_STRAY = 0.4  # of the keyed level; a weaker carrier is a modulator's leak, a stronger one ASK's
_KEYED_LEVEL, _LEVEL_ERROR = 1.2, 0.6  # 1 for OOK that goes quite dark, and 1.8 if 10 dB down
_FURTHEST = 0.55  # of a centre from the middle of the response's spectrum


class Pulse(NamedTuple):
    name: str
    centre: float
    """Cycles per bit from the tuning."""
    odds: float
    """Its log-likelihood and prior, up to a constant."""
    quarters: int
    """Of a cycle per bit, from the bits' carrier to `centre`."""
    echoes: float
    """The power that a flat channel would leave, over that which it explains."""
    sign: float = 1.0
    """Of the bits where OOK is on."""


def _raised(width: float, rolloff: float) -> Array:
    past_flat = (np.abs(_FREQUENCIES * width) - (1 - rolloff) / 2) / rolloff
    return np.asarray(np.cos(np.pi / 2 * np.clip(past_flat, 0, 1)))


def _laurent(bt: float) -> Array:
    """The spectrum of the main pulse in Laurent's decomposition of GMSK."""
    times = np.arange(-32, 33) / 8
    lags = times[:, None] + np.arange(-4, 4) + 0.5
    done = np.pi / 2 * gaussian_phase_pulse(lags, bt)
    pulse = np.hstack([np.cos(done[:, :4]), np.sin(done[:, 4:])]).prod(axis=1)
    return np.asarray(np.cos(math.tau * np.outer(_FREQUENCIES, times)) @ pulse)


def _spectra(name: str) -> list[Array]:
    if name == "MSK":
        return [_laurent(math.inf)]
    if name == "GMSK":
        return [_laurent(bt) for bt in (0.27, 0.4, 0.6)]
    if name == CUT:
        edges = [np.clip((cut - _FREQUENCIES) / _CUT_SLOPE + 0.5, 0, 1) for cut in _CUTS]
        bands = [np.roll(low[::-1], 1) * high for low in edges for high in edges][:-1]
        return [band * _raised(1, rolloff) for band in bands for rolloff in (0.2, 0.45, 0.8)]
    width = 2 if name == "OQPSK" else 1
    rectangle = np.sinc(_FREQUENCIES * width)
    rounded = rectangle * np.exp(-((_FREQUENCIES * width) ** 2) * 0.7)
    return [*(_raised(width, rolloff) for rolloff in _ROLLOFFS), rectangle, rounded]


@functools.cache
def _covariances(name: str) -> tuple[Array, Array]:
    """The eigenvalues (models, K) and conjugate eigenvectors (models, K, F) of G, of energy 1."""
    gaps = math.tau * np.subtract.outer(_FREQUENCIES, _FREQUENCIES)
    filters = _FILTERS / (1 + (gaps * _FILTER_SPREAD) ** 2)
    channels = [1 - share + share / (1 + 1j * gaps * mean) + filters for share, mean in _CHANNELS]
    models = [np.outer(p, p) / (p @ p) * channel for p in _spectra(name) for channel in channels]
    values, vectors = np.linalg.eigh(models)
    kept = slice(-2 * REACH, None)
    return values[:, kept], vectors[:, :, kept].conj().transpose(0, 2, 1).astype(np.complex64)


def pulse_odds(response: Response, name: str, centre: float) -> tuple[float, float]:
    """Nats for the pulses of `name` at `centre` over any response at all; and `Pulse.echoes`."""
    spectrum, (values, vectors) = response.spectrum(_FREQUENCIES + centre), _covariances(name)
    energy = float(np.vdot(spectrum, spectrum).real) + 1e-30
    noise = response.doubt * response.taps.size / energy + _FLOOR / (2 * REACH)
    moved = rotation(np.outer(_FREQUENCIES, _ARRIVALS)) * spectrum[:, None] / math.sqrt(energy)
    parts = np.abs(vectors @ moved.astype(np.complex64)) ** 2
    ratios = np.maximum(values, 0)[:, None] * _GAINS[:, None] / noise
    logs = (ratios / (1 + ratios)) @ parts / noise - np.log1p(ratios).sum(axis=2)[..., None]
    logs += np.resize(_CHANNEL_ODDS, len(logs))[:, None, None]
    anything = 1 / noise - len(spectrum) * (1 + math.log1p(1 / noise / len(spectrum)))
    flat = float(parts[:: len(_CHANNELS), -1].max()) + 1e-9
    echoes = max(0.0, 1 - flat - noise * len(spectrum)) / flat
    return float(logsumexp(logs)) - math.log(logs.size) - anything, echoes


def middle(response: Response) -> float:
    """Of the band that the response fills, however it is tilted."""
    frequencies = _FREQUENCIES * response.taps.shape[1] / 2
    power = np.abs(response.spectrum(frequencies)) ** 2
    filled = np.minimum(power, 0.05 * power.max()) ** 2 + 1e-60
    return float(filled @ frequencies / filled.sum())


def likely_pulses(bits: Bits, priors: dict[str, float], max_cfo: float = math.inf) -> list[Pulse]:
    """The names in `priors` at each centre that the bits' carrier allows, likeliest first."""
    found, near = [], middle(bits.response)
    for quarters in range(math.ceil(4 * (near - _FURTHEST)), math.ceil(4 * (near + _FURTHEST))):
        centre = bits.carrier + quarters / 4
        for name in (name for name in priors if (name == "BPSK") == (quarters % 2 == 0)):
            odds, echoes = pulse_odds(bits.response, name, quarters / 4)
            prior = priors[name] - _MISTUNED * (abs(centre) * bits.per_symbol > max_cfo)
            found += [Pulse(name, centre, odds + prior, quarters, echoes)] * (odds > 0)
    return _by_carrier(bits, sorted(found, key=lambda pulse: -pulse.odds))


def lead(pulses: list[Pulse]) -> tuple[str, float]:
    """The likeliest other name, and the nats by which the first leads it. MSK and GMSK are one."""
    first = pulses[0]
    others = (one for one in pulses if one.name.lstrip("G") != first.name.lstrip("G"))
    return next(((one.name, first.odds - one.odds) for one in others), ("", math.inf))


def _by_carrier(bits: Bits, pulses: list[Pulse]) -> list[Pulse]:
    """OOK is BPSK on a carrier that equals G at the centre, however deep echoes fade both."""
    index = next((index for index, one in enumerate(pulses) if one.name == "BPSK"), None)
    if index is None:
        return pulses
    pulse, response = pulses[index], bits.response
    rest, centre = response.samples - bits.waveform, np.array([pulse.quarters / 4])
    line = np.mean(rest * rotation(-centre * Timing().grid(*rest.shape)))
    gain = response.spectrum(centre)[0] / rest.shape[1]
    level = complex(line / (gain + 1e-30))
    if abs(line) ** 2 < _CLEAR_LINE * response.doubt / rest.shape[1] or abs(level) < _STRAY:
        return pulses
    if index == 0 and abs(level - math.copysign(_KEYED_LEVEL, level.real)) < _LEVEL_ERROR:
        return [pulse._replace(name="OOK", sign=math.copysign(1, level.real))]
    return pulses if index else []
