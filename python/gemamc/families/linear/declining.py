"""When the best candidate is not the answer: no signal, or one that it does not describe."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...kernels.measure import decode, envelope, phase_scatter, texture
from ..observation import Observation
from .model import KNOWN_NOISE, Fit, Model

_FLOOR_ERRORS = 8.0  # of `noise_doubt`, that a rise in power must exceed to prove a signal
_CLEAR_STRUCTURE = 6.0  # nats over Gaussian symbols
_FITTED_SENSOR = 5.0  # nats that one more sensor of noise can add to that
_RESOLVED = 3.2  # standard deviations from a point to the boundary with its neighbour
_STRONG = 0.3  # nats a symbol over Gaussian symbols
_CLIPPED = 0.05  # share of the samples at the rail, which steadies their envelope
_NOISE_ALLOWANCE = 1.15
_DISTORTION_ALLOWANCE = 0.008  # of the signal's power
_SHAPING_GAP = 0.013  # nats a symbol and a decibel by which even dense QAM beats a Gaussian,
_SHAPING_GAP_TO_DB = 15.0  # up to this SNR
_SEARCH_COST = 8.0  # nats that the unknown carrier can take from that
_MIDWAY_KURTOSIS = 1.5  # PSK's, the least of any linear modulation; a steady envelope has 1
_ENVELOPE_VARIANCE = 0.13  # of RRC-shaped PSK, at the roll-off that makes it least
_BALANCED = 0.4  # mean sine of frequency, below which the rest lies on both sides
_TWO_SIDED_VARIANCE = 0.35  # two equal tones have 0.5, and noise has 1
_MEMORY_LAGS = 3
_MOST_MEMORY = 0.3
_PREAMBLE_MEMORY = 0.9  # what alternating symbols in half of the window give
_PARTS, _SHORTEST_PART = 4, 16  # stretches of a window, and symbols in one
_SILENCE = 0.2  # of the mean power
_ALTERNATING = 0.3  # of the symbols, beyond three deviations of chance
_FEW_POINTS = 0.35  # of those that random symbols would visit
_IDLE_SHARE = 0.1  # of a point's fair share of the symbols


class Symptoms:
    """The best candidate's fit to `window`, its MAP symbols, and measures of both."""

    def __init__(self, model: Model, window: Observation, fit: Fit) -> None:
        self.fit, self.sps = fit, model.settings.sps
        self.count, self.alphabet = window.num_symbols, model.alphabets[fit.best]
        self.symbols, self.combined, self.uses = decode(fit.z, self.count, self.alphabet.points)
        across = phase_scatter(self.symbols, self.combined, self.alphabet.spacing**2 / 2)
        self.blur = max(fit.noise, 2 * across)
        """The noise, or more if the symbols smear along their rings."""
        self.resolved = self.alphabet.spacing / 2 > _RESOLVED * math.sqrt(self.blur / 2)
        parts = max(1, min(_PARTS, self.count // _SHORTEST_PART))
        memory, self.impropriety, self.quietest = texture(self.combined, _MEMORY_LAGS, parts)
        self.memory = max(0.0, memory - 3 * _MEMORY_LAGS / self.count)
        """The squared correlations with the symbols before, beyond chance."""
        strongest = fit.channel.members[0]
        self.envelope = envelope(window.samples[strongest], window.length)
        self.clipped = window.railed[strongest] > _CLIPPED

    def is_convincing(self) -> bool:
        """Points that stand well apart, or a strong pattern that only the measured noise blurs."""
        fit = self.fit
        explained = fit.noise_doubt < KNOWN_NOISE and self.blur < _NOISE_ALLOWANCE * fit.most_noise
        strong = fit.structure > _STRONG * self.count and self.memory < _PREAMBLE_MEMORY
        return self.resolved or (explained and strong)


def is_present(fit: Fit) -> bool:
    chance = _FITTED_SENSOR * (len(fit.channel.members) - 1)
    return fit.heard or fit.structure > _CLEAR_STRUCTURE + chance


def misfit(symptoms: Symptoms) -> str | None:
    """Why the best candidate does not describe the signal, if it does not."""
    tests = _ALWAYS if symptoms.is_convincing() else {**_ALWAYS, **_WHEN_IN_DOUBT}
    return next((reason for test, reason in tests.items() if test(symptoms)), None)


def _no_transitions(symptoms: Symptoms) -> bool:
    """PSK and QAM dip between symbols. A tone, FM and narrow FSK do not."""
    fit = symptoms.fit
    if fit.midway_kurtosis is None or symptoms.alphabet.turn:
        return False
    least = 2 - (2 - _MIDWAY_KURTOSIS) / (1 + min(fit.noise, fit.most_noise)) ** 2
    # Clear points earn more room: unscrambled data has long runs of one symbol.
    margin = max(0.25 if symptoms.resolved else 0.15, 2.5 / math.sqrt(symptoms.count))
    return fit.midway_kurtosis < least - margin * (least / _MIDWAY_KURTOSIS) ** 2


def _idle_points(symptoms: Symptoms) -> bool:
    """Half the points or more unused: a smaller constellation that happens to lie on this one."""
    count, size = symptoms.count, symptoms.alphabet.size
    uses = sorted(symptoms.uses.tolist())
    if size - uses.count(0) < _FEW_POINTS * size * -math.expm1(-count / size):
        return True
    # With few symbols to a point, chance alone leaves many points nearly idle.
    fair_share = count / 2 * (1 - size / count) ** 3
    return count >= 2 * size + 12 and sum(uses[: size // 2]) <= _IDLE_SHARE * fair_share


def _alternating(symptoms: Symptoms) -> bool:
    """Even symbols on one half of the points, and odd ones on the other."""
    symmetry, points = symptoms.alphabet.symmetry, symptoms.symbols
    if symmetry not in (4, 8):
        return False
    powers = points * points
    powers = powers * powers if symmetry == 8 else powers
    swing = abs(powers[::2].sum() - powers[1::2].sum())
    return bool(swing > _ALTERNATING * symptoms.count + 3 * math.sqrt(symptoms.count))


def _gaussian(symptoms: Symptoms) -> bool:
    """No better than Gaussian symbols, though the SNR would show it: OFDM, or noise."""
    fit = symptoms.fit
    # Gaussian symbols with memory would have fitted better still.
    structure = fit.structure - symptoms.count * symptoms.memory
    if fit.noise_doubt > KNOWN_NOISE:
        return structure < _CLEAR_STRUCTURE
    if math.log1p(fit.snr) < _FLOOR_ERRORS * fit.noise_doubt:
        return structure < 1  # so faint a signal may be no more than a bump in the noise floor
    snr_db = min(_SHAPING_GAP_TO_DB, max(0.0, -10 * math.log10(fit.most_noise + 1e-30)))
    expected = _SHAPING_GAP * snr_db * symptoms.count
    return structure < min(_CLEAR_STRUCTURE, 0.6 * expected - _SEARCH_COST)


def _gaussian_on_a_line(symptoms: Symptoms) -> bool:
    """Real-valued noise or AM: far likelier as Gaussian symbols along one axis than as BPSK."""
    ratio = -symptoms.count / 2 * math.log(max(1 - symptoms.impropriety, 1e-6))
    # The line needs the same carrier as the points do, so neither is charged for it.
    points = symptoms.fit.structure + symptoms.fit.search_cost
    # Clear points stay: BPSK recorded as real numbers lies on a line too.
    return not symptoms.resolved and points < ratio - _CLEAR_STRUCTURE


def _interrupted(symptoms: Symptoms) -> bool:
    """A burst that starts or ends inside the window; its silence would pass for an inner ring."""
    return symptoms.quietest < _SILENCE


def _excess_scatter(symptoms: Symptoms) -> bool:
    """More blur than the noise explains: the points are elsewhere."""
    allowance = _NOISE_ALLOWANCE + 4 / math.sqrt(symptoms.count)
    return symptoms.blur > allowance * symptoms.fit.most_noise + _DISTORTION_ALLOWANCE


def _predictable(symptoms: Symptoms) -> bool:
    """Symbols that follow from those before: a waveform narrower than the symbol rate."""
    return symptoms.memory > _MOST_MEMORY


def _constant_envelope(symptoms: Symptoms) -> bool:
    """The unfiltered envelope is steadier than the fitted signal allows: wide FM or FSK.

    The rest of the band, if independent of the signal, can only add to the envelope's variance.
    """
    if symptoms.sps == 1 or symptoms.clipped:
        return False
    power, variance, spin = symptoms.envelope
    share = min(1.0, abs(symptoms.fit.channel.gains[0]) ** 2 / symptoms.sps / power)
    rest = 1 - share
    least = _ENVELOPE_VARIANCE * share**2 + 2 * share * rest
    if abs(spin) < _BALANCED * rest:
        least += _TWO_SIDED_VARIANCE * rest**2
    return bool(variance < least * (1 - 2.5 / math.sqrt(symptoms.count)))


_Test = Callable[[Symptoms], bool]
_ALWAYS: dict[_Test, str] = {
    _alternating: "even and odd symbols use different points: add pi/4-DQPSK, pi/2-BPSK and MSK",
    _no_transitions: "the envelope does not dip between symbols: a tone, FM or FSK",
    _idle_points: "half of the points are unused: an idle pattern, or add smaller constellations",
    _gaussian_on_a_line: "the samples lie on a line with no clear points: AM, or real-valued noise",
}
_WHEN_IN_DOUBT: dict[_Test, str] = {
    _gaussian: "no constellation shows: check the symbol rate and centre; else OFDM, or too weak",
    _interrupted: "the signal starts or stops in the window: find bursts, or use shorter windows",
    _excess_scatter: "more scatter than the noise explains: add candidates, or check the roll-off",
    _predictable: "each symbol follows from the last: the symbol rate may be set too high",
    _constant_envelope: "the envelope is too steady for PSK or QAM: FM or FSK",
}
