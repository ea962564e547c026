"""Signals that none of our code made, and our own blocks end to end."""

import numpy as np
import pytest

gr = pytest.importorskip("gnuradio.gr")

import pmt  # noqa: E402
from gnuradio import blocks, channels, digital, gemamc  # noqa: E402

pytestmark = pytest.mark.timeout(120)


def decisions(top, streams, sink, length):
    store = blocks.message_debug()
    for port, stream in enumerate(streams):
        top.connect(stream, blocks.head(gr.sizeof_gr_complex, length), (sink, port))
    top.msg_connect(sink, "decision", store, "store")
    top.run()
    return [pmt.to_python(store.get_message(k)) for k in range(store.num_messages())]


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("BPSK", digital.constellation_bpsk),
        ("QPSK", digital.constellation_qpsk),
        ("8PSK", digital.constellation_8psk),
        ("16QAM", digital.constellation_16qam),
    ],
)
def test_gnu_radios_modulator_and_channel_model_classify_correctly(name, make):
    top = gr.top_block()
    data = blocks.vector_source_b(np.random.default_rng(0).integers(256, size=2000).tolist())
    modulator = digital.generic_mod(make().base(), False, 4, excess_bw=0.35)
    top.connect(data, modulator)
    streams = []
    for seed, (offset, delay, gain) in enumerate(
        [(0.004, 0, 0.9j), (-0.01, 9, 0.7), (0, 1500, -1)]
    ):
        channel = channels.channel_model(0.3, offset, 1.0001, [gain], seed + 1)
        streams.append(blocks.skiphead(gr.sizeof_gr_complex, 1700))
        top.connect(modulator, blocks.delay(gr.sizeof_gr_complex, delay), channel, streams[-1])
    found = decisions(top, streams, gemamc.gem_amc_sink(3, 4, rolloff=0.35), 1500 + 10 * 432)
    assert len(found) >= 9
    assert {decision["modulation"] for decision in found} == {name}
    assert all(sensor["used"] for sensor in found[-1]["sensors"])


@pytest.mark.parametrize("sps", [4, 3.7])
def test_each_fading_block_is_one_tag_started_window(sps):
    names, length = ["BPSK", "8PSK", "16QAM", "noise"], int(np.ceil(108 * sps))
    source = gemamc.multi_sensor_source(4, names, sps, 20, cfo_spread=0.02, lag_spread=1)
    sink = gemamc.gem_amc_sink(4, sps, start_tag="truth")
    found = decisions(gr.top_block(), [(source, port) for port in range(4)], sink, 12 * length)
    assert [d["offset"] for d in found] == [k * length for k in range(12)]
    assert [d["modulation"] for d in found] == ["BPSK", "8PSK", "16QAM", "none"] * 3
