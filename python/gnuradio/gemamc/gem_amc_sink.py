"""The block that classifies."""

from __future__ import annotations

import threading
from typing import Any

import pmt

from gemamc.stream import Result
from gemamc.stream.options import DEFAULT_MAX_OFFSET, Options
from gemamc.stream.realtime import RealTimeReceiver
from gemamc.stream.receiver import Receiver, Report

from . import _messages
from ._block import Configurable
from ._receiving import ReceivingBlock

_DECISION = pmt.intern("decision")
_SYMBOLS = pmt.intern("symbols")
_CONFIG = pmt.intern("config")


class gem_amc_sink(ReceivingBlock, Configurable):
    """Names the modulation on `num_sensors` streams of one emitter, a window at a time.

    Ports: `decision` sends a dictionary per window, `symbols` a PDU, and `config` takes a
    dictionary of the arguments below, other than `num_sensors` and `realtime`.

    Args:
        num_sensors: The number of inputs.
        sps: Samples per symbol; None estimates it.
        num_symbols: N. A window is (N + span) * sps samples.
        realtime: Never hold up the sources: classify the newest windows on a worker thread.
        start_tag: Start a window at each tag with this key, instead of back to back.
        find_bursts: Place windows inside bursts, and report none between them.
        max_offset: How many samples apart the streams may be, after any decimation. 0 takes
            them as aligned.
        sample_rate: In Hz: the unit of `center`, and what `rx_time` tags are read with.
        use_rx_time: Align by `rx_time` tags. Turn it off for radios that share no clock.
        center: The signal's offset, in Hz or else in cycles per sample; None estimates it.
        rolloff: The pulse's roll-off; None estimates it.
        accumulate: The windows over which the `accumulated` verdict is gathered; 0 for none.
        stall_timeout: Seconds of silence after which a sensor is named in the log and, in
            real time, left out.
        **keywords: Those of `gemamc.Classifier`.
    """

    def __init__(
        self,
        num_sensors: int,
        sps: float | None,
        num_symbols: int = 100,
        *,
        realtime: bool = False,
        start_tag: str | None = None,
        find_bursts: bool = False,
        max_offset: int = DEFAULT_MAX_OFFSET,
        sample_rate: float | None = None,
        use_rx_time: bool = True,
        center: float | None = 0.0,
        rolloff: float | None = 0.3,
        accumulate: int = 0,
        stall_timeout: float = 1.0,
        **keywords: Any,
    ) -> None:
        given = {
            "sps": sps,
            "num_symbols": num_symbols,
            "start_tag": start_tag,
            "find_bursts": find_bursts,
            "max_offset": max_offset,
            "sample_rate": sample_rate,
            "use_rx_time": use_rx_time,
            "center": center,
            "rolloff": rolloff,
            "accumulate": accumulate,
            "stall_timeout": stall_timeout,
        }
        options = Options(num_sensors, {**given, **keywords})
        super().__init__("gem_amc_sink", options, realtime)
        self._configuring = threading.Lock()
        self._wants_symbols = True
        self.message_port_register_out(_DECISION)
        self.message_port_register_out(_SYMBOLS)
        self.message_port_register_in(_CONFIG)
        self.set_msg_handler(_CONFIG, self._handle_config)
        options.classifier.warm_up()  # now, while no radio is waiting

    def configure(self, **changes: Any) -> None:
        """Change settings from the next window on, from any thread. An error changes nothing."""
        with self._configuring:
            options = self._options
            self._options = Options(options.num_sensors, {**options.given, **changes})

    def start(self) -> bool:
        self._wants_symbols = not pmt.is_null(self.message_subscribers(_SYMBOLS))
        return super().start()

    def _new_receiver(self, inform: Report, warn: Report) -> Receiver:
        if self._is_real_time:
            return RealTimeReceiver(self._options, inform, warn, self._publish, self._log_failure)
        return Receiver(self._options, inform, warn)

    def _publish(self, results: list[Result]) -> None:
        publish = self.gateway.message_port_pub
        for message in [_messages.to_pmt(result.message) for result in results]:
            publish(_DECISION, message)
        for result in results if self._wants_symbols else ():
            points = result.baseband.settings.candidates.get(result.decision.best or "", ())
            publish(_SYMBOLS, _messages.symbols_pdu(result, points))

    def _handle_config(self, message: Any) -> None:
        try:
            self.configure(**_messages.settings_in(message))
        except Exception as error:  # An exception here would end the block's thread.
            self.log("warn", f"config message ignored: {error}")
