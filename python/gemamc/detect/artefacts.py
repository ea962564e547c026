"""What a receiver adds: mains hum, images, and the harmonics of clipping."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .box import Box
from .lobes import Lobe
from .spectrogram import Spectrogram

_MAINS = (50.0, 60.0)  # Hz
_DRIFT = 0.002  # of the mains frequency
_ORDERS = (-1, -3, 5, -7, 9)  # unequal I and Q give the first, and clipping them gives the rest
_WEAKER = 5.0  # times; the hardest clipping gives a third harmonic of 1/9
_COHERENT = 0.25  # the share of a band's power above the noise that the distortion explains


def without_hum(lobes: list[Lobe], sample_rate: float, size: int) -> list[Lobe]:
    """Less the lines at multiples of the mains frequency, if one of the first three is there.

    A line that is stronger than those is a signal. `size` is that of the lobes' spectrum.
    """
    hertz = np.array([abs(lobe.center) * sample_rate for lobe in lobes])
    powers = np.array([lobe.carrier for lobe in lobes])
    is_hum, resolution = np.zeros(len(lobes), bool), sample_rate / size
    for mains in (mains for mains in _MAINS if mains > 3 * resolution):
        orders = np.maximum(np.round(hertz / mains), 1)
        is_harmonic = np.abs(hertz - orders * mains) < resolution / 2 + _DRIFT * hertz
        most = powers[is_harmonic & (orders <= 3)].max(initial=0)
        is_hum |= is_harmonic & (powers > 0) & (powers <= most)
    return [lobe for lobe, is_dropped in zip(lobes, is_hum, strict=True) if not is_dropped]


def is_distortion(box: Box, boxes: list[Box], spectrogram: Spectrogram) -> bool:
    """Whether it is an image or a harmonic of a stronger signal, perhaps aliased."""
    sources = [
        other
        for other in boxes
        if other.power > _WEAKER * box.power
        and box.time.share_in(other.time) > 0.5
        and not other.band.holds(box.band.middle)
    ]
    return not spectrogram.is_real and any(
        _coherence(box, order, spectrogram) > _COHERENT * box.snr / (1 + box.snr)
        for order in _ORDERS
        if any(
            abs((order * other.band.middle - box.band.middle + 0.5) % 1 - 0.5)
            < abs(order) * other.band.width / 2
            for other in (sources if order == -1 else sources[:1])
        )
    )


def _coherence(box: Box, order: int, spectrogram: Spectrogram) -> float:
    """Within the box, of the samples x with |x| exp(j order arg x), in the best sensor."""
    time = box.time.central(max(1 << 14, 256 / box.band.width))
    rows = spectrogram.samples[:, int(time.low) : int(time.high)]
    rows = rows * np.hanning(rows.shape[1]).astype(np.float32)
    size = fft.next_fast_len(rows.shape[1])
    bins = np.arange(int(np.floor(box.band.low * size)), int(np.ceil(box.band.high * size)) + 1)
    here, there = (
        fft.fft(one, size).take(bins, axis=1, mode="wrap").astype(complex)
        for one in (rows, np.abs(rows) * np.exp(1j * order * np.angle(rows)))
    )
    powers = np.sum(np.abs(here) ** 2, axis=1) * np.sum(np.abs(there) ** 2, axis=1)
    return float(np.max(np.abs(np.sum(here * there.conj(), axis=1)) ** 2 / (powers + 1e-300)))
