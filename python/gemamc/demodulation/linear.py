"""The track of a signal that is a pulse times a point: PSK, QAM, APSK, OOK and the offset kinds.

OQPSK is followed bit by bit, as pi/2-BPSK with a pulse of twice the length.
"""

from __future__ import annotations

import math

import numpy as np

from ..constellations import family_names
from ..families.linear.alphabet import Alphabet
from ..kernels.jit import Array
from ..stream import Result
from .deciding import Scheme
from .echoes import NO_ECHO, Echoes
from .loops import CELL, MIDDLE, SENSOR, leading
from .passes import Trace, cut, first_pass, second_pass
from .pulses import pulse_of
from .search import Whereabouts, find
from .streams import Streams, starts
from .tracker import MARGIN, Pass, SymbolTracker

_NEAR = 3.0  # symbols by which echoes may move a delay that the classifier has measured
_CLOSE = 0.02  # cycles per symbol, the same for a carrier offset
_DEAF = 0.06  # a sensor's SNR that is no more than a side lobe of the pulse, or chance, gives
_SOUGHT = 256  # symbols by which a sensor is found again
_LEARNT = 1024  # symbols of a block from which echoes are estimated
_MOST_ROUNDS = 4  # of training, where there are echoes
_LEARN_EVERY = 8  # blocks, where no equaliser is needed
_DC_EVIDENCE = 7.0  # nats, which chance passes once in a thousand
_CARRIED = 256  # symbols over which a carrier's phase may still be known
_FEWER = 0.4  # nats of entropy; half of the points have 0.69 less


