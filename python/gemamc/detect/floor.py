"""The noise floor: what is left of the spectrum in quiet moments, without its lobes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .spectrogram import SIZES, Powers, Range, Spectrogram
from .statistics import chance_factor, independent, parts_of, runs, typical

MOST_GAIN = 10.0  # by which an AGC may move the floor
_STEADY_GAIN = 1.3
_AGC_BLOCKS = 5
_WIDEST_LOBE = 0.4  # of the passband; anything wider is taken for the floor at first
_BLOCK = 16  # frames
_QUARTILE = -0.674  # deviations
_SILENT = 1e-4  # of the median power: a squelch or a dropout, which says nothing of the noise
_DYNAMIC_RANGE = 1e-8  # below the strongest bin lie only rounding and leakage
_WITHOUT_NOISE = 1e-5  # the floor for a simulation that has none, and shows every sidelobe
_NARROWEST_AUDIO = 1500.0  # Hz; a receiver's audio passband is wider
_NARROWEST_CHANNEL = 0.04  # of the band, that a filter is taken to leave of I/Q
_FLAT, _STANDING = 1.4, 4.0  # times a passband's level: its ripple, and a signal on it
_STOPBAND = 0.01  # of the passband's level
_PLATEAU = 2.5  # times the level on either side


class Floor:
    """Follows slopes, domes and filter edges, in the spectrogram's unit of power.

    Attributes:
        passband: All the band, or what a filter leaves of it.
        plateau: A part too wide to tell from the floor, which may be a signal or a passband.
        beside_plateau: The level on its higher side.
        bursty: Bands whose signals only look steady in the mean. Set before `steady` is used.
    """

    def __init__(self, spectrogram: Spectrogram) -> None:
        self._spectrogram = spectrogram
        size = spectrogram.size_for_time(spectrogram.time.width / 4)
        size = min(size, SIZES[3] if spectrogram.is_real else SIZES[2])
        self._frequencies = spectrogram.frequencies(size)
        self._size, self._blocks = size, _blocks(spectrogram.powers(size))
        quiet, count = _quiet_spectrum(self._blocks, min(_BLOCK, len(spectrogram.powers(size))))
        mean = self._blocks.mean(axis=0)
        peak = float(mean.max())
        quiet = np.maximum(quiet, _DYNAMIC_RANGE * peak)
        self.passband = spectrogram.band
        if spectrogram.is_real:
            audio = _NARROWEST_AUDIO / spectrogram.sample_rate * size
            broad = _opened(quiet, min(audio, len(quiet) / 2), "reflect")
            loud = runs(broad >= _STOPBAND * broad.max())
            # Past a passband that begins near 0 Hz, a poor resampler may have left an image.
            last = loud[0 if loud[0, 0] < audio / 3 else -1, 1] - 1
            if last < 0.9 * len(quiet):
                self.passband = spectrogram.band_of(size, 0.5, last + 1)
                quiet[last:] = np.maximum(quiet[last:], _STOPBAND * broad.max())
        elif not spectrogram.band.middle and (shelf := _channel_filter(quiet, mean)):
            self.passband = spectrogram.band_of(size, *shelf)
        if np.median(quiet[spectrogram.bins(size, self.passband)]) < 2 * _DYNAMIC_RANGE * peak:
            quiet = np.maximum(quiet, _WITHOUT_NOISE * peak)
        self._level = _without_signals(
            quiet, count, self.passband.width * size, spectrogram.faintest
        )
        self.plateau, self.beside_plateau = self._plateau(size)
        self._level = np.maximum(self._level, _WITHOUT_NOISE * self._level.max())
        self._resampled: dict[int, Powers] = {}
        self.bursty: list[Range] = []
        self._steady: dict[int, Powers] = {}

    def at(self, size: int) -> Powers:
        """For each bin of that resolution. A coarse bin beside a cliff takes the higher side."""
        if size not in self._resampled:
            reach = 2 * round(2 * len(self._level) / self._spectrogram.band.width / size) + 1
            level = ndimage.maximum_filter1d(self._level, max(3, reach))
            wanted = self._spectrogram.frequencies(size)
            self._resampled[size] = np.interp(wanted, self._frequencies, level)
        return self._resampled[size]

    def steady(self, size: int) -> Powers:
        """The floor with the signals that are on for most of the stretch."""
        if size not in self._steady:
            spectrogram, floor = self._spectrogram, self.at(size)
            level = typical(parts_of(spectrogram.powers(size)), len(spectrogram.samples))
            is_raised = ndimage.uniform_filter1d(level, 5) > (1 + spectrogram.faintest) * floor
            for band in self.bursty:
                is_raised[spectrogram.bins(size, band.widened(2 / size))] = False
            self._steady[size] = np.where(is_raised, np.maximum(level, floor), floor)
        return self._steady[size]

    def gains(self) -> tuple[Powers, Powers] | None:
        """Times, and how an AGC has then scaled the whole band; None if the gain is steady."""
        inside = self._blocks[:, self._spectrogram.bins(self._size, self.passband)]
        if len(inside) < _AGC_BLOCKS or inside.shape[1] < 32:
            return None
        parts = inside[:, : inside.shape[1] // 32 * 32].reshape(len(inside), 32, -1).mean(axis=2)
        gains = np.median(parts / (np.median(parts, axis=0) + 1e-30), axis=1)
        # A larger or briefer change is a wide burst, or a squelch.
        gains[(gains > MOST_GAIN) | (gains < 1 / MOST_GAIN)] = 1
        gains = ndimage.median_filter(gains, _AGC_BLOCKS, mode="reflect")
        times = (np.arange(len(gains)) + 0.5) * _BLOCK * self._size / 2
        return (times, gains) if gains.max() > _STEADY_GAIN * gains.min() else None

    def within(self, band: Range) -> float:
        places = np.linspace(band.low, band.high, 9)
        return float(np.interp(places, self._frequencies, self._level).mean())

    def _plateau(self, size: int) -> tuple[Range | None, float]:
        level = self._level
        top = int(level.argmax())
        beside = float(max(level[: top + 1].min(), level[top:].min()))
        if level[top] < _PLATEAU * beside:
            return None, beside
        inside = np.flatnonzero(level - beside > max(level[top] / 100, beside / 2))
        return self._spectrogram.band_of(size, inside[0], inside[-1] + 1), beside


def _blocks(powers: Powers) -> Powers:
    block = min(_BLOCK, len(powers))
    whole = powers[: len(powers) // block * block]
    return np.asarray(whole.reshape(-1, block, powers.shape[1]).mean(axis=1))


def _quiet_spectrum(blocks: Powers, block: int) -> tuple[Powers, float]:
    """Each bin's lower quartile over time, and how many independent values it is worth."""
    totals = np.median(blocks[:, :: max(1, blocks.shape[1] // 64)], axis=1)
    blocks = blocks[totals >= _SILENT * np.median(totals[totals > 0] if totals.any() else 0)]
    count = independent(block, 1)
    if len(blocks) < 8:
        return blocks.mean(axis=0, dtype=np.float64), count * len(blocks)
    quartile = np.sort(blocks, axis=0)[len(blocks) // 4].astype(np.float64)
    return quartile / chance_factor(count, _QUARTILE), count * len(blocks) / 2


def _opened(level: Powers, width: float, mode: str = "edge") -> Powers:
    """Without the lobes that are narrower than `width` bins. Slopes and cliffs stay."""
    size = 2 * round(width / 2) + 1
    padded = np.pad(level, size, mode)  # type: ignore[call-overload]
    return np.asarray(ndimage.grey_opening(padded, size)[size:-size])


def _channel_filter(quiet: Powers, mean: Powers) -> tuple[int, int] | None:
    """The first bin and the end of a passband about 0 Hz, so narrow that it looks like a signal.

    It is a flat shelf with nothing beside it. A signal's own peaks would lie evenly on it.
    """
    broad = _opened(quiet, _NARROWEST_CHANNEL * len(quiet))
    shelf = broad[len(quiet) // 2]
    first, last = np.flatnonzero(broad >= _STOPBAND * shelf)[[0, -1]].tolist()
    inside = slice(first, last + 1)
    if last - first > 2 * _WIDEST_LOBE * len(quiet) or mean.max() > mean[inside].max():
        return None
    is_flat = np.mean(np.abs(np.log(quiet[inside] / shelf)) < np.log(_FLAT)) > 1 / 3
    opposite = ndimage.maximum_filter1d(mean[inside][::-1], 5 + (last - first) // 32)
    is_uneven = np.any(mean[inside] > _STANDING * np.maximum(opposite, shelf))
    return (first, last + 1) if is_flat and is_uneven else None


def _without_signals(quiet: Powers, count: float, passband: float, faintest: float) -> Powers:
    smoothing = 2 * round(min(300 / count, passband / 32)) + 1  # to about 0.3 dB
    smooth = ndimage.median_filter(quiet, smoothing, mode="nearest")  # which keeps a filter's edge
    lower = _opened(smooth, _WIDEST_LOBE * passband)
    # The lower envelope runs beneath ripples and domes, so the bins near it have the last word.
    is_noise = ~ndimage.maximum_filter1d(smooth > (1 + faintest) * lower, smoothing + 2)
    if not is_noise.any():
        return lower
    ratios = (quiet / lower)[is_noise]
    lift = ndimage.median_filter(ratios, 2 * round(passband / 32) + 1, mode="reflect")
    return np.asarray(lower * np.interp(np.arange(len(quiet)), np.flatnonzero(is_noise), lift))
