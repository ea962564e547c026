"""When the best constellation is not the answer: no signal, or one that it does not describe.

It must beat five models that have no name: Gaussian symbols, the same on a line, a ring, two
signals, and a spreading code. Other families are its rivals in `contest`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from ...kernels.measure import decode, envelope
from ..evidence import innovation, power_of
from ..observation import Observation
from ..spread import is_spread
from .model import Fit, Model
from .overlap import LEAST_POINTS, overlap_evidence
from .plan import KNOWN_NOISE, MOST_IMITATED

_FLOOR_ERRORS = 8.0  # of `noise_doubt`, that a rise in power must exceed to prove a signal
_CLEAR_STRUCTURE = 6.0  # nats over Gaussian symbols
_FITTED_SENSOR = 5.0  # nats that one more sensor of noise can add to that
_RESOLVED = 3.2  # standard deviations from a point to the boundary with its neighbour
_STRONG = 0.3  # nats per symbol over Gaussian symbols
_UNMISTAKABLE = 0.7  # the same for four points, whatever blurs them; OQPSK lends them 0.45
_ROUND = 1.5  # times the fitted noise; more blur is other points, taken for outliers
_NOISE_ALLOWANCE = 1.15
_DISTORTION_ALLOWANCE = 0.008  # of the signal's power
_SHAPING_GAP = 0.013  # nats per symbol and decibel by which even dense QAM beats a Gaussian,
_SHAPING_GAP_TO_DB = 15.0  # up to this SNR
_SEARCH_COST = 8.0  # nats that the unknown carrier can take from that
_MIDWAY_KURTOSIS = 1.5  # PSK's, the least of any linear modulation; a steady envelope has 1
_ENVELOPE_VARIANCE = 0.13  # of RRC-shaped PSK, at the roll-off that makes it least
_STEADY_ERRORS = 6.0  # over the root of the samples: three deviations of the variance of noise
_RING_ALLOWANCE = 0.05  # nats per symbol, that phase noise may cost true points
_OVERLAP_ODDS = 4.0  # nats; a true candidate trails by as much once in 300 weak windows
_LONG_TAILS = 0.04  # what a tiny roll-off leaves in the edges; under it, the scatter tells instead
_CODE_LIKENESS = 0.8  # without errors; data change one step in each period of the code
_MEMORY_LAGS = 3
_MOST_MEMORY = 0.3
_LEAST_NEWS = 0.3  # of the power; a preamble in half of the window leaves 0.6
_PREAMBLE_MEMORY = 0.9  # what alternating symbols in half of the window give
_PARTS, _SHORTEST_PART = 4, 16  # stretches of a window, and symbols in one
_SILENCE = 0.2  # of the mean power
_ALTERNATING = 0.3  # of the symbols, beyond what chance gives
_LEAST_STRAYS = 3.5  # symbols; junk falls near a given point a tenth of the time
_FEW_POINTS = 0.35  # of those that random symbols would visit
_IDLE_SHARE = 0.1  # of a point's fair share of the symbols


class Texture(NamedTuple):
    """Of the soft symbols, relative to their power."""

    memory: float
    """The squared correlations with the symbols before, beyond chance."""
    impropriety: float
    quietest: float


class Symptoms:
    """The best candidate's fit to `window`, its MAP symbols, and measures of both."""

    def __init__(
        self, model: Model, window: Observation, fit: Fit, is_proven: bool = False
    ) -> None:
        self.is_proven = is_proven
        """Whether the stream's windows before have shown that these symbols are no chips."""
        self.fit, self._window, self.settings = fit, window, model.settings
        self.count, self.alphabet = window.num_symbols, model.alphabets[fit.best]
        parts = max(1, min(_PARTS, self.count // _SHORTEST_PART))
        self.symbols, self.combined, self.usage, across, texture, self.lines = decode(
            fit.z, self.count, self.alphabet.points, self.alphabet.spacing**2 / 2, _MEMORY_LAGS,
            parts,
        )  # fmt: skip
        self.texture = Texture(max(0.0, texture[0] - 3 * _MEMORY_LAGS / self.count), *texture[1:])
        self.blur = max(fit.noise, 2 * across)
        """The noise, or more if the symbols smear along their rings."""
        self.resolved = self.alphabet.spacing / 2 > _RESOLVED * math.sqrt(self.blur / 2)
        self.is_steady = self._is_steady()

    def is_convincing(self) -> bool:
        """Points that stand well apart, or a strong pattern that only the measured noise blurs."""
        fit = self.fit
        explained = fit.noise_doubt < KNOWN_NOISE and self.blur < _NOISE_ALLOWANCE * fit.most_noise
        is_plain_qpsk = self.alphabet.size == 4 and self.blur < _ROUND * fit.noise
        least = _STRONG if explained else _UNMISTAKABLE if is_plain_qpsk else math.inf
        strong = fit.structure > least * self.count
        return self.resolved or (strong and self.texture.memory < _PREAMBLE_MEMORY)

    def _is_steady(self) -> bool:
        """Whether the envelope varies less than shaped symbols in noise would make it."""
        fit, window = self.fit, self._window
        if not fit.midway_kurtosis:
            return False
        least = 2 - (2 - _MIDWAY_KURTOSIS) / (1 + min(fit.noise, fit.most_noise)) ** 2
        margin = max(0.15, 2 / math.sqrt(self.count)) * (least / _MIDWAY_KURTOSIS) ** 2
        if fit.midway_kurtosis < least - margin:
            return True
        if self.resolved:
            return False
        # Wide FSK lies mostly outside the matched filter, so the unfiltered envelope tells.
        power, variance = envelope(window.samples, fit.channel.members.item(0), window.length)
        share = min(1.0, abs(fit.channel.gains.item(0)) ** 2 / self.settings.sps / power)
        least = 1 - (1 - _ENVELOPE_VARIANCE) * share**2
        return bool(variance < least * (1 - _STEADY_ERRORS / math.sqrt(window.length)))


def is_present(fit: Fit) -> bool:
    chance = _FITTED_SENSOR * (len(fit.channel.members) - 1)
    return fit.heard or fit.structure > _CLEAR_STRUCTURE + chance


def misfit(symptoms: Symptoms) -> str | None:
    """Why the best candidate does not describe the signal, if it does not."""
    tests = _ALWAYS if symptoms.is_convincing() else {**_ALWAYS, **_WHEN_IN_DOUBT}
    for test, reason in tests.items():
        if test(symptoms):
            return reason
    return _OVERLAP if _overlapping(symptoms) else None


def _idle_points(symptoms: Symptoms) -> bool:
    """Half the points or more unused: a smaller constellation that happens to lie on this one."""
    count, size = symptoms.count, symptoms.alphabet.size
    visited, in_rarer_half = symptoms.usage
    if visited < _FEW_POINTS * size * -math.expm1(-count / size):
        return True
    # With few symbols to a point, chance alone leaves many points nearly idle.
    fair_share = count / 2 * (1 - size / count) ** 3
    least = _IDLE_SHARE * fair_share
    return count >= 2 * size + 12 and in_rarer_half <= least


def _between_points(symptoms: Symptoms) -> bool:
    """Most outliers lie midway between the points: a larger constellation, used unevenly."""
    fit, alphabet = symptoms.fit, symptoms.alphabet
    if fit.outliers < _LEAST_STRAYS or fit.noise > (alphabet.spacing / 9) ** 2:
        return False
    midway = np.array([1, 1j]) @ alphabet.points * np.exp(0.5j * alphabet.sector)
    # QAM, turned so, falls beside its own points, and their symbols are no strays.
    strays = symptoms.combined[np.abs(symptoms.combined - symptoms.symbols) > alphabet.spacing / 3]
    near = np.abs(strays[:, None] - midway) ** 2 < 5 * fit.noise
    return bool(near.any(axis=1).sum() > 0.7 * fit.outliers)


def _periodic(symptoms: Symptoms) -> bool:
    """Symbols that carry nothing: a few tones, a sweep, or no more than a preamble."""
    values = symptoms.combined
    if symptoms.texture.memory < _MOST_MEMORY:
        if not symptoms.is_steady:
            return False
        values = values[1:] * values[:-1].conj()  # a sweep's steps are a tone
    changes = values - values.mean()  # unscrambled data favours one point
    return innovation(changes, 0.0, _MEMORY_LAGS) < _LEAST_NEWS * power_of(changes)


def _alternating(symptoms: Symptoms) -> bool:
    """Most symbols lie on two or four of the points, which turn from each symbol to the next."""
    symmetry, (swing, a, b, c, d) = symptoms.alphabet.symmetry, symptoms.lines
    if symmetry not in (4, 8, 16):
        return False
    sums = (swing,) if symmetry == 4 else (a + c, b + d) if symmetry == 8 else (a, b, c, d)
    chance = (2 if symmetry == 8 else 3) * math.sqrt(symptoms.count)
    return sum(map(abs, sums)) > _ALTERNATING * symptoms.count + chance


def _gaussian(symptoms: Symptoms) -> bool:
    """No better than Gaussian symbols, though the SNR would show it: OFDM, or noise."""
    fit = symptoms.fit
    # Gaussian symbols with memory would have fitted better still.
    structure = fit.structure - symptoms.count * symptoms.texture.memory
    if fit.noise_doubt > KNOWN_NOISE:
        return structure < _CLEAR_STRUCTURE
    if math.log1p(fit.snr) < _FLOOR_ERRORS * fit.noise_doubt:
        return structure < 1  # so faint a signal may be no more than a bump in the noise floor
    snr_db = min(_SHAPING_GAP_TO_DB, max(0.0, -10 * math.log10(fit.most_noise + 1e-30)))
    expected = _SHAPING_GAP * snr_db * symptoms.count
    return structure < max(
        min(_CLEAR_STRUCTURE, 0.6 * expected - _SEARCH_COST), 0.3 * expected - _SEARCH_COST
    )


def _gaussian_on_a_line(symptoms: Symptoms) -> bool:
    """Far likelier as Gaussian symbols along one axis, with memory: DSB, PAM, or slower BPSK."""
    if symptoms.resolved:  # BPSK recorded as real numbers lies on a line too
        return False
    memory, impropriety, _ = symptoms.texture
    left = (1 - impropriety) * (1 if symptoms.is_convincing() else max(1 - memory, _LEAST_NEWS))
    ratio = -symptoms.count / 2 * math.log(max(left, 1e-6))
    # The line needs the same carrier as the points do, so neither is charged for it.
    points = symptoms.fit.structure + symptoms.fit.search_cost
    return points < ratio - _CLEAR_STRUCTURE


def _ring(symptoms: Symptoms) -> bool:
    """Likelier with one amplitude and any phase, as is whatever has a constant envelope.

    Where the envelope is steady between the symbols too, the points must prove their phases.
    """
    if symptoms.resolved or (symptoms.is_convincing() and not symptoms.is_steady):
        return False
    sizes = np.abs(symptoms.combined, dtype=np.float64)
    squares = sizes * sizes * (len(sizes) / (sizes.dot(sizes) + 1e-30))
    level = math.sqrt(min(max(2 - squares.dot(squares) / len(sizes), 0.0), 0.9999))
    if symptoms.blur < _NOISE_ALLOWANCE * symptoms.fit.most_noise < (1 - level) / 3:
        return False  # the points fit as well as the noise allows, and a ring would be far thicker
    noise, crossed = 1 - level, 2 * np.sqrt(level * squares)
    rice = np.log(i0e(crossed / noise) / noise) + (crossed - squares - level) / noise
    lead = float(rice.mean() + 1) * symptoms.count - symptoms.fit.structure
    if symptoms.is_steady:
        return lead > -_CLEAR_STRUCTURE
    needed = _RING_ALLOWANCE * symptoms.count + symptoms.fit.search_cost + _CLEAR_STRUCTURE
    return lead > needed and not symptoms.is_convincing()


def _overlapping(symptoms: Symptoms) -> bool:
    """Likelier as the sum of two simple signals than as one constellation with several rings."""
    fit = symptoms.fit
    if symptoms.alphabet.size < LEAST_POINTS or fit.structure > MOST_IMITATED * symptoms.count:
        return False
    ratio = fit.edge_noise / fit.noise * (fit.most_noise > _LONG_TAILS)
    rival = overlap_evidence(symptoms.combined, ratio, symptoms.settings.rolloff)
    return rival > fit.structure + _OVERLAP_ODDS


def _spread(symptoms: Symptoms) -> bool:
    """Chips are BPSK or QPSK, but an equaliser makes any points out of a slice of them."""
    if symptoms.is_proven:
        return False
    may_be_chips = symptoms.alphabet.size <= 4 or symptoms.fit.parameters.get("delay_spread")
    least = _CODE_LIKENESS * (1 if symptoms.resolved else (1 + symptoms.fit.noise) ** -3)
    return bool(may_be_chips) and is_spread(symptoms.symbols, least)


def _interrupted(symptoms: Symptoms) -> bool:
    """A burst that starts or ends inside the window; its silence would pass for an inner ring."""
    return symptoms.texture.quietest < _SILENCE


def _excess_scatter(symptoms: Symptoms) -> bool:
    """More blur than the noise explains: the points are elsewhere."""
    fit, allowance = symptoms.fit, _NOISE_ALLOWANCE + 4 / math.sqrt(symptoms.count)
    noise = fit.most_noise
    # Across two points' axis lies the noise within the band itself, which has no memory.
    if symptoms.alphabet.size == 2 and symptoms.texture.memory < _MOST_MEMORY:
        noise = max(noise, (1 + fit.noise) * (1 - math.sqrt(symptoms.texture.impropriety)))
    return symptoms.blur > allowance * noise + _DISTORTION_ALLOWANCE


_OVERLAP = "two signals seem to overlap: check the symbol rate, or add sensors"
_Test = Callable[[Symptoms], bool]
_ALWAYS: dict[_Test, str] = {
    _periodic: "the symbols follow a fixed pattern: tones, a sweep or an idle transmitter",
    _alternating: "even and odd symbols use different points: add pi/4-DQPSK, pi/2-BPSK and MSK",
    _idle_points: "half of the points are unused: an idle pattern, or add smaller constellations",
    _between_points: "a few symbols lie midway between the points: unscrambled data, or a preamble",
    _gaussian_on_a_line: "a line with no clear points: DSB, real noise, or too high a symbol rate",
    _ring: "one amplitude, but no clear phases: FM or FSK, or PSK with a noisy carrier",
    _spread: "the symbols are the chips of a code that repeats: spread spectrum",
}
_WHEN_IN_DOUBT: dict[_Test, str] = {
    _gaussian: "no constellation shows: check the symbol rate and centre; else OFDM, or too weak",
    _interrupted: "the signal starts or stops in the window: find bursts, or use shorter windows",
    _excess_scatter: "more scatter than the noise explains: add candidates, or check the roll-off",
}
