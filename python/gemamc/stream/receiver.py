"""All that the sink does, without GNU Radio: survey, tune, align, classify, change settings."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from . import keys
from .buffer import Samples
from .engine import Engine, Result, result_of
from .intake import Intake
from .live import Dispatcher
from .options import Options
from .plan import Plan
from .stalls import Roster
from .survey import Survey
from .tags import Tag
from .tuning import Tuning
from .windower import Window
from .worker import Worker

# How far one stream may run ahead of the windows, in samples. A live one must never be refused.
_LEAD = 1 << 16
_LIVE_LEAD = 1 << 21
_LIVE_LEAD_OF_ALL = 1 << 25
_MOST_SPREAD = 1 << 24
# In real time, tuning goes by helpings so that the inputs are emptied often, and gives up on a
# backlog that shows that it cannot keep pace.
_HELPING = 1 << 13
_MOST_BACKLOG = 1 << 18
# Publishing between windows evicts the classifier from the CPU's caches, and wakes the listeners
# each time. So results gather for up to this many seconds while further windows are waiting.
_GATHER = 0.01
# GNU Radio handles a message, a lock or a stop only between calls, so a call ends after this long.
_TURN = 0.1

Decided = list[tuple[Result, Plan]]


class Outlets(NamedTuple):
    publish: Callable[[Decided], None]
    inform: Callable[[str], None]
    warn: Callable[[str], None]


class Receiver:
    """One thread calls its methods. With a `worker`, results are published from that.

    It is either surveying, with no engine, or running. Both begin at `_starts`: each input
    stream's sample number at one common moment.
    """

    def __init__(self, options: Options, outlets: Outlets, worker: Worker | None) -> None:
        self.options, self._outlets, self._worker = options, outlets, worker
        self._intake = Intake(options.num_sensors)
        self._starts = [0] * options.num_sensors
        self._helping = _HELPING if worker else None
        self._next_index = 0
        self._last_index = -1
        self._last_sentence = ""
        self._decided: Decided = []
        self._flush_at = 0.0
        self._turn_ends = 0.0
        self._is_behind = False
        self._run: _Run | None = None
        self._is_estimating = False
        self._estimated = 0  # samples in a survey that the worker has just finished
        self._renew()

    def reconfigure(self, options: Options) -> None:
        """Use other options from the next window on."""
        old, self.options = self.options, options
        if options.effect == old.effect:  # a repeated message must not end a search or a verdict
            return
        same_signal = all(
            getattr(old, name) == getattr(options, name) for name in ("sps", "center", "rolloff")
        )
        stays = same_signal or (old.is_plain and options.is_plain)
        if self._run and stays and old.sample_rate == options.sample_rate:
            self._run.engine.adopt(self._plan(self._run.tuning))
            self._connect(self._run)
        else:
            self._halt()
            self._renew()

    def room(self) -> list[int]:
        """How many more samples each stream may push now."""
        lead = _LEAD
        if self._worker:
            lead = min(_LIVE_LEAD, _LIVE_LEAD_OF_ALL // self.options.num_sensors)
        if self._run:
            engine, decimation = self._run.engine, self._run.tuning.decimation
            lead += (engine.plan.length + engine.synchroniser.lookahead + 64) * decimation
        elif self._survey:
            lead += self._survey.length
        # Streams from one block come in step, so the buffers must hold the shifts between them.
        cursors = self._cursors()
        last = max(cursors)
        return [
            max(min(last, cursor + _MOST_SPREAD) + lead - end, 0)
            for cursor, end in zip(cursors, self._intake.ends, strict=True)
        ]

    def slowest(self) -> int:
        """The sensor that the next window waits for."""
        leads = [end - at for end, at in zip(self._intake.ends, self._cursors(), strict=True)]
        return leads.index(min(leads))

    @property
    def is_holding_back(self) -> bool:
        """Whether `hurry` might decide a window that otherwise waits for later samples."""
        if self._run is None:
            return self._gathered() > 0
        windower = self._run.engine.windower
        almost = windower.position + windower.length - windower.reach <= self._run.tuning.delay
        return almost or self._run.engine.synchroniser.searching

    @property
    def has_backlog(self) -> bool:
        """Whether a push of nothing, and more `work`, may bring more."""
        return self._is_behind or (self._run is not None and any(self._run.tuning.backlogs))

    def push(self, chunks: Sequence[Samples], tags: list[Tag]) -> None:
        run = self._run
        self._intake.push(chunks, tags, self._oldest_needed())
        if run:
            run.engine.windower.push(run.tuning.chunks(self._helping), run.tuning.tags(tags))

    def excuse(self, stalled: set[int], now: float, crowded: bool) -> None:
        """In real time, go on without these sensors."""
        if self._run and self._worker:
            self._run.roster.update(stalled, now, crowded)

    def work(self, hurry: bool = False) -> None:
        """Decide windows for one turn, or hand them to the worker.

        In a hurry the streams may have ended, so all that can be decided is.
        """
        self._turn_ends = math.inf if hurry or self._worker else time.monotonic() + _TURN
        try:
            while True:
                run = self._run
                self._is_behind = (
                    self._work_running(run, hurry) if run else self._work_surveying(hurry)
                )
                if not self._is_behind or time.monotonic() >= self._turn_ends:
                    return
        finally:
            self._flush()

    def _work_running(self, run: _Run, hurry: bool) -> bool:
        """Returns True when there may be more to do."""
        survey = self._survey
        if run.dispatcher:
            run.dispatcher.dispatch()
        else:
            if hurry and run.tuning.delay:
                run.engine.windower.push(run.tuning.flush())
            for result in run.engine.results(hurry):
                run.deliver(result)
                if survey and survey.is_due:
                    break
                if time.monotonic() >= self._turn_ends:
                    return True
        if survey and survey.is_due:
            self._halt()
        elif run.dispatcher:
            self._shed_backlog(run)
        return self._run is None

    def _shed_backlog(self, run: _Run) -> None:
        backlogs = enumerate(run.tuning.backlogs)
        backlog = min(count for sensor, count in backlogs if sensor not in run.roster.absent)
        if backlog > _MOST_BACKLOG and run.engine.windower.index > self._next_index:
            hop = run.engine.plan.hop * run.tuning.decimation
            windows = int(backlog / hop)
            self._halt()
            self._starts = [start + round(windows * hop) for start in self._starts]
            self._next_index += windows
            self._start(run.engine)

    def _work_surveying(self, hurry: bool) -> bool:
        """Returns True when there may be more to do."""
        survey = self._survey
        assert survey
        if self._worker:
            return self._survey_on_worker(survey, self._worker)
        length = min(self._gathered(), survey.length)
        if length < (1 if hurry else survey.length):
            return False
        survey.run(self._intake.read(self._starts, length))
        self._conclude_survey(survey, length)
        return True

    def _survey_on_worker(self, survey: Survey, worker: Worker) -> bool:
        if self._is_estimating:
            return False
        if self._estimated:
            length, self._estimated = self._estimated, 0
            self._conclude_survey(survey, length)
            return True
        self._catch_up()
        ends, length = self._intake.ends, survey.length
        if max(end - start for end, start in zip(ends, self._starts, strict=True)) < length:
            return False
        gathered = [end - floor for end, floor in zip(ends, self._intake.floors, strict=True)]
        length = min(count for count in gathered if count >= min(length, max(gathered)) // 2)
        length = min(length, survey.length)
        samples = self._intake.read([end - length for end in ends], length)

        def estimate() -> None:
            try:
                survey.run(samples)
            finally:
                if survey is self._survey:
                    self._estimated, self._is_estimating = length, False

        self._is_estimating = True
        worker.add_job(estimate)
        return False

    def _conclude_survey(self, survey: Survey, length: int) -> None:
        if (sentence := survey.sentence()) != self._last_sentence:
            self._last_sentence = sentence
            (self._outlets.warn if survey.error else self._outlets.inform)(sentence)
        if survey.signal:
            self._start()
            return
        # Say "none" of the stretch, so that whoever listens is not left waiting.
        plan = self.options.likely_plan()
        silence = np.zeros((len(self._starts), plan.length), np.complex64)
        shifts = [start - self._starts[0] for start in self._starts]
        window = Window(silence, self._next_index, self._starts[0], shifts, None, None, 0)
        result = result_of(window, plan.classify(silence), None)
        result.message[keys.SIGNAL] = survey.description()
        self._publish(result, plan)
        self._next_index += 1
        self._starts = [start + length for start in self._starts]

    def _renew(self) -> None:
        self._survey = None if self.options.signal else Survey(self.options)
        self._is_estimating, self._estimated = False, 0
        if self._survey:
            self._catch_up()
        else:
            self._start()

    def _start(self, previous: Engine | None = None) -> None:
        """Run from `_starts`, with the plan and the evidence of `previous` if there is one."""
        self._catch_up()
        options = self.options
        signal = self._survey.signal if self._survey else options.signal
        tuning = Tuning(
            self._intake, self._starts, None if options.is_plain else signal, options.sample_rate
        )
        rate = options.sample_rate / tuning.decimation if options.sample_rate else None
        plan = previous.plan if previous else self._plan(tuning)
        engine = Engine(plan, options.num_sensors, rate, self._outlets.inform)
        if previous:
            engine.evidence = previous.evidence
        engine.windower.index = self._next_index
        engine.windower.realign(tuning.lags)
        engine.windower.push(tuning.chunks(self._helping), tuning.tags(self._intake.tags()))
        self._run = _Run(tuning, engine)
        self._connect(self._run)

    def _halt(self) -> None:
        if self._run:
            self._starts = self._cursors()
            self._next_index = self._run.engine.windower.index
            self._run = None

    def _plan(self, tuning: Tuning) -> Plan:
        options = self.options
        signal = self._survey.signal if self._survey else options.signal
        assert signal
        sps = tuning.sps or signal.sps
        classifier = options.classifier(sps, signal.rolloff, tuning.decimation)
        plan = options.plan(classifier)
        if options.center is not None:
            return plan
        from ..blind import CenterFollower

        follower = CenterFollower(sps, signal.rolloff, dc=-signal.center * signal.sps)
        return plan._replace(classify=partial(follower.classify, classifier))

    def _connect(self, run: _Run) -> None:
        """Bind delivery to today's settings: the worker may use it after they have changed."""
        plan, tuning, survey = run.engine.plan, run.tuning, self._survey
        description = survey.description() if survey else None

        def deliver(result: Result) -> None:
            tuning.restore(result.message)
            if survey:
                result.message[keys.SIGNAL] = description
                if (current := self._run) and current.tuning is tuning:
                    survey.observe(result)
            self._publish(result, plan)

        run.deliver = deliver
        run.dispatcher = Dispatcher(run.engine, self._worker, deliver) if self._worker else None

    def _publish(self, result: Result, plan: Plan) -> None:
        index = result.window.index
        if index <= self._last_index:  # from the worker, and overtaken by a failed survey
            return
        result.message[keys.SKIPPED] = index - self._last_index - 1
        self._last_index = index
        if self._worker:
            self._outlets.publish([(result, plan)])
            return
        self._decided.append((result, plan))
        if time.monotonic() > self._flush_at:
            self._flush()

    def _flush(self) -> None:
        decided, self._decided = self._decided, []
        self._flush_at = time.monotonic() + _GATHER
        if decided:
            self._outlets.publish(decided)

    def _cursors(self) -> list[int]:
        """Each input stream's sample number at the next window."""
        if self._run is None:
            return self._starts
        windower = self._run.engine.windower
        return self._run.tuning.input_samples(windower.position + s for s in windower.shifts)

    def _gathered(self) -> int:
        return min(end - start for end, start in zip(self._intake.ends, self._starts, strict=True))

    def _catch_up(self) -> None:
        """Move `_starts` on, all alike, to samples that are still here."""
        gone = max(f - start for f, start in zip(self._intake.floors, self._starts, strict=True))
        self._starts = [start + max(gone, 0) for start in self._starts]

    def _oldest_needed(self) -> list[int]:
        if self._run:
            cursors, fed = self._cursors(), self._run.tuning.fed
            return [min(pair) for pair in zip(cursors, fed, strict=True)]
        if self._worker and self._survey:
            self._catch_up()
            return [end - self._survey.length for end in self._intake.ends]
        return self._starts


class _Run:
    """What lasts from one estimate, or change of tuning, to the next."""

    def __init__(self, tuning: Tuning, engine: Engine) -> None:
        self.tuning, self.engine = tuning, engine
        self.roster = Roster(engine)
        self.dispatcher: Dispatcher | None = None
        self.deliver: Callable[[Result], None] = lambda result: None
