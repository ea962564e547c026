"""Estimates each sensor's multipath channel, and designs the filters that undo it.

The model is y = g (h * p * u) + noise. Here y is the receive filter's output, g the gain that the
loops follow, p the filter's autocorrelation, and u what was sent: symbols at every other value, or
the waveform of FSK. The taps h come from recursive least squares, and Akaike's criterion sets their
number, so a channel without multipath costs nothing.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..kernels.jit import Array
from .loops import CELL

_GRID = 512  # frequencies on which the filters are designed
_RIDGE = 0.003  # of a tap's information; it keeps the taps from amplifying the stop band
_CHANCE = 5.0  # nats that multipath must gain beyond Akaike's criterion
_KEPT = 0.8  # of the earlier blocks' information, at each new one
_MOVED = 4.0  # times what noise alone gives a correction, which shows a changing channel


class Equaliser:
    """The channels, averaged over the blocks.

    Args:
        reach: The taps to each side in which multipath is sought.
        pulse: p, centred, of odd length.
        band: The share of the band that the noise fills, where p does not show it.
        tolerance: Of the noise: the interference that is not worth a longer filter.

    Attributes:
        responses: h, (sensors, 2 `reach` + 1).
        reaches: The taps to each side that are not zero, in each of them.
        is_changing: Whether the latest block contradicted the earlier ones.
    """

    def __init__(
        self, num_sensors: int, reach: int, pulse: Array, band: float, tolerance: float
    ) -> None:
        self._pulse, self._band, self._tolerance = pulse, band, tolerance
        # By distance from the direct path, so that one factorisation serves every length.
        self._lags = np.array(sorted(range(-reach, reach + 1), key=abs))
        self._direct = np.eye(2 * reach + 1, dtype=complex)[reach]
        self.responses = np.tile(self._direct, (num_sensors, 1))
        self.reaches, self.is_changing = np.zeros(num_sensors, int), False
        self._correlations = np.zeros((num_sensors, 4 * reach + 1), complex)  # of p * u with u
        self._products = np.zeros_like(self.responses)  # of y with u; both are over the noise
        self._noise, self._snrs = np.ones(num_sensors), np.zeros(num_sensors)

    def forget(self, row: int) -> None:
        """Take a sensor to have no multipath."""
        self.responses[row], self.reaches[row] = self._direct, 0
        self._correlations[row] = self._products[row] = 0

    def restart(self) -> None:
        """Let the next block replace the earlier ones."""
        self._correlations[:] = self._products[:] = 0

    def learn(self, values: Array, gains: Array, sent: Array) -> tuple[Array, Array]:
        """Take in a block.

        Args:
            values, gains: y and g, (sensors, n), over the noise's deviation; 0 where not in use.
            sent: u, (n,).

        Returns:
            What the earlier channels leave of `values`, and the factor by which each g changes.
        """
        count, reach, lags = len(sent), len(self._lags) // 2, self._lags
        size = fft.next_fast_len(count + len(self._pulse) + 4 * reach)
        ours = fft.fft(sent.astype(np.complex64), size)
        shaped = ours * _spectrum(self._pulse, size)
        errors = values - gains * fft.ifft(shaped * _spectrum(self.responses, size))[:, :count]
        if count < 8 * reach or not gains.any():
            return errors, np.ones(len(gains))
        # Near the ends, the values depend on symbols that are not known.
        errors[:, :reach] = errors[:, -reach:] = 0
        self._snrs = np.linalg.norm(gains[:, reach:-reach], axis=1) ** 2 / count
        noise = np.linalg.norm(errors, axis=1) ** 2 / (np.count_nonzero(errors, axis=1) + 1)
        noise = noise / self._band + 1e-30
        self._noise = noise / (self._snrs + 1e-9)
        correlation = fft.ifft(shaped * ours.conj())[np.arange(-2 * reach, 2 * reach + 1)]
        correlations = correlation * (self._snrs / noise)[:, None]
        slopes = fft.ifft(fft.fft(errors * gains.conj(), size) * ours.conj())[:, lags]
        slopes = slopes / noise[:, None]
        information, factors = self._factorised(correlations)
        surprise = np.linalg.norm(_solve(factors, slopes), axis=1) ** 2
        has_moved = surprise > _MOVED * len(lags) + self._tolerated(correlations)
        self.is_changing = bool((has_moved & self._correlations.any(axis=1)).any())
        kept = np.where(has_moved, 0, _KEPT)[:, None]
        products = slopes + np.einsum("sij,sj->si", information, self.responses[:, reach + lags])
        self._correlations = kept * self._correlations + correlations
        self._products = kept * self._products + products
        return errors, self._fit()

    def for_sum(self, snrs: Array, rotations: Array, is_real: bool) -> Array:
        """The shortest MMSE equaliser that is as good as the longest, at one tap per symbol.

        It follows each sensor's channel-matched filter, and maximal-ratio combining by `snrs`.
        In white noise no linear receiver is better. For real symbols it is widely linear.

        Args:
            rotations: The phasors that are taken from the symbols of a cell.
        """
        if not self.reaches[snrs > 0].any():
            return np.ones(1, complex)
        spectra = _spectrum(self._pulse) * np.abs(_spectrum(self.responses)) ** 2
        shares = snrs / snrs.sum()
        lags = fft.ifft([shares @ spectra, (shares**2 * self._noise) @ spectra])[:, ::2]
        lags *= np.resize(rotations, _GRID // 2).conj() / lags[0, 0]  # the loops follow the gain
        signal, noise = fft.fft(lags.real * [[1], [0.5]] if is_real else lags).real
        options = [_wiener(signal**2 + noise, signal, signal, n) for n in (0, 1, 2, 4, 8, CELL)]
        enough = (1 / options[-1][1] - 1) * (1 + 2 * self._tolerance)
        return next((taps for taps, gain in options if 1 / gain - 1 <= enough), options[-1][0])

    def for_each(self) -> Array:
        """Taps (sensors, odd) for a waveform that is not linear in its symbols.

        Each filter is (1 + S H*) / (1 + S |H|^2), with S the signal's spectrum over the noise's.
        It inverts the channel where the signal is strong, and elsewhere leaves the noise white.
        """
        reach = (len(self._lags) - 1) * bool(self.reaches.any())
        taps = np.tile(np.eye(2 * reach + 1, dtype=complex)[reach], (len(self.reaches), 1))
        for row in np.flatnonzero(self.reaches):
            correlation, channel = self._correlations[row], _spectrum(self.responses[row])
            shape = _spectrum(correlation * np.bartlett(len(correlation))).real
            shape /= shape.mean()
            signal = shape / self._noise[row]
            received, wanted = 1 + signal * np.abs(channel) ** 2, 1 + signal * channel.conj()
            taps[row] = _wiener(received, wanted, shape * channel, reach)[0]
        return taps

    def _factorised(self, correlations: Array) -> tuple[Array, Array]:
        """Each sensor's Fisher information about its taps, and its Cholesky factor with a ridge."""
        middle = correlations.shape[1] // 2
        information = correlations[:, middle + self._lags[:, None] - self._lags]
        ridge = _RIDGE * information[:, :1, :1].real + 1e-9
        return information, np.linalg.cholesky(information + ridge * np.eye(len(self._lags)))

    def _tolerated(self, correlations: Array) -> Array:
        """Each sensor's nats for as much interference as is tolerated."""
        direct = correlations[:, correlations.shape[1] // 2].real
        return np.asarray(self._tolerance * direct / self._snrs.sum())

    def _fit(self) -> Array:
        """Solve for the taps that are worth having. Returns the sizes that it takes out of them."""
        information, factors = self._factorised(self._correlations)
        count, distances = len(self._lags), np.abs(self._lags)
        parts = _solve(factors, self._products - information[:, :, 0])
        ridge = _RIDGE * information[:, :1, 0].real + 1e-9
        freedom = 1 - ridge / np.abs(factors.diagonal(axis1=1, axis2=2)) ** 2
        nats = np.cumsum(np.abs(parts) ** 2 - 2 * freedom, axis=1)[:, ::2]
        lengths = np.linspace(1, 2, count // 2 + 1)[1:]
        nats[:, 1:] -= _CHANCE + np.outer(self._tolerated(self._correlations), lengths)
        self.reaches = nats.argmax(axis=1)
        parts *= (distances <= self.reaches[:, None]) & (self.reaches[:, None] > 0)
        taps = _solve(factors.conj().transpose(0, 2, 1), parts) + (distances == 0)
        energies = np.einsum("si,sij,sj->s", taps.conj(), information, taps).real
        sizes = np.sqrt((energies + 1e-9) / (information[:, 0, 0].real + 1e-9))[:, None]
        self.responses[:, count // 2 + self._lags] = taps / sizes
        self._correlations *= sizes**2
        self._products *= sizes
        self._noise /= sizes[:, 0] ** 2
        return np.asarray(sizes[:, 0])


def _solve(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _spectrum(taps: Array, size: int = _GRID) -> Array:
    """Of centred `taps`, along the last axis."""
    padded, reach = np.zeros((*taps.shape[:-1], size), np.complex64), taps.shape[-1] // 2
    padded[..., np.arange(-reach, reach + 1)] = taps
    return np.asarray(fft.fft(padded))


def _wiener(received: Array, wanted: Array, signal: Array, reach: int) -> tuple[Array, float]:
    """Solve the Wiener-Hopf equations for `reach` taps to each side.

    Args:
        received, wanted: The input's spectrum, and the wanted output's cross-spectrum with it.
        signal: The spectrum for which the taps are scaled to unit gain.

    Returns:
        The taps, to be correlated with the input, and their gain before that scaling.
    """
    lags = np.arange(-reach, reach + 1)
    auto, cross, response = fft.ifft(np.array([received, wanted, signal], complex))
    taps = np.linalg.solve(auto[lags[:, None] - lags], cross[lags])[::-1]
    gain = taps @ response[lags]
    return taps / gain, abs(gain)
