"""One signal, followed from its first symbol to its last. A subclass supplies the model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dsp.lines import rotation
from ..kernels.jit import Array
from ..stream import Result
from . import edges, slips
from .equaliser import Equaliser
from .loops import CELL, MIDDLE, SENSOR, leading
from .passes import Model, run_pass
from .pulses import Pulse
from .search import SearchArea
from .streams import Streams, starts
from .trace import Trace

SHORTEST_BLOCK, LONG_BLOCK = 1024, 4096  # symbols
_PART = 192  # symbols that are examined for a change
_PARTS_APART = 6  # a briefer change would hardly overturn the verdict
_SLACK = 0.05  # nats per symbol, by which a part's fit varies at a low SNR
_OUTDONE = 2.5  # times the classifier's mean square error, at which a track has lost its way
_TRIFLE = 0.003  # a mean square error that harms no constellation
_BEFORE_DOUBT = 256  # symbols that are held back, as a change may have come among them
MARGIN = 96  # symbols beyond a block's ends that its filters may need
NEAR = 3.0  # symbols by which multipath may move a delay that the classifier has measured
CLOSE = 0.02  # cycles per symbol, the same for a carrier offset
_LOST = 0.06  # a sensor's SNR that is no more than a side lobe of the pulse, or chance, gives
_SOUGHT = 256 // CELL  # cells by which a sensor is found again
_LEARNT = 1024 // CELL  # cells of a block from which the channels are estimated
_LEARN_EVERY = 32  # blocks, where no equaliser is needed
_WORSE = 0.9  # of the best SNR since then, which may be a new path or DC offset
_DC_EVIDENCE = 7.0  # nats, which chance passes once in a thousand


class Segment(NamedTuple):
    """Symbols in a row."""

    symbols: Array
    snr: float
    """Es/N0, as a ratio."""
    times: Array
    """Shape (2, sensors): the sample numbers of the first symbol and of the last."""
    is_last: bool
    evidence: float
    """Nats for the modulation, against noise as loud as the signal."""
    slips: list[tuple[int, int]]
    """The symbols before which some may be missing, each with its sample in sensor 0."""


class Pass(NamedTuple):
    """A block, symbol by symbol in the order of the pass."""

    present: Array
    fitting: Array
    snr: Array
    """These three are as `edges.extent` takes them."""
    trace: Trace
    is_forward: bool


class SymbolTracker:
    """Works in blocks, each of which begins at the first symbol that has not come out.

    Attributes:
        steps: Of its passes per symbol: 2 where I and Q are offset, and otherwise 1.
        times: The next symbol's sample number in each sensor; NaN for one that is not in use.
        period: Samples per symbol.
        frequency: The middle of the sensors' carriers, in cycles per sample.
        longest: The most that `block` may grow to.
        block: The symbols that the next block takes in.
        doubt: Symbols from the next one to where the modulation may have changed, or None.
    """

    times: Array
    period: float
    frequency: float
    _pulse: Pulse
    _model: Model
    _equaliser: Equaliser
    _shared: Array

    def __init__(self, result: Result, streams: Streams, steps: int = 1) -> None:
        assert result.signal and result.decision.best
        self.modulation, self.signal, self._streams = result.decision.best, result.signal, streams
        self._settings, self.steps = result.baseband.settings, steps
        self.points = self._settings.candidates[self.modulation]
        self.block, self.longest = SHORTEST_BLOCK, LONG_BLOCK
        self.doubt: int | None = None
        self._oddness, self._usual_fit = (False, False), 0.0
        self._sensors = np.zeros(len(result.decision.sensors), SENSOR)
        self._done = self._blocks = 0  # steps of the first cell that are behind; blocks so far
        self._best_snr = 0.0
        self._slipped_at = -math.inf  # a sample of sensor 0

    @property
    def position(self) -> float:
        """Of the next symbol on the shared timeline, by the first sensor in use."""
        positions = (self.times - self._streams.shifts).tolist()
        return next(float(position) for position in positions if not math.isnan(position))

    @property
    def all_times(self) -> Array:
        """`times`, in which a sensor that is not in use goes by the timeline."""
        if not math.isnan(sum(self.times.tolist())):
            return self.times
        return np.where(np.isnan(self.times), self.position + self._streams.shifts, self.times)

    def evidence(self, count: int) -> float:
        """Nats for the modulation against noise, in `count` symbols about the next one."""
        return sum(float(self._pass(way * (count // 2)).fitting.sum()) for way in (-1, 1))

    def rewind(self, taken: Array) -> None:
        """Go back to the signal's first symbol, or to the first after the samples `taken`."""
        most = math.ceil(self._room(self.times, taken)) - 1
        if most <= 0:
            self._place_at(self._sensors, self._done - most * self.steps)
            return
        run = self._pass(-(most + 2 + most // 64))
        count = edges.extent(*run[:3], is_last=True).symbols
        # The clock may differ from the one that was assumed, so the times decide.
        while count and self._room(self._times_in(run, count - 1), taken) <= 0:
            count -= 1
        if count:
            self._move_to(run.trace, *self._place(run, count - 1))
        self._usual_fit = float(run.fitting[:count].mean()) if count else 0.0

    def advance(self, stop: Array | None = None) -> Segment:
        """The next symbols that are settled. The track ends before the samples `stop`."""
        most = math.inf if stop is None else np.nanmin(stop - self.times) / self.period
        is_last = most < self.block + 0.5
        run = self._pass(max(1, round(most)) if is_last else self.block)
        count, is_over = edges.extent(*run[:3], is_last=is_last or len(run.snr) < self.block)
        self.doubt = self._find_doubt(run, count) if stop is None else None
        if self.doubt is not None:
            count, is_over = max(0, self.doubt - _BEFORE_DOUBT), False
            self.doubt -= count
        count = max(count, is_over)  # the last segment has a symbol to carry the news
        first, last = self.all_times, self._times_in(run, max(count - 1, 0))
        if first is not self.times:
            last = np.where(np.isnan(last), first + np.nanmean(last - first), last)
        times = np.array([first, last])
        slipped = self._find_slips(run, count)
        symbols, snr, is_steady = self._conclude(run, count, is_over)
        is_waiting = count < self.block // 4 and self.doubt is None
        self.block = (
            min(2 * self.block, self.longest) if is_steady or is_waiting else SHORTEST_BLOCK
        )
        return Segment(symbols, snr, times, is_over, float(run.fitting[:count].sum()), slipped)

    def is_outdone_by(self, window: Result) -> bool:
        """Whether the classifier reads a window that lies ahead far better than the track does."""
        decision, span = window.decision, self._settings.span
        begin = np.nanmean(starts(window) - self.times) / self.period + span / 2
        first, count = max(0, round(begin)), len(decision.symbols)
        ours = self._peek(first + count)[first:] if first < LONG_BLOCK and count else np.zeros(0)
        if len(ours) < count / 2 or not count:
            return False
        errors = (
            np.abs(ours[:, None] - self.points).min(axis=1),
            decision.combined - decision.symbols,
        )
        theirs = errors[1] if self.points.imag.any() else errors[1].real
        return bool(np.mean(errors[0] ** 2) > _OUTDONE * np.mean(np.abs(theirs) ** 2) + _TRIFLE)

    def let_go(self, row: int) -> None:
        """Of a sensor whose count no longer holds, unless it is the last in use."""
        if np.isfinite(np.delete(self.times, row)).any():
            self._sensors[row] = np.zeros((), SENSOR)
            self._place_at(self._sensors, self._done)
            self._design_filters()

    def carry_on_from(self, before: SymbolTracker) -> None:
        """Take the phase of a track of the same modulation that has only just ended."""

    def _peek(self, count: int) -> Array:
        """Up to `count` of the next symbols, without moving on."""
        run = self._pass(count)
        stop = self._done + len(run.snr) * self.steps
        return self._soft(run.trace, self._done, stop)

    def _find_doubt(self, run: Pass, count: int) -> int | None:
        """Where the symbols begin to fit far worse than before, or to suit a sparser modulation."""

        def oddness(first: int) -> tuple[bool, bool]:
            fit = float(run.fitting[first : first + _PART].sum()) / _PART
            return self._is_idle(run, first, _PART), fit < self._usual_fit / 3 - _SLACK

        for first in range(count - _PART, -1, -max(_PARTS_APART * _PART, count // 4))[::-1]:
            before, now = self._oddness, oddness(first)
            self._oddness = now
            if any(odd and not was_odd for odd, was_odd in zip(now, before, strict=True)):
                while first > 0 and oddness(max(0, first - _PART)) == now:
                    first -= _PART
                return max(0, first)
        if count >= _PART:
            self._usual_fit = float(run.fitting[:count].mean())
        return None

    def _find_slips(self, run: Pass, count: int) -> list[tuple[int, int]]:
        cells = slips.jumps(run.trace.sensors, run.trace.evidence[:, 1].sum(axis=1))
        places = [max(0, (cell * CELL - self._done) // self.steps) for cell in cells]
        if any(self._streams.breaks):
            places = [*slips.announced(self.times, self.period, self._streams.breaks), *places]
        found: list[tuple[int, int]] = []
        for place in places:
            sample, reach = self.all_times[0] + place * self.period, slips.PULL_IN * CELL
            if 0 <= place < count and abs(sample - self._slipped_at) > reach * self.period:
                found.append((place, round(sample)))
                self._slipped_at = sample
        return found

    def _room(self, times: Array, taken: Array) -> float:
        """Symbols from the earliest time that is new, and that some sensor has samples for."""
        new, kept = np.nanmin(times - taken) - self.period / 2, times - self._streams.firsts
        return float(min(new, np.nanmax(kept) + 0.5) / self.period)

    def _place_at(self, sensors: Array, done: int) -> None:
        """Go on from these `sensors`, with `done` steps of their cell behind."""
        self._sensors, self._done, in_use = sensors.copy(), done, sensors["noise"] > 0
        self.times = self._times_of(sensors, done)
        if in_use.any():
            carriers = leading(sensors, "frequency")[in_use].tolist()
            self.period = sum(leading(sensors, "period")[in_use].tolist()) / len(carriers)
            self.period *= self.steps
            self.frequency = (min(carriers) + max(carriers)) / 2

    def _move_to(self, trace: Trace, cell: int, done: int) -> None:
        self._place_at(trace.sensors[cell], done)
        self._shared = trace.shared[cell].copy()

    def _times_of(self, sensors: Array, step: int) -> Array:
        times = sensors["time"] + (step - MIDDLE) * leading(sensors, "period")
        return np.where(sensors["noise"] > 0, times, np.nan)

    def _place(self, run: Pass, index: int) -> tuple[int, int]:
        """The cell of `run` and the step in it, at which a symbol begins."""
        step = self._done + self.steps * (index if run.is_forward else -1 - index)
        cell = min(abs(step // CELL), len(run.trace.snr))
        return cell, step - CELL * (cell if run.is_forward else -cell)

    def _times_in(self, run: Pass, index: int) -> Array:
        """Each sensor's sample number for a symbol of `run`."""
        cell, step = self._place(run, index)
        return self._times_of(run.trace.sensors[cell], step)

    def _trace(self, cells: int, behind: int = 0, model: Model | None = None) -> Trace:
        """From the sensors' cell on, or back. `behind` steps of it may lie outside the signal."""
        length, margin = abs(cells) * CELL * self.period / self.steps * 1.01, MARGIN * self.period
        firsts = self._sensors["time"] - margin - (length if cells < 0 else 0)
        source, start = (
            self._streams.read(firsts, length + 2 * margin),
            (self._sensors, self._shared),
        )
        return run_pass(source, model or self._model, start, cells, behind)

    def _pass(self, count: int) -> Pass:
        """Over `count` symbols from the next one on; if negative, back from the one before it."""
        steps, first = abs(count) * self.steps, self._done if count > 0 else CELL - self._done
        trace = self._trace(int(math.copysign(-(-(first + steps) // CELL), count)), first)
        evidence = trace.evidence.transpose(1, 0, 2).reshape(2, -1)[:, first : first + steps]
        if self.steps == 2:
            evidence = evidence[:, ::2] + evidence[:, 1::2]
        snr = (trace.snr * self.steps).repeat(CELL)[first : first + steps : self.steps]
        return Pass(evidence[0], evidence[1], snr, trace, count > 0)

    def _conclude(self, run: Pass, count: int, is_over: bool) -> tuple[Array, float, bool]:
        """Move on by `count` symbols. Returns them, their SNR, and whether all is steady."""
        if not count:
            return np.zeros(0, complex), 0.0, False
        trace, stop = run.trace, self._done + count * self.steps
        soft = self._soft(trace.part(0, -(-stop // CELL)) if is_over else trace, self._done, stop)
        snr = float(run.snr[:count].mean())
        # The cell before the next symbol's is gone over again, to settle what has a memory.
        cell = max(0, stop // CELL - 1)
        self._move_to(trace, cell, stop - cell * CELL)
        if is_over:
            return soft, snr, False
        self._blocks += 1
        is_due = self._blocks % _LEARN_EVERY == 1 or snr < _WORSE * self._best_snr
        self._best_snr = snr if is_due else max(snr, self._best_snr)
        if cell and (self._equaliser.is_changing or self._equaliser.reaches.any() or is_due):
            stop = min(len(trace.snr), cell + _SOUGHT)
            self._learn(trace.part(max(0, stop - _LEARNT), stop))
        has_changed = self._review_sensors(trace, cell)
        return soft, snr, not (has_changed or self._equaliser.is_changing)

    def _estimate_channels(self, trace: Trace, gains: Array, sent: Array, first: float) -> None:
        """Correct the multipath and the DC offsets by a forward `trace`.

        Args:
            gains: Of `trace.filtered`, in a shape that broadcasts to it.
            sent: (cells, values).
            first: Symbols from a cell's first symbol to its first value.
        """
        seen, shape = trace.sensors[:-1], trace.filtered.shape
        scales = np.sqrt(seen["weight"])[..., None]
        values, gains = (
            np.broadcast_to(part * scales, shape)
            .transpose(1, 0, 2)
            .reshape(shape[1], -1)
            .astype(np.complex64)
            for part in (trace.filtered, gains)
        )
        errors, sizes = self._equaliser.learn(values, gains, sent.ravel())
        self._sensors["gain"] *= sizes[:, None]
        errors = errors.reshape(shape[1], shape[0], -1).transpose(1, 0, 2)
        places = first - MIDDLE + np.arange(0, shape[2], 2) * CELL / shape[2]
        cycles = leading(seen, "frequency")[..., None] * (self.period / self.steps * places)
        offsets = (errors[..., ::2] * rotation(cycles)).mean(axis=2)
        self._remove_dc(offsets * np.sqrt(seen["noise"]), seen["noise"].mean(axis=0))

    def _remove_dc(self, offsets: Array, noise: Array) -> None:
        """`offsets` (cells, sensors) are what the receive filter passes of it."""
        means, carriers = offsets.mean(axis=0), leading(self._sensors, "frequency")
        variances = np.maximum(offsets.var(axis=0), noise / CELL) / len(offsets)
        for row in np.flatnonzero(np.abs(means) ** 2 > _DC_EVIDENCE * variances):
            response = self._pulse.response(carriers[row])
            if abs(response) > 0.1 * self._pulse.response(0):
                self._sensors["dc"][row] += means[row] / response

    def _review_sensors(self, trace: Trace, cell: int) -> bool:
        """Drop sensors that lost the signal, and seek those not in use. True at any change."""
        if len(self._sensors) == 1:
            return False
        seen, noise = (
            trace.sensors[:-1][max(0, cell - _SOUGHT) : cell + _SOUGHT],
            self._sensors["noise"],
        )
        # Unlike the gain's own square, its product with the next measurement is free of noise.
        powers = (leading(seen, "gain").conj() * seen["measured"]).real
        snrs = (powers * seen["weight"]).mean(axis=0)
        is_lost = (noise > 0) & (snrs < _LOST) & (snrs < snrs.max() / 16)
        if (noise > 0).all() and not is_lost.any():
            return False
        frequency, period = self.frequency, self.period / self.steps
        self._sensors[is_lost] = np.zeros((), SENSOR)
        self._place_at(self._sensors, self._done)
        firsts, has_changed = self.all_times - self._done * period, bool(is_lost.any())
        for row in np.flatnonzero(noise == 0).tolist():
            guess = self._widened(SearchArea(firsts[row], period, frequency, 0, 0))
            has_changed |= self._find_again(row, trace.part(cell, cell + _SOUGHT), guess)
        if has_changed:
            self._place_at(self._sensors, self._done)
            self._design_filters()
        return has_changed

    def _widened(self, guess: SearchArea) -> SearchArea:
        lag, offset = self._settings.max_lag * self.steps, 2 * self._settings.max_cfo / self.steps
        return guess._replace(lag=max(lag, NEAR), offset=max(offset, CLOSE))

    def _soft(self, trace: Trace, first: int, stop: int) -> Array:
        """The symbols of a forward `trace` between two steps."""
        raise NotImplementedError

    def _learn(self, trace: Trace) -> None:
        """Correct the model by a forward `trace`."""
        raise NotImplementedError

    def _find_again(self, row: int, trace: Trace, guess: SearchArea) -> bool:
        """Take a sensor into use, if it has the signal of `trace`."""
        raise NotImplementedError

    def _design_filters(self) -> None:
        """After the channels or the sensors in use have changed."""
        raise NotImplementedError

    def _is_idle(self, run: Pass, first: int, count: int) -> bool:
        """Whether some symbols keep to a few of the points."""
        return False
