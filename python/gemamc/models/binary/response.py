"""The response of transmitter and channel together, measured against known symbols."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ...dsp.lines import moving_mean, rotation
from ...kernels.jit import Array
from ..baseband import Timing
from ..evidence import power_of

REACH = 12  # symbols to each side
_PHASE_SYMBOLS = 65  # over which the carrier is averaged
_NEIGHBOUR = 4.0  # times the noise
_BIAS = 0.03  # of the response, towards the filter that read the symbols, if all were in doubt


class Response(NamedTuple):
    """`samples` are the symbols through `taps`, and `tones`. Time is in symbols."""

    samples: Array
    """(N, W) about each symbol, on a steady carrier."""
    taps: Array
    """(2 `REACH`, W), from `REACH` symbols before to as many after."""
    doubt: float
    """The variance of each tap."""
    tones: Array
    """(N, W), such as a DC offset or an unkeyed carrier."""

    @property
    def times(self) -> Array:
        """Of the flattened `taps`."""
        return Timing(-REACH).grid(*self.taps.shape).ravel()

    def spectrum(self, frequencies: Array) -> Array:
        return np.asarray(rotation(-np.outer(frequencies, self.times)) @ self.taps.ravel())


def measure_response(samples: Array, expected: Array, tones: list[float]) -> Response:
    """Least squares against the `expected` symbols, of unit size, and `tones` of unknown size."""
    inner = slice(REACH, -REACH)
    terms = np.hstack([delayed(expected), rotation(np.outer(np.arange(len(samples)), tones))])
    gram = terms[inner].conj().T @ terms[inner]
    np.fill_diagonal(gram, len(terms[inner]) * 1.001)
    inverse = np.linalg.inv(gram) @ terms[inner].conj().T
    along = (samples * (terms @ (inverse @ samples[inner])).conj()).sum(axis=1)
    samples = samples * np.exp(-1j * np.angle(moving_mean(along, _PHASE_SYMBOLS)))[:, None]
    fit = inverse @ samples[inner]
    taps, sizes = np.split(fit, [2 * REACH])
    rest = (samples - terms @ fit)[inner].ravel()
    pieces = rest[: len(rest) // taps.size * taps.size].reshape(-1, taps.size)
    errors = np.mean(np.abs(fft.fft(pieces)) ** 2, axis=0) / (len(samples) - 4 * REACH)
    # Under a neighbour there is only the error of the fit.
    errors, lines = ndimage.median_filter(errors, 3, mode="wrap"), fft.fft(taps.ravel())
    lines[(errors > _NEIGHBOUR * np.median(errors)) & (np.abs(lines) ** 2 < 8 * errors)] = 0
    taps, power = fft.ifft(lines).reshape(taps.shape), np.abs(lines) ** 2 + 1e-30
    doubt = float(power @ errors / power.sum()) / taps.size
    doubt += _BIAS * max(0.0, 1 - power_of(expected)) * power_of(taps)
    return Response(samples, taps, doubt, terms[:, 2 * REACH :] @ sizes)


def delayed(values: Array) -> Array:
    """Rows of values[n + `REACH`], ..., values[n - `REACH` + 1]."""
    return sliding_window_view(np.pad(values, (REACH - 1, REACH)), 2 * REACH)[:, ::-1]
