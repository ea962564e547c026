"""The thread that lets a receiver or a scanner work without holding up its sources."""

from __future__ import annotations

import contextlib
import gc
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ..buffer import Samples
from ..synchroniser import Synchroniser
from ..tags import Tag
from ..windower import Windower
from .stalls import StallHandler


class Worker:
    """A base class that repeats `_take_step`, which holds the lock except while `_computing`.

    Args:
        publish: Is given the results, on the worker thread.
        on_error: Is given what a step raises.
    """

    windower: Windower
    synchroniser: Synchroniser | None = None

    def __init__(
        self, publish: Callable[[list[Any]], None], on_error: Callable[[Exception], None]
    ) -> None:
        self._deliver, self._on_error = publish, on_error
        self._changed = threading.Condition(threading.Lock())
        self._thread: threading.Thread | None = None
        self._has_frozen = False
        self._has_news = self._is_working = self._may_have_ended = False
        self._stalls = StallHandler(self.windower)

    def start(self) -> None:
        with self._changed:
            if self._thread is None:
                # A full collection walks numba's 100,000 objects, and stops all Python for 0.1 s.
                self._has_frozen = not gc.get_freeze_count()
                gc.freeze()
                self._thread = threading.Thread(target=self._run, name="gemamc", daemon=True)
                self._thread.start()

    def stop(self) -> None:
        """Wait for the step in hand."""
        with self._changed:
            thread, self._thread = self._thread, None
            self._changed.notify_all()
            if thread and self._has_frozen:
                gc.unfreeze()
        # `join` would enter GNU Radio's calling thread in `threading`'s list of threads for good.
        while thread and thread.is_alive():
            time.sleep(0.001)

    def leave_out(self, stalled: set[int], now: float, crowded: bool) -> None:
        """Go on without these sensors, and take the others back."""
        with self._changed:
            alignment = self.windower.alignment
            self._stalls.update(stalled, now, crowded, self.synchroniser)
            if self.windower.alignment != alignment:
                self._notice_arrival()

    def expect_end(self) -> None:
        """Decide what waits for later samples, which may never come."""
        with self._changed:
            if not self._may_have_ended:
                self._may_have_ended = self._has_news = True
                self._changed.notify_all()

    def wait_until_idle(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not (self._is_working or self._has_news), seconds)

    def _receive(self, chunks: Sequence[Samples], tags: Iterable[Tag]) -> None:
        """Add samples, and wake the worker for them. The caller holds the lock."""
        reach = self.windower.reach
        self.windower.push(chunks, tags)
        if self.windower.reach > reach:
            self._may_have_ended = False
            self._notice_arrival()

    def _notice_arrival(self) -> None:
        if self.windower.reach >= self.windower.awaited:
            self._has_news = True
            self._changed.notify_all()

    def _run(self) -> None:
        with self._changed:
            while self._thread is threading.current_thread():
                self._has_news, self._is_working = False, True
                try:
                    self._is_working = self._take_step()
                except Exception as error:
                    self._on_error(error)
                    with self._computing():  # a lasting fault must not hold the lock or the core
                        time.sleep(0.001)
                if not (self._is_working or self._has_news):
                    self._changed.notify_all()
                    self._changed.wait()
            self._is_working = False

    def _take_step(self) -> bool:
        """Do the next piece of work, and say whether there was one."""
        raise NotImplementedError

    def _hand_over(self, results: list[Any]) -> None:
        if results:
            with self._computing():
                self._deliver(results)

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        self._changed.release()
        try:
            yield
        finally:
            self._changed.acquire()
