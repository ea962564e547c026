"""FM: a steady amplitude, and a frequency that is Gaussian with a spectrum of its own.

It is also the generic model of a constant envelope, which FSK has to beat.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..constellations import DEFAULT_CANDIDATES, GROUPS
from ..dsp.lines import LineSpectrum, moving_mean, rotation
from ..dsp.peaks import vertex
from ..kernels.jit import Array
from .baseband import FusedSignal
from .evidence import PARAMETER_COST, floor_of, innovation, match, power_of
from .family import TWIN_ODDS, Assessment, Explanation, Family
from .message import is_digital, is_stepped, without_noise

_ORDER = 12
_STEADY = 6.0  # `Steadiness.score`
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
_WEAK_SHARE = 0.6  # of a constellation's score; its own shaped symbols give 0.25 to 0.35
_BESIDE = np.array([-3, -2, -1, 1, 2, 3])  # bins that show the noise under a line
_IMITATORS = set(GROUPS["all"]) - {"FM"}
_KEYED = "a steady envelope whose frequency is keyed or swept: FSK at another rate, or a chirp"
_WEAK = "a steady envelope, too weak to tell FM from FSK: check the symbol rate, or add sensors"
_NOISE = "noise through a limiter or in the ADC's last bit, or a signal far wider than its rate"
_RIPPLE = "the envelope ripples more than the noise explains: check the symbol rate"


class Fm(Family):
    names = ("FM",)

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        return signal.steadiness.exceeds(linear.scores[linear.best])

    def explain(self, signal: FusedSignal) -> Explanation | None:
        steadiness = signal.steadiness
        if steadiness.score < _STEADY or signal.sps == 1:
            return None
        values, rate = signal.inside(signal.band(_ROOM * steadiness.half_width))
        values = values[2:-2].astype(np.complex128)
        size, floor = np.abs(values) + 1e-12, floor_of(values)
        power = float(size.mean()) ** 2
        steps = values[1:] * values[:-1].conj()
        center = float(np.angle(steps.sum()))
        turns = np.angle(steps * np.exp(-1j * center))
        center, turns = center + float(turns.mean()), turns - turns.mean()
        is_straight = _swing(turns) < _LEAST_SWING
        drift = math.sqrt(12) * np.std(moving_mean(turns, len(turns) // 8 | 1)) * rate / math.tau
        coherent = _coherent_tone(signal)
        if is_straight and drift < _LEAST_SWEEP and not coherent:
            return None
        # The density of a sample is that of its size and phase, over its size.
        ripple = innovation(size - size.mean(), floor / 2, _ORDER)
        cycles, tone = _strongest_tone(turns)
        jitter = min(innovation(rest, floor / 2 / power, _ORDER) for rest in (turns, turns - tone))
        is_erratic = jitter > _MOST_JITTER and not coherent
        is_empty = jitter > _UNPREDICTED * power_of(turns) and steadiness.snr > _THRESHOLD / 2
        fills_band = steadiness.half_width >= signal.sps / 3  # noise does, even if resampled
        if is_erratic and fills_band and (is_empty or steadiness.snr > _THRESHOLD):
            limited = {"FM": _LIMITED * signal.num_symbols}
            snr = 0.0 if steadiness.snr > _THRESHOLD else _MAYBE_CHIPS
            return Explanation(limited, snr, np.zeros(signal.num_symbols), objection=_NOISE)
        evidence = math.log(innovation(values, floor, _ORDER) / (2 * math.sqrt(ripple * jitter)))
        evidence = len(turns) * (evidence - float(np.log(size).mean())) - 7 * PARAMETER_COST

        # Noise adds as much to the phase as to the size, and differencing tilts it.
        tilt = 4 * np.sin(np.pi * np.fft.rfftfreq(len(turns), 1.0)) ** 2
        noise = power_of(size - moving_mean(size, 33)) / power
        message = without_noise(_without_clicks(turns), len(turns) * noise * tilt) * rate / math.tau
        times = (np.arange(signal.num_symbols) - signal.start) * rate - 2.5
        objection = _RIPPLE if _ripples(signal, 2 * noise * power / rate, power) else None
        is_tone = power_of(tone) > _PURE * power_of(message) * (math.tau / rate) ** 2
        is_sweep = is_tone and (cycles * len(turns) < 2 or _is_triangle(turns, cycles))
        is_sweep |= is_straight and drift >= _LEAST_SWEEP
        if is_sweep or (not is_tone and (is_digital(message) or is_stepped(turns, noise))):
            objection = objection or _KEYED
        if steadiness.snr < _THRESHOLD or is_erratic:
            evidence, objection = max(evidence, steadiness.score / 2), _WEAK
        if coherent and not is_sweep:
            evidence, is_tone, objection = max(evidence, coherent.evidence), True, None
            cycles, places = coherent.frequency / rate, np.arange(len(message)) + 2.5
            message = (coherent.amplitude * rotation(cycles * places)).real
        # Symbols can trace a tone, but send one only at half their rate, as a preamble.
        is_preamble = abs(cycles * rate - 0.5) < 0.02
        replaces = dict.fromkeys(_IMITATORS if is_tone and not is_preamble else (), 0.0)
        if objection == _WEAK:
            replaces = dict.fromkeys(DEFAULT_CANDIDATES, _WEAK_SHARE)
        return Explanation(
            scores={"FM": evidence},
            snr=rate / (2 * noise + 1e-9),
            combined=np.interp(times, np.arange(len(message)), message),
            parameters={"deviation": math.sqrt(2 * power_of(message))},
            objection=objection,
            is_nameless=objection == _WEAK,
            replaces=replaces,
            cfo=center * rate / math.tau,
        )


def _strongest_tone(turns: Array) -> tuple[float, Array]:
    """In cycles per sample, and fitted. A short predictor would miss how steady it is."""
    power = np.abs(fft.rfft(np.cumsum(turns) * np.hanning(len(turns)), 8 * len(turns)))
    power *= np.arange(len(power)) ** 0.5  # between the phase's noise and its drift
    peak = int(power.argmax())
    cycles = (peak + vertex(power, peak)) / (8 * len(turns))
    wave = rotation(cycles * np.arange(len(turns)))
    # Tapered, as the noise of the turns cancels in a sum but for its ends.
    taper = np.hanning(len(turns))
    return cycles, 2 * (np.vdot(wave, turns * taper) / taper.sum() * wave).real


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
    return bool(abs(third) ** 2 - abs(third - expected) ** 2 > TWIN_ODDS * power_of(beside))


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
