"""On-off keying: coherent on a symbol clock, or on the envelope alone.

A cheap transmitter starts each pulse with a new phase, pulls its frequency, and keys by pulse width
or position. The envelope form allows all that. It asks only that the envelope has two levels, one
of them near zero, and that each pulse is a bare carrier.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..dsp.lines import LineSpectrum, moving_mean, rotation
from ..kernels.jit import Array
from ..measure import Measurements, Signal
from ..measure.keying import LEAST_EDGES, crossings, two_levels, usual_widths
from .baseband import FusedSignal, Timing
from .carrier import find_carrier, fit_carrier, line_share
from .evidence import (
    PARAMETER_COST,
    bits_length,
    floor_of,
    log_density,
    match,
    power_of,
    residuals,
    switching_evidence,
)
from .family import Assessment, Explanation, Family, Quantity

_CLOCK_REACH, _CLOCK_DOUBT = 0.03, 0.003
_PHASE_LENGTH = 17  # symbols
_LEAST_LINE = 0.125  # of the power; random bits leave half of it in the carrier
_OFTEN_DARK = 0.25  # the lower quartile of the envelope over its top decile; noise has 0.35
_MOST_LEAK = 0.3  # of the amplitude, while off; standards allow -20 dB, and filters add to it
# Of a pulse with itself a moment later. A carrier at 6 dB has 0.8, and five samples of noise 0.5.
_COHERENT, _LEAST_COHERENCE = 0.8, 0.6
_CLEAR_CONTRAST = 5.0  # of the two levels, from which a pulse may be that of a noisy oscillator
_ORDER = 8  # values of the envelope from which the next is predicted
_FADED = "a keyed tone that alternates with a weaker one: FSK through multipath or a filter's edge"


class Ook(Family):
    names = ("OOK",)
    synonyms = {"2ASK": "OOK"}
    points = {"OOK": np.array([0, math.sqrt(2)], complex)}
    has_carrier = True
    longest_gap = 32  # random bits are off for as long once in 4 billion
    imitated_up_to = math.inf
    tracker = "on-off"
    plots = {"OOK": "Amplitude histogram"}
    quantities = {
        "duty_cycle": Quantity("duty cycle"),
        "pulse_width": Quantity("pulse", "s", "pulse_width_seconds"),
        "long_pulse_width": Quantity("long pulse", "s", "long_pulse_width_seconds"),
        "gap_width": Quantity("gap", "s", "gap_width_seconds"),
        "long_gap_width": Quantity("long gap", "s", "long_gap_width_seconds"),
    }

    def suggest(self, measured: Measurements) -> Iterator[Signal]:
        if measured.kurtosis > 1.1:
            rates = [1.0] if measured.sps else measured.amplitude_clocks()
            yield from (measured.clocked(rate, measured.peak) for rate in rates)

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        low, high = np.percentile(np.abs(signal.inside(signal.band(1))[0]), [25, 90])
        return bool(low < _OFTEN_DARK * high) or signal.shared(line_share) > _LEAST_LINE

    def explain(self, signal: FusedSignal) -> Explanation | None:
        coherent, envelope = _coherent(signal), _on_envelope(signal)
        if not (coherent and envelope):
            return coherent or envelope
        # Where both hold, the coherent form has the better symbols.
        best = coherent if coherent.snr > envelope.snr / 2 else envelope
        best.raise_to(max(coherent.evidence, envelope.evidence))
        return best


def _coherent(signal: FusedSignal) -> Explanation | None:
    if (cfo := signal.shared(find_carrier)) is None or signal.shared(line_share) < _LEAST_LINE:
        return None
    count, width = signal.num_symbols, 4 if signal.sps > 1 else 1
    band, timing = signal.band(width / 2), Timing()
    if width > 1:
        times = timing.grid(count, width)
        timing = _find_timing(_amplitudes(band.at(times, cfo)).ravel(), times.ravel(), width)
    samples = band.at(timing.grid(count, width), cfo)
    soft = _amplitudes(samples).mean(axis=1)
    off, on = two_levels(soft)
    bits = soft > (off + on) / 2
    if np.count_nonzero(np.diff(bits)) < LEAST_EDGES or abs(off) > _MOST_LEAK * on:
        return None
    found = match(samples, np.repeat(bits, width).reshape(samples.shape).astype(np.float32))
    if found.misfits or power_of(samples[bits]) - power_of(samples[~bits]) < 0.5 * on**2:
        return None  # in FSK the power only moves to another tone
    return Explanation(
        scores={"OOK": found.evidence(bits_length(bits * 1) + 4 * PARAMETER_COST)},
        snr=max(found.snr, bits.mean() * on**2 / (2 * power_of(soft - on * bits) + 1e-30)),
        combined=math.sqrt(2) * soft / on,
        symbols=math.sqrt(2) * bits,
        parameters=_parameters(bits - 0.5, 1 / (1 + timing.clock)),
        objection=_second_tone(samples, bits, on),
        unexplained=found.unexplained,
        cfo=cfo,
        delay=timing.delay,
    )


class _Envelope(NamedTuple):
    gain: float
    """Nats for two levels, over an envelope that varies freely."""
    half_width: float
    values: Array
    """On a `Timing.grid` of two per symbol, or of one where the samples have no more."""
    threshold: Array


def _on_envelope(signal: FusedSignal) -> Explanation | None:
    # A narrow band has the least noise, and a wide one holds a carrier that is pulled far.
    widest = 0.4 * signal.sps if signal.sps > 2.5 else signal.sps / 2
    bands = [half for half in (1.0, 2.5) if 1.5 * half < widest] + [widest]
    found = filter(None, (_read_envelope(signal, half_width) for half_width in bands))
    best = max(found, key=lambda one: one.gain, default=None)
    if best is None:
        return None
    _, half_width, envelope, threshold = best
    count, per_symbol = signal.num_symbols, len(envelope) // signal.num_symbols
    values, rate = signal.inside(signal.band(widest))
    places = (signal.start + np.arange(len(values)) / rate + 0.5) * per_symbol - 0.5
    is_on = np.interp(places, np.arange(len(envelope)), envelope - threshold) > 0
    coherence, cfo = _coherence(signal, half_width, envelope - threshold)
    on, off = envelope[envelope > threshold], envelope[envelope <= threshold]
    lost = power_of(values[is_on]) - power_of(values[~is_on]) if 0 < is_on.mean() < 1 else 0.0
    least = _LEAST_COHERENCE if np.median(on) > _CLEAR_CONTRAST * np.median(off) else _COHERENT
    # In FSK the power only moves to another tone.
    if coherence < least or lost < (power_of(on) - power_of(off)) / 2:
        return None
    level, timing, width = float(np.median(on)), Timing(), per_symbol**2
    times = timing.grid(count, per_symbol).ravel()
    if per_symbol > 1:
        timing = _timing_of_edges(times[0] + np.hstack(crossings(envelope, threshold)) / per_symbol)
    soft = np.interp(timing.grid(count, 1)[:, 0], times, envelope) / level
    # Given when it is on, the samples are at least as likely as two Gaussian processes make them,
    # or a carrier with any message. If the clock holds, a waveform does better still.
    carrier, bits = signal.shared(fit_carrier), (soft > 0.5) * 1
    evidence = max(switching_evidence(values, is_on), carrier.modulated if carrier else 0.0)
    samples = signal.band(width / 2).at(timing.grid(count, width), cfo)
    noise = float(np.median(off)) ** 2 / math.log(2) / (2 * half_width) + 1e-6 * level**2
    half_height = ndimage.maximum_filter1d(envelope, 8 * per_symbol + 1) / 2
    traced = _pulse_by_pulse(samples, bits, level**2 / noise)
    return Explanation(
        scores={"OOK": max(evidence + best.gain, traced)},
        snr=level**2 * len(on) / len(envelope) / noise,
        combined=math.sqrt(2) * soft,
        symbols=math.sqrt(2) * bits,
        parameters=_parameters(envelope - np.maximum(threshold, half_height), per_symbol),
        objection=_second_tone(samples, bits > 0, level),
        cfo=cfo,
        delay=timing.delay,
    )


def _pulse_by_pulse(samples: Array, bits: Array, snr: float) -> float:
    """The evidence of a waveform in which each pulse has a phase of its own, and pays for it."""
    pulses, sums = np.cumsum(np.diff(bits, prepend=0) > 0) * bits, samples.sum(axis=1)
    phases = np.arctan2(*(np.bincount(pulses, part) for part in (sums.imag, sums.real)))
    waveform = np.tile((bits * np.exp(1j * phases[pulses]))[:, None], samples.shape[1])
    # A uniform phase, measured to within a variance of 1 / (2 snr).
    cost = pulses.max() * math.log(1 + 4 * math.pi / math.e * snr) / 2
    return float(match(samples, waveform).filtered - bits_length(bits) - cost)


def _read_envelope(signal: FusedSignal, half_width: float) -> _Envelope | None:
    values, rate = signal.inside(signal.band(half_width), 2 if signal.sps > 1 else 1)
    per_symbol = 2 if signal.sps > 1.5 else 1
    places = (Timing().grid(signal.num_symbols, per_symbol).ravel() - signal.start) * rate
    sizes = moving_mean(np.abs(values), 2 * int(rate / per_symbol / 2) + 1)
    envelope = np.sqrt(np.interp(places, np.arange(len(sizes)), sizes**2))
    off, on = two_levels(envelope)
    # The level may change from one frame or transmitter to the next, as long as it stays clear.
    nearby = ndimage.maximum_filter1d(envelope, 16 * per_symbol + 1)
    threshold = np.clip((off + nearby) / 2, min(2.5 * off, (off + on) / 2), (off + on) / 2)
    bits = (envelope > threshold) * 1
    if np.count_nonzero(np.diff(bits)) < LEAST_EDGES or not _goes_dark(envelope, bits):
        return None
    # Each value has the mean that goes with its own state and its neighbours'.
    floor, kinds = floor_of(envelope), np.convolve(np.pad(bits, 1, "edge"), [1, 2, 4], "valid")
    errors = envelope - (np.bincount(kinds, envelope) / np.maximum(np.bincount(kinds), 1))[kinds]
    cost = bits_length(bits)
    order = min(_ORDER, len(envelope) // 16)
    free = np.pad(residuals(envelope, order), (order, 0), "reflect")
    gains = []
    # Gaps alone would make any burst pass, so the pulses and their edges must gain by themselves.
    for is_used in (ndimage.maximum_filter1d(bits, 7) > 0, bits >= 0):
        gain = -cost - log_density(free[is_used], floor)
        for part in (errors[is_used & one] for one in (kinds == 0, kinds == 7, kinds % 7 > 0)):
            order = min(2, len(part) // 16)
            gain += log_density(np.append(part[:order], residuals(part, order)), floor)
        gains.append(gain)
    gain = gains[1] - (2 + len(np.unique(kinds))) * PARAMETER_COST
    return _Envelope(gain, half_width, envelope, threshold) if min(gains) > 0 else None


def _second_tone(samples: Array, is_on: Array, level: float) -> str | None:
    """Multipath may weaken FSK's other tone, but its phase still rotates within each symbol."""
    if is_on.all() or not is_on.any():
        return None
    calm, restless = (float(np.median(samples[part].var(axis=1))) for part in (is_on, ~is_on))
    return _FADED if restless > 2 * calm + 0.01 * level**2 else None


