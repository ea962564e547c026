"""Settles a recording's symbol rate, centre and roll-off from a few bounded excerpts."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..blind import EstimationError, SignalParameters, estimate_parameters
from ..blind.estimate import rough_offset
from ..blind.spectrum import wrapped
from ..recordings.source import Samples
from .span import Progress, Span

DEFAULT_ROLLOFF = 0.3

# Samples of all sensors together. Only a narrow or a faint signal needs the larger excerpts.
_EXCERPTS = (1 << 16, 1 << 18, 1 << 20, 1 << 22)
_LEAST_EXCERPT = 1 << 14  # samples a sensor
_ENOUGH_SYMBOLS = 1500
_MOST_SYMBOLS = 8000  # with the rate known, more would not bring out a signal fit to classify
_BLOCK, _FRAME = 8192, 128  # samples over which a spectrum is averaged, and its bins
_TOO_ROUGH = 0.12  # symbol rates; a bump's middle is not known better
_CLOCK_TOLERANCE = 0.005  # the error in the symbol rate that the classifier follows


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
    is_found: bool = False
    """A signal with this symbol clock was seen."""
    instead: SignalParameters | None = None
    """If not, another signal that was: the given rate or centre may be a mistake."""


def survey(span: Span, given: Given, may_refine: bool, progress: Progress) -> Survey:
    """Raises EstimationError if the symbol rate is neither given nor found."""
    if given.center is not None and not span.recording.is_complex:
        given = given._replace(center=abs(given.center))
    at_baseband = given.center == 0 and not span.recording.is_complex
    if given.symbol_rate == span.sample_rate or at_baseband and given.symbol_rate:
        return _assumed(span, given, _excerpt(span, 0, _LEAST_EXCERPT), given.center or 0.0)
    place = _busiest(span, given, progress)
    first_excerpt = _excerpt(span, place, _LEAST_EXCERPT)
    if None not in given and not may_refine:
        return _assumed(span, given, first_excerpt, given.center or 0.0)
    try:
        signal, excerpt = _estimate(span, given, place, progress)
    except EstimationError:
        if given.symbol_rate is None:
            raise
        assumed = _assumed(span, given, first_excerpt, _rough_center(span, given, place))
        return assumed._replace(instead=_other_signal(span, assumed.signal, place))
    if given.center is None and place > excerpt.shape[1] / 2:
        signal = signal._replace(center=_center_at_start(span, signal))
    if given.center is not None and not may_refine:
        signal = signal._replace(center=given.center)
    if not span.recording.is_complex:
        signal = signal._replace(center=abs(signal.center))
    rate, center, rolloff = (
        "estimated" if said is None else "given" if said == found else "refined"
        for said, found in zip(given, signal, strict=True)
    )
    return Survey(signal, (rate, center, rolloff), excerpt, is_found=True)


def _estimate(
    span: Span, given: Given, place: int, progress: Progress
) -> tuple[SignalParameters, Samples]:
    """Try ever longer excerpts, until one holds enough of the signal."""
    found, failure = None, EstimationError()
    lengths = list(_excerpt_lengths(span, given.symbol_rate))
    for step, length in enumerate(lengths):
        progress("estimating", step / len(lengths))
        excerpt = _excerpt(span, place, length)
        try:
            signal = estimate_parameters(excerpt, span.sample_rate, **given._asdict())
        except EstimationError as error:
            failure = error
            continue
        found = signal, excerpt
        if length * signal.symbol_rate / span.sample_rate >= _ENOUGH_SYMBOLS:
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


def _busiest(span: Span, given: Given, progress: Progress) -> int:
    """Where some frequency rises furthest above its usual level: in a burst, if there are any.

    The total power would miss a narrow burst, and one that a receiver's AGC has levelled.
    """
    if span.length <= _LEAST_EXCERPT:
        return 0
    shape = (span.recording.num_sensors, _FRAME)
    peaks, places, totals, blocks = np.zeros(shape), np.zeros(shape, int), np.zeros(shape), 0
    for start in range(0, span.length, _BLOCK):
        middle = min(start, span.length - _BLOCK) + _BLOCK // 2
        levels = _levels(_excerpt(span, middle, _BLOCK))
        places[levels > peaks] = middle
        peaks, totals, blocks = np.maximum(peaks, levels), totals + levels, blocks + 1
        progress("surveying", start / span.length)
    usual = totals / blocks
    rise = (peaks - usual) / (usual.mean(axis=1, keepdims=True) + 1e-300)
    if given.center is not None:
        distance = np.abs(wrapped(fft.fftfreq(_FRAME) - given.center / span.sample_rate))
        rise[:, distance > (given.symbol_rate or 0) / span.sample_rate / 2 + 1 / _FRAME] = -1
    return int(places.flat[np.argmax(rise)])


def _levels(block: Samples) -> NDArray[np.float64]:
    """Each sensor's spectrum, without DC and without the loudest frame, which may be a click."""
    with np.errstate(all="ignore"):
        frames = (block - block.mean(axis=1, keepdims=True)).reshape(len(block), -1, _FRAME)
        sizes = np.abs(fft.fft(frames)).astype(np.float64) ** 2
        return np.nan_to_num(sizes.sum(axis=1) - sizes.max(axis=1), posinf=0)


