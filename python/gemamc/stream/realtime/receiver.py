"""Takes the receiver's steps on a thread of its own, on the newest samples."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence

from ...decision import NONE
from ..buffer import Samples
from ..options import Options
from ..placement import look_ahead
from ..receiver import Receiver, Report
from ..result import Result
from ..tags import Tag
from ..tuning import Tuning
from .budget import MOST_WINDOWS, Budget
from .worker import Worker

_LEAD = 1 << 21  # samples by which one stream may run ahead: a radio must never be refused
_LEAD_OF_ALL = 1 << 25
_QUIET_WINDOWS = 16  # passed over in a row, between bursts, when there is no time for them


class RealTimeReceiver(Worker, Receiver):
    """Any thread may call its methods. They never wait for the classifier."""

    is_real_time = True

    def __init__(
        self,
        options: Options,
        inform: Report,
        warn: Report,
        publish: Callable[[list[Result]], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        Receiver.__init__(self, options, inform, warn)
        Worker.__init__(self, publish, on_error)
        self._wanted = options
        self._budget = Budget()
        self._lead = min(_LEAD, _LEAD_OF_ALL // options.num_sensors)
        self._quiet = (-1, 0)  # a plateau that held no signal, and the windows passed over since

    def reconfigure(self, options: Options) -> None:
        self._wanted = options

    def room(self, lead: int = 0) -> list[int]:
        with self._changed:
            return super().room(self._lead)

    def push(self, chunks: Sequence[Samples], tags: Iterable[Tag] = ()) -> None:
        with self._changed:
            self._receive(chunks, tags)
            windower = self.windower
            if windower.reach - windower.awaited > self._lead // 2:  # the worker is stuck
                needed = (windower.awaited - windower.position) / windower.shape.hop
                spare = min(MOST_WINDOWS, self._lead / 4 / windower.shape.hop)
                windower.skip(1 + round(needed + spare))

    def _notice_arrival(self) -> None:
        if self.windower.reach >= self.windower.awaited:
            self._budget.arrived(time.monotonic())
        super()._notice_arrival()

    def _take_step(self) -> bool:
        if self._wanted is not self.options:
            super().reconfigure(self._wanted)
        began, index = time.perf_counter(), self.windower.index
        if self._tuning and not (self._cut or self._acquisition.is_due()):
            self._skip_to_the_newest(self._tuning)
            index = self.windower.index
        has_worked = self.step(self._may_have_ended)
        if self._cut and self._cut.result.window.index == index:
            self._budget.spent(time.perf_counter() - began)
        self._hand_over(self.take_results())
        return has_worked

    def _skip_to_the_newest(self, tuning: Tuning) -> None:
        windower = self.windower
        position, alignment = windower.position, windower.alignment
        windower.skip(self._budget.windows(self.options.find_bursts) + self._windows_ahead())
        length = min(windower.position - position, tuning.recent.wanted)
        if length > 0 and windower.alignment == alignment:
            tuning.recent.add(windower.peek(length, -length))

    def _windows_ahead(self) -> int:
        """How many more windows than its own a step may need to see."""
        seen = look_ahead(self._symbols, self._plateau) if self.options.find_bursts else 0
        shape = self.windower.shape
        return math.ceil(seen / self._symbols + shape.margin / shape.hop)

    def _is_worth_classifying(self) -> bool:
        """When windows are waiting, those between bursts give way."""
        windower, (plateau, passed) = self.windower, self._quiet
        is_behind = windower.reach - windower.awaited > 2 * windower.shape.hop
        if (
            self.options.find_bursts
            and is_behind
            and plateau == self._plateau.number
            and passed < _QUIET_WINDOWS
        ):
            self._quiet = plateau, passed + 1
            return False
        return True

    def _squelched(self, result: Result) -> list[Result]:
        """Whoever watches a radio wants to see `none` between the bursts."""
        self._quiet = (self._plateau.number if result.decision.modulation == NONE else -1, 0)
        return [result]