def _goes_dark(envelope: Array, bits: Array) -> bool:
    """Noise lifts the envelope between the pulses, but not its lowest values."""
    return bool(
        np.percentile(envelope[bits == 0], 16) < _MOST_LEAK * np.median(envelope[bits == 1])
    )


def _coherence(signal: FusedSignal, half_width: float, excess: Array) -> tuple[float, float]:
    """Of the pulses with themselves an eighth of their length later; and their frequency."""
    values, rate = signal.inside(signal.band(half_width))
    places = (signal.start + np.arange(len(values)) / rate + 0.5) * len(excess) / signal.num_symbols
    values = values * (np.interp(places - 0.5, np.arange(len(excess)), excess) > 0)
    rises, falls = crossings(excess, 0.0)
    pulse = np.percentile(falls - rises, 25) * signal.num_symbols / len(excess)
    lag = max(1, round(rate * pulse / 8))
    products = values[lag:] * values[:-lag].conj()
    # Each pulse may have a frequency of its own.
    sums = np.add.reduceat(products, np.searchsorted(places[: -lag - 1], np.append(0, rises)))
    frequency = float(np.angle(np.vdot(values[:-1], values[1:]))) * rate / math.tau
    return float(np.abs(sums).sum() / (np.abs(products).sum() + 1e-30)), frequency


