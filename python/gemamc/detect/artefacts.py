"""What a receiver adds: mains hum, images, and the harmonics of clipping."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .box import Box
from .spectrogram import Range, Spectrogram

_MAINS = (50.0, 60.0)  # Hz
_HIGHEST_HUM = 2000.0  # Hz
_DRIFT = 0.002  # of the mains frequency
_ORDERS = (-3, 5, -7, 9, -11, 13, -15, 17, -19)  # clipping I and Q gives 1 / order² of the power
_WEAKER = 5.0  # times, at least, than the signal
_LEAST_BINS = 64  # any two spectra look alike over a few
_COHERENT = 0.25  # the share of a band's power above the noise that the distortion explains


def is_hum(box: Box, spectrogram: Spectrogram) -> bool:
    """Whether most of its power lies at multiples of the mains frequency, as is more below it."""
    rate, row = spectrogram.sample_rate, spectrogram.samples[0]
    highest = max(-box.band.low, box.band.high) * rate
    if highest > _HIGHEST_HUM or box.time.likeness(spectrogram.time) < 0.5:
        return False
    resolution = rate / len(row)
    bins = np.arange(-_HIGHEST_HUM // resolution, _HIGHEST_HUM // resolution, dtype=int)
    bins = bins[np.abs(bins) < len(row) / 2]
    powers, hertz = np.abs(spectrogram.transform[bins]) ** 2, np.abs(bins) * resolution
    is_inside = np.abs(bins / len(row) - box.band.middle) <= box.band.width / 2
    for mains in (mains for mains in _MAINS if mains > 6 * resolution):
        orders = np.round(hertz / mains)
        on_comb = powers * (np.abs(hertz - orders * mains) < 1.5 * resolution + _DRIFT * hertz)
        own, lowest = on_comb[is_inside].sum(), on_comb[orders <= 3].sum()
        if own > 0.75 * powers[is_inside].sum() * box.snr / (1 + box.snr) and 2 * lowest > own:
            return True
    return False


def is_distortion(box: Box, boxes: list[Box], spectrogram: Spectrogram) -> bool:
    """Whether it is an image or a harmonic of a stronger signal, perhaps aliased.

    `boxes` has the strongest first.
    """
    sources = [
        other
        for other in boxes
        if other.power > _WEAKER * box.power
        and box.time.share_in(other.time) > 0.5
        and not other.band.holds(box.band.middle)
    ]
    suspects = [(-1, source) for source in sources]  # unequal I and Q add some of the conjugate
    if sources and 2 * sources[0].power > sum(source.power for source in sources):
        suspects += [(k, sources[0]) for k in _ORDERS if k * k * box.power < 2 * sources[0].power]
    for order, source in () if spectrogram.is_real else suspects:
        if box.is_carrier and source.is_carrier:  # any two lines are coherent, but they lie exactly
            line = Range(source.center, source.center).widened(source.lobes[0].top.width / 8)
            if is_harmonic(box.center, line, order):
                return True
        elif is_harmonic(box.band.middle, source.band, order) and _is_coherent(
            box, order, spectrogram
        ):
            return True
    return False


def is_harmonic(center: float, source: Range, order: int) -> bool:
    """By its place alone."""
    return abs((order * source.middle - center + 0.5) % 1 - 0.5) < abs(order) * source.width / 2


def _is_coherent(box: Box, order: int, spectrogram: Spectrogram) -> bool:
    """Whether, within the box, some sensor's samples x follow |x| exp(j order arg x)."""
    time = box.time.central(np.clip(256 / box.band.width, 1 << 12, 1 << 15))
    rows = spectrogram.samples[:, int(time.low) : int(time.high)]
    rows = rows * np.hanning(rows.shape[1]).astype(np.float32)
    size = fft.next_fast_len(rows.shape[1])
    reach = max(int(box.band.width * size / 2), _LEAST_BINS // 2)
    bins = round(box.band.middle * size) + np.arange(-reach, reach + 1)
    here, there = (
        fft.fft(one, size).take(bins, axis=1, mode="wrap").astype(complex)
        for one in (rows, np.abs(rows) * np.exp(1j * order * np.angle(rows)))
    )
    powers = np.sum(np.abs(here) ** 2, axis=1) * np.sum(np.abs(there) ** 2, axis=1)
    coherence = np.max(np.abs(np.sum(here * there.conj(), axis=1)) ** 2 / (powers + 1e-300))
    return bool(coherence > _COHERENT * box.power / (box.power + box.noise * len(bins) / size))
