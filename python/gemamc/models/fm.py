"""FM: a steady amplitude, and a frequency that is Gaussian with a spectrum of its own.

It is also the generic model of a constant envelope, which FSK has to beat.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..dsp.lines import LineSpectrum, moving_mean, rotation
from ..dsp.peaks import vertex
from ..kernels.jit import Array
from ..measure import Measurements, Signal
from .baseband import FusedSignal
from .carrier import fit_carrier
from .evidence import PARAMETER_COST, floor_of, innovation, match, power_of
from .family import DECISIVE, Assessment, Explanation, Family, Quantity
from .message import is_digital, is_stepped, strongest_tone, tone_evidence, without_noise

_ORDER = 12
STEADY = 6.0  # `Steadiness.score`
_THRESHOLD = 5.0  # SNR in the band, below which clicks hide what the message is
_PURE = 0.85  # of the message, in one tone; a square wave has 0.81
_LEAST_TONE = 0.03  # of the steps' power, of which noise has the rest
_WHOLE = 1.6  # times the steadiest band, which in noise leaves out a tone's outer sidebands
_TONE_ALONE = 0.05  # of the signal, left unexplained by it
_ROOM = 1.2  # times the steadiest band, so that the outermost frequencies do not fold over
_MOST_JITTER = 0.7  # radians squared per sample; more is noise through a limiter or one-bit ADC
_UNPREDICTED = 0.85  # of the turns; symbols and messages last for several samples
_LIMITED = 0.25  # nats per symbol; such noise lends a constellation up to half of this
_MAYBE_CHIPS = 0.1  # Es/N0; fast chips look the same, so it is heard, but counts for little
_LEAST_SWING = 0.5  # radians RMS; less is a carrier's phase noise
_LEAST_SWEEP = 0.1  # cycles per symbol within a window; less is Doppler
_BESIDE = np.array([-3, -2, -1, 1, 2, 3])  # bins that show the noise under a line
_KEYED = "a constant envelope whose frequency is keyed or swept: a chirp, or FSK at another rate"
_WEAK = "a constant envelope, too weak to tell FM from FSK"
_NOISE = "noise through a limiter or in the ADC's last bit, or a signal far wider than its rate"
_RIPPLE = "a nearly constant envelope that ripples more than the noise explains"


class Polar(NamedTuple):
    """Samples as an amplitude and a frequency, each Gaussian with a spectrum of its own."""

    evidence: float
    rate: float
    """Samples per symbol."""
    sizes: Array
    steps: Array
    """Radians per sample, about `center`."""
    center: float
    jitter: float
    """The variance of what is not predicted of the `steps`."""


def fit_polar(signal: FusedSignal) -> Polar | None:
    """The model of any constant envelope. None unless it is steadier than that of noise."""
    if signal.steadiness.score < STEADY or signal.sps == 1:
        return None
    values, rate = signal.inside(signal.band(_ROOM * signal.steadiness.half_width))
    values = values[2:-2].astype(np.complex128)
    sizes, floor, products = (
        np.abs(values) + 1e-12,
        floor_of(values),
        values[1:] * values[:-1].conj(),
    )
    center = float(np.angle(products.sum()))
    steps = np.angle(products * np.exp(-1j * center))
    center, steps = center + float(steps.mean()), steps - steps.mean()
    ripple = innovation(sizes - sizes.mean(), floor / 2, _ORDER)
    jitter = innovation(steps, floor / 2 / sizes.mean() ** 2, _ORDER)
    # The density of a sample is that of its size and phase, over its size.
    gain = math.log(innovation(values, floor, _ORDER) / (2 * math.sqrt(ripple * jitter)))
    evidence = len(steps) * (gain - float(np.log(sizes).mean())) - 7 * PARAMETER_COST
    return Polar(evidence, rate, sizes, steps, center, jitter)


class Fm(Family):
    names = ("FM",)
    synonyms = {"NBFM": "FM", "WBFM": "FM"}
    plots = {"FM": "Frequency over time"}
    quantities = {"deviation": Quantity("deviation", "Hz", "deviation_hz")}

    def suggest(self, measured: Measurements) -> Iterator[Signal]:
        if measured.kurtosis < 1.9:
            yield measured.unclocked()

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        return signal.steadiness.exceeds(linear.scores[linear.best])

    def explain(self, signal: FusedSignal) -> Explanation | None:
        if not (polar := signal.shared(fit_polar)):
            return None
        evidence, rate, sizes, steps, center, jitter = polar
        steadiness, power = signal.steadiness, float(sizes.mean()) ** 2
        is_straight = _swing(steps) < _LEAST_SWING
        drift = math.sqrt(12) * np.std(moving_mean(steps, len(steps) // 8 | 1)) * rate / math.tau
        coherent = _coherent_tone(signal)
        if is_straight and drift < _LEAST_SWEEP and not coherent:
            return None
        is_erratic = jitter > _MOST_JITTER and not coherent
        is_empty = jitter > _UNPREDICTED * power_of(steps) and steadiness.snr > _THRESHOLD / 2
        fills_band = steadiness.half_width >= signal.sps / 3  # noise does, even if resampled
        if is_erratic and fills_band and (is_empty or steadiness.snr > _THRESHOLD):
            limited = {"FM": _LIMITED * signal.num_symbols}
            snr = 0.0 if steadiness.snr > _THRESHOLD else _MAYBE_CHIPS
            return Explanation(limited, snr, np.zeros(signal.num_symbols), objection=_NOISE)
        # Noise adds as much to the phase as to the size, and differencing tilts it.
        tilt = 4 * np.sin(np.pi * np.fft.rfftfreq(len(steps), 1.0)) ** 2
        noise = power_of(sizes - moving_mean(sizes, 33)) / power
        message = without_noise(_without_clicks(steps), len(steps) * noise * tilt) * rate / math.tau
        # Weighted between the phase's noise and its drift.
        cycles, tone = strongest_tone(steps, (np.arange(4 * len(steps) + 1) + 8.0) ** -0.5)
        objection = _RIPPLE if _ripples(signal, 2 * noise * power / rate, power) else None
        is_tone = power_of(tone) > _PURE * power_of(message) * (math.tau / rate) ** 2
        is_sweep = is_tone and (cycles * len(steps) < 2 or _is_triangle(steps, cycles))
        is_sweep |= is_straight and drift >= _LEAST_SWEEP
        if is_sweep or (not is_tone and (is_digital(message) or is_stepped(steps, noise))):
            objection = objection or _KEYED
        if steadiness.snr < _THRESHOLD or is_erratic:
            evidence, objection = max(evidence, steadiness.score / 2), _WEAK
        if coherent and not is_sweep:
            evidence, objection = max(evidence, coherent.evidence, _beside_carrier(signal)), None
            places = (np.arange(len(message)) + 2.5) / rate
            message = (coherent.amplitude * rotation(coherent.frequency * places)).real
            cycles, is_tone = coherent.frequency / rate, True
        if is_tone and abs(cycles * rate - 0.5) < 0.02:
            return None  # at half the symbol rate, a tone is the preamble of FSK
        times = (np.arange(signal.num_symbols) - signal.start) * rate - 2.5
        return Explanation(
            scores={"FM": evidence},
            snr=rate / (2 * noise + 1e-9),
            combined=np.interp(times, np.arange(len(message)), message),
            parameters={"deviation": math.sqrt(2 * power_of(message))},
            objection=objection,
            cfo=center * rate / math.tau,
        )


def _beside_carrier(signal: FusedSignal) -> float:
    """The evidence for a narrow deviation by one tone: a carrier, with that tone in quadrature."""
    if not (fit := signal.shared(fit_carrier)):
        return -math.inf
    return fit.modulated + tone_evidence(fit.samples.imag.ravel(), floor_of(fit.samples) / 2)


def _is_triangle(turns: Array, cycles: float) -> bool:
    """Whether a sweep up and down, whose third harmonic is a ninth, is likelier than a tone."""
    times, fits = np.arange(len(turns)) - len(turns) / 2, []
    for error in np.linspace(-0.2, 0.2, 5) / len(turns):
        waves = rotation(np.outer((cycles + error) * times, [0, 1, -1, 3, -3])).astype(complex)
        weights = np.linalg.lstsq(waves.conj().T @ waves, turns @ waves.conj(), rcond=None)[0]
        fits.append((turns - (waves @ weights).real, weights))
    rest, (_, first, _, third, _) = min(fits, key=lambda fit: power_of(np.cumsum(fit[0])))
    beside = rotation(-np.outer(3 * cycles + _BESIDE / len(turns), times)) @ rest / len(turns)
    expected = first**3 / (9 * abs(first) ** 2 + 1e-30)
    return bool(abs(third) ** 2 - abs(third - expected) ** 2 > DECISIVE * power_of(beside))


class _Tone(NamedTuple):
    evidence: float
    frequency: float
    amplitude: complex
    """Of the deviation, at the window's start."""


