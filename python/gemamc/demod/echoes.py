"""What each sensor's channel does to the pulse, and the filters that undo it.

Each sensor gets the filter that is matched to its echoes, and their sum one linear MMSE equaliser.
In white noise no linear receiver is better. A channel that shows no echo gets neither.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..kernels.jit import Array
from .deciding import Scheme
from .loops import CELL
from .pulses import LAGS, Pulse

_SPREAD = 8  # symbols to each side in which echoes are sought
_REACHES = (0, 2, 4, 6, 10, 2 * _SPREAD)  # half symbols
_EDGES = (0, 1, 2, 4, 8, CELL)  # symbols to each side in the equaliser
_RIDGE = 0.003  # of the pulse's energy; it keeps the filter from amplifying the stop band
_CHANCE = 5.0  # nats that echoes must gain beyond twice their number (Akaike's criterion)
_NOTICEABLE = 0.01  # of the noise, 0.04 dB: a filter is not lengthened for less
_KEPT = 0.8  # of the earlier estimates' weight, at each new one
_MOVED = 4.0  # times the chance difference between estimates, which shows a changing channel

NO_ECHO = np.eye(4 * _SPREAD + 1, dtype=complex)[2 * _SPREAD]


class Echoes:
    """Averages the sensors' pulses over the blocks.

    Attributes:
        is_changing: Whether the latest estimate contradicted the earlier ones.
    """

    def __init__(self, pulse: Pulse, num_sensors: int) -> None:
        self._pulse, self.is_changing = pulse, False
        places = np.arange(-2 * _SPREAD, 2 * _SPREAD + 1)
        self._flat = pulse.correlation[LAGS + places]
        overlaps = pulse.correlation[LAGS + places[:, None] - places]
        self._solvers = np.zeros((len(_REACHES), *overlaps.shape))
        for solver, reach in zip(self._solvers[1:], _REACHES[1:], strict=True):
            inner = np.ix_(*[np.abs(places) <= reach] * 2)
            solver[inner] = np.linalg.inv(overlaps[inner] + _RIDGE * np.eye(2 * reach + 1))
        self._freedom = np.einsum("rij,ij->r", self._solvers, overlaps)
        self._overlaps = overlaps
        self._shapes = np.tile(self._flat + 0j, (num_sensors, 1))
        self._precisions = np.zeros(num_sensors)
        self._noise = np.ones(num_sensors)

    def forget(self, scheme: Scheme, row: int) -> Scheme:
        """`scheme` with no echoes for one sensor."""
        self._precisions[row], self._shapes[row] = 0, self._flat
        responses, reaches = scheme.responses.copy(), scheme.reaches.copy()
        responses[row], reaches[row] = NO_ECHO, 0
        return scheme._replace(responses=responses, reaches=reaches)

    def distrust(self) -> None:
        """Let the next estimate replace the earlier ones."""
        self._precisions[:] = 0

    def learn(
        self, scheme: Scheme, values: Array, sent: Array, snrs: Array
    ) -> tuple[Scheme, Array]:
        """A better scheme, and the factor by which it changes each sensor's gain.

        Args:
            values: The pulse's matched filter over the gain, (sensors, 2 n).
            sent: The n symbols, with their turn.
            snrs: Each sensor's share of the sum, as an SNR; 0 where it is not in use.
        """
        if len(sent) < 8 * _SPREAD or not self._pulse.slope or not snrs.any():
            return scheme, np.ones(len(snrs))
        self._estimate(values, sent, snrs > 0)
        peaks = self._shapes[:, 2 * _SPREAD, None]
        echoes = self._shapes - peaks * self._flat
        filters = echoes @ self._solvers
        energies = (filters * echoes.conj()).sum(axis=2).real
        precisions = self._precisions + 1e-9
        costs = (2 * self._freedom[:, None] + _CHANCE) / precisions
        costs += _NOTICEABLE * np.arange(len(_REACHES))[:, None] / 2 / snrs.sum()
        choices = np.argmax(np.vstack([0 * snrs, (energies - costs)[1:]]), axis=0)
        responses = filters[choices, np.arange(len(snrs))]
        responses[:, 2 * _SPREAD] += np.where(choices, peaks[:, 0], 1)
        sizes = np.sqrt(((responses @ self._overlaps) * responses.conj()).sum(axis=1).real)
        self._shapes /= sizes[:, None]
        reaches = np.array(_REACHES)[choices]
        scheme = scheme._replace(responses=responses / sizes[:, None], reaches=reaches)
        return self.equalised(scheme, snrs), sizes

    def equalised(self, scheme: Scheme, snrs: Array) -> Scheme:
        """With the shortest equaliser that is as good as the longest, for these shares."""
        if not scheme.reaches[snrs > 0].any():
            return scheme._replace(equaliser=np.ones(1, complex))
        flat = np.fft.fft(np.fft.ifftshift(self._pulse.correlation[:-1]))
        spectra = flat * np.abs(np.fft.fft(scheme.responses, 2 * LAGS)) ** 2
        shares, lags = snrs / snrs.sum(), np.arange(LAGS)
        pulse, noise = np.fft.ifft([shares @ spectra, (shares**2 * self._noise) @ spectra])[:, ::2]
        pulse, noise = (part * scheme.turns[lags % CELL].conj() for part in (pulse, noise))
        if scheme.share != 1:
            pulse, noise = pulse.real, noise.real * scheme.share
        total = np.fft.ifft(np.abs(np.fft.fft(pulse)) ** 2) + noise
        options = []
        for edge in _EDGES:
            places = np.arange(-edge, edge + 1)
            taps = np.linalg.solve(total[places[:, None] - places], pulse[places])
            gain = min(np.vdot(taps, pulse[places]).real, 1 - 1e-6)
            options.append((1 / gain - 1, taps.conj() / gain))
        enough = options[-1][0] * (1 + 2 * _NOTICEABLE)
        return scheme._replace(equaliser=next(taps for error, taps in options if error <= enough))

    def _estimate(self, values: Array, sent: Array, in_use: Array) -> None:
        """Least squares for each sensor's pulse; an idle pattern leaves what it does not show."""
        rows, taps = len(values), 2 * _SPREAD + 1
        past = sliding_window_view(sent.astype(np.complex64), taps)[:, ::-1].copy()
        seen = values.reshape(rows, -1, 2)[:, _SPREAD:-_SPREAD].transpose(1, 0, 2)
        shapes = np.pad(self._shapes, ((0, 0), (0, 1))).reshape(rows, taps, 2).transpose(1, 0, 2)
        before, adjoint = shapes.reshape(taps, -1), past.conj().T
        rest = seen.reshape(len(past), -1) - past @ before.astype(np.complex64)
        inverse, pull = np.linalg.inv(adjoint @ past + 4 * np.eye(taps)), adjoint @ rest
        change = inverse @ pull
        left = np.einsum("nc,nc->c", rest, rest.conj()).real - (change * pull.conj()).sum(0).real
        self._noise = np.maximum(left[::2] / (len(past) - taps), 1e-4)
        precisions = in_use * taps / (np.trace(inverse).real * self._noise)
        change = change.reshape(taps, rows, 2).transpose(1, 0, 2).reshape(rows, -1)[:, :-1]
        old = _KEPT * self._precisions
        surprise = np.mean(np.abs(change) ** 2, axis=1) * precisions * old / (precisions + old + 1)
        has_moved = surprise > _MOVED
        self.is_changing = bool(has_moved.any())
        self._precisions = np.where(has_moved, 0, old) + precisions
        self._shapes += change * (precisions / (self._precisions + 1e-9))[:, None]
