"""The paper's equations in plain NumPy, written for reading. The kernels are held against these."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from gemamc.dsp.pulse import rrc


@dataclass
class Paper:
    samples: np.ndarray  # (L, (N + span) * sps)
    noise: np.ndarray  # (L,)
    points: np.ndarray
    num_symbols: int
    sps: float = 4
    rolloff: float = 0.3
    span: int = 8

    def matched(self, sensor, delay):
        """Equation (15)."""
        peaks = self.span / 2 + np.arange(self.num_symbols) + delay
        t = np.arange(self.samples.shape[1]) / self.sps - peaks[:, None]
        pulse = rrc(t, self.rolloff) * (np.abs(t) <= self.span / 2) / np.sqrt(self.sps)
        return pulse @ self.samples[sensor]

    def outputs(self, delays):
        return np.array([self.matched(sensor, delay) for sensor, delay in enumerate(delays)])

    def log_likelihood(self, gains, delays):
        """Equation (9). `gains` is a exp(j theta)."""
        sent = gains[:, None, None] * self.points
        terms = 2 * (sent.conj() * self.outputs(delays)[:, :, None]).real - np.abs(sent) ** 2
        exponents = (terms / self.noise[:, None, None]).sum(axis=0)
        return logsumexp(exponents, axis=1).sum() - self.num_symbols * np.log(len(self.points))

    def posterior(self, gains, delays):
        """Equation (16): (N, M)."""
        errors = self.outputs(delays)[:, :, None] - gains[:, None, None] * self.points
        return softmax(-(np.abs(errors) ** 2 / self.noise[:, None, None]).sum(axis=0), axis=1)

    def expectations(self, gains, delays):
        """Equation (19)."""
        alpha = self.posterior(gains, delays)
        return alpha @ self.points, (alpha @ np.abs(self.points) ** 2).sum()

    def iterate(self, gains, delays):
        """One GEM iteration: equations (24), (25) and (23)."""
        symbols, energy = self.expectations(gains, delays)
        new_gains, new_delays = [], []
        for sensor, (gain, delay) in enumerate(zip(gains, delays, strict=True)):
            best = self._line_search(sensor, symbols * np.exp(1j * np.angle(gain)), delay)
            correlation = np.vdot(symbols, self.matched(sensor, best))
            turn = np.exp(1j * np.arctan2(correlation.imag, correlation.real))
            new_gains.append((correlation / turn).real / energy * turn)
            new_delays.append(best)
        return np.array(new_gains), np.array(new_delays)

    def _line_search(self, sensor, expected, delay):
        def cost(trial):
            return -np.vdot(expected, self.matched(sensor, trial)).real

        return minimize_scalar(cost, bounds=(delay - 0.5, delay + 0.5), method="bounded").x
