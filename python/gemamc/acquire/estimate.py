"""Blind estimation of PSK and QAM: find a bump, its clock line, then its slopes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..dsp.peaks import vertex
from . import slopes
from .clock import clock_without_edges, find_clock
from .spectrum import (
    EstimationError,
    Floats,
    Samples,
    cut_band,
    find_bands,
    prepared,
    tapered,
    wrapped,
)

_ZOOM = 4
_CONVINCING = 100.0  # evidence beyond which a closer look at the loudest part gains nothing
_MOST_PIECES = 8
_WORKING_SPS = 3.3  # holds both slopes of the widest pulse, at the edge of the slopes' reach
_ROLLOFFS = (0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.25, 0.3, 0.35, 0.42, 0.5, 0.6, 0.72, 0.85, 1.0)
# Most links use 0.2 to 0.5; this log prior decides only where the signal is too weak to.
_ROLLOFF_PRIOR = -0.5 * (np.log(np.array(_ROLLOFFS) / 0.35) / 0.7) ** 2
_SLOPES_ALONE = slopes.SIGNIFICANT + 2  # the search over roll-offs gives noise more chances
_SLOPES_AFTER_CLOCK = slopes.SIGNIFICANT - 3
_CUT_ROLLOFF = 0.1  # the equaliser makes up the rest
_CLOSE_ENOUGH = 0.025  # symbol rates; a centre as near as this to the expected one is that one


class SignalParameters(NamedTuple):
    """A signal's parameters. The first two are in the unit of the sample rate."""

    symbol_rate: float
    center: float
    rolloff: float


class _Guess(NamedTuple):
    center: float
    rate: float
    evidence: float = 0.0
    power: float = 0.0


class _Finding(NamedTuple):
    evidence: float
    parameters: SignalParameters  # in cycles per sample


def estimate_linear(
    rows: Samples, rate: float | None, near: float | None, rolloff: float | None
) -> SignalParameters:
    """The PSK or QAM signal in `prepared` rows, in cycles per sample.

    It is the one at `near`; else one of the given `rate` at 0 Hz; else the strongest that has a
    symbol clock.
    """
    findings = []
    for excerpt in _loudest_parts(rows, rate):
        findings += _examine(excerpt, rate, near, rolloff)
        if findings and findings[-1].evidence > _CONVINCING:
            break
    if not findings:
        where = "" if near is None else " near the given centre"
        clock = "a symbol clock" if rate is None else "the given symbol rate"
        raise EstimationError(f"no signal with {clock} stands out of the noise{where}")
    # A shorter excerpt gives a coarser rate, so it has to be clearly the better one.
    enough = 0.6 * max(finding.evidence for finding in findings)
    found = next(finding.parameters for finding in findings if finding.evidence >= enough)
    is_expected = abs(found.center - (near or 0)) < _CLOSE_ENOUGH * found.symbol_rate
    return found._replace(center=near or 0.0) if is_expected else found


def estimate_without_edges(rows: Samples, near: float | None) -> SignalParameters | None:
    """A guess at PSK or QAM whose slopes a filter has cut off, as on a telephone line."""
    spectra = fft.fft(tapered(rows[:1]), fft.next_fast_len(rows.shape[1]))
    for band in find_bands(rows, None, near)[:1]:
        if rate := clock_without_edges(spectra, band):
            return SignalParameters(rate, band.center, _CUT_ROLLOFF)
    return None


def rough_offset(samples: Samples, sps: float, near: float | None) -> float | None:
    """Where a bump about a symbol rate wide lies, in cycles per sample: the best guess at the
    centre of a signal that is too weak for `estimate_parameters`, or is no PSK or QAM."""
    try:
        bands = find_bands(prepared(samples)[0], 1 / sps, near)
    except EstimationError:
        return None
    return next((band.center for band in bands if 0.6 < band.width * sps < 1.8), None)


def _loudest_parts(rows: Samples, rate: float | None) -> Iterator[Samples]:
    """All the samples, then ever shorter loudest stretches, in which a lone burst stands out."""
    yield rows
    least = 1024 if rate is None else 200 / rate
    energy = np.cumsum(np.abs(rows) ** 2, axis=1, dtype=np.float64)
    length = rows.shape[1] // _ZOOM
    while length >= least:
        # Each sensor's own stretch: they may have started at different times.
        starts = np.argmax(energy[:, length:] - energy[:, :-length], axis=1)
        yield np.array([row[at : at + length] for row, at in zip(rows, starts, strict=True)])
        length //= _ZOOM


def _examine(
    excerpt: Samples, rate: float | None, near: float | None, rolloff: float | None
) -> list[_Finding]:
    """The first signal whose slopes bear out its symbol rate, if there is one."""
    spectra = fft.fft(tapered(excerpt), fft.next_fast_len(excerpt.shape[1]))
    found: list[_Finding] = []
    accepted = None
    for guess in _clocked(excerpt, spectra, near) if rate is None else _bumps(excerpt, rate, near):
        if accepted and not _is_rival(guess, accepted):
            continue
        needed = _SLOPES_AFTER_CLOCK if rate is None else _SLOPES_ALONE
        measured = _locate(spectra, guess.center, guess.rate, rolloff, needed)
        if measured is None:
            continue
        if near is None or abs(wrapped(measured.parameters.center - near)) < 0.75 * guess.rate:
            if rate is not None:
                return [measured]
            accepted, found = guess, [measured._replace(evidence=guess.evidence)]
    return found


