"""The one scale on which the families are scored: nats over Gaussian noise of the same spectrum.

The generic model predicts each sample from those before it. A family's model may use its own
waveform as well, and pays for the symbols that it needs to make that waveform. Both are proper
densities of the same samples, so neither can gain by soaking up a misfit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_banded
from scipy.special import gammaln

from ..kernels.jit import Array

PARAMETER_COST = 3.0  # nats for one real unknown: about half the log of the samples that fix it
SIGNIFICANT = 15.0  # nats; each model has paid for its search, so chance is below e^-15
_ORDER = 8  # samples from which the next is predicted
_FLOOR = 3e-4  # of the power; what lies below is a filter's stopband, or a radio's distortion
_MEMORIES = (2, 6, 20, 64)  # symbols over which the gain may be followed
_MOST_UNEXPLAINED = 0.1  # of the signal; FSK that imitates PSK leaves 0.11 to 0.4
_LEAST_SNR = 0.7  # below it, the symbols that make the waveform are mostly guesses
_SETTLING = 2  # symbols, before which there is no gain to predict with


def _lagged(values: Array, before: int, after: int = 0) -> Array:
    """Rows of values[n - before], ..., values[n + after], in double precision."""
    padded = np.zeros(len(values) + before + after, np.result_type(values, np.float64))
    padded[before : before + len(values)] = values
    shape, strides = (len(values), before + after + 1), 2 * padded.strides
    return np.ndarray(shape, padded.dtype, padded, 0, strides)


def _errors(rows: Array, floor: float) -> Array:
    """The mean square error in predicting the last column from the first 0, 1, 2... others."""
    gram = rows.conj().T @ rows / len(rows)
    gram += (floor + 1e-12 * gram.diagonal().real.max() + 1e-30) * np.eye(len(gram))
    parts = np.abs(np.linalg.cholesky(gram)[-1]) ** 2
    return np.asarray(np.cumsum(parts[::-1])[::-1])


def power_of(values: Array) -> float:
    return float(np.vdot(values, values).real) / values.size


def innovation(values: Array, floor: float, order: int = _ORDER) -> float:
    """The variance of what the `order` values before do not predict, with white `floor` added."""
    order = min(order, len(values) // 8)
    return float(_errors(np.ascontiguousarray(_lagged(values, order)[order:]), floor)[-1])


def residuals(values: Array, order: int) -> Array:
    """What the `order` real `values` before each do not predict. The first so many are left out."""
    if not order:
        return values
    terms = np.column_stack([_lagged(values, order)[:, :-1], np.ones(len(values))])
    terms, values = terms[order:], values[order:]
    gram = terms.T @ terms
    gram += 1e-9 * (gram.diagonal() + 1e-30) * np.eye(len(gram))
    return np.asarray(values - terms @ np.linalg.solve(gram, terms.T @ values))


def log_density(errors: Array, floor: float) -> float:
    """Of real `errors` as Gaussian, or as Student's t with three degrees of freedom if likelier.

    The heavy tails allow for clicks, and for the edges of keying. `floor` is added to each square.
    """
    if not len(errors):
        return 0.0
    squares = errors * errors + floor
    gaussian = -len(errors) / 2 * math.log(math.tau * math.e * (scale := float(squares.mean())))
    for _ in range(6):
        scale = float(np.mean(4 * squares / (3 + squares / scale)))
    heavy = -2 * np.log1p(squares / (3 * scale)).sum()
    return max(gaussian, float(heavy) - len(errors) / 2 * math.log(3 * math.pi**2 / 4 * scale))


def switching_evidence(values: Array, states: Array) -> float:
    """Nats for a Gaussian process of its own in each of two `states`, and a third between them."""
    floor, order = floor_of(values), 4
    rows, recent = _lagged(values, order)[order:], _lagged(states * 1.0, order, 1)[order:].mean(1)
    evidence = len(rows) * math.log(innovation(values, floor))
    for part in (rows[recent == 0], rows[recent == 1], rows[recent % 1 > 0]):
        if len(part):
            errors = _errors(part, floor)[: len(part) // 8 + 1]
            # Each complex coefficient is two unknowns.
            costs = len(part) * np.log(errors) + PARAMETER_COST * (2 * np.arange(len(errors)) + 1)
            evidence -= float(costs.min())
    return evidence


def floor_of(values: Array) -> float:
    return _FLOOR * power_of(values)


class Match(NamedTuple):
    """How well a waveform explains the samples."""

    flat: float
    """Nats with a wandering gain, before paying for the symbols."""
    filtered: float
    """With a short filter as well, which is paid for."""
    snr: float
    """Es/N0, with what a flat channel leaves as the noise."""
    unexplained: float
    """How far that rises above the noise around the signal, as a share of the signal."""

    @property
    def misfits(self) -> bool:
        return self.unexplained > _MOST_UNEXPLAINED or self.snr < _LEAST_SNR

    def evidence(self, cost: float, soft_cost: float = math.inf) -> float:
        """Less the `cost` of the symbols, in nats.

        Where the symbols are in doubt, other sequences add their likelihood and leave a lower
        `soft_cost`. That holds only for the flat channel through which they were detected.
        A filter may mend a waveform but not make one, as it could make BPSK out of FSK.
        """
        flat = self.flat - min(cost, soft_cost)
        return flat if self.misfits else max(flat, self.filtered - cost)


def _followed_gain(samples: Array, waveform: Array) -> Array:
    """The gain (N, 1) of `waveform` in `samples`, (N, W), each from the symbols before it alone."""
    sums = np.einsum("nw,nw->n", samples, waveform.conj()).astype(np.complex128)
    energies = np.einsum("nw,nw->n", waveform, waveform.conj()).real.astype(np.float64)
    latest = np.column_stack([np.append(0, sums[:-1]), np.append(0, energies[:-1])])
    best, least = sums, math.inf
    for memory in _MEMORIES:
        # One pole: past[n] = (1 - 1 / memory) past[n - 1] + latest[n].
        past = solve_banded(
            (1, 0), np.tile([[1], [1 / memory - 1]], len(sums)), latest, check_finite=False
        ).T
        gain = past[0] / (past[1].real + 0.02 * energies.mean() + 1e-30)
        error = float(np.abs(gain) ** 2 @ energies - 2 * np.vdot(gain, sums).real)
        if error < least:
            best, least = gain, error
    return best[:, None]


def match(samples: Array, waveform: Array) -> Match:
    """Hold `samples`, (N symbols, W per symbol), against a model's `waveform` of the same shape."""
    width, floor = samples.shape[1], floor_of(samples)
    gain = _followed_gain(samples, waveform)
    order = min(_ORDER, samples.size // 16)
    ahead, skipped = min(width, order), max(_SETTLING * width, order)
    own = _lagged(samples.ravel(), order)
    model = _lagged(waveform.ravel(), order, ahead) * np.repeat(gain, width, axis=0)
    rows = np.hstack([own[:, :-1], model, own[:, -1:]])[skipped : len(own) - ahead]
    errors = _errors(rows, floor)
    filtered = len(rows) * math.log(errors[order] / errors[-1]) - PARAMETER_COST * model.shape[1]

    signal = gain * waveform
    rest: Array = samples - signal
    unpredicted = innovation(rest.ravel()[skipped - order : samples.size - ahead], floor, order)
    along = np.einsum("nw,nw->n", rest, waveform.conj())[_SETTLING:]
    noise = power_of(along) / (power_of(waveform) * width + 1e-30) + 1e-6 * floor
    energy = power_of(signal[_SETTLING:]) * width + 1e-30
    flat = len(rows) * math.log(errors[order] / unpredicted)
    return Match(flat, filtered, energy / noise, (noise - unpredicted) / energy)


def code_length(symbols: Array, size: int, memory: int = 0) -> float:
    """Nats to send `symbols`, integers below `size`, learning the odds after each `memory` of them.

    It is the Krichevsky-Trofimov code. Preambles, idle patterns and long gaps come cheap.
    """
    words = sliding_window_view(symbols, memory + 1) @ size ** np.arange(memory, -1, -1)
    counts = np.bincount(words, minlength=size ** (memory + 1)).reshape(-1, size)
    contexts = gammaln(counts.sum(axis=1) + size / 2) - gammaln(size / 2)
    return float(contexts.sum() - (gammaln(counts + 0.5) - gammaln(0.5)).sum()) + memory


def bits_length(bits: Array) -> float:
    """The shortest `code_length` of zeros and ones."""
    return min(code_length(bits, 2, memory) for memory in (0, 1, 2, 4, 8) if memory < len(bits))
