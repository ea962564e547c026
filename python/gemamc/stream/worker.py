"""The thread that classifies in real time."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable

Task = Callable[[], None]

# Radios deliver in bursts. A queue keeps the worker busy between them; it holds this many seconds
# of work, so only the newest window waits when one alone takes longer.
_BACKLOG = 0.02
_MOST_BACKLOG = 0.25  # for bursts that come further apart
_MOST_WINDOWS = 256


class Worker:
    """Runs jobs, all of them, and windows, dropping the oldest that it cannot afford."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error = on_error
        self._jobs: deque[Task] = deque()
        self._windows: deque[Task] = deque()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._working = False
        self._seconds_a_window = _BACKLOG / 32
        self._capacity = 1
        self._last_arrival = math.inf
        self._next_burst = -math.inf

    def admit(self, now: float) -> int:
        """Note that windows have arrived, and return how many may wait.

        After a pause, as long a pause is likely to follow, and there is time for more.
        """
        pause, self._last_arrival = min(now - self._last_arrival, _MOST_BACKLOG), now
        self._next_burst = max(self._next_burst, now + pause)
        seconds = max(self._next_burst - now, _BACKLOG)
        self._capacity = min(max(round(seconds / self._seconds_a_window), 1), _MOST_WINDOWS)
        return self._capacity

    def start(self) -> None:
        with self._changed:
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="gemamc", daemon=True)
                self._thread.start()

    def stop(self) -> None:
        """Wait for the task in hand. Waiting windows are dropped; jobs wait for `start`."""
        with self._changed:
            thread, self._thread = self._thread, None
            self._windows.clear()
            self._changed.notify_all()
        # `join` would enter GNU Radio's calling thread in `threading`'s list of threads for good.
        while thread and thread.is_alive():
            time.sleep(0.001)

    def add_job(self, job: Task) -> None:
        with self._changed:
            self._jobs.append(job)
            self._changed.notify_all()

    def add_windows(self, windows: list[Task]) -> None:
        with self._changed:
            self._windows.extend(windows)
            for _ in range(len(self._windows) - self._capacity):
                self._windows.popleft()
            self._changed.notify_all()

    def wait_until_idle(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not (self._working or self._has_task()), seconds)

    def _has_task(self) -> bool:
        return bool(self._jobs or self._windows)

    def _run(self) -> None:
        while taken := self._take():
            task, is_window = taken
            started = time.perf_counter()
            try:
                task()
            except Exception as error:
                self._on_error(error)
            if is_window:
                # One window held up by the system must not empty the queue for long.
                seconds = min(time.perf_counter() - started, 8 * self._seconds_a_window)
                self._seconds_a_window += (seconds - self._seconds_a_window) / 8

    def _take(self) -> tuple[Task, bool] | None:
        with self._changed:
            self._working = False
            while self._thread is threading.current_thread():
                if self._has_task():
                    self._working = True
                    queue = self._jobs or self._windows
                    return queue.popleft(), queue is self._windows
                self._changed.notify_all()
                self._changed.wait()
            self._changed.notify_all()
            return None
