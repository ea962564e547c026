"""The block that turns radios into symbols."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from gemamc.demod import Demodulator, Mark, with_modulation
from gemamc.demod.output import WORD
from gemamc.demod.warm_up import load_kernels
from gemamc.stream import Result
from gemamc.stream.options import DEFAULT_MAX_OFFSET, Options
from gemamc.stream.receiver import Report

from . import _messages
from ._block import WORK_DONE, HierBlock
from ._receiving import ReceivingBlock

_DECISION = pmt.intern("decision")
_LOCK, _WORD = pmt.intern("lock"), pmt.intern("sync_word")
_MOST_AT_ONCE = 8192  # symbols
_BATCH = 16_384  # samples; where fewer have come, more may gather before the next call
_NAP, _LONGEST_NAP = 0.002, 0.02  # seconds


class gem_demodulator(HierBlock):
    """Gives one stream of soft symbols from `num_sensors` streams of one emitter.

    A tag `lock` marks each start, change, slip and loss, and a tag `sync_word` the word that set
    the phase. The port `decision` is the sink's; under a lock it sends a window only now and then.

    Args:
        num_sensors: The number of inputs.
        sps: Samples per symbol; None estimates it.
        num_symbols: In each window from which the modulation is found.
        modulation: One name. None finds it among `candidates`, which are "all" by default.
        sync_word: Known bits as a string, "0x1ACFFC1D", or a list of points; it fixes the phase.
        find_bursts: Place the windows inside bursts.
        **keywords: Those of `gemamc.Classifier`. The other arguments are `gem_amc_sink`'s.
    """

    def __init__(
        self,
        num_sensors: int,
        sps: float | None,
        num_symbols: int = 256,
        *,
        modulation: Any = None,
        sync_word: Any = None,
        find_bursts: bool = True,
        max_offset: int = DEFAULT_MAX_OFFSET,
        sample_rate: float | None = None,
        use_rx_time: bool = True,
        center: float | None = 0.0,
        rolloff: float | None = 0.3,
        stall_timeout: float = 1.0,
        **keywords: Any,
    ) -> None:
        given = {
            "sps": sps,
            "num_symbols": num_symbols,
            "find_bursts": find_bursts,
            "max_offset": max_offset,
            "sample_rate": sample_rate,
            "use_rx_time": use_rx_time,
            "center": center,
            "rolloff": rolloff,
            "stall_timeout": stall_timeout,
        }
        options = Options(num_sensors, {**given, **with_modulation(keywords, modulation)})
        size, count = gr.sizeof_gr_complex, options.num_sensors
        # A Python block is not told that an input has ended, but can see a stock one finish.
        watchers = [blocks.null_sink(size) for _ in range(count)]
        core = _Demodulating(options, sync_word, watchers)
        inputs, output = gr.io_signature(count, count, size), gr.io_signature(1, 1, size)
        super().__init__("gem_demodulator", inputs, output)
        self._core = core
        for port, watcher in enumerate(watchers):
            self.connect((self, port), (core, port))
            self.connect((self, port), watcher)
        self.connect(core, self)
        self.message_port_register_hier_out("decision")
        self.msg_connect(core, "decision", self, "decision")
        options.classifier.warm_up()  # now, while no radio is waiting
        load_kernels()


class _Demodulating(ReceivingBlock):
    """It never sleeps on an input, since the scheduler would end it there with symbols in hand."""

    def __init__(self, options: Options, word: Any, watchers: list[Any]) -> None:
        self._word, self._watchers = word, watchers
        super().__init__("gem_demodulator", options, False, [np.complex64])
        self.set_max_noutput_items(_MOST_AT_ONCE)
        self.message_port_register_out(_DECISION)

    def _new_receiver(self, inform: Report, warn: Report) -> Demodulator:
        self._symbols, self._marks = np.zeros(0, np.complex64), deque[Mark]()
        self._written, self._has_finished = 0, False
        self._have_ended = [False] * len(self._watchers)
        return Demodulator(self._options, inform, warn, self._word)

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        if not len(self._symbols):
            if self._has_finished or super().general_work(input_items, []) == WORK_DONE:
                return WORK_DONE
            self._symbols, marks = self._receiver.output.take()
            self._marks += marks
        count = min(len(self._symbols), len(output_items[0]))
        output_items[0][:count], self._symbols = self._symbols[:count], self._symbols[count:]
        while self._marks and self._marks[0].symbol < self._written + count:
            mark = self._marks.popleft()
            offset = self.nitems_written(0) + mark.symbol - self._written
            key = _WORD if mark.event == WORD else _LOCK
            self.add_item_tag(0, offset, key, _messages.to_pmt(mark.to_dict()))
        self._written += count
        return count

    def _take(self, input_items: list[Any]) -> list[int]:
        # An end that was seen before this call has all of its samples in `input_items`.
        self._are_dry = [
            has_ended and len(items) <= 1
            for has_ended, items in zip(self._have_ended, input_items, strict=True)
        ]
        self._have_ended = [watcher.detail().done() for watcher in self._watchers]
        self._is_behind &= not self._watch.stalled  # or a backlog passes for the input's return
        taken = super()._take(input_items)
        dead = {port for port, is_dry in enumerate(self._are_dry) if is_dry}
        self._receiver.leave_out(self._watch.stalled - dead, time.monotonic())
        if dead:  # an input that has ended is a sensor that has died
            ends = [lane.buffer.end for lane in self._receiver.windower.lanes]
            gaps = [(max(ends) - end) * dry for end, dry in zip(ends, self._are_dry, strict=True)]
            self._receiver.push([np.zeros(gap, np.complex64) for gap in gaps])
        return taken

    def _rest(self, taken: list[int]) -> None:
        now = time.monotonic()
        if any(taken) or self._is_behind:
            self._quiet_since = now
        if self._is_behind or self._receiver.output.count > self._written:
            return
        if all(self._are_dry):
            self._publish(list(self._receiver.finish(short=True)))
            self._has_finished = True
        elif max(taken) < _BATCH:
            time.sleep(min(_NAP + (now - self._quiet_since) / 2, _LONGEST_NAP))

    def _publish(self, results: list[Result]) -> None:
        for result in results:
            self.gateway.message_port_pub(_DECISION, _messages.to_pmt(result.message))
