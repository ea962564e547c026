"""One filter over space and time, which undoes multipath and nulls an interferer.

Stack all sensors' outputs around symbol n, at two per symbol, into x_n = h I_n + v_n. The vector
h holds each sensor's channel filter, and v_n, of covariance C, the noise, the interferer and the
other symbols. The E-step needs only z_n = h^H C^-1 x_n. The M-step is h = sum x_n E[I_n]* / N and
C = R - h h^H, with R the covariance of x. So z_n is proportional to h^H R^-1 x_n: once x is
whitened, the filter is h itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.ambiguity import cross_ambiguity
from ...dsp.peaks import vertex
from ...kernels.jit import Array

_LEAST_EIGENVALUE = 1e-4  # of the mean, near the precision of float32
_FOREIGN = 0.2  # of a direction's power that one source may explain, if it is to be another's
_BLIND_STEPS = 20
_DAMPING = 0.4  # keeps the steps away from peaks of kurtosis, which a few strong samples make
_IMPROPER = 25.0  # nats; chance reaches about 12 in a search of all lags and offsets
_IMPROPER_SHARE = 0.1  # nats per symbol, for a short window; BPSK has 0.25 or more at some lag


class Moments(NamedTuple):
    """All that the M-step needs of `mass` symbols."""

    covariance: Array
    """The upper triangle of R."""
    response: Array
    """h."""
    mass: float

    def through(self, gains: Array) -> Moments:
        """As they would be with each sensor multiplied by its gain."""
        rows = np.repeat(gains, len(self.response) // len(gains)).astype(np.complex64)
        return Moments(
            self.covariance * np.outer(rows, rows.conj()), self.response * rows, self.mass
        )


def stacked_with_covariance(outputs: Array, reach: int, valid: Array) -> tuple[Array, Array]:
    """Each x_n as a column, and the upper triangle of R. The arguments are those of `Snapshots`."""
    spans = sliding_window_view(outputs, 4 * reach + 1, axis=1)[:, ::2].transpose(0, 2, 1)
    stacked = np.multiply(spans, valid, order="C").reshape(-1, len(valid))
    return stacked, scipy.linalg.blas.cherk(1 / (valid.sum() + 1e-9), stacked.T, trans=2).conj()


def shares_of(outputs: Array, weights: Array) -> Array:
    """What each sensor adds to the output of the filter, at two per symbol."""
    pairs = zip(outputs, weights.conj(), strict=True)
    return np.array([np.correlate(row, own) for row, own in pairs])


class Snapshots:
    """The stacked outputs, whitened, without the directions that hold only noise."""

    def __init__(
        self, outputs: Array, reach: int, valid: Array, earlier: Moments | None = None
    ) -> None:
        """`outputs` is complex (L, 2 (N + 2 `reach`)), each with noise of variance 1 or less.

        `valid`, (N,), is 1 for the symbols whose neighbours the window holds, and else 0.
        The filter is fitted to any `earlier` symbols as well.
        """
        self.valid, self.mass = valid, float(valid.sum()) + 1e-9
        self._outputs, self.taps = outputs, 4 * reach + 1
        self._stacked, covariance = stacked_with_covariance(outputs, reach, valid)
        self._total = self.mass
        self._response: Array = np.zeros(len(covariance), np.complex64)
        if earlier:
            self._total += earlier.mass
            covariance += (earlier.covariance - covariance) * (earlier.mass / self._total)
            self._response = earlier.response * (earlier.mass / self._total)
        self._covariance = covariance
        # Noise at two per symbol has eigenvalues up to 2, spread by the Marchenko-Pastur law.
        noise = 2 * (1 + (len(covariance) / 2 / self._total) ** 0.5) ** 2
        typical = float(covariance.diagonal().real.mean())
        least = min(max(noise, _LEAST_EIGENVALUE * typical), typical / 2)
        self._powers, self._vectors = scipy.linalg.eigh(
            covariance, lower=False, check_finite=False, subset_by_value=(least, np.inf)
        )
        self._whitener = self._vectors / np.sqrt(self._powers)
        self.white = self._whitener.conj().T @ self._stacked
        """(directions, N)."""
        leverage = (self.white.real**2 + self.white.imag**2).sum(axis=0) / self._total
        self._leverage = np.minimum(leverage, 0.9)

    def moments(self, targets: Array) -> Moments:
        response = self._response + self._stacked @ targets.conj() / self._total
        return Moments(self._covariance, response, self._total)

    def fitted(self, targets: Array) -> tuple[Array, Array]:
        """The least-squares filter for `targets`, (L, `taps`), and its cross-validated output.

        Each output is that of the filter fitted to all other symbols, so none is flattered.
        """
        targets = targets * self.valid
        weights = self._whitener.conj().T @ self.moments(targets).response
        output = (weights.conj() @ self.white - self._leverage * targets) / (1 - self._leverage)
        return (self._whitener @ weights).conj().reshape(-1, self.taps), output

    def split(self, weights: Array) -> tuple[float, Array]:
        """The share of the power from the source that the filter of these `weights` passes; and
        the directions of `white`, as rows, that it leaves to other sources."""
        source = np.pad(shares_of(self._outputs, weights).sum(axis=0), self.taps)
        source /= np.abs(source).max() + np.float32(1e-30)  # outliers alone leave tiny weights
        delayed = sliding_window_view(source, 2 * len(self.valid))[:, ::2] * self.valid
        gram, shared = delayed @ delayed.conj().T, self.white @ delayed.conj().T
        gram += _LEAST_EIGENVALUE * (gram.diagonal().real.max() + 1e-6) * np.eye(len(gram))
        explained = shared @ np.linalg.solve(gram, shared.conj().T) / self.mass
        parts, directions = np.linalg.eigh(explained)
        share = explained.diagonal().real @ self._powers / self._powers.sum()
        return float(share), directions[:, parts < _FOREIGN].conj().T.astype(np.complex64)

    def blind_outputs(self, most_offset: float, within: Array | None = None) -> list[Array]:
        """The outputs with the lowest kurtosis, for complex symbols, real ones, or both.

        They may be sought only `within` some directions.
        """
        sensors = len(self._vectors) // self.taps
        places = np.arange(-2, 4) if sensors == 1 else np.arange(2)
        rows = (np.arange(sensors)[:, None] * self.taps + self.taps // 2 + places).ravel()
        white, starts = self.white, self._vectors[rows]
        if within is not None:
            white, starts = within @ white, starts @ within.conj().T
        output = _least_kurtosis(white, starts, self.mass, improper=False)
        # BPSK's s[n] + j s[n - 1] is as steady as s[n]. Only E[z^2], once tuned, tells them apart.
        lags = np.arange(self.taps // 2)[:, None] + np.arange(len(output))
        products = output * np.concatenate([output, np.zeros(self.taps, output.dtype)])[lags]
        heights, step = cross_ambiguity(products, 2 * most_offset)
        row, column = divmod(int(heights.argmax()), heights.shape[1])
        nats = heights[row, column] ** 2 / (np.vdot(products[row], products[row]).real + 1e-30)
        if nats < min(_IMPROPER, _IMPROPER_SHARE * self.mass):
            return [output]
        offset = (column + vertex(heights[row], column) - heights.shape[1] // 2) * step / 2
        carrier = np.exp(2j * np.pi * offset * np.arange(len(output))).astype(np.complex64)
        real = _least_kurtosis(white / carrier, starts, self.mass, improper=True) * carrier
        return [real] if nats > _IMPROPER else [real, output]


def _least_kurtosis(white: Array, filters: Array, mass: float, improper: bool) -> Array:
    """Descend E|z|^4 - 2 - |E z^2|^2 for z = `filters` @ `white` at unit power; the best z.

    The step is the fixed-point one of Shalvi and Weinstein, or FastICA, damped.
    """
    adjoint = np.ascontiguousarray(white.conj().T) / np.float32(mass)
    for _ in range(_BLIND_STEPS):
        filters = filters / (np.linalg.norm(filters, axis=1, keepdims=True) + np.float32(1e-20))
        z = filters @ white
        power = z.real**2 + z.imag**2
        cubes = z * power
        if improper:
            cubes = cubes - z.conj() * ((z * z).sum(axis=1, keepdims=True) / np.float32(mass))
        fourth = (power * power).sum(axis=1, keepdims=True) / np.float32(mass)
        filters = (np.maximum(2 * fourth - 2, 2) + _DAMPING) * filters - cubes @ adjoint
    return np.asarray(z[(cubes * z.conj()).real.sum(axis=1).argmin()])
