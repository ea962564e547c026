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
    paths = [
        channels.channel_model(0.2, offset, 1.0, taps, noise_seed)
        for offset, taps, noise_seed in [
            (0.002, [0.9j], 1),
            (-0.004, [0, 0, 0, 0.5 - 0.5j], 2),
            (0.0, [0, 0, 0, 0, 0, 0, -0.6], 3),
        ]
    ]
    settled = [blocks.skiphead(gr.sizeof_gr_complex, 200) for _ in paths]
    for path, end in zip(paths, settled, strict=True):
        top.connect(modulator, path, end)
    sink = gemamc.gem_amc_sink(3, 4, rolloff=0.35)
    assert [d["modulation"] for d in decisions(top, settled, sink, 10 * 432)] == [name] * 10


@pytest.mark.parametrize("sps", [4, 3.7])
def test_each_fading_block_is_one_tag_started_window(sps):
    names, length = ["BPSK", "8PSK", "16QAM", "noise"], int(np.ceil(108 * sps))
    source = gemamc.multi_sensor_source(4, names, sps, 20, cfo_spread=0.02, lag_spread=1)
    sink = gemamc.gem_amc_sink(4, sps, start_tag="truth")
    found = decisions(gr.top_block(), [(source, port) for port in range(4)], sink, 12 * length)
    assert [d["offset"] for d in found] == [k * length for k in range(12)]
    assert [d["modulation"] for d in found] == ["BPSK", "8PSK", "16QAM", "none"] * 3
