"""Work that is known ahead of its turn, so that a second process can do some of it."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Generic, TypeVar

from ..processes import ctrl_c_deferred

_Outcome = TypeVar("_Outcome")
_IN_HAND = 2  # jobs that the helper holds, so that it does not idle while this process is busy


class PureCall(Generic[_Outcome]):
    """A call without side effects: where and when it runs changes nothing."""

    def __init__(self, function: Callable[..., _Outcome], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments
        self.future: Future[_Outcome] | None = None

    def run_here(self) -> None:
        future: Future[_Outcome] = Future()
        future.set_result(self.function(*self.arguments))
        self.future = future


class Helper:
    """Shares jobs between this process and the one of `pool`, once that has run `warm_up`."""

    def __init__(self, pool: ProcessPoolExecutor, warm_up: Callable[[], Any]) -> None:
        self._pool = pool
        self._pipe = pool._call_queue._reader  # type: ignore[attr-defined]
        with ctrl_c_deferred():
            self._started = pool.submit(warm_up)
        self._in_hand: list[Future[Any]] = []

    def finish(self, job: PureCall[Any], later: list[PureCall[Any]]) -> None:
        """Get `job` done. Whichever process would be idle meanwhile does `later` ones."""
        while True:
            waiting = [other for other in later if other.future is None]
            try:
                self._hand_out(waiting)
                if job.future is None:
                    return
                if job.future.done() or not waiting:
                    job.future.result()
                    return
            except BrokenProcessPool:  # it was killed, and the work is still to be done
                job.future = None
                return
            waiting[0].run_here()

    def _hand_out(self, waiting: list[PureCall[Any]]) -> None:
        self._in_hand = [future for future in self._in_hand if not future.done()]
        while waiting and self._started.done() and len(self._in_hand) < _IN_HAND:
            job = waiting.pop(0)
            with ctrl_c_deferred():
                job.future = self._pool.submit(job.function, *job.arguments)
            job.future.add_done_callback(self._close_if_broken)
            self._in_hand.append(job.future)

    def _close_if_broken(self, future: Future[Any]) -> None:
        """Or the pool waits for ever to send a dead worker its samples (CPython gh-94777)."""
        if not future.cancelled() and isinstance(future.exception(), BrokenProcessPool):
            self._pipe.close()


def outcome(job: PureCall[_Outcome], helper: Helper | None, later: list[PureCall[Any]]) -> _Outcome:
    if helper:
        helper.finish(job, later)
    return job.future.result() if job.future else job.function(*job.arguments)
