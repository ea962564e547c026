"""MSK against its linear twin. It is pi/2-BPSK whose pulses overlap, where PSK's are orthogonal."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...constellations import DEFAULT_CANDIDATES
from ...dsp.lines import moving_mean
from ...kernels.jit import Array
from ..evidence import power_of
from ..family import TWIN_ODDS, TWIN_SHARE, Explanation
from .model import KeyingFit, waveform

TWIN = "pi/2-BPSK"
_OVERLAP = 0.33  # between one of MSK's pulses and the next; GMSK's have more
_FILTERS = 0.05  # by which a radio's own filters change that
_PULSE_REACH = 3  # symbols
_SIDEBAND = 0.19  # cycles per symbol off centre; BPSK's one sideband is such a signal, at 0.25
_ONE_SIDEBAND = "BPSK of which echoes leave one sideband, or MSK off centre: check the centre"
_BEHIND = 16.0  # nats
_ECHOES = "MSK or pi/2-BPSK: echoes or noise hide the pulse's shape, which alone tells them apart"


def tell_from_twin(
    explanation: Explanation, fitted: KeyingFit, samples: Array, max_cfo: float
) -> None:
    """Leave the `explanation` of `samples` as MSK, or turn it into the twin's, or object."""
    width, keying = samples.shape[1], fitted.keying
    points = np.exp(0.5j * np.pi * np.cumsum(keying.levels(fitted.numbers)))[:-1]
    model = waveform(keying._replace(spacing=0.5, blur=0.0, ringing=0.0), fitted.numbers, width)
    carrier = moving_mean((samples * model.conj()).sum(axis=1), 17)
    odds = _odds_of_overlap(samples * np.exp(-1j * np.angle(carrier))[:, None], points)
    # An equaliser can make any of these from either.
    explanation.replaces |= dict.fromkeys(
        {*DEFAULT_CANDIDATES, "pi/4-DQPSK"} - {"BPSK"}, TWIN_SHARE
    )
    if abs(keying.cfo) > max(max_cfo, _SIDEBAND):
        explanation.objection = _ONE_SIDEBAND
    if odds > -TWIN_ODDS:
        explanation.replaces[TWIN] = TWIN_SHARE
        if odds < TWIN_ODDS and not explanation.objection:
            explanation.objection, explanation.is_nameless = _ECHOES, True
        return
    evidence = explanation.evidence
    explanation.scores = {name: score - _BEHIND for name, score in explanation.scores.items()}
    explanation.scores[TWIN] = evidence
    sums = samples[:-1, width // 2 :].sum(axis=1) + samples[1:, : width // 2].sum(axis=1)
    rest = np.append(sums, sums[-1] * points[-1] / points[-2]) * points[1:].conj()
    signs = np.rint((points[1:] / points[0] * 1j ** -(np.arange(len(rest)) % 4 + 1)).real)
    explanation.symbols, explanation.combined = signs, signs * rest / moving_mean(rest, 33)
    explanation.parameters, explanation.also = {}, ()
    explanation.delay += 0.5


def _odds_of_overlap(samples: Array, points: Array) -> float:
    """Nats for overlapping pulses over orthogonal ones, from the pulse that fits best.

    Echoes change the overlap by about as much as they skew the pulse in time.
    """
    terms = sliding_window_view(np.pad(points, _PULSE_REACH - 1), 2 * _PULSE_REACH)
    normal = terms.conj().T @ terms + 0.01 * len(terms) * np.eye(2 * _PULSE_REACH)
    pulse = np.linalg.solve(normal, terms.conj().T @ samples)
    energy = float(np.vdot(pulse, pulse).real) + 1e-30
    overlap = float(np.vdot(pulse[1:], pulse[:-1]).real) / energy
    lines = np.fft.fft(pulse[::-1].ravel(), 2 * pulse.size)
    lopsided = power_of(np.abs(lines[1:]) - np.abs(lines[:0:-1])) / (4 * energy)
    # A pulse that is symmetric in time is its own matched filter.
    matched = np.fft.ifft(np.fft.fftshift(lines * lines), 16 * pulse.size)
    skew = (1 - 8 * float(np.abs(matched).max()) / energy) / 2
    noise = power_of(samples - terms @ pulse) / (energy * len(terms))
    echoes = max(skew / 2 + lopsided / 8 - pulse.size * noise / 3, 0.0)  # less what noise gives
    return _OVERLAP * (overlap - _OVERLAP / 2) / (_FILTERS**2 + echoes + noise)
