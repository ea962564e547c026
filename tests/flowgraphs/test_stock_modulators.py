"""GNU Radio's own modulators, which share no code with the simulator."""

import numpy as np
import pytest

pytest.importorskip("gnuradio.gr")
from gnuradio import analog, blocks, digital, gr
from gnuradio import filter as filters

from gemamc import Classifier

pytestmark = pytest.mark.timeout(120)

RNG = np.random.default_rng(0)
DATA = RNG.integers(256, size=400).tolist()


def heard(source, *chain, sps=8, snr_db=15):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(source, *chain, sink)
    top.run()
    classifier = Classifier(sps=sps, candidates="all")
    x = np.array(sink.data())[500:][: classifier.window_length(512)]
    noise = np.random.default_rng(1).standard_normal((len(x), 2)) @ [1, 1j] / np.sqrt(2)
    turn = np.exp(2j * np.pi * 0.03 / sps * np.arange(len(x)))
    return classifier.classify(x / x.std() * turn + noise * np.sqrt(sps / 10 ** (snr_db / 10)))


@pytest.mark.parametrize("bt", [0.3, 0.5])
def test_gmsk(bt):
    decision = heard(blocks.vector_source_b(DATA), digital.gmsk_mod(8, bt))
    assert decision.modulation == "GMSK"
    assert decision.parameters["bt"] == pytest.approx(bt, rel=0.2)


@pytest.mark.parametrize("index", [0.32, 1, 2])
def test_gfsk(index):
    decision = heard(blocks.vector_source_b(DATA), digital.gfsk_mod(8, np.pi * index / 8, 0.5))
    assert decision.modulation == "2FSK"
    assert decision.parameters["index"] == pytest.approx(index, rel=0.05)


def test_ofdm():
    packets = blocks.stream_to_tagged_stream(1, 1, len(DATA), "length")
    modulator = digital.ofdm_tx(64, 16, "length", bps_payload=2, scramble_bits=True)
    chain = packets, modulator, filters.rational_resampler_ccc(2, 1)
    decision = heard(blocks.vector_source_b(DATA), *chain)
    assert decision.modulation == "OFDM"
    assert decision.parameters["subcarrier_spacing"] == pytest.approx(8 / 128, rel=0.01)
    assert decision.parameters["prefix_length"] == pytest.approx(32 / 8, rel=0.1)


def test_narrowband_fm():
    speech = filters.fir_filter_fff(1, filters.firdes.band_pass(0.5, 16e3, 300, 2500, 300))
    audio = blocks.vector_source_f(RNG.standard_normal(3000).tolist())
    assert heard(audio, speech, analog.nbfm_tx(16_000, 64_000), snr_db=20).modulation == "FM"
