"""How a block feeds its inputs to a receiver, and when it works, waits and ends."""

from __future__ import annotations

import math
import time
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gemamc import blas
from gemamc.checks import flag
from gemamc.stream import Tag
from gemamc.stream.realtime import StallWatch
from gemamc.stream.realtime.worker import Worker
from gemamc.stream.receiver import Report

from . import _messages
from ._block import WORK_DONE, Block

_HALF_BUFFER = 131_072  # samples; the usual 8,191 last a 2.4 MS/s radio for 3 ms
_END_SILENCE = 0.5  # seconds without samples after which the streams may have ended
_POLL = 0.01  # seconds for which samples gather in real time, leaving the worker the GIL
_TICK_MS = 100
# Publishing between windows evicts the classifier from the CPU's caches, and wakes the listeners
# each time. So results gather for up to this many seconds while further windows are waiting.
_GATHER = 0.01
# GNU Radio handles a message, a lock or a stop only between calls, so a call ends after this long.
_TURN = 0.1
_MOST_FAILURES = 100  # calls in a row


class ReceivingBlock(Block):
    """A subclass makes the receiver, or anything that works like one, and publishes its results.

    Args:
        options: The receiver's, with at least `num_sensors`, `tag_keys` and `stall_timeout`.
    """

    def __init__(self, name: str, options: Any, realtime: bool, out_sig: Any = None) -> None:
        self._is_real_time, self._options = flag("realtime", realtime), options
        super().__init__(name=name, in_sig=[np.complex64] * options.num_sensors, out_sig=out_sig)
        self._awaited: int | None = None
        self._quiet_since = time.monotonic()
        self._liveliest = 0
        self._is_behind = self._has_finished = False
        self._detail: Any = None
        self._failures = 0
        self._last_failure = ""
        blas.keep_to_one_thread()
        self._begin_streams()
        self._set_up_gateway()

    def _new_receiver(self, inform: Report, warn: Report) -> Any:
        raise NotImplementedError

    def _publish(self, results: list[Any]) -> None:
        raise NotImplementedError

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        # lock() and unlock() keep the block's detail, and the count goes on. A new run does not.
        previous, self._detail = self._detail, self.detail()
        if previous is not None and previous is not self._detail:
            self._begin_streams()
        self._awaited = None
        self._quiet_since = time.monotonic()
        if isinstance(self._receiver, Worker):
            self._receiver.start()
        return True

    def stop(self) -> bool:
        if isinstance(self._receiver, Worker):
            self._receiver.stop()
        self.set_relative_rate(1, _HALF_BUFFER)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for nothing, so that one starved input stops no other, and then for a sample.

        The second is how the block sleeps, and how it ends when the awaited input has ended.
        """
        needed = [0] * ninputs
        if self._awaited is not None:
            needed[self._awaited] = 2
            if noutput_items == 1:  # the scheduler halves it, and asks again, before it sleeps
                self._awaited = None
        return needed

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        try:
            taken = self._take(input_items)
            if isinstance(self._receiver, Worker):
                self._rest_in_real_time(self._receiver, taken)
            else:
                self._work()
                self._rest(taken)
        except Exception as error:  # An exception here would leave run() hanging.
            self._log_failure(error)
            self._failures += 1
            return WORK_DONE if self._failures > _MOST_FAILURES else 0
        self._failures = 0
        return 0

    def _set_up_gateway(self) -> None:
        # With a sample of history no input is ever empty, so the scheduler neither passes the
        # block over nor ends it when one input ends ahead of the others.
        self.set_history(2)
        self.set_max_noutput_items(1)  # or `forecast` is asked again for each halving
        self.set_relative_rate(1, _HALF_BUFFER)  # sizes the input buffers; undone in `start`
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if hasattr(self.gateway, "set_blkd_input_timer_value"):
            self.set_blkd_input_timer_value(_TICK_MS)

    def _begin_streams(self) -> None:
        inform, warn = partial(self.log, "info"), partial(self.log, "warn")
        self._receiver = self._new_receiver(inform, warn)
        self._watch = StallWatch(self._options.num_sensors, warn)
        self._counts = [0] * self._options.num_sensors

    def _take(self, input_items: list[Any]) -> list[int]:
        """Move what there is room for into the receiver; return how much of each input."""
        receiver, gateway, options = self._receiver, self.gateway, self._options
        if receiver.options is not options:
            receiver.reconfigure(options)
        room = receiver.room()
        chunks = [items[1 : 1 + most] for items, most in zip(input_items, room, strict=True)]
        taken = [len(chunk) for chunk in chunks]
        tags = [tag for port, count in enumerate(taken) for tag in self._tags(port, count)]
        receiver.push(chunks, tags)
        for port, count in enumerate(taken):
            gateway.consume(port, count)
            self._counts[port] += count
        now = time.monotonic()
        crowded = self._is_real_time and min(room) < _HALF_BUFFER
        # No sensor is holding things up while windows wait for the classifier.
        active = [self._is_behind or len(items) > 1 for items in input_items]
        self._watch.update(active, now, options.stall_timeout, crowded)
        if isinstance(receiver, Worker):
            receiver.leave_out(self._watch.stalled, now, crowded)
        return taken

    def _tags(self, port: int, count: int) -> list[Tag]:
        tags = []
        first = self.gateway.nitems_read(port)
        for tag in self.gateway.get_tags_in_range(port, first, first + count) if count else ():
            key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else ""
            if key in self._options.tag_keys:
                offset = tag.offset - first + self._counts[port]
                tags.append(Tag(port, offset, key, _messages.radio_value(key, tag.value)))
        return tags

    def _work(self, at_end: bool = False) -> None:
        """Decide windows for one turn; at the streams' end, all that can be decided."""
        receiver, now = self._receiver, time.monotonic()
        turn_ends, publish_at = math.inf if at_end else now + _TURN, now + _GATHER
        self._is_behind = True
        try:
            while receiver.step(at_end):
                now = time.monotonic()
                if receiver.results and now >= min(turn_ends, publish_at):
                    self._publish(receiver.take_results())
                    publish_at = time.monotonic() + _GATHER
                if now >= turn_ends and not receiver.is_mid_window:
                    return
            self._is_behind = False
        finally:
            self._publish(receiver.take_results())

    def _rest(self, taken: list[int]) -> None:
        """Let the scheduler put the block to sleep, unless its ending there could lose a window.

        A Python block is not told that its input has ended, and cannot publish from `stop`. So
        while windows wait, it stays awake, and takes a silence as the possible end.
        """
        receiver, now = self._receiver, time.monotonic()
        slowest = receiver.windower.slowest()
        if taken[slowest] or self._is_behind:
            self._quiet_since, self._has_finished = now, False
        if self._is_behind:
            return
        if self._has_finished or not receiver.is_holding_back:
            self._awaited = slowest
        elif any(taken):
            return
        elif now - self._quiet_since > _END_SILENCE:
            self._work(at_end=True)
            self._has_finished, self._awaited = True, receiver.windower.slowest()
        else:
            time.sleep(min((now - self._quiet_since) / 2 + 1e-4, _END_SILENCE / 10))

    def _rest_in_real_time(self, receiver: Worker, taken: list[int]) -> None:
        """As `_rest`, and stay awake while any input delivers: another one's end is a stall."""
        now = time.monotonic()
        if any(taken):
            self._quiet_since, self._liveliest = now, taken.index(max(taken))
        if max(taken) >= _HALF_BUFFER // 2:
            return
        quiet = now - self._quiet_since
        if quiet > _END_SILENCE:
            receiver.expect_end()
        if quiet > _END_SILENCE and receiver.wait_until_idle(0):
            self._awaited = self._liveliest
        else:
            time.sleep(min(_POLL + quiet / 2, 4 * _POLL))

    def _log_failure(self, error: Exception) -> None:
        if repr(error) != self._last_failure:
            self._last_failure = repr(error)
            self.log("error", f"a window was lost to {error!r}")
