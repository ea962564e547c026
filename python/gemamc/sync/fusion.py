"""Aligns and adds the sensors with no hypothesis about the modulation.

Each sensor is tuned and delayed onto the clearest one by their cross-ambiguity. The weights are
the principal eigenvector of their covariance over each one's noise: maximal-ratio combining.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..dsp.ambiguity import cross_ambiguity
from ..dsp.lines import moving_mean, rotation
from ..dsp.peaks import vertex
from ..kernels.jit import Array
from ..settings import Settings

_PARTS = 64  # of the band, in which the spectrum is averaged
_AGREEMENT = 6.0  # nats beyond the search: one stranger in 400 is let in, with a small weight
_PHASE_SNR = 100.0  # of the average from which two radios' phases are followed
_ABOVE_NOISE = 6.0  # three times that which noise gives the leading eigenvalue
_FINE = 4  # lags per sample in the last search


class Fusion(NamedTuple):
    """The sum, on the first member's time and carrier, and each member's place against that."""

    samples: Array
    members: Array
    gains: Array
    """Complex amplitudes of the signal, on each row's scale."""
    shares: Array
    """Of the combined SNR."""
    delays: Array
    """Symbols."""
    cfos: Array
    """Cycles per symbol."""


class _Link(NamedTuple):
    row: int
    lag: float = 0.0
    offset: float = 0.0
    """Cycles per sample."""
    height: float = math.inf


def fuse(rows: Array, noise: Array | None, settings: Settings) -> Fusion:
    """Fuse complex (sensors, samples) `rows` of unit power, whose `noise` may be known."""
    count, length = rows.shape
    if count == 1:
        return Fusion(rows[0], np.zeros(1, int), np.ones(1), np.ones(1), np.zeros(1), np.zeros(1))
    reach = min(settings.max_lag + 0.5, length / settings.sps / 2) * settings.sps
    spectra = fft.fft(rows, fft.next_fast_len(length + math.ceil(reach)))
    weighted, floors = _weighted(spectra, length)
    floors = floors if noise is None else noise
    links = _largest_group(weighted, np.argsort(floors).tolist(), reach, settings)
    members = np.array([link.row for link in links])
    aligned, clean = (
        np.array([_moved(of, link, length) for link in links]) for of in (spectra, weighted)
    )
    for row, link in enumerate(links[1:], 1):
        parts = link.height / _PHASE_SNR
        if settings.max_cfo and parts > 2:
            span = max(int(length / parts), round(32 * settings.sps)) | 1
            wander = moving_mean(clean[row] * clean[0].conj(), span)
            aligned[row] *= np.exp(-1j * np.angle(wander * wander.sum().conjugate()))
    scales = np.sqrt(floors[members])
    white = aligned / scales[:, None].astype(np.float32)
    covariance = white @ white.conj().T / length
    values, vectors = np.linalg.eigh(covariance)
    # Noise alone raises it by 2 sqrt(L / n). A carrier that faint still shows in its own band.
    if values[-1] / values.mean() < 1 + _ABOVE_NOISE * math.sqrt(len(links) / length):
        vectors = np.linalg.eigh(clean @ clean.conj().T)[1]
    weights = vectors[:, -1] * np.exp(-1j * np.angle(vectors[0, -1]))
    size = math.sqrt(np.vdot(weights, covariance @ weights).real)
    return Fusion(
        (weights.conj() @ white / size).astype(np.complex64),
        members,
        weights * scales * size,
        np.abs(weights) ** 2,
        np.array([link.lag for link in links]) / settings.sps,
        np.array([link.offset for link in links]) * settings.sps,
    )


