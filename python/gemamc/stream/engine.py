"""The loop over windows: cut, classify, and cut again if that moved the sensors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..decision import Decision
from . import keys
from .evidence import Evidence
from .plan import Plan
from .synchroniser import Synchroniser
from .windower import Window, Windower

_RETRIES = 4  # times that one window may be cut again


class Result(NamedTuple):
    decision: Decision
    message: dict[str, Any]
    """`decision.to_dict()`, with the window's place in the streams."""
    window: Window


def result_of(window: Window, decision: Decision, evidence: Evidence | None) -> Result:
    message = decision.to_dict()
    message[keys.WINDOW] = window.index
    message[keys.OFFSET] = window.offset
    message[keys.SHIFTS] = window.shifts
    message[keys.SKIPPED] = 0
    if window.rx_time is not None:
        message[keys.RX_TIME] = window.rx_time
    if window.rx_freq is not None:
        message[keys.RX_FREQ] = window.rx_freq
    if evidence:
        message[keys.ACCUMULATED] = evidence.add(decision, window.rx_freq)
    return Result(decision, message, window)


class Engine:
    """Classifies every window of what is pushed into `windower`."""

    def __init__(
        self, plan: Plan, num_sensors: int, sample_rate: float | None, report: Callable[[str], None]
    ) -> None:
        self.windower = Windower(
            num_sensors, plan.length, plan.hop, sample_rate=sample_rate, report=report
        )
        self._report = report
        self.adopt(plan)

    def adopt(self, plan: Plan) -> None:
        """Follow another plan from the next window on. Samples and alignment are kept."""
        self.plan = plan
        self.windower.reshape(plan.length, plan.hop, plan.start_tag, plan.max_offset)
        self.synchroniser = Synchroniser(
            self.windower, plan.settings, plan.max_offset, self._report
        )
        self.evidence = Evidence(plan.accumulate) if plan.accumulate else None
        self._held: tuple[Window, Decision] | None = None
        self._retries = 0

    def results(self, hurry: bool) -> Iterator[Result]:
        """The windows that can be decided; in a hurry, without waiting for a search's samples."""
        windower, synchroniser = self.windower, self.synchroniser
        while self._held or self._classify_next():
            while job := synchroniser.job(hurry):
                synchroniser.conclude(job())
            if synchroniser.searching:
                return
            assert self._held
            (window, decision), self._held = self._held, None
            if window.alignment != windower.alignment:
                self._retries += 1
                continue
            self._retries = 0
            windower.advance()
            yield result_of(window, decision, self.evidence)

    def _classify_next(self) -> bool:
        windower = self.windower
        if not windower.ready():
            return False
        window = windower.peek()
        try:
            decision = self.plan.classify(window.samples)
        except Exception:
            windower.advance()  # so that a caller who carries on does not meet it again
            raise
        self._held = (window, decision)
        if self._retries < _RETRIES:
            self.synchroniser.observe(window, decision, windower.position)
        return True
