"""Feeds an engine's newest windows to a worker."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from functools import partial

from ..decision import Decision
from .engine import Engine, Result, result_of
from .finding import Finding
from .windower import Window
from .worker import Task, Worker


class Dispatcher:
    """Only the pushing thread touches the engine: the worker leaves its news in queues.

    Make a new dispatcher whenever the engine adopts a plan.
    """

    def __init__(self, engine: Engine, worker: Worker, deliver: Callable[[Result], None]) -> None:
        self._windower, self._synchroniser = engine.windower, engine.synchroniser
        self._plan, self._evidence = engine.plan, engine.evidence
        self._worker, self._deliver = worker, deliver
        self._decided: deque[tuple[Window, Decision, int]] = deque()
        self._findings: deque[Finding] = deque()

    def dispatch(self) -> None:
        windower = self._windower
        while self._findings:
            self._synchroniser.conclude(self._findings.popleft())
        while self._decided:
            window, decision, position = self._decided.popleft()
            # The window's own samples are gone by now, unless they are kept for a start tag.
            start = position if self._plan.start_tag else windower.position
            self._synchroniser.observe(window, decision, start)
        if job := self._synchroniser.job():
            self._worker.add_job(partial(self._search, job))
        if not windower.ready():
            return
        windower.skip(self._worker.admit(time.monotonic()))
        windows: list[Task] = []
        while windower.ready():
            windows.append(partial(self._decide, windower.peek(), windower.position))
            windower.advance()
        self._worker.add_windows(windows)

    def _decide(self, window: Window, position: int) -> None:
        decision = self._plan.classify(window.samples)
        self._deliver(result_of(window, decision, self._evidence))
        self._decided.append((window, decision, position))

    def _search(self, job: Callable[[], Finding]) -> None:
        finding = Finding([0], set(), 1)
        try:
            finding = job()
        finally:  # a search that never ends would keep its samples for ever
            self._findings.append(finding)
