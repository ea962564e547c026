"""The one receiver: acquire, tune, align, cut windows, classify, and sum up."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..candidates import family_among
from ..checks import MAX_SAMPLES, MAX_SYMBOLS, MIN_SYMBOLS
from ..decision import NONE, Decision
from ..detect.spectrogram import Range
from ..measure import Signal
from ..models.registry import LINEAR, family_of, in_physical_units
from . import keys
from .acquisition import Acquisition
from .buffer import Samples, zeroed_where_not_finite
from .options import Options
from .placement import (
    LEAST_SYMBOLS,
    Placement,
    Plateau,
    bridged,
    look_ahead,
    place_window,
    symbol_powers,
)
from .result import Result
from .squelch import Squelch
from .stamps import CLOCK_HORIZON
from .synchroniser import Synchroniser
from .tags import Tag
from .tuning import Baseband, Tuning
from .verdict import Evidence
from .windower import MOST_SPREAD, Shape, Window, Windower

_LEAD = 1 << 16  # samples by which a stream may run ahead of what the next step needs
_SAMPLED = 24  # windows of a stretch, that are enough for a verdict
_RETRIES = 4  # times that one window may be cut again
_ACQUIRING = Shape(length=1, hop=1 << 16)

Report = Callable[[str], None]


class _Cut(NamedTuple):
    """A decided window, which is cut again if its decision leads to moving the sensors."""

    result: Result
    resume: int | None
    """Where the next one is sought; None for straight after it."""
    plateau: Plateau


class Receiver:
    """`push` samples, and call `step` while it returns True. Decisions gather in `results`.

    They do not depend on how the streams are cut into chunks, or on when `step` is called.
    """

    is_real_time = False

    def __init__(self, options: Options, inform: Report, warn: Report) -> None:
        self.options, self._inform, self._warn = options, inform, warn
        self.results: deque[Result] = deque()
        horizon = MOST_SPREAD if options.is_file else CLOCK_HORIZON
        self.windower = Windower(
            options.num_sensors, _ACQUIRING, options.sample_rate, warn, horizon
        )
        self.synchroniser: Synchroniser | None = None
        self._tuning: Tuning | None = None
        self._squelch = Squelch(options.num_symbols)
        self._plateau = Plateau()
        self._cut: _Cut | None = None
        self._retries = self._alignment = 0
        self._frequency: float | None = None
        self._last_index, self._is_costly = -1, False
        self._start_afresh()

    def reconfigure(self, options: Options) -> None:
        """Use other options from the next window on. The sensors stay aligned."""
        old, self.options = self.options, options
        if options.effect == old.effect:  # a repeated message must not end a search or a verdict
            return
        self._cut, self._squelch = None, Squelch(options.num_symbols)
        for lane in self.windower.lanes:
            lane.reader.given_rate = options.sample_rate
        names = ("sps", "center", "rolloff")
        if self._tuning and all(getattr(old, name) == getattr(options, name) for name in names):
            self._tuning.use(options.classifier)
            self._forget_evidence()
            self._reshape(self._tuning, self._window_symbols(self._tuning.signal))
        else:
            self._start_afresh()

    def push(self, chunks: Sequence[Samples], tags: Iterable[Tag] = ()) -> None:
        self.windower.push(chunks, tags)

    def room(self, lead: int = _LEAD) -> list[int]:
        """How many more samples each stream may push now, if memory is to stay bounded."""
        windower = self.windower
        lookahead = self.synchroniser.lookahead if self.synchroniser else 0
        stop = (
            max(windower.awaited, windower.position + 3 * round(windower.shape.hop))
            + lookahead
            + lead
        )
        return windower.room(stop)

    @property
    def is_holding_back(self) -> bool:
        """Whether the end of the streams might bring a decision that now waits for more samples."""
        is_stranded = self.windower.doubt and self.windower.index == 0
        return bool(
            self._cut or self.windower.ready() or is_stranded or self._squelch.has_only_gaps
        )

    @property
    def others(self) -> tuple[float, ...] | None:
        """The centres of the other signals that acquisition saw; None if it had nothing to do."""
        return None if self.options.signal else self._acquisition.others

    @property
    def is_mid_window(self) -> bool:
        """Whether a window has been classified and not yet concluded."""
        return self._cut is not None

    def step(self, at_end: bool = False) -> bool:
        """Do the next piece of work, and say whether there was one.

        `at_end` means that the streams may have ended, so that nothing is worth waiting for.
        """
        if self.synchroniser and (job := self.synchroniser.job(at_end)):
            with self._computing():
                offsets = job()
            self.synchroniser.conclude(offsets)
            return True
        if self._cut:
            return self._conclude(self._cut)
        if self.windower.ready():
            self._notice_breaks()
            take = self._acquire_next if self._acquisition.is_due() else self._classify_next
            if take(at_end):
                return True
        return at_end and self._finish()

    def take_results(self) -> list[Result]:
        return [self.results.popleft() for _ in range(len(self.results))]

    def drain(self, at_end: bool = False) -> Iterator[Result]:
        """The results of every step that is possible, each as soon as it is known."""
        while self.results or self.step(at_end):
            while self.results:
                yield self.results.popleft()

    def _shorten(self) -> bool:
        """If the ended streams never filled a window, make it as short as they are."""
        windower, tuning = self.windower, self._tuning
        if windower.index or not tuning:
            return False
        symbols = math.floor((windower.reach - windower.position) / tuning.signal.sps + 1e-6)
        if not MIN_SYMBOLS + tuning.settings.span <= symbols < self._symbols:
            return False
        self._reshape(tuning, symbols - tuning.settings.span)
        return True

    def finish(self, short: bool = True) -> Iterator[Result]:
        """The results that waited for the streams' end; with `short`, even of one short window."""
        yield from self.drain(at_end=True)
        while short and self._shorten():
            yield from self.drain(at_end=True)

    def _computing(self) -> contextlib.AbstractContextManager[Any]:
        """Surrounds work that takes long and does not touch the windower."""
        return contextlib.nullcontext()

    def _start_afresh(self) -> None:
        options = self.options
        may_read_ahead = (options.is_file or options.find_bursts) and not self.is_real_time
        warn = self._inform if options.is_file else self._warn  # a file's report tells of doubts
        self._acquisition = Acquisition(options, self.windower, may_read_ahead, self._inform, warn)
        self._forget_evidence()
        if options.signal:
            self._tune_to(options.signal)
        else:
            self._tuning = self.synchroniser = self.windower.pin = None
            self.windower.reshape(_ACQUIRING._replace(start_tag=options.start_tag))

    def _forget_evidence(self) -> None:
        self._evidence = Evidence(self.options.accumulate) if self.options.accumulate else None

    def _tune_to(self, signal: Signal) -> Tuning:
        self._tuning = Tuning(signal, self.options)
        self._reshape(self._tuning, self._window_symbols(signal))
        return self._tuning

    def _window_symbols(self, signal: Signal) -> int:
        most = min(MAX_SYMBOLS, MAX_SAMPLES // (16 * self.options.num_sensors))
        return max(self.options.num_symbols, min(signal.least_symbols, most))

    def _reshape(self, tuning: Tuning, num_symbols: int) -> None:
        options, sps, span = self.options, tuning.signal.sps, tuning.settings.span
        self._symbols = num_symbols + span
        least = min(num_symbols, LEAST_SYMBOLS) if options.find_bursts else num_symbols
        length, offset = _samples(least + span, sps), options.input_offset(tuning.decimation)
        self.windower.reshape(
            Shape(length, self._symbols * sps, tuning.margin, options.start_tag, offset)
        )
        self.synchroniser = Synchroniser(self.windower, tuning, self._inform)

    def _notice_breaks(self) -> None:
        windower, rate = self.windower, self.windower.lanes[0].reader.rate
        if windower.alignment != self._alignment and not self._retries:
            self._plateau = self._plateau.after()
        self._alignment = windower.alignment
        old, new = self._frequency, windower.frequency
        self._frequency = new
        if old == new:
            return
        self._forget_evidence()
        self._acquisition.restart()
        if self._tuning:
            self._tuning.retuned((new - old) / rate if old and new and rate else 0.0)

    def _acquire_next(self, at_end: bool) -> bool:
        windower, tuning = self.windower, self._tuning
        position, count = (
            windower.position,
            windower.extent(self._acquisition.schedule.length, at_end),
        )
        if not count:
            return False
        samples = windower.read(position, count)
        current = tuning.signal._replace(center=tuning.center) if tuning else None
        with self._computing():
            signal, passed = self._acquisition.examine(samples, position, current)
        if signal:
            self._tune_to(signal).dc.observe(samples)
        elif passed:
            self._pass_over(min(passed, windower.reach - windower.position))
        return True

    def _pass_over(self, count: int) -> None:
        """Say "none" of a stretch that showed no signal, so that no listener is left waiting."""
        windower, classifier = self.windower, self.options.classifier
        silence = np.zeros(
            (len(windower.lanes), classifier.window_length(MIN_SYMBOLS)), np.complex64
        )
        decision = dataclasses.replace(
            classifier.classify(silence), reason=self._acquisition.schedule.error
        )
        window = windower.peek(0)._replace(length=count)
        result = self._result(decision, window, Baseband(silence, classifier, 1, 0.0), None)
        self._conclude(_Cut(result, windower.position + count, self._plateau.after()))

    def _result(
        self, decision: Decision, window: Window, baseband: Baseband, signal: Signal | None
    ) -> Result:
        result = Result.of(decision, window, baseband, signal)
        if signal and decision.parameters and (rate := self.windower.lanes[0].reader.rate):
            result.message["parameters"] |= in_physical_units(
                decision.parameters, rate / signal.sps
            )
        if not self.options.signal:
            result.message[keys.SIGNAL] = self._acquisition.description(signal)
        return result

    def _classify_next(self, at_end: bool) -> bool:
        windower, tuning = self.windower, self._tuning
        assert tuning and self.synchroniser
        position, sps = windower.position, tuning.signal.sps
        placement: Placement | None = Placement(0, self._symbols, None, self._plateau)
        if self.options.find_bursts:
            placement = self._place_in_burst(tuning, at_end)
        elif not windower.extent(windower.shape.length, at_end):
            return False
        if placement is None or windower.position != position:
            return placement is not None
        resume = None if placement.resume is None else position + math.ceil(placement.resume * sps)
        if not placement.length:
            self._move_on(resume, placement.plateau, windows=0)
            return True
        if not self._is_worth_classifying():
            self._move_on(resume, placement.plateau)
            return True
        start = round(placement.start * sps)
        window = windower.peek(_samples(math.floor(placement.length), sps), start)
        try:
            with self._computing():
                decision, baseband = tuning.classify(window)
        except Exception:
            self._move_on(resume, placement.plateau)  # or a caller who carries on meets it again
            raise
        decision = self._acquisition.heard(
            decision, Range(0, window.length).shifted(position + start)
        )
        result = self._result(decision, window, baseband, tuning.signal)
        family = family_among(decision.modulation, tuning.settings.candidates)
        is_idle = decision.modulation in family.idle
        if decision.is_named and not is_idle:
            self._acquisition.postpone()
        # A transmitter may idle for long, and a sample of the windows would miss its message.
        is_pause = is_idle and tuning.signal.modulation not in (None, decision.modulation)
        is_gap = decision.modulation == NONE and not tuning.signal.doubt
        self._is_costly = not (is_pause or is_gap or (decision.is_named and family is LINEAR))
        self._cut = _Cut(result, resume, placement.plateau)
        if self._retries < _RETRIES:
            self.synchroniser.observe(result, max(position + start, windower.position))
        return True

    def _place_in_burst(self, tuning: Tuning, at_end: bool) -> Placement | None:
        windower, sps = self.windower, tuning.signal.sps
        count = windower.extent(_samples(look_ahead(self._symbols, self._plateau), sps), at_end)
        if not count:
            return None
        is_all = windower.position + count == windower.reach
        samples = windower.read(windower.position - tuning.margin, count + 2 * tuning.margin)
        with self._computing():
            baseband = tuning.baseband(zeroed_where_not_finite(samples), tuning.margin)
            settings = baseband.settings
            powers = symbol_powers(
                baseband.samples, settings.sps, settings.rolloff, tuning.signal.width
            )
            powers = bridged(powers, _longest_gap(tuning.signal))
            powers = powers[: int(count / sps + 1e-6)]
            placement = place_window(powers, self._symbols, settings.span, self._plateau)
        # The streams may only have paused, so what is too short at their end stays.
        return (
            None
            if is_all and not placement.length and placement.resume == len(powers)
            else placement
        )

    def _is_worth_classifying(self) -> bool:
        position = self.windower.position
        window = Range(position, position + self.windower.shape.hop)
        if not self.options.find_bursts:
            return True
        stride = self._acquisition.windows_in_use(window.width) / _SAMPLED
        is_spared = self._is_costly and self.windower.index - self._last_index < stride
        return self._acquisition.is_in_use(window) and not (is_spared and self.options.is_sampled)

    def _conclude(self, cut: _Cut) -> bool:
        windower, window = self.windower, cut.result.window
        if self.synchroniser and self.synchroniser.searching and not self.is_real_time:
            return False
        self._cut = None
        if window.index == windower.index and window.alignment != windower.alignment:
            self._retries += 1
            return True
        results = self._squelched(cut.result)
        if window.index == windower.index:
            self._move_on(cut.resume, cut.plateau)
        self._publish(results)
        return True

    def _squelched(self, result: Result) -> list[Result]:
        return self._squelch.passed(result, self._plateau) if self.options.find_bursts else [result]

    def _move_on(self, resume: int | None, plateau: Plateau, windows: int = 1) -> None:
        self._plateau, self._retries = plateau, 0
        if windows:
            self.windower.advance(windows)
        if resume is not None:
            self.windower.seek(resume)

    def _publish(self, results: list[Result]) -> None:
        for result in results:
            message, index = result.message, result.window.index
            message[keys.SKIPPED], self._last_index = index - self._last_index - 1, index
            if self._evidence:
                self._evidence.add(message)
                message[keys.ACCUMULATED] = self._evidence.latest()
            self.results.append(result)

    def _finish(self) -> bool:
        """What is left to try at the end of streams that have given no decision."""
        windower = self.windower
        if windower.index == 0 and windower.doubt and windower.position >= windower.reach:
            windower.clock.overrule()  # by its stamps, one stream ends before another begins
            windower.realign([-lane.shift for lane in windower.lanes])
            return True
        self._publish(gaps := self._squelch.flush())
        return bool(gaps)


def _longest_gap(signal: Signal) -> int:
    """The symbols for which its power may fall within a burst."""
    return max(family_of(signal.modulation).longest_gap, signal.least_symbols // 4)


def _samples(symbols: int, sps: float) -> int:
    # The allowance keeps a product such as 110 * 3.7 from rounding up past 407.
    return math.ceil(symbols * sps - 1e-6)
