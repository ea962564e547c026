"""Streams through the real classifier: alignment above all."""

import json
import tracemalloc

import numpy as np
import pytest

from gemamc import Classifier
from gemamc.stream import Pipeline, Tag
from gemamc.sync import correlate
from stream_signals import WINDOW, emit, noise, share, started_at, used

CLASSIFIER = Classifier(sps=4, candidates="QPSK,16QAM")


def run(streams, chunk=None, tags=(), classifier=CLASSIFIER, short=False, **keywords):
    pipeline = Pipeline(classifier, len(streams), **keywords)
    longest = max(map(len, streams))
    results = []
    for first in range(0, longest, chunk or longest):
        stop = first + (chunk or longest)
        due = [tag for tag in tags if first <= tag.offset < stop]
        results += pipeline.push([row[first:stop] for row in streams], due)
    results += pipeline.finish(short=short)
    return [result.message for result in results]


@pytest.fixture
def searches(monkeypatch):
    """The cost of each search, in pairs of streams."""
    costs, find = [], correlate.find_offsets

    def counted(*arguments):
        offsets = find(*arguments)
        costs.append(offsets.pairs)
        return offsets

    monkeypatch.setattr(correlate, "find_offsets", counted)
    return costs


def test_a_message_is_the_decision_on_its_window(searches):
    samples = emit(3, 20 * WINDOW + 431, lag_spread=3)
    messages = run(samples)
    assert len(messages) == 20
    memory = None
    for index, message in enumerate(messages):
        window = samples[:, index * WINDOW :][:, :WINDOW]
        decision, memory = CLASSIFIER._classify_next(window, memory)
        expected = decision.to_dict()
        place = {"window": index, "offset": index * WINDOW, "shifts": [0, 0, 0], "skipped": 0}
        assert json.loads(json.dumps(message, allow_nan=False)) == {**expected, **place}
    assert not searches


def scattered_radios():
    samples = emit(5, 70_000, "16QAM", cfo_spread=0.05, gain_spread_db=20)
    samples[1], samples[3] = 0, 100 * noise(70_000)
    return started_at(samples, [3000, 0, 0, 0, 25_000])


def test_radios_that_start_apart_are_aligned_from_the_first_window():
    messages = run(scattered_radios())
    assert share(messages, "16QAM") > 0.95
    assert np.mean([used(m) == [True, False, True, False, True] for m in messages]) > 0.95
    for message in messages[0], messages[-1]:
        assert message["shifts"][::2] == pytest.approx([0, 3000, -22_000], abs=5)


def test_alignment_does_not_depend_on_the_chunks():
    streams = scattered_radios()
    streams[2] = np.delete(streams[2], np.s_[40_000:40_900])
    assert run(streams) == run(streams, 8191) == run(streams, 257)


