"""The track of a signal that is a pulse times a point: PSK, QAM, APSK, OOK and the offset kinds.

OQPSK is followed bit by bit, as pi/2-BPSK with a pulse of twice the length.
"""

from __future__ import annotations

import math

import numpy as np

from ..constellations import family_names
from ..kernels.jit import Array
from ..models.linear.alphabet import Alphabet
from ..stream import Result
from .deciding import Scheme
from .echoes import NO_ECHO, Echoes
from .loops import CELL, MIDDLE, leading, part
from .passes import Trace, first_pass, second_pass
from .pulses import pulse_of
from .search import Whereabouts, find
from .streams import Streams, starts
from .tracker import CLOSE, NEAR, Pass, SymbolTracker

_LEARNT = 1024  # symbols of a block from which echoes are estimated
_MOST_ROUNDS = 4  # of training, where there are echoes
_CARRIED = 256  # symbols over which a carrier's phase may still be known
_FEWER = 0.4  # nats of entropy; half of the points have 0.69 less


class LinearTracker(SymbolTracker):
    def __init__(self, seed: Result, streams: Streams) -> None:
        super().__init__(seed, streams)
        family = family_names(self._settings.candidates) & {self.modulation}
        self._steps = 2 if family == {"OQPSK"} else 1
        rolloff = None if family == {"OOK"} else self.signal.rolloff
        self._pulse = pulse_of(self.signal.sps / self._steps, rolloff, self._steps)
        points, turn = self.points, self._settings.turns.get(self.modulation, 0.0)
        known = seed.decision.symbols.astype(complex)
        sector = min(Alphabet.of(points).sector, math.pi)
        if self._steps == 2:
            points, turn, sector = np.array([-1, 1 + 0j]), 0.25, 0.0
            known = np.sign(known.view(float)) * np.resize([1, 1, -1, -1], 2 * len(known))
        rows = len(seed.decision.sensors)
        self._echoes = Echoes(self._pulse, rows)
        self._scheme = Scheme(
            np.array(points, complex), np.exp(2j * np.pi * turn * np.arange(CELL)),
            1.0 if points.imag.any() else 0.5, sector, self._pulse.taps, self._pulse.slope,
            np.tile(NO_ECHO, (rows, 1)), np.zeros(rows, int), np.ones(1, complex),
        )  # fmt: skip
        self._shared = 1.0
        self._start(seed, known)

    def _start(self, seed: Result, known: Array) -> None:
        """Find the window's symbols in every sensor, and train on them both ways."""
        decision, sps = seed.decision, self.signal.sps
        clock = decision.parameters.get("clock_error", 0.0) if self._pulse.slope else 0.0
        period = sps * (1 + clock) / self._steps
        best = max(decision.sensors, key=lambda sensor: sensor.snr_db)
        known = known[: len(known) // CELL * CELL]
        sent = known * np.resize(self._scheme.turns, len(known))
        for row, estimate in enumerate(decision.sensors if len(known) else ()):
            like = estimate if estimate.used else best
            time = starts(seed)[row] + (self._settings.span / 2 + like.delay) * sps
            guess = Whereabouts(time, period, self.signal.center + like.cfo / sps, NEAR, CLOSE)
            self._join(row, sent, guess if estimate.used else self._widened(guess))
        known = known.reshape(-1, CELL)
        self._place_at(self._sensors, 0)
        if self._sensors["noise"].any():
            self._train(known)

    def _train(self, known: Array) -> None:
        trace = self._trace(len(known), known=known)
        for done in range(_MOST_ROUNDS):
            self._sensors = trace.sensors[-2].copy()
            self._echoes.distrust()  # or the same symbols would count again in each round
            self._learn(trace, len(trace.snr))
            self._sensors = self._trace(-len(known), known=known[::-1]).sensors[-2].copy()
            trace = self._trace(len(known), known=known)
            if done and not self._scheme.reaches.any():
                break
        # A window may begin before its burst does, so the way back starts from its middle.
        self._place_at(trace.sensors[len(known) // 2], 0)
        errors = np.abs(second_pass(trace, self._scheme)[0] - known.ravel()) ** 2
        if len(self._scheme.equaliser) > 1:
            self._shared = float(errors[CELL:-CELL].mean() * trace.snr.mean() / self._scheme.share)

    def _join(self, row: int, sent: Array, guess: Whereabouts) -> bool:
        sensor = find(self._streams, row, self._scheme.taps, sent, guess)
        if sensor is not None:
            if not self._pulse.slope:
                sensor["time"] = round(float(sensor["time"]) - MIDDLE) + MIDDLE
            self._sensors[row] = sensor
            self._scheme = self._echoes.forget(self._scheme, row)
        return sensor is not None

    def _find_again(self, row: int, trace: Trace, cells: slice, guess: Whereabouts) -> bool:
        return self._join(row, (trace.means[cells] * self._scheme.turns).ravel(), guess)

    def _reweigh(self) -> None:
        powers = np.abs(leading(self._sensors, "gain")) ** 2
        self._scheme = self._echoes.equalised(
            self._scheme, powers / (self._sensors["noise"] + 1e-200)
        )

    def _trace(self, cells: int, behind: int = 0, known: Array | None = None) -> Trace:
        start = self._sensors, self._shared
        return first_pass(*self._samples(cells), self._scheme, start, cells, known, behind)

    def _snrs(self, trace: Trace) -> Array:
        return np.asarray(trace.snr * self._steps / trace.excess[:-1])

    def _is_idle(self, run: Pass, first: int, count: int) -> bool:
        trace, points = run.trace, self._scheme.points
        first += self._done
        if self._scheme.share == 1:
            means = trace.means.ravel()[first : first + count, None].view(float)
            nearness = means @ np.array([points.real, points.imag]) - np.abs(points) ** 2 / 2
            shares = np.bincount(nearness.argmax(axis=1)) / count
            entropy = -float(shares @ np.log(shares + 1e-12))
            return entropy < math.log(len(points) / (1 + len(points) / count)) - _FEWER
        if self._steps == 2:
            return False
        # Real points leave room for an imaginary part.
        cells = slice(first // CELL, (first + count) // CELL)
        gains = trace.sensors["measured"][cells]
        weights = gains.conj() * trace.sensors["weight"][cells]
        across, snr = (weights[:, None] @ trace.heard[cells]).imag, (weights * gains).real.sum(1)
        return bool(np.vdot(across, across) > CELL * snr @ (snr / 2 + 1))

    def _soft(self, trace: Trace, first: int, stop: int) -> Array:
        soft = second_pass(trace, self._scheme)[0]
        if self._steps == 1:
            return soft[first:stop]
        signs = 1 - 2 * (np.arange(first // 2, stop // 2) % 2)
        return np.asarray(soft[first:stop].real.copy().view(complex) * signs / math.sqrt(2))

    def carry_on_from(self, before: SymbolTracker) -> None:
        if not isinstance(before, LinearTracker) or self._steps == 2:
            return
        times = self.all_times
        later = round(float(np.mean(times - before.all_times)) / self.period)
        if abs(later) > _CARRIED:
            return
        products = before._phasors(times, later) * self._phasors(times, 0).conj()
        sector = Alphabet.of(self.points).sector
        turn = round(float(np.angle(np.sum(products / (np.abs(products) + 1e-200)))) / sector)
        self._sensors["gain"] *= np.exp(1j * sector * turn)
        self._sensors["velocity"] *= np.exp(1j * sector * turn)

    def _phasors(self, times: Array, later: int) -> Array:
        """What each sensor would get at `times`, of a 1 that comes `later` symbols from now."""
        cycles = leading(self._sensors, "frequency") * (times - self._sensors["time"])
        turn = self._scheme.turns[(self._done + later) % CELL]
        return np.asarray(leading(self._sensors, "gain") * np.exp(2j * np.pi * cycles) * turn)

    @property
    def _has_echoes(self) -> bool:
        return len(self._scheme.equaliser) > 1

    def _learn(self, trace: Trace, stop: int) -> bool:
        trace = part(trace, max(0, stop - _LEARNT // CELL), stop)
        sensors, gains = (
            trace.sensors[:-1],
            second_pass(trace, self._scheme)[1].astype(np.complex64),
        )
        powers = np.abs(gains[:, :, CELL // 2]).astype(float) ** 2
        usual = powers.mean(axis=0) + 1e-200
        # Where a sensor has faded, its symbols would be mostly noise.
        is_clear = (powers > usual / 16) & (sensors["weight"] > 0)
        sent = trace.means * self._scheme.turns
        values = trace.filtered / np.where(is_clear[..., None], gains, np.inf).repeat(2, 2)
        snrs = (powers * sensors["weight"]).mean(axis=0) * (is_clear.mean(axis=0) > 0.9)
        values = values.transpose(1, 0, 2).reshape(len(usual), -1)
        self._scheme, sizes = self._echoes.learn(self._scheme, values, sent.ravel(), snrs)
        self._sensors["gain"] *= sizes[:, None]
        self._remove_dc(sensors)
        return self._echoes.is_changing