def _coherent_tone(signal: FusedSignal) -> _Tone | None:
    """FM by one tone, if that leaves only noise.

    The whole waveform is matched, which works far below the threshold of a discriminator.
    """
    values, rate = signal.inside(signal.band(_WHOLE * signal.steadiness.half_width))
    values = values[: len(values) // 4 * 4]
    steps, count = (values[1:] * values[:-1].conj()).imag, len(values)
    times, steps = np.arange(count) / rate, steps - steps.mean()
    frequency = (
        LineSpectrum(steps * np.hanning(count - 1), rate).tallest(rate / 4, rate / 4).frequency
    )
    line = 2 * complex(steps @ rotation(-frequency * (times[1:] - 0.5 / rate))) / count
    if frequency * times[-1] < 2 or abs(line) ** 2 < 2 * _LEAST_TONE * power_of(steps):
        return None
    power = math.sqrt(max(2 * power_of(values) ** 2 - power_of(values * values), 1e-30))
    # The steps give the sine of the turn, and so understate a wide deviation.
    line *= rate / (math.tau * power)
    phase = (line * rotation(frequency * times)).imag / (math.tau * frequency)
    if math.tau * phase.std() < _LEAST_SWING / 2:
        return None
    scales = np.arange(0.8, 2.0, max(0.02, 0.05 / (phase.std() + 0.1)))
    lines = np.abs(
        fft.fft(values * rotation(-scales[:, None] * phase), fft.next_fast_len(3 * count))
    )
    row, column = np.unravel_index(lines.argmax(), lines.shape)
    if (lines.max() / count) ** 2 < power / 2:
        return None
    scale = scales[row] + (scales[1] - scales[0]) * vertex(lines[:, column], int(row))
    center = (column + vertex(lines[row], int(column))) / lines.shape[1]
    model = rotation(scale * phase + center * np.arange(count))
    found = match(values.reshape(-1, 4), model.reshape(-1, 4))
    if found.unexplained > _TONE_ALONE or (lines.max() / count) ** 2 < _PURE * power:
        return None
    return _Tone(found.flat - 4 * PARAMETER_COST, frequency, scale * line)


def _without_clicks(turns: Array) -> Array:
    """A running median stands in where the phase jumps. It keeps the steps of FSK."""
    median = ndimage.median_filter(turns, 5, mode="nearest")
    errors = np.abs(turns - median)
    return np.where(errors > 4 * np.percentile(errors, 80), median, turns)


def _swing(turns: Array) -> float:
    """The phase's RMS about a parabola, which Doppler would give a bare carrier."""
    phase, times = np.cumsum(turns), np.linspace(-1, 1, len(turns))
    return float(np.std(phase - np.polyval(np.polyfit(times, phase, 2), times)))


def _ripples(signal: FusedSignal, density: float, power: float) -> bool:
    """Whether the noise `density` that the envelope implies is more than lies beside the signal."""
    half_width = signal.steadiness.half_width
    bins = signal.bins(1.3 * half_width)
    beside = np.abs(signal.spectrum[bins[np.abs(bins) * signal.step > 0.85 * half_width]]) ** 2
    floor = float(beside.mean()) / signal.step
    return (density - 1.5 * floor) * 2 * half_width > 0.04 * power
