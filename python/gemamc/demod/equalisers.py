"""One filter per sensor that undoes the echoes of a waveform which is not linear in its symbols.

Welch's cross-spectrum against what was sent gives the channel H. The filter is
(1 + S H*) / (1 + S |H|^2), with S the signal's spectrum over the noise's. It inverts the channel
where the signal is strong, and elsewhere leaves the noise white, as the trellis expects it.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..kernels.jit import Array
from .loops import CELL

_SEGMENT = 2 * CELL  # symbols
_SPREAD = 4  # symbols to each side in which echoes are sought
_REACH = 8  # symbols to each side in a filter
_NOTICEABLE = 0.15  # of the noise; echoes below it cost less than a filter's own errors
_CHANCE = 3.0  # times the echoes that noise alone would show
_KEPT = 0.7  # of the earlier estimates' weight, at each new one
_MOVED = 4.0  # times the chance difference between estimates, which shows a changing channel


class Equalisers:
    """Averages the sensors' channels over the blocks, at `width` samples per symbol.

    Attributes:
        taps: Shape (sensors, odd), to be correlated with the samples; one tap without echoes.
        is_changing: Whether the latest estimate contradicted the earlier ones.
    """

    def __init__(self, num_sensors: int, width: int) -> None:
        size, self._reach = _SEGMENT * width, _REACH * width
        self.taps, self.is_changing = np.ones((num_sensors, 1), complex), False
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32) ** 2
        self._window /= np.linalg.norm(self._window)
        lags = np.abs(fft.fftfreq(size, 1 / _SEGMENT))
        self._near = np.clip(1 + _SPREAD - lags, 0, 1)
        self._channels = np.ones((num_sensors, size), complex)
        self._precisions, self._width = np.zeros((num_sensors, size)), width

    def forget(self, row: int) -> None:
        self._precisions[row], self._channels[row] = 0, 1
        self.taps[row] = np.eye(self.taps.shape[1])[self.taps.shape[1] // 2]

    def distrust(self) -> None:
        """Let the next estimate replace the earlier ones."""
        self._precisions[:] = 0

    def learn(self, values: Array, sent: Array, snrs: Array) -> Array:
        """Returns the factor by which the new filters change each sensor's gain.

        Args:
            values: (cells, sensors, samples), times the conjugate gain over the noise.
            sent: (cells, samples), of unit size.
            snrs: (cells, sensors).
        """
        ours = self._spectra(sent[:, None])
        power, errors = np.abs(ours) ** 2, self._spectra(values - snrs[..., None] * sent[:, None])
        weights = (snrs[1:] + snrs[:-1])[..., None] / (2 * self._width)
        precisions = (weights * power).sum(axis=0)
        spectrum = precisions / len(ours)
        echoes = (errors * ours.conj()).sum(axis=0) / self._width / (precisions + 1)
        old = _KEPT * self._precisions
        surprise = (
            np.abs(1 + echoes - self._channels) ** 2 * precisions * old / (precisions + old + 1)
        )
        has_moved = surprise.mean(axis=1) > _MOVED
        old[has_moved] = 0
        self._precisions = old + precisions
        self._channels += (1 + echoes - self._channels) * precisions / (self._precisions + 1e-9)
        channels = fft.fft(fft.ifft(self._channels) * self._near)
        total = spectrum.sum(axis=1, keepdims=True) + 1e-9
        direct = (spectrum * channels).sum(axis=1, keepdims=True) / total
        harm = self._width * np.mean(spectrum * np.abs(channels - direct) ** 2, axis=1)
        by_chance = (
            self._width * np.mean(spectrum / (self._precisions + 1), axis=1) * self._near.mean()
        )
        has_echoes = harm > _NOTICEABLE + _CHANCE * by_chance
        self.is_changing = bool((has_moved & has_echoes).any())
        if not has_echoes.any():
            self.taps = np.ones((len(harm), 1), complex)
            return np.ones(len(harm))
        sizes = np.sqrt((spectrum * np.abs(channels) ** 2).sum(axis=1, keepdims=True) / total)
        sizes[~has_echoes], channels[~has_echoes] = 1, 1
        channels, self._channels = channels / sizes, self._channels / sizes
        filters = (1 + spectrum * channels.conj()) / (1 + spectrum * np.abs(channels) ** 2)
        filters /= ((spectrum * filters * channels).sum(axis=1, keepdims=True) + 1e-9) / total
        self.taps = fft.ifft(filters).take(np.arange(self._reach, -self._reach - 1, -1), axis=1)
        return np.asarray(sizes[:, 0])

    def _spectra(self, cells: Array) -> Array:
        return np.asarray(fft.fft(np.concatenate([cells[:-1], cells[1:]], axis=2) * self._window))