@pytest.mark.parametrize(
    ("sensor", "dropped", "snr_db"), [(0, 50, 15), (1, 3000, 4), (2, 20_000, 15), (1, -700, 4)]
)
def test_a_slip_costs_a_few_windows(sensor, dropped, snr_db):
    streams = list(emit(3, 35_000 + dropped, snr_db=snr_db, cfo_spread=0.03))
    row = streams[sensor]
    streams[sensor] = np.concatenate([row[:10_000], row[10_000 + dropped :]])
    messages = run(streams, 4096)
    recovered = messages[10_000 // WINDOW + 4]
    assert np.ptp(recovered["shifts"]) == pytest.approx(abs(dropped), abs=5)
    assert recovered["shifts"] == messages[-1]["shifts"]
    assert np.mean([all(used(message)) for message in messages]) > 0.93


def test_a_sensor_that_comes_alive_is_found():
    streams = started_at(emit(3, 55_000), [0, 0, 5000])
    streams[2][:35_000] = noise(35_000)
    assert all(used(run(streams, 8191)[35_000 // WINDOW + 4]))


def test_a_signal_that_appears_after_noise_is_aligned():
    samples = emit(3, 60_000)
    samples[:, :40_000] = noise((3, 40_000))
    messages = [m for m in run(started_at(samples, [0, 2000, 7000])) if m["offset"] > 42_000]
    assert np.mean([all(used(message)) for message in messages]) > 0.95


def test_a_drifting_clock_is_followed_without_losing_the_sensor(searches):
    steady, fast = emit(2, 100_000, snr_db=15), emit(2, 100_000, snr_db=15, rate_error=6e-4)
    messages = run([steady[0], fast[1]], 8191)
    assert abs(messages[-1]["shifts"][1]) == pytest.approx(60, abs=20)
    assert all(all(used(message)) for message in messages)
    assert not searches


@pytest.mark.parametrize("snr_db", [-6, 10])
@pytest.mark.parametrize("fading", [False, True])
def test_aligned_streams_are_never_shifted(snr_db, fading):
    period = emit(4, 5 * WINDOW, snr_db=snr_db, fading=fading, lag_spread=3)
    for samples in (
        emit(4, 40 * WINDOW, snr_db=snr_db, fading=fading, lag_spread=3),
        np.tile(period, 8),
    ):
        assert [message["shifts"] for message in run(samples)] == [[0] * 4] * 40


def test_searching_in_vain_is_rationed(searches):
    samples = emit(3, 300 * WINDOW)
    samples[2] = noise(samples.shape[1])
    run(samples, 50_000)
    assert 0 < sum(searches) <= 20  # two attempts at each of a few windows, ever further apart


def test_max_offset_zero_never_searches(searches):
    messages = run(started_at(emit(2, 10_000), [0, 1000]), max_offset=0)
    assert not searches and all(message["shifts"] == [0, 0] for message in messages)


def test_a_tagged_burst_stays_on_its_tag_when_another_sensor_heard_it_earlier():
    samples = noise((2, 60_000))
    burst = emit(2, 1700, snr_db=15)
    for start in 20_000, 45_000:
        samples[0, start:][:1700], samples[1, start - 6000 :][:1700] = burst
    tags = [Tag(0, start, "burst") for start in (20_000, 45_000)]
    messages = run(samples, 5000, tags, start_tag="burst", num_symbols=400)
    assert [(m["offset"], used(m)) for m in messages] == [(at, [True] * 2) for _, at, *_ in tags]
    assert messages[0]["shifts"] == pytest.approx([0, -6000], abs=5)


def test_short_streams_are_one_aligned_window_on_request():
    streams = [row[:1400] for row in started_at(emit(2, 2000), [300, 0])]
    assert run(streams, num_symbols=1000) == []
    (message,) = run(streams, num_symbols=1000, short=True)
    assert (message["modulation"], used(message)) == ("QPSK", [True, True])


def test_accumulation_steadies_a_weak_verdict_and_follows_a_change():
    classifier = Classifier(sps=4, candidates="QPSK,8PSK,16QAM", max_cfo=0)
    names = ["16QAM", "8PSK"]
    samples = np.hstack([emit(1, 200 * WINDOW, name, snr_db=4) for name in names])
    messages = run(samples, classifier=classifier, accumulate=50)
    for name, settled in zip(names, (messages[40:200], messages[240:]), strict=True):
        assert share(settled, name) < 0.9
        assert share([message["accumulated"] for message in settled], name) > 0.97


def test_memory_does_not_grow_with_the_stream(monkeypatch):
    chunk = emit(2, 8191)
    decision = CLASSIFIER.classify(chunk[:, :WINDOW])
    monkeypatch.setattr(Classifier, "_classify_next", lambda *_: (decision, None))
    pipeline = Pipeline(CLASSIFIER, 2, start_tag="b")
    tracemalloc.start()
    for count in range(1000):
        tags = [Tag(1, 8191 * count, "b"), Tag(0, 8191 * count, "rx_time", count)]
        assert len(list(pipeline.push(chunk, tags))) == 1
    held = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert held < 1000 * chunk.nbytes / 20


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("num_sensors", 65),
        ("num_symbols", 0),
        ("max_offset", -1),
        ("sample_rate", 0),
        ("accumulate", 0.5),
        ("start_tag", 3),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Pipeline(CLASSIFIER, **{"num_sensors": 2, name: value})


@pytest.mark.parametrize("chunks", [np.zeros(5), np.zeros((3, 5)), [["a"], ["b"]]])
def test_bad_chunks_are_refused(chunks):
    with pytest.raises(ValueError, match="chunks"):
        Pipeline(CLASSIFIER, 2).push(chunks)
