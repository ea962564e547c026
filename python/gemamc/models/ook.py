"""On-off keying, on a symbol clock or by pulse width or position."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..dsp.lines import LineSpectrum, moving_mean, rotation
from ..kernels.jit import Array
from .baseband import FusedSignal, Timing
from .carrier import find_carrier, line_share
from .evidence import PARAMETER_COST, bits_length, match, power_of
from .family import MISFIT, TWIN_SHARE, Assessment, Explanation, Family

_CLOCK_REACH, _CLOCK_DOUBT = 0.03, 0.003
_PHASE_LENGTH = 17  # symbols
_LEAST_LINE = 0.25  # of the duty cycle, which is the share of the power that the line should hold
_LEAST_EDGES = 8  # fewer are a carrier that starts or stops
_PATTERN = 0.15  # nats per symbol, a fifth of what random bits carry
_TONE = 0.7  # of the changes' power; keying by pulse width has less in its clock's line
_MOST_LEAK = 0.3  # of the amplitude, while off; standards allow -20 dB, and filters add to it
_FADED = "a keyed tone that alternates with a weaker one: FSK through echoes or a filter's edge"


class Ook(Family):
    names = ("OOK",)
    has_carrier = True
    twins = ("BPSK",)  # OOK less its mean

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        return line_share(signal) > _LEAST_LINE / 2

    def explain(self, signal: FusedSignal) -> Explanation | None:
        cfo = find_carrier(signal)
        if cfo is None:
            return None
        count, width = signal.num_symbols, 4 if signal.sps > 1 else 1
        band, timing = signal.band(width / 2), Timing()
        if width > 1:
            times = timing.grid(count, width)
            timing = _find_timing(_amplitudes(band.at(times, cfo)).ravel(), times.ravel(), width)
        samples = band.at(timing.grid(count, width), cfo)
        amplitudes = _amplitudes(samples)
        soft = amplitudes.mean(axis=1)
        # Pulses of any length are read sample by sample, and pay for their edges.
        readings = [soft, moving_mean(amplitudes.ravel(), 3)] if width > 1 else [soft]
        fits = []
        for values in readings:
            off, on = _two_levels(values)
            bits = (values > (off + on) / 2).astype(int)
            if np.count_nonzero(np.diff(bits)) >= _LEAST_EDGES and abs(off) < _MOST_LEAK * on:
                keyed = np.repeat(bits, samples.size // len(bits)).reshape(samples.shape)
                found = match(samples, keyed.astype(np.float32))
                fits.append((found.evidence(bits_length(bits) + 4 * PARAMETER_COST), found, on))
        if not fits:
            return None
        evidence, found, on = max(fits)
        duty = float(np.mean(soft > on / 2))
        lit, dark = samples[soft > 0.7 * on], samples[soft < 0.3 * on]
        if line_share(signal) < _LEAST_LINE * duty or not _goes_dark(lit, dark, on):
            return None
        is_fsk = _has_second_tone(lit, dark, on)
        is_pattern = bits_length((soft > on / 2).astype(int)) < _PATTERN * count
        if (is_pattern and _is_lopsided(samples)) or _is_tone(samples, amplitudes, soft > on / 2):
            return None
        return Explanation(
            scores={"OOK": evidence},
            snr=max(found.snr, duty * on**2 / (2 * power_of(soft - on * (soft > on / 2)) + 1e-30)),
            combined=math.sqrt(2) * soft / on,
            symbols=math.sqrt(2) * (soft > on / 2),
            parameters={"duty_cycle": duty},
            objection=_FADED if is_fsk else MISFIT.format("OOK") if found.misfits else None,
            is_nameless=is_fsk,
            unexplained=found.unexplained,
            cfo=cfo,
            delay=timing.delay,
            replaces=dict.fromkeys(("AM", "CW"), TWIN_SHARE),
        )


def _is_lopsided(samples: Array) -> bool:
    """Whether the sidebands lie on one side of the carrier, as when two tones beat."""
    power = np.abs(fft.fft(samples.ravel() * np.hanning(samples.size))) ** 2
    upper, lower = power[3 : len(power) // 2].sum(), power[len(power) // 2 : -2].sum()
    return bool(max(upper, lower) > 3 * min(upper, lower))


def _is_tone(samples: Array, amplitudes: Array, bits: Array) -> bool:
    """Whether one sinusoid explains more of the `amplitudes`, (N, width), than the `bits` do."""
    changes, keyed = amplitudes - amplitudes.mean(), bits - bits.mean()
    tone = 2 * np.abs(fft.rfft(changes.ravel(), 8 * changes.size)).max() ** 2 / changes.size**2
    by_bits = np.mean(changes.mean(axis=1) * keyed) ** 2 / (power_of(keyed) + 1e-30)
    noise, width = power_of(samples) - power_of(amplitudes), samples.shape[1]
    least = max(by_bits - noise / width, _TONE * (power_of(changes) - noise))
    return width > 1 and bool(tone > least)


def _goes_dark(lit: Array, dark: Array, on: float) -> bool:
    """Whether the power is gone while off. In FSK it only moves to another tone."""
    return bool(lit.size and dark.size) and power_of(lit) - power_of(dark) > 0.5 * on**2


def _has_second_tone(lit: Array, dark: Array, on: float) -> bool:
    """An echo may weaken FSK's other tone, but that still turns within each symbol."""
    calm, restless = (float(part.var(axis=1).mean()) for part in (lit, dark))
    return restless > 2 * calm + 0.01 * on**2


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


def _two_levels(values: Array) -> tuple[float, float]:
    """The means of the low and the high `values` (Lloyd's algorithm)."""
    off, on = np.percentile(values, [1, 99]).tolist()
    for _ in range(5):
        high = values > (off + on) / 2
        if high.all() or not high.any():
            break
        off, on = float(values[~high].mean()), float(values[high].mean())
    return off, on
