"""The flowgraph behind `gemamc live`: radios, through gr-osmosdr, into a real-time block."""

from __future__ import annotations

import contextlib
import queue
import sys
import threading
from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from gemamc import radios
from gemamc.text import printable
from gemamc.units import format_quantity

from ._block import Block
from ._messages import dictionary_in
from .band_scanner import band_scanner
from .gem_amc_sink import gem_amc_sink

_DECISION = pmt.intern("decision")
_SIGNAL = pmt.intern("signal")
_MOST_WAITING = 4096  # decisions kept for a slow reader
_STOP_SECONDS = 3.0
# gr-osmosdr's rtl_tcp client receives into a fixed buffer of this many samples.
_MOST_ITEMS = 8192


class _Inbox(Block):
    """Hands decisions to another thread, and drops those that it has no time for."""

    def __init__(self) -> None:
        super().__init__(name="inbox", in_sig=None, out_sig=None)
        self.messages: queue.Queue[Any] = queue.Queue(_MOST_WAITING)
        self.message_port_register_in(_DECISION)
        self.set_msg_handler(_DECISION, self._keep)

    def _keep(self, message: Any) -> None:
        with contextlib.suppress(queue.Full):
            self.messages.put_nowait(message)


def _open(device: str, frequency: float, sample_rate: float, gain: float | None, ppm: float) -> Any:
    try:
        import osmosdr
    except ImportError:
        raise OSError(
            "gemamc live needs gr-osmosdr; gemamc doctor says how to install it"
        ) from None
    try:
        radio, driver = osmosdr.source(device), radios.driver_of(device)
        radio.set_sample_rate(sample_rate)
        for channel in range(radio.get_num_channels()):
            remarks = radios.tune(radio, channel, driver, frequency, ppm)
            settings = "; ".join([radios.set_gain(radio, channel, driver, gain), *remarks])
            name = device if radio.get_num_channels() == 1 else f"{device}, channel {channel}"
            print(f"gemamc: {printable(name)}: {settings}", file=sys.stderr)
    except (RuntimeError, ValueError, IndexError) as error:
        raise OSError(f"{device}: {error}") from None
    # Drivers round a rate in silence, which would put the symbol clock off.
    if abs((actual := radio.get_sample_rate()) / sample_rate - 1) > 1e-4:
        raise ValueError(
            f"{device} cannot sample at {format_quantity(sample_rate, 'S/s')}; "
            f"it chose {format_quantity(actual, 'S/s', 9)}"
        )
    return radio


class LiveFlowgraph:
    """Runs inside `with`. Each channel of each device is a sensor.

    `settings` are the sink's, or with `scan` the band scanner's.
    """

    def __init__(
        self,
        devices: Sequence[str],
        frequency: float,
        sample_rate: float,
        gain: float | None,
        ppm: float,
        scan: bool = False,
        **settings: Any,
    ) -> None:
        # Separate radios' rx_time tags count from separate moments.
        settings.update(realtime=True, sample_rate=sample_rate, use_rx_time=len(devices) == 1)
        block, port = (band_scanner, _SIGNAL) if scan else (gem_amc_sink, _DECISION)
        settings.update({"frequency": frequency} if scan else {})
        block(1, **settings)  # Refuse bad settings, and compile, before a radio is waiting.
        self._radios = [_open(device, frequency, sample_rate, gain, ppm) for device in devices]
        outputs = [(radio, k) for radio in self._radios for k in range(radio.get_num_channels())]
        self.num_sensors = len(outputs)
        self._sink, self._inbox = block(self.num_sensors, **settings), _Inbox()
        self._flowgraph = gr.top_block("gemamc live")
        for sensor, output in enumerate(outputs):
            self._flowgraph.connect(output, (self._sink, sensor))
        self._flowgraph.msg_connect(self._sink, port, self._inbox, _DECISION)
        self._waiter = threading.Thread(target=self._flowgraph.wait, daemon=True)

    def __enter__(self) -> LiveFlowgraph:
        self._flowgraph.start(_MOST_ITEMS)
        self._waiter.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._flowgraph.stop()
        # The rtl_tcp client never returns from reading a server that has hung up or gone quiet.
        self._waiter.join(_STOP_SECONDS)

    @property
    def is_running(self) -> bool:
        return self._waiter.is_alive()

    def samples_received(self) -> int:
        return sum(map(self._sink.nitems_read, range(self.num_sensors)))

    def next_decision(self, timeout: float) -> dict[str, Any] | None:
        try:
            return dictionary_in(self._inbox.messages.get(timeout=timeout))
        except queue.Empty:
            return None
