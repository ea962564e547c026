"""The block that finds and names every signal in a band."""

from __future__ import annotations

import copy
from typing import Any

import pmt

from gemamc.checks import real
from gemamc.scanner.found import SignalEvent, WaterfallRows
from gemamc.scanner.options import DEFAULT_MAX_SIGNALS, ScanOptions
from gemamc.scanner.realtime import RealTimeScanner
from gemamc.scanner.scanner import Scanner
from gemamc.stream.receiver import Report

from . import _messages
from ._receiving import ReceivingBlock

_SIGNAL = pmt.intern("signal")
_WATERFALL = pmt.intern("waterfall")


class band_scanner(ReceivingBlock):
    """Finds every signal on `num_sensors` streams of one band, names it, and follows it.

    Ports: `signal` sends a dictionary when a signal starts, changes and ends, and `waterfall`
    sends what `band_display` draws.

    Args:
        num_sensors: The number of inputs.
        sample_rate: In Hz.
        realtime: Never hold up the sources: scan on a worker thread, and skip what it cannot take.
        frequency: The tuning in Hz, for streams that have no `rx_freq` tags.
        candidates: As for `gemamc.Classifier`.
        max_signals: Where more are on at once, the strongest are taken, and the log says so.
        use_rx_time: Align by `rx_time` tags. Turn it off for radios that share no clock.
        stall_timeout: Seconds of silence after which a sensor is named in the log and, in
            real time, left out.
    """

    def __init__(
        self,
        num_sensors: int,
        sample_rate: float,
        *,
        realtime: bool = False,
        frequency: float | None = None,
        candidates: Any = "all",
        max_signals: int = DEFAULT_MAX_SIGNALS,
        use_rx_time: bool = True,
        stall_timeout: float = 1.0,
    ) -> None:
        options = ScanOptions(
            num_sensors,
            sample_rate,
            frequency=frequency,
            candidates=candidates,
            max_signals=max_signals,
            use_rx_time=use_rx_time,
            stall_timeout=stall_timeout,
        )
        super().__init__("band_scanner", options, realtime)
        self.message_port_register_out(_SIGNAL)
        self.message_port_register_out(_WATERFALL)
        options.namer.warm_up()  # now, while no radio is waiting

    def set_frequency(self, frequency: float | None) -> None:
        """Tell the block of a retune. The signals that it was following end."""
        options = copy.copy(self._options)
        try:
            options.frequency = None if frequency is None else real("frequency", frequency, 0, 1e12)
        except ValueError as error:  # in a callback of GRC, it would abort the application
            self.log("warn", f"change ignored: {error}")
        self._options = options

    def start(self) -> bool:
        is_started = super().start()
        is_watched = not pmt.is_null(self.message_subscribers(_WATERFALL))
        self._receiver.watch = self._publish_rows if is_watched else None
        return is_started

    def _new_receiver(self, inform: Report, warn: Report) -> Scanner:
        if self._is_real_time:
            return RealTimeScanner(self._options, warn, self._publish, self._log_failure)
        return Scanner(self._options, warn)

    def _publish(self, results: list[SignalEvent]) -> None:
        for event in results:
            self.gateway.message_port_pub(_SIGNAL, _messages.to_pmt(event.to_dict()))

    def _publish_rows(self, rows: WaterfallRows) -> None:
        levels = pmt.init_f32vector(rows.levels.size, rows.levels.ravel().tolist())
        self.gateway.message_port_pub(_WATERFALL, pmt.cons(_messages.to_pmt(rows.header()), levels))
