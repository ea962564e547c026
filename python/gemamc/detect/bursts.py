"""When a band is in use."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from .emission import Emission
from .floor import Floor
from .lobes import Spectrum
from .spectrogram import Powers, Range, Spectrogram
from .statistics import independent, runs

LONGEST_GAP = 40.0  # symbols, roughly; random bits are off for as long once in a trillion
PULSE = 64.0  # duration times bandwidth, below which a burst is too short to carry a message
_LONGEST_KEYED = 2.0  # seconds; slower modes, such as FT8, start together by the clock
_SWITCH = 16.0  # symbols, within which the parts of one signal switch
_SWITCHING = 4.5  # deviations between the threshold and the noise
_LEAST_FRAMES = 4  # a click fills three
_FADE = 16.0  # by which a burst's power falls at its ends, at least
_SURROUNDINGS = 64.0  # times as long as what was seen, on each side, that are examined


def on_times(
    spectrogram: Spectrogram,
    floor: Floor,
    band: Range,
    seen: Range,
    group: Emission | None,
    over_steady: bool,
) -> list[Range]:
    """The bursts in `band` that overlap `seen`, with the short gaps of keying closed.

    Without the `group` that lies there, what is loudest in `seen` is followed.
    """
    size = spectrogram.size_for_band(band.width, 5 if group else 3.5)
    size = min(size, spectrogram.size_for_time(seen.width)) if group else size
    if band.width * size > 4 and not (group and group.main[1:]):
        # A neighbour leaks into the outer bins, which only tones cannot spare.
        band = band.widened(-1 / size)
    if group and over_steady:
        band = _clear_of_steady(spectrogram, floor, size, band, group.density)
    bins = spectrogram.bins(size, band)
    span = seen.widened(_SURROUNDINGS * seen.width).within(spectrogram.time)
    series, origin = (
        spectrogram.series(size, band, span).astype(float),
        spectrogram.frames(size, span).start,
    )
    per_frame = independent(2, bins.stop - bins.start) / 2 * len(spectrogram.samples)
    inside = spectrogram.frames(size, seen)
    inside = slice(inside.start - origin, inside.stop - origin)
    noise = float((floor.steady(size) if over_steady else floor.at(size))[bins].mean())
    rough = _mean(series, 16 / per_frame)
    excess = group.density if group else float(rough[inside].max()) - noise
    lowest = float(np.sort(few := rough[:: len(rough) // 512 + 1])[len(few) // 10])
    if lowest < noise + excess / 4:  # it is off at times, so a long spectrum understates it
        excess = max(excess, float(np.percentile(rough[inside], 75)) - noise)
    level = noise + max(excess, spectrogram.faintest * noise)
    # A neighbour's skirt or a weaker signal may lie beneath the bursts.
    if noise < lowest < level / 10:
        noise = lowest
    threshold = max(math.sqrt(noise * level), level / _FADE if over_steady else 0)
    needed = (_SWITCHING / 3 / ((threshold / noise) ** (1 / 3) - 1)) ** 2
    smoothing = max(1.0, needed / per_frame)
    smooth = _mean(series, smoothing)
    # A line may be only the carrier of faster keying, and must not bridge all the stretch.
    gap = min(
        LONGEST_GAP / (group.keying_rate if group else band.width / 2) * 2 / size, len(series) / 4
    )
    gap = max(gap, 2 * smoothing)
    found = []
    edges = runs(smooth > threshold)
    # In pulse-width and pulse-position keying the gaps are data, and the pulses set their scale.
    lengths = np.diff(edges)[:, 0]
    pulses = lengths * (lengths * size / 2 * (2 * group.keying_rate if group else np.inf) < PULSE)
    scale = np.minimum(LONGEST_GAP * np.maximum(pulses[1:], pulses[:-1]), len(series) / 4)
    is_break = edges[1:, 0] - edges[:-1, 1] > np.maximum(gap, scale)
    for index in np.flatnonzero(is_break).tolist():
        # A fade sinks slowly, and rises slowly. A transmitter just stops.
        stop, first = edges[index, 1], edges[index + 1, 0]
        reach = int((first - stop) / 8 + smoothing)
        nearby = (smooth[max(0, stop - reach) : stop], smooth[first : first + reach])
        is_break[index] = max(part.max() for part in nearby) > (threshold + level) / 2
    for first, stop in _joined(edges, is_break):
        if first < inside.stop and stop > inside.start and _lasts(series[first:stop] - noise):
            slack = min(gap, (stop - first) / 16)
            low, high = ((origin + edge + 0.5) * size / 2 for edge in (first, stop))
            found.append(
                Range(
                    span.low if first < slack else low,
                    span.high if len(series) - stop < slack else high,
                )
            )
    return found


def is_keyed_with(
    spectrogram: Spectrogram, spectrum: Spectrum, band: Range, time: Range, rate: float
) -> bool:
    """Whether `band` is off just before and after `time`, and on just within its ends.

    `rate` is the keying rate of the signal that gave the time.
    """
    span = min(_SWITCH / min(rate, band.width), time.width / 16)
    size = spectrogram.size_for_time(4 * span)
    span = max(span, size)
    if time.width > _LONGEST_KEYED * spectrogram.sample_rate or not spectrum.lasts(band):
        return False
    level, noise = spectrogram.series(size, band, time).mean(), spectrum.noise(band)
    ends = [Range(edge, edge).widened(span / 2) for edge in time]
    inside = ends[0].shifted(span / 2), ends[1].shifted(-span / 2)
    outside = [ends[0].shifted(-span / 2 - size), ends[1].shifted(span / 2 + size)]
    outside = [part for part in outside if spectrogram.time.holds(part.middle)]
    on, off = (
        [spectrogram.series(size, band, part).mean() for part in parts]
        for parts in (inside, outside)
    )
    return bool(off) and bool(max(off) < noise + (level - noise) / 3 < min(on))


def _clear_of_steady(
    spectrogram: Spectrogram, floor: Floor, size: int, band: Range, density: float
) -> Range:
    """The most of `band` where no steady neighbour could pass for the burst."""
    bins = spectrogram.bins(size, band)
    steady = floor.steady(size)[bins]
    parts = runs(steady <= max(2 * np.median(steady), density / _FADE)) + bins.start
    return spectrogram.band_of(size, *parts[np.diff(parts).argmax()])


def _mean(series: Powers, frames: float) -> Powers:
    return np.asarray(ndimage.uniform_filter1d(series, 2 * int(frames / 2) + 1, mode="reflect"))


def _joined(edges: np.ndarray, is_break: np.ndarray) -> list[tuple[int, int]]:
    if not len(edges):
        return []
    firsts, stops = edges[np.append(True, is_break), 0], edges[np.append(is_break, True), 1]
    return list(zip(firsts.tolist(), stops.tolist(), strict=True))


def _lasts(excess: Powers) -> bool:
    """Whether the power is spread over more frames than that of a click."""
    return bool(excess.sum() ** 2 > _LEAST_FRAMES * (excess @ excess))