def _locate(
    spectra: Samples, center: float, rate: float, rolloff: float | None, needed: float
) -> _Finding | None:
    """The signal whose slopes show near `center`. One at the edge of reach gets a second look."""
    for _ in range(3):
        cut, center, cut_rate = cut_band(spectra, center, _WORKING_SPS * rate)
        measured = _measure_slopes(fft.ifft(cut), cut_rate / rate, rolloff, needed)
        if measured is None:
            return None
        offset, found_rolloff, score = measured
        center = wrapped(center + offset * rate)
        if abs(offset) < slopes.REACH / 2:
            return _Finding(score, SignalParameters(rate, center, found_rolloff))
    return None


def _is_rival(guess: _Guess, accepted: _Guess) -> bool:
    """Is this a better reading of the same signal? Clipping adds sidelobes and harmonics, which
    make a wider bump with lines of its own; most of the power stays in the true one."""
    if abs(wrapped(guess.center - accepted.center)) > accepted.rate:
        return False
    if guess.rate < 0.8 * accepted.rate and guess.power > 0.4 * accepted.power:
        return guess.evidence > min(0.3 * accepted.evidence, _CONVINCING / 4)
    return guess.evidence > 1.3 * accepted.evidence and guess.rate < 1.2 * accepted.rate


def _clocked(excerpt: Samples, spectra: Samples, near: float | None) -> Iterator[_Guess]:
    """The bumps that have a clock line, strongest first."""
    for band in find_bands(excerpt, None, near):
        if line := find_clock(spectra, band):
            yield _Guess(band.center, line.symbol_rate, line.evidence, band.power)


def _bumps(excerpt: Samples, rate: float, near: float | None) -> Iterator[_Guess]:
    """Where a signal of a known rate may be, likeliest first."""
    tried = [near or 0.0]  # people tune to the signal that they want
    yield _Guess(tried[0], rate)
    for band in find_bands(excerpt, rate, near):
        if all(abs(wrapped(band.center - other)) > rate * slopes.REACH / 2 for other in tried):
            tried.append(band.center)
            yield _Guess(band.center, rate)


def _measure_slopes(
    rows: Samples, sps: float, rolloff: float | None, needed: float
) -> tuple[float, float, float] | None:
    """The offset in symbol rates, the roll-off and the score; None if no slopes show."""
    rolloffs = _ROLLOFFS if rolloff is None else (rolloff,)
    scores = _piece_scores(rows, sps, slopes.PIECE_SYMBOLS, rolloffs)
    # Long pieces are the last resort of a weak signal or a small roll-off.
    if scores.max() < 2 * slopes.SIGNIFICANT and rows.shape[1] > 1.5 * slopes.PIECE_SYMBOLS * sps:
        longer = _piece_scores(rows, sps, 8 * slopes.PIECE_SYMBOLS, rolloffs)
        scores = max(scores, longer, key=np.max)
    # Each piece has its own centre, so that Doppler does not pass for a wider roll-off.
    clear = scores.max(axis=(2, 3)) > needed + math.log(scores[..., 0, 0].size)
    if not clear.any():
        return None
    by_rolloff = scores[clear].max(axis=2).sum(axis=0)
    best = int(np.argmax(by_rolloff + (_ROLLOFF_PRIOR if rolloff is None else 0)))
    centers = [
        slopes.middle([slopes.peak(sensor) for sensor in piece[heard, best]])
        for piece, heard in zip(scores, clear, strict=True)
        if heard.any()
    ]
    found = _rolloff_between(by_rolloff, best) if rolloff is None else rolloff
    return float(np.median(centers)), found, float(by_rolloff[best])


def _piece_scores(rows: Samples, sps: float, symbols: int, rolloffs: tuple[float, ...]) -> Floats:
    """Shape (pieces, sensors, roll-offs, centres)."""
    pieces = _pieces(rows, sps, symbols)
    return np.array([slopes.slope_scores(piece, sps, rolloffs) for piece in pieces])


def _pieces(rows: Samples, sps: float, symbols: int) -> list[Samples]:
    """Each sensor's loudest pieces of about `symbols` symbols."""
    count = max(1, round(rows.shape[1] / (symbols * sps)))
    length = rows.shape[1] // count
    pieces = rows[:, : count * length].reshape(len(rows), count, length)
    order = np.argsort(-np.sum(np.abs(pieces) ** 2, axis=2), axis=1)
    most = max(1, _MOST_PIECES * slopes.PIECE_SYMBOLS // symbols)
    return [pieces[np.arange(len(rows)), chosen] for chosen in order.T[:most]]


def _rolloff_between(scores: Floats, best: int) -> float:
    position = best + vertex(scores + _ROLLOFF_PRIOR, best)
    return round(float(np.interp(position, np.arange(len(_ROLLOFFS)), _ROLLOFFS)), 2)
