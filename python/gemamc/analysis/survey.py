"""Settles a recording's symbol rate, centre and roll-off from a few bounded excerpts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..blind import EstimationError, SignalParameters, estimate_parameters
from ..blind.estimate import rough_offset
from ..recordings.source import Samples
from .span import Progress, Span

DEFAULT_ROLLOFF = 0.3

# Samples of all sensors together. Only a narrow or a faint signal needs the larger excerpts.
_EXCERPTS = (1 << 16, 1 << 18, 1 << 20, 1 << 22)
_LEAST_EXCERPT = 1 << 14  # samples a sensor
_ENOUGH_SYMBOLS = 1500
_MOST_SYMBOLS = 8000  # with the rate known, more would not bring out a signal fit to classify
_BLOCK = 2048  # samples over which loudness is measured
_NEARLY_AS_LOUD = 0.5
_TOO_ROUGH = 0.12  # symbol rates; a bump's middle is not known better


class Given(NamedTuple):
    """What the user said; None is to be estimated."""

    symbol_rate: float | None
    center: float | None
    rolloff: float | None


class Survey(NamedTuple):
    signal: SignalParameters
    origins: tuple[str, str, str]
    """For each of `signal`: "given", "estimated", "refined" or "assumed"."""
    excerpt: Samples
    """Some of the recording where the signal is."""


def survey(span: Span, given: Given, may_refine: bool, progress: Progress) -> Survey:
    """Raises EstimationError if the symbol rate is neither given nor found."""
    if given.center is not None and not span.recording.is_complex:
        given = given._replace(center=abs(given.center))
    at_baseband = given.center == 0 and not span.recording.is_complex
    if given.symbol_rate == span.sample_rate or at_baseband and given.symbol_rate:
        return _assumed(span, given, _excerpt(span, 0, _LEAST_EXCERPT), given.center or 0.0)
    places = _places(span, progress)
    first_excerpt = _excerpt(span, places[0], _LEAST_EXCERPT)
    if None not in given and not may_refine:
        return _assumed(span, given, first_excerpt, given.center or 0.0)
    try:
        signal, excerpt = _estimate(span, given, places, progress)
    except EstimationError:
        if given.symbol_rate is None:
            raise
        return _assumed(span, given, first_excerpt, _rough_center(span, given, places[-1]))
    if given.center is not None and not may_refine:
        signal = signal._replace(center=given.center)
    rate, center, rolloff = (
        "estimated" if said is None else "given" if said == found else "refined"
        for said, found in zip(given, signal, strict=True)
    )
    return Survey(signal, (rate, center, rolloff), excerpt)


def _estimate(
    span: Span, given: Given, places: list[int], progress: Progress
) -> tuple[SignalParameters, Samples]:
    """Try ever longer excerpts, until one holds enough of the signal."""
    found, failure = None, EstimationError()
    lengths = list(_excerpt_lengths(span, given.symbol_rate))
    for step, length in enumerate(lengths):
        progress("estimating", step / len(lengths))
        for place in places if length < span.length and step < 2 else places[-1:]:
            excerpt = _excerpt(span, place, length)
            try:
                signal = estimate_parameters(excerpt, span.sample_rate, **given._asdict())
            except EstimationError as error:
                failure = error
                continue
            found = signal, excerpt
            if length * signal.symbol_rate / span.sample_rate >= _ENOUGH_SYMBOLS:
                return found
            break
    if found is None:
        raise failure
    return found


def _excerpt_lengths(span: Span, symbol_rate: float | None) -> Iterator[int]:
    longest = span.length
    if symbol_rate:
        longest = min(longest, math.ceil(_MOST_SYMBOLS * span.sample_rate / symbol_rate))
    previous = 0
    for total in _EXCERPTS:
        length = min(longest, max(_LEAST_EXCERPT, total // span.recording.num_sensors))
        if length > previous:
            yield length
        previous = length


def _excerpt(span: Span, middle: int, length: int) -> Samples:
    length = min(length, span.length)
    start = min(max(0, middle - length // 2), span.length - length)
    return np.concatenate(list(span.chunks(start, start + length)), axis=1)


def _places(span: Span, progress: Progress) -> list[int]:
    """Where to look, the loudest place last. The start comes first if it is nearly as loud, as
    a signal with Doppler has to be picked up where it begins."""
    if span.length <= _LEAST_EXCERPT:
        return [0]
    sensors = span.recording.num_sensors
    peaks, positions, totals = np.zeros(sensors), np.zeros(sensors, int), np.zeros(sensors)
    opening, done = None, 0
    for chunk in span.chunks(0, span.length):
        # Magnitudes, not powers, so that a click does not outweigh a burst.
        sizes = np.abs(
            chunk - chunk.mean(axis=1, keepdims=True) if _is_tame(chunk) else _tamed(chunk)
        )
        starts = np.arange(0, chunk.shape[1], _BLOCK)
        blocks = np.add.reduceat(sizes, starts, axis=1, dtype=np.float64)
        opening = blocks[:, 0] if opening is None else opening
        louder = blocks.max(axis=1) > peaks
        positions[louder] = done + starts[blocks.argmax(axis=1)][louder] + _BLOCK // 2
        peaks, totals = np.maximum(peaks, blocks.max(axis=1)), totals + blocks.sum(axis=1)
        done += chunk.shape[1]
        progress("surveying", done / span.length)
    assert opening is not None
    burstiest = int(np.argmax(peaks / (totals + 1e-300)))
    steady = opening[burstiest] ** 2 > _NEARLY_AS_LOUD * peaks[burstiest] ** 2
    return [0] * bool(steady) + [int(positions[burstiest])]


def _is_tame(chunk: Samples) -> bool:
    return bool(np.abs(chunk.view(np.float32)).max() < 1e30)


def _tamed(chunk: Samples) -> Samples:
    parts = chunk.view(np.float32)
    return np.where(np.abs(parts) < 1e30, parts, np.float32(0)).view(np.complex64)


def _rough_center(span: Span, given: Given, place: int) -> float:
    assert given.symbol_rate
    expected, rate = given.center or 0.0, span.sample_rate
    length = min(max(_excerpt_lengths(span, given.symbol_rate)), _EXCERPTS[2])
    near = None if given.center is None else given.center / rate
    bump = rough_offset(_excerpt(span, place, length), rate / given.symbol_rate, near)
    if bump is None or abs(bump * rate - expected) < _TOO_ROUGH * given.symbol_rate:
        return expected
    return bump * rate


def _assumed(span: Span, given: Given, excerpt: Samples, center: float) -> Survey:
    """The given values, with defaults for what cannot be estimated."""
    assert given.symbol_rate
    rolloff = DEFAULT_ROLLOFF if given.rolloff is None else given.rolloff
    origins = (
        "given",
        "given" if center == given.center else "estimated" if center else "assumed",
        "assumed" if given.rolloff is None else "given",
    )
    return Survey(SignalParameters(given.symbol_rate, center, rolloff), origins, excerpt)