def _center_at_start(span: Span, signal: SignalParameters) -> float:
    """Doppler may have carried the signal far; it has to be picked up where it begins."""
    length = round(_ENOUGH_SYMBOLS * span.sample_rate / signal.symbol_rate)
    excerpt = _excerpt(span, 0, min(length, _EXCERPTS[2]))
    for near in (signal.center, None):
        with contextlib.suppress(EstimationError):
            known = {**signal._asdict(), "center": near}
            return estimate_parameters(excerpt, span.sample_rate, **known).center
    return signal.center


def _other_signal(span: Span, assumed: SignalParameters, place: int) -> SignalParameters | None:
    """What a blind look finds, if the classifier could not reach it from `assumed`."""
    length = max(_LEAST_EXCERPT, _EXCERPTS[1] // span.recording.num_sensors)
    try:
        found = estimate_parameters(_excerpt(span, place, length), span.sample_rate)
    except EstimationError:
        return None
    same_rate = math.isclose(found.symbol_rate, assumed.symbol_rate, rel_tol=_CLOCK_TOLERANCE)
    same_place = abs(found.center - assumed.center) < assumed.symbol_rate / 2
    return None if same_rate and same_place else found


def _rough_center(span: Span, given: Given, place: int) -> float:
    """The best guess for a signal whose clock does not show."""
    assert given.symbol_rate
    rate, is_audio = span.sample_rate, not span.recording.is_complex
    if is_audio and given.center is not None:
        return given.center  # a receiver's audio filter makes a bump of any noise
    length = min(max(_excerpt_lengths(span, given.symbol_rate)), _EXCERPTS[2])
    near = None if given.center is None else given.center / rate
    bump = rough_offset(_excerpt(span, place, length), rate / given.symbol_rate, near)
    if is_audio:
        return abs(bump) * rate if bump else min(1.25 * given.symbol_rate, rate / 4)
    expected = given.center or 0.0
    distance = 0.0 if bump is None else abs(bump * rate - expected) / given.symbol_rate
    if bump is None or distance < _TOO_ROUGH or near is not None and distance > 0.5:
        return expected
    return bump * rate


def _assumed(span: Span, given: Given, excerpt: Samples, center: float) -> Survey:
    """The given values, with defaults for what cannot be estimated."""
    assert given.symbol_rate
    rolloff = DEFAULT_ROLLOFF if given.rolloff is None else given.rolloff
    origins = (
        "given",
        "given" if center == given.center else "assumed",
        "assumed" if given.rolloff is None else "given",
    )
    return Survey(SignalParameters(given.symbol_rate, center, rolloff), origins, excerpt)