class LinearTracker(SymbolTracker):
    """Its passes count steps, of which a symbol has two in OQPSK and otherwise one."""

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
        self._sensors, self._excess = np.zeros(rows, SENSOR), 1.0
        self._done = self._blocks = 0  # steps of the first cell that are behind; blocks so far
        self._start(seed, known)

    def _place_at(self, sensors: Array, done: int) -> None:
        """Go on from these `sensors`, with `done` steps of their cell behind."""
        self._sensors, self._done, in_use = sensors.copy(), done, sensors["noise"] > 0
        self.times = self._times_of(sensors, done)
        if in_use.any():
            carriers = leading(sensors, "frequency")[in_use].tolist()
            self.period = sum(leading(sensors, "period")[in_use].tolist()) / len(carriers)
            self.period *= self._steps
            self.frequency = (min(carriers) + max(carriers)) / 2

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
            guess = Whereabouts(time, period, self.signal.center + like.cfo / sps, _NEAR, _CLOSE)
            self._join(row, sent, guess if estimate.used else self._widened(guess))
        known = known.reshape(-1, CELL)
        self._place_at(self._sensors, 0)
        if self._sensors["noise"].any():
            self._train(known)

    def _train(self, known: Array) -> None:
        trace = self._trace(len(known), known)
        for done in range(_MOST_ROUNDS):
            self._sensors = trace.sensors[-2].copy()
            self._echoes.distrust()  # or the same symbols would count again in each round
            self._learn(trace, second_pass(trace, self._scheme)[1])
            self._sensors = self._trace(-len(known), known[::-1]).sensors[-2].copy()
            trace = self._trace(len(known), known)
            if done and not self._scheme.reaches.any():
                break
        # A window may begin before its burst does, so the way back starts from its middle.
        self._place_at(trace.sensors[len(known) // 2], 0)
        errors = np.abs(second_pass(trace, self._scheme)[0] - known.ravel()) ** 2
        if len(self._scheme.equaliser) > 1:
            self._excess = float(errors[CELL:-CELL].mean() * trace.snr.mean() / self._scheme.share)

    def _widened(self, guess: Whereabouts) -> Whereabouts:
        lag, offset = self._settings.max_lag * self._steps, 2 * self._settings.max_cfo / self._steps
        return guess._replace(lag=max(lag, _NEAR), offset=max(offset, _CLOSE))

    def _join(self, row: int, sent: Array, guess: Whereabouts) -> bool:
        sensor = find(self._streams, row, self._scheme.taps, sent, guess)
        if sensor is not None:
            if not self._pulse.slope:
                sensor["time"] = round(float(sensor["time"]) - MIDDLE) + MIDDLE
            self._sensors[row] = sensor
            self._scheme = self._echoes.forget(self._scheme, row)
        return sensor is not None

    def _trace(self, cells: int, known: Array | None = None, behind: int = 0) -> Trace:
        period = self.period / self._steps
        length, margin = abs(cells) * CELL * period * 1.01, MARGIN * self.period
        starts = self._sensors["time"] - margin - (length if cells < 0 else 0)
        samples, origins = self._streams.read(starts, length + 2 * margin)
        start = self._sensors, self._excess
        return first_pass(samples, origins, self._scheme, start, cells, known, behind)

    def _times_of(self, sensors: Array, step: int) -> Array:
        times = sensors["time"] + (step - MIDDLE) * leading(sensors, "period")
        return np.where(sensors["noise"] > 0, times, np.nan)

    def _pass(self, count: int) -> Pass:
        steps, first = abs(count) * self._steps, self._done if count > 0 else CELL - self._done
        trace = self._trace(int(math.copysign(-(-(first + steps) // CELL), count)), None, first)
        snr = trace.snr * self._steps / trace.excess[:-1]
        evidence = trace.evidence[:, :, :: 1 if count > 0 else -1].transpose(1, 0, 2).reshape(2, -1)
        evidence = evidence[:, first : first + steps]
        if self._steps == 2:
            evidence = evidence[:, ::2] + evidence[:, 1::2]
        snr = snr.repeat(CELL)[first : first + steps : self._steps]
        return Pass(evidence[0], evidence[1], snr, (trace, count > 0))

    def _place(self, run: Pass, index: int) -> tuple[int, int]:
        """The cell of `run` and the step in it, at which a symbol begins."""
        trace, is_forward = run.detail
        step = self._done + self._steps * (index if is_forward else -1 - index)
        cell = min(abs(step // CELL), len(trace.means))
        return cell, step - CELL * (cell if is_forward else -cell)

    def _times_in(self, run: Pass, index: int) -> Array:
        cell, step = self._place(run, index)
        return self._times_of(run.detail[0].sensors[cell], step)

    def _go_back(self, run: Pass, count: int) -> None:
        if count:
            self._move_to(run.detail[0], *self._place(run, count - 1))

    def _move_to(self, trace: Trace, cell: int, done: int) -> None:
        self._place_at(trace.sensors[cell], done)
        self._excess = float(trace.excess[cell])

    def _skip(self, count: int) -> None:
        self._place_at(self._sensors, self._done + count * self._steps)

    def _is_idle(self, run: Pass, first: int, count: int) -> bool:
        trace, points = run.detail[0], self._scheme.points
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
        gains = leading(trace.sensors[cells], "gain")
        weights = gains.conj() * trace.sensors["weight"][cells]
        across, snr = np.einsum("cl,clk->ck", weights, trace.heard[cells]).imag, trace.snr[cells]
        return bool(np.mean(across**2) > np.mean(snr**2 / 2 + snr))

    def _soft(self, run: Pass, count: int, is_over: bool) -> tuple[Array, Array]:
        """The first `count` symbols of a forward `run`, and the gains of its second pass."""
        trace, first, stop = run.detail[0], self._done, self._done + count * self._steps
        soft, gains = second_pass(cut(trace, -(-stop // CELL)) if is_over else trace, self._scheme)
        if self._steps == 1:
            return soft[first:stop], gains
        signs = 1 - 2 * (np.arange(first // 2, stop // 2) % 2)
        return soft[first:stop].real.copy().view(complex) * signs / math.sqrt(2), gains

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

    def peek(self, count: int) -> Array:
        run = self._pass(count)
        return self._soft(run, len(run.snr), is_over=True)[0] if len(run.snr) else np.zeros(0)

    def _conclude(self, run: Pass, count: int, is_over: bool) -> tuple[Array, float, bool]:
        if not count:
            return np.zeros(0, complex), 0.0, False
        trace, stop = run.detail[0], self._done + count * self._steps
        (soft, gains), snr = self._soft(run, count, is_over), float(run.snr[:count].mean())
        # The cell before the next symbol's is gone over again, for the equaliser and the smoother.
        cell = max(0, stop // CELL - 1)
        self._move_to(trace, cell, stop - cell * CELL)
        if is_over:
            return soft, snr, False
        self._blocks += 1
        is_due = self._echoes.is_changing or self._blocks % _LEARN_EVERY == 1
        is_due |= len(self._scheme.equaliser) > 1
        if is_due and cell:
            self._learn(trace, gains, min(len(trace.means), cell + _SOUGHT // CELL))
        has_changed = self._review_sensors(trace, cell)
        return soft, snr, not (has_changed or is_due and self._echoes.is_changing)

    def _learn(self, trace: Trace, gains: Array, stop: int | None = None) -> None:
        """Take the echoes and the DC offsets from the cells of `trace` before `stop`."""
        stop = len(gains) if stop is None else stop
        cells = slice(max(0, stop - _LEARNT // CELL), stop)
        sensors, gains = trace.sensors[cells], gains[cells].astype(np.complex64)
        powers = np.abs(gains[:, :, CELL // 2]).astype(float) ** 2
        usual = powers.mean(axis=0) + 1e-200
        # Where a sensor has faded, its symbols would be mostly noise.
        is_clear = (powers > usual / 16) & (sensors["weight"] > 0)
        sent = trace.means[cells] * self._scheme.turns
        values = trace.filtered[cells] / np.where(is_clear[..., None], gains, np.inf).repeat(2, 2)
        snrs = (powers * sensors["weight"]).mean(axis=0) * (is_clear.mean(axis=0) > 0.9)
        values = values.transpose(1, 0, 2).reshape(len(usual), -1)
        self._scheme, sizes = self._echoes.learn(self._scheme, values, sent.ravel(), snrs)
        self._sensors["gain"] *= sizes[:, None]
        self._remove_dc(sensors)

    def _remove_dc(self, seen: Array) -> None:
        errors = seen["dc_error"] * (seen["weight"] > 0)
        means, carriers = errors.mean(axis=0), leading(self._sensors, "frequency")
        variances = np.maximum(errors.var(axis=0), seen["noise"].mean(axis=0) / CELL) / len(seen)
        for row in np.flatnonzero(np.abs(means) ** 2 > _DC_EVIDENCE * variances):
            response = self._pulse.response(carriers[row])
            if abs(response) > 0.1 * self._pulse.response(0):
                self._sensors["dc"][row] += means[row] / response

    def _review_sensors(self, trace: Trace, cell: int) -> bool:
        """Let go of sensors that hear nothing, and look for those not in use. True if any did."""
        if len(self._sensors) == 1:
            return False
        ahead = slice(cell, cell + _SOUGHT // CELL)
        recent, noise = slice(max(0, cell - _SOUGHT // CELL), ahead.stop), self._sensors["noise"]
        seen = trace.sensors[:-1][recent]
        # Unlike the gain's own square, its product with the next measurement is free of noise.
        powers = (leading(seen, "gain").conj() * seen["measured"]).real
        snrs = (powers * seen["weight"]).mean(axis=0)
        is_deaf = (noise > 0) & (snrs < _DEAF) & (snrs < snrs.max() / 16)
        if (noise > 0).all() and not is_deaf.any():
            return False
        frequency, period = self.frequency, self.period / self._steps
        self._sensors[is_deaf] = np.zeros((), SENSOR)
        self._place_at(self._sensors, self._done)
        sent = (trace.means[ahead] * self._scheme.turns).ravel()
        starts, has_changed = self.all_times - self._done * period, bool(is_deaf.any())
        for row in np.flatnonzero(noise == 0).tolist():
            guess = self._widened(Whereabouts(starts[row], period, frequency, 0, 0))
            has_changed |= self._join(row, sent, guess)
        if has_changed:
            self._place_at(self._sensors, self._done)
            powers = np.abs(leading(self._sensors, "gain")) ** 2
            self._scheme = self._echoes.equalised(self._scheme, powers / (noise + 1e-200))
        return has_changed