def _parameters(excess: Array, per_symbol: float) -> dict[str, float]:
    """From an envelope less its threshold. Widths are in symbols."""
    rises, falls = crossings(excess, 0.0)
    parameters = {"duty_cycle": float(np.mean(excess > 0))}
    for name, widths in (("pulse_width", falls - rises), ("gap_width", rises[1:] - falls[:-1])):
        names = name, f"long_{name}"
        parameters |= dict(zip(names, usual_widths(widths / per_symbol), strict=False))
    return parameters


def _amplitudes(samples: Array) -> Array:
    """The part of (N, width) `samples` that is in phase with the carrier around them."""
    sums = samples.sum(axis=1)
    carrier = moving_mean(sums * np.abs(sums), _PHASE_LENGTH)
    # In a long gap there is only noise to follow, and following it would rectify it.
    doubt = 0.1 * np.percentile(np.abs(carrier), 95) + 1e-30
    return np.asarray((samples * (carrier.conj() / np.hypot(np.abs(carrier), doubt))[:, None]).real)


def _find_timing(amplitudes: Array, times: Array, width: int) -> Timing:
    """The amplitude changes most between symbols."""
    smooth = moving_mean(amplitudes, 3)
    change = (smooth[2:] - smooth[:-2]) ** 2
    change -= change.mean()
    rate = LineSpectrum(change, width).tallest(1.0, _CLOCK_REACH, _CLOCK_DOUBT).frequency
    return Timing.of_line(rate, -complex(change @ rotation(-rate * times[1:-1])))


def _timing_of_edges(edges: Array) -> Timing:
    """The clock near the nominal one on whose grid most `edges` lie."""
    edges = np.sort(edges)[:512]
    rates = 1 + np.linspace(-_CLOCK_REACH, _CLOCK_REACH, 2 * math.ceil(np.ptp(edges) / 4) + 1)
    lines = rotation(-np.outer(rates, edges)).sum(axis=1)
    best = int(np.argmax(np.abs(lines) ** 2 / len(edges) - ((rates - 1) / _CLOCK_DOUBT) ** 2 / 2))
    return Timing.of_line(float(rates[best]), -complex(lines[best]))
