"""The sink's real-time decisions that turn on the clock, with the test as the clock."""

import numpy as np
import pytest

from gemamc.simulator import Source
from gemamc.stream.options import Options
from gemamc.stream.realtime import RealTimeReceiver, StallWatch
from gemamc.stream.realtime.budget import Budget
from stream_signals import WINDOW, emit, noise, share, used

GIVEN = {"sps": 4, "max_offset": 8192, "candidates": "QPSK,16QAM"}


class Rig:
    def __init__(self, **given):
        self.messages, self.errors = [], []
        options = Options(2, {**GIVEN, **given})
        self.receiver = RealTimeReceiver(options, print, print, self.publish, self.errors.append)
        self.receiver.start()

    def publish(self, results):
        self.messages += [result.message for result in results]

    def step(self, chunks, now=0.0, stalled=()):
        assert all(map(int.__le__, map(len, chunks), self.receiver.room()))
        self.receiver.push(list(chunks), [])
        self.receiver.leave_out(set(stalled), now, crowded=False)
        assert self.receiver.wait_until_idle(60) and not self.errors


@pytest.fixture
def make_rig():
    rigs = []
    yield lambda **given: rigs.append(Rig(**given)) or rigs[-1]
    for rig in rigs:
        rig.receiver.stop()


def test_more_than_there_is_time_for_skips_whole_windows(make_rig):
    rig, hop = make_rig(sps=20, center=0.25), 5 * WINDOW
    chunk = emit(2, 64_000, sps=20) * np.tile([1, 1j, -1, -1j], 16_000).astype(np.complex64)
    rig.step(np.tile(chunk, 20))
    assert 20 * 64_000 - rig.messages[-1]["offset"] < 3 * hop and len(rig.messages) < 300
    assert all(m["offset"] == m["window"] * hop and m["shifts"] == [0, 0] for m in rig.messages)
    assert sum(m["skipped"] + 1 for m in rig.messages) == rig.messages[-1]["window"] + 1
    assert share(rig.messages, "QPSK") > 0.9


def test_skipped_windows_still_help_to_find_the_echoes(make_rig, monkeypatch):
    monkeypatch.setattr(Budget, "windows", lambda *arguments: 1)
    rig = make_rig(max_offset=0, candidates="16QAM,64QAM")
    source = Source("64QAM", num_sensors=2, snr_db=22, fading=False, delay_spread=2, seed=3)
    for _ in range(10):
        rig.step(source.read(12 * WINDOW)[0])
    assert [(m["modulation"], m["skipped"]) for m in rig.messages[-5:]] == [("64QAM", 11)] * 5


def test_bursts_are_found_and_the_gaps_say_none(make_rig):
    rig, burst = make_rig(find_bursts=True), emit(2, 300, snr_db=15)
    for tick in range(8):
        for chunk in noise((2, 700), tick), burst, noise((2, 600), tick + 50):
            rig.step(chunk)
    said = [message["modulation"] for message in rig.messages]
    assert said.count("QPSK") >= 7 and set(said) == {"QPSK", "none"}


def test_losses_during_a_long_silence_do_not_put_a_sensor_out_of_reach(make_rig):
    rig = make_rig(num_symbols=1000)
    for tick in range(60):  # sensor 1 loses 30,000 samples in all
        first, second = noise((2, 4000), tick)
        rig.step([first, second[: 3000 if tick < 30 else 4000]], now=tick / 4)
    for tick, chunk in enumerate(np.split(emit(2, 80_000), 20, axis=1), 60):
        rig.step(chunk, now=tick / 4)
    assert used(rig.messages[-1]) == [True, True]


def test_a_stalled_sensor_is_used_while_its_samples_last(make_rig):
    rig, (first, second) = make_rig(max_offset=0), emit(2, 6 * WINDOW)
    rig.step([first[: 3 * WINDOW], second[:0]])
    for chunk in np.split(second, 6):
        rig.step([first[:0], chunk], stalled=[0])
    assert [used(m) for m in rig.messages] == [[True, True]] * 3 + [[False, True]] * 3


def test_a_burst_may_fill_the_time_until_the_next_one():
    budget = Budget()

    def windows(now):
        budget.arrived(now)
        return budget.windows()

    steady = [windows(tick / 1000) for tick in range(10)][-1]
    assert windows(0.109) == 5 * steady
    assert windows(0.110) > 4 * steady  # the rest of the same burst
    assert [windows(tick / 1000) for tick in range(111, 300)][-1] == steady
    assert windows(3600) <= 12.5 * steady


def test_sources_that_are_slow_to_start_have_not_stalled():
    notes = []
    watch = StallWatch(2, notes.append)
    for tick in range(100):
        watch.update([tick > 90] * 2, tick / 10, 1.0, crowded=False)
    assert not notes


def test_a_pause_of_all_sensors_is_named_but_leaves_none_out():
    notes = []
    watch = StallWatch(2, notes.append)
    for tick, active in enumerate([[True, True]] + [[False, False]] * 30 + [[True, False]] * 5):
        watch.update(active, tick / 10, 1.0, crowded=False)
        assert not watch.stalled
    assert [note[:12] for note in notes] == ["sensor 0 has", "sensor 1 has", "sensor 0 is "]


@pytest.mark.parametrize(("full_from", "stalled"), [(6, {1}), (1, set())], ids=["radio", "file"])
def test_patience_is_cut_short_for_a_radio_that_runs_out_of_room(full_from, stalled):
    watch = StallWatch(2, print)
    for tick in range(8):
        watch.update([True, tick == 0], tick / 10, 1.0, crowded=tick >= full_from)
    assert watch.stalled == stalled


def test_time_spent_classifying_is_not_a_sensors_silence():
    notes = []
    watch = StallWatch(1, notes.append)
    watch.update([True], 0.0, 1.0, crowded=False)
    watch.update([False], 60.0, 1.0, crowded=False)
    assert not notes