def _weighted(spectra: Array, length: int) -> tuple[Array, Array]:
    """The spectra with little left where there is only noise; and the noise per sample."""
    power = (spectra.real**2 + spectra.imag**2) / length
    width = max(9, spectra.shape[1] // _PARTS)
    level = np.abs(ndimage.uniform_filter1d(power, width, mode="wrap")) + 1e-12
    # A receiver's stopband is no measure of the noise under the signal, hence the limit.
    floors = np.maximum(np.percentile(level[:, :: width // 2], 25, axis=1), 1e-3)
    # Less the level's own scatter, or the noise of the whole band would drown a faint carrier.
    snr = np.maximum(level / floors[:, None] - 1 - 1.5 / math.sqrt(width), 0.03)
    snr = np.where(power > 8 * level, power / floors[:, None], snr)  # a carrier
    return (spectra * np.sqrt(snr / (1 + snr) / level)).astype(np.complex64), floors


def _largest_group(
    weighted: Array, order: list[int], reach: float, settings: Settings
) -> list[_Link]:
    """The most sensors that agree with one of them; between equal groups, the clearer."""
    # Only the band that holds the signal is searched.
    power = (np.abs(weighted) ** 2).sum(axis=0)
    bins = np.abs(fft.fftfreq(len(power), 1 / len(power)))
    half = min(int(2.2 * np.sqrt(power**2 @ bins**2 / (power @ power))), len(power) // 2)
    half = max(half, min(int(len(power) * 0.75 / settings.sps), len(power) // 2))
    kept = fft.ifftshift(np.arange(-half, half))
    narrow, ratio = fft.ifft(weighted[:, kept]), len(power) / (2 * half)
    best: list[_Link] = []
    while len(order) > len(best):
        first, limit = order[0], 2 * settings.max_cfo / settings.sps * ratio
        found = (_link(row, narrow[row], narrow[first], reach / ratio, limit) for row in order[1:])
        group = [_Link(first)] + [
            link._replace(lag=link.lag * ratio, offset=link.offset / ratio)
            for link in found
            if link
        ]
        best = max(best, group, key=len)
        order = [row for row in order if all(link.row != row for link in group)]
    return best


def _link(row: int, values: Array, first: Array, reach: float, limit: float) -> _Link | None:
    """How `values` lie against `first`, within `reach` samples and `limit` cycles per sample."""
    count, most = len(values), math.ceil(reach)
    shifted = np.lib.stride_tricks.sliding_window_view(np.pad(values, most), count)
    step = max(1, min(int(0.25 / (limit + 1e-9)), count // 16))
    products = (shifted * first.conj())[:, : count // step * step]
    sizes, spacing = cross_ambiguity(
        products.reshape(len(shifted), -1, step).sum(axis=2), limit * step
    )
    lag, column = np.unravel_index(sizes.argmax(), sizes.shape)
    powers = np.abs(fft.fft(np.array([values, first]))) ** 2
    smooth = ndimage.uniform_filter1d(powers, max(9, count // _PARTS), mode="wrap")
    chance = float(np.mean(np.abs(values * first) ** 2)) * count
    chance *= float(np.mean(smooth[0] * smooth[1]) / (smooth[0].mean() * smooth[1].mean() + 1e-30))
    height = float(sizes[lag, column]) ** 2 / (chance + 1e-30)
    if height < math.log(sizes.size) + _AGREEMENT:
        return None
    offset = (int(column) - sizes.shape[1] // 2 + vertex(sizes[lag], int(column))) * spacing / step
    offset = offset if limit else 0.0
    cross = fft.fft(values * rotation(-offset * np.arange(count))) * fft.fft(first).conj()
    lags = lag - most + np.arange(-_FINE, _FINE + 1) / _FINE
    fine = np.abs(rotation(np.outer(lags, fft.fftfreq(count))) @ cross)
    peak = int(fine.argmax())
    return _Link(row, lags[peak] + vertex(fine, peak) / _FINE, offset, height)


def _moved(spectra: Array, link: _Link, length: int) -> Array:
    """The link's row on the first member's time and carrier."""
    early = fft.ifft(spectra[link.row] * rotation(link.lag * fft.fftfreq(spectra.shape[1])))
    return np.asarray(early[:length] * rotation(-link.offset * np.arange(length)))
