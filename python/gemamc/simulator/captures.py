"""Random captures: a wide mix of `transmitters`, each through a random `front_end`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from ..candidates import constellation
from . import front_end, transmitters
from .receivers import Samples
from .track import Complexes

_SAMPLE_RATES = (48e3, 250e3, 1e6, 2.4e6)


class Capture(NamedTuple):
    samples: Samples
    """Shape (n,)."""
    sample_rate: float
    kind: str
    accepted_names: tuple[str, ...]
    """The verdicts that are right."""
    symbol_rate: float | None
    """In Hz: the chip rate of a line code, and None where there are no symbols."""
    center: float
    """In Hz."""
    description: str
    """All that was drawn. Its times are in samples, and its frequencies in cycles per sample."""


class _Sent(NamedTuple):
    waveform: Complexes
    names: tuple[str, ...]
    sps: float | None = None
    least_bandwidth: float = 0.01
    """For the SNR, where a carrier holds nearly all the power."""


class _Draws:
    """Random settings, of which it keeps a record."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.record: list[str] = []

    def noted(self, name: str, value: Any) -> Any:
        self.record.append(f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}")
        return value

    def uniform(self, name: str, low: float, high: float) -> float:
        return self.noted(name, self.rng.uniform(low, high))

    def logarithmic(self, name: str, low: float, high: float) -> float:
        return self.noted(name, low * (high / low) ** self.rng.random())

    def choice(self, name: str, *values: Any) -> Any:
        return self.noted(name, values[self.rng.integers(len(values))])

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def faults(self, **ranges: tuple[float, float]) -> dict[str, Any]:
        """Each with a probability of a half."""
        return {name: self.uniform(name, *ranges[name]) for name in ranges if self.chance(0.5)}

    def points(self, name: str, *shape: int) -> Complexes:
        return self.rng.choice(constellation(name), shape)

    def bursts(self, make: Callable[[], Complexes], count: int) -> Complexes:
        """`count` samples that hold at least one burst, which is cut only if it is longer."""
        x, burst = np.zeros(count, complex), make()[:count]
        gap = int(burst.size * self.logarithmic("gap", 0.05, 3))
        at = self.noted("start", int(self.rng.uniform(0.05, 0.6) * (count - burst.size)))
        for _ in range(self.choice("most_bursts", 1, 3, 6, 20)):
            if at + burst.size <= count:
                x[at : at + burst.size] = burst
                at, burst = at + burst.size + gap, make()
        return x


def _ook(draw: _Draws, count: int) -> _Sent:
    coding = draw.choice("coding", "pwm", "pwm", "ppm", "ppm", "manchester", "nrz")
    data = transmitters.line_coded(
        draw.rng.integers(2, size=draw.choice("bits", 24, 40, 96)), coding
    )
    preamble = [1, 0] * draw.choice("preamble", 0, 0, 4, 12)
    sync = [1] * draw.choice("sync_pulse", 1, 1, 8) + [0] * draw.choice("sync_gap", 2, 9, 31)
    chips = np.r_[0, preamble, sync, data, 1, 0]
    sps = draw.logarithmic("sps", 8, min(400, 0.7 * count / chips.size))
    faults = draw.faults(
        rise=(0, 0.15), fall=(0, 0.15), overshoot=(0, 0.8), jitter=(0, 0.05), stretch=(-0.25, 0.25),
        pulling=(-min(0.03, 2 / sps), min(0.03, 2 / sps)),
    )  # fmt: skip
    faults["restart"] = draw.choice("restart", True, True, False)
    if not faults["restart"]:
        faults |= draw.faults(leak=(0, 0.15))
    frame = partial(transmitters.ook, chips, sps, draw.rng, **faults)
    return _Sent(draw.bursts(frame, count), ("OOK",), sps)


def _two_remotes(draw: _Draws, count: int) -> _Sent:
    first, second = (_ook(draw, count).waveform for _ in range(2))
    offset = front_end.tone(count, draw.uniform("apart", -0.1, 0.1))
    return _Sent(first + draw.uniform("second", 0.4, 1) * second * offset, ("OOK",))


def _fsk(tones: int, draw: _Draws, count: int) -> _Sent:
    is_msk = tones == 2 and draw.chance(0.25)
    index = draw.noted("index", 0.5) if is_msk else draw.logarithmic("index", 0.25, 20 / tones)
    coding = draw.choice("coding", "nrz", "nrz", "manchester", "pwm") if tones == 2 else "nrz"
    fewest = max(3, 1.6 * (index * (tones - 1) + 1))
    sps = draw.logarithmic("sps", fewest, min(200, count / 300))
    room = 0.7 * count / sps / len(transmitters.LINE_CODES[coding][0])
    size = int(draw.logarithmic("symbols", 64, min(room, 4000)))
    preamble = [1 - tones, tones - 1] * draw.choice("preamble", 0, 8, 16, size // 4)
    idle = [1 - tones] * draw.choice("idle", 0, 0, 0, size // 4, 4 * size)
    lead = [0] * draw.choice("carrier_first", 0, 0, 0, 16)
    faults = draw.faults(bt=(0.3, 1), tilt_db=(-4, 4), drift=(-0.3 / sps, 0.3 / sps))
    if index > 1 and "bt" not in faults:
        faults |= draw.faults(jitter=(0, 0.05)) | {"restart": draw.choice("restart", True, False)}

    def packet() -> Complexes:
        data = draw.rng.integers(tones, size=size)
        chips = transmitters.line_coded(data, coding) if tones == 2 else data
        levels = np.r_[lead, preamble, 2 * chips + 1 - tones, idle]
        return transmitters.fsk(levels, sps, draw.rng, index=index, **faults)

    also = ("MSK", "GMSK") if tones == 2 and abs(index - 0.5) < 0.1 else ()
    return _Sent(draw.bursts(packet, count), (f"{tones}FSK", *also), sps)


def _linear(names: tuple[str, ...], draw: _Draws, count: int) -> _Sent:
    name, sps = draw.choice("modulation", *names), draw.logarithmic("sps", 2.5, 40)
    rolloff = draw.uniform("rolloff", 0.15, 0.6)
    size = int(draw.logarithmic("symbols", 300, count / sps) if draw.chance(0.7) else count / sps)
    preamble = np.tile([1, -1], draw.choice("preamble", 0, 16, 32)) * draw.points(name, 1)

    def burst() -> Complexes:
        return transmitters.linear(np.r_[preamble, draw.points(name, size)], sps, rolloff)

    return _Sent(draw.bursts(burst, count), (name,), sps)


def _ofdm(draw: _Draws, count: int) -> _Sent:
    size, name = draw.choice("size", 64, 128, 256, 1024), draw.choice("points", "QPSK", "16QAM")
    used, prefix = int(size * draw.uniform("used", 0.2, 0.82)), size // draw.choice("per", 4, 8, 14)
    length = int(draw.logarithmic("symbols", 12, count / (size + prefix)))

    def packet() -> Complexes:
        training = np.tile(draw.points("BPSK", 1, used), (2, 1))
        return transmitters.ofdm(np.r_[training, draw.points(name, length, used)], size, prefix)

    return _Sent(draw.bursts(packet, count), ("OFDM",))


def _voiced(name: str, draw: _Draws, count: int) -> _Sent:
    bandwidth = draw.logarithmic("audio_bandwidth", 0.02, 0.12)
    audio = transmitters.speech(count, bandwidth, draw.rng)
    if name == "AM":
        depth = draw.uniform("depth", 0.4, 1.6)
        return _Sent(transmitters.am(audio, depth), (name,), least_bandwidth=2 * bandwidth)
    if name == "FM":
        deviation = draw.logarithmic("deviation", 0.6 * bandwidth, min(0.3, 5 * bandwidth))
        return _Sent(transmitters.frequency_modulated(deviation * audio), (name,))
    if name == "SSB":
        return _Sent(signal.hilbert(audio), ("unknown", name))
    return _Sent(audio + 0j, ("unknown",))


def _cw(draw: _Draws, count: int) -> _Sent:
    drift = draw.faults(drift=(-2e-5, 2e-5)).get("drift", 0)
    return _Sent(transmitters.frequency_modulated(drift * np.linspace(-0.5, 0.5, count)), ("CW",))


def _chirps(draw: _Draws, count: int) -> _Sent:
    chips, sps = draw.choice("chips", 128, 256, 512), draw.logarithmic("chip", 1.5, 8)

    def packet() -> Complexes:
        return transmitters.chirps(np.r_[[0] * 8, draw.rng.integers(chips, size=30)], chips, sps)

    return _Sent(draw.bursts(packet, count), ("unknown", "LoRa"))


def _tone_pairs(draw: _Draws, count: int) -> _Sent:
    """As in selective calling: two tones at once, and then two others."""
    width, length = draw.logarithmic("width", 0.01, 0.1), count // draw.choice("pairs", 2, 4, 8)
    pairs = [draw.rng.choice(np.linspace(-width, width, 16) / 2, 2, False) for _ in range(8)]
    keyed = np.arange(length) < 0.8 * length
    parts = [keyed * (front_end.tone(length, a) + front_end.tone(length, b)) for a, b in pairs]
    return _Sent(np.resize(np.concatenate(parts), count), ("unknown",))


def _band_noise(draw: _Draws, count: int) -> _Sent:
    taps = signal.firwin(301, draw.logarithmic("width", 0.02, 0.4))
    return _Sent(signal.fftconvolve(front_end.noise(count, draw.rng), taps, "same"), ("unknown",))


def _overlapping(draw: _Draws, count: int) -> _Sent:
    """Two steady signals of equal power in one channel, neither of which can be read."""
    sps = draw.logarithmic("sps", 5, 30)
    other, symbols = sps * draw.uniform("ratio", 1.1, 1.4), int(count / sps) + 1
    first = transmitters.linear(draw.points("QPSK", symbols), sps, 0.35)
    second = transmitters.fsk(draw.rng.choice([-1, 1], symbols), other, draw.rng, index=0.7)
    return _Sent(first[:count] + second[:count] * front_end.tone(count, 0.1 / sps), ("unknown",))


KINDS: dict[str, tuple[int, Callable[[_Draws, int], _Sent]]] = {
    "ook": (8, _ook),
    "two-remotes": (1, _two_remotes),
    "2fsk": (7, partial(_fsk, 2)),
    "4fsk": (2, partial(_fsk, 4)),
    "psk": (4, partial(_linear, ("BPSK", "QPSK", "8PSK"))),
    "qam": (2, partial(_linear, ("16QAM", "32QAM", "64QAM"))),
    "ofdm": (2, _ofdm),
    "am": (2, partial(_voiced, "AM")),
    "fm": (2, partial(_voiced, "FM")),
    "cw": (1, _cw),
    "chirps": (1, _chirps),
    "ssb": (1, partial(_voiced, "SSB")),
    "dsb": (1, partial(_voiced, "DSB")),
    "tone-pairs": (1, _tone_pairs),
    "band-noise": (1, _band_noise),
    "overlapping": (1, _overlapping),
    "noise": (2, lambda draw, count: _Sent(np.zeros(count, complex), ("none",))),
}
"""Each kind's weight in the mix, and what sends it."""


def _placed(sent: _Sent, kind: str, draw: _Draws, is_clean: bool) -> tuple[Complexes, float]:
    """The signal at a random strength over noise of unit power, and at its centre.

    The SNR is the power while it is on, over the noise within the band that holds 99% of it.
    """
    x, power = sent.waveform, np.abs(sent.waveform) ** 2
    shares = np.cumsum(np.fft.fftshift(np.abs(np.fft.fft(x)) ** 2)) / (x.size * power.sum())
    low, high = np.searchsorted(shares, [0.005, 0.995]) / x.size - 0.5
    bandwidth = draw.noted("bandwidth", max(high - low, sent.least_bandwidth))
    snr = 10 ** (draw.uniform("snr_db", 8, 35) / 10)
    x = x * math.sqrt(snr * bandwidth / power[power > 0.03 * power.max()].mean())
    center = draw.rng.uniform(-1, 1) * max(0, 0.45 - max(-low, high, bandwidth / 2))
    # Other kinds would change: FSK that loses a tone is OOK, and a carrier at 0 Hz is DC.
    if kind in ("psk", "qam", "ofdm", "fm") and not is_clean and draw.chance(0.15):
        center = 0.5 - high + (high - low) * draw.uniform("cut", 0.05, 0.25)
    elif kind != "cw" and draw.chance(0.15):
        center *= 0.01
    if not is_clean and draw.chance(0.2):
        doppler = draw.logarithmic("doppler", 0.5 / x.size, 5 / x.size)
        x = front_end.faded(x, doppler, draw.logarithmic("k_factor", 0.5, 10), draw.rng)
    return front_end.tuned(x, center), draw.noted("center", center)


def _received(x: Complexes, kind: str, rate: float, draw: _Draws) -> Complexes:
    rng = draw.rng
    if draw.chance(0.5):
        droop, tilt = draw.uniform("droop_db", 3, 25), draw.uniform("floor_tilt_db", -4, 4)
        x = front_end.through_passband(x, droop, tilt)
    # A spur with nothing beside it is a carrier, as far as anyone can tell.
    for _ in range(rng.integers(1, 4) if kind != "noise" and draw.chance(0.3) else 0):
        x = front_end.with_spur(x, draw.uniform("spur", -0.5, 0.5), draw.uniform("spur_db", -25, 0))
    if draw.chance(0.3):
        x = front_end.with_image(x, draw.uniform("image_db", 25, 45))
    if draw.chance(0.15):
        x = front_end.with_gain_step(x, rng.integers(x.size), draw.uniform("step_db", -10, 10))
    if draw.chance(0.5):
        x = front_end.with_spur(x, 0, draw.uniform("dc_db", -20, 10), rng.random())
    if draw.chance(0.15):
        mains = draw.choice("mains_hz", 50, 60) / rate
        x = front_end.with_hum(x, mains, draw.uniform("hum_db", -15, 10), rng)
    peak = np.quantile(np.abs(x), 0.999)
    if draw.chance(0.15):
        starts = rng.integers(x.size, size=draw.choice("clicks", 1, 3, 10))
        length, level = draw.choice("click", 1, 5, 20), draw.uniform("click_db", 20, 60)
        x = front_end.with_clicks(x, starts, length, level, rng)
    if draw.chance(0.6):
        # Hard clipping would erase the data of a signal that carries it in its amplitude.
        most = 3 if kind in ("ook", "2fsk", "4fsk", "fm") else 1.3
        return front_end.quantised(x, peak / draw.logarithmic("drive", 0.15, most))
    return x / peak


def random_capture(
    seed: int, kind: str | None = None, *, count: int | None = None, is_clean: bool = False
) -> Capture:
    """One sensor's recording of a random signal, the same for the same arguments.

    Args:
        kind: One of `KINDS`. Naming the kind that a seed draws gives the same capture.
        count: The number of samples, from 30,000 up. By default it is drawn, up to 300,000.
        is_clean: The path and the receiver add only white noise.
    """
    draw, weights = _Draws(seed), np.array([weight for weight, _ in KINDS.values()])
    drawn = str(draw.rng.choice(list(KINDS), p=weights / weights.sum()))
    if (kind := kind or drawn) not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    count = draw.noted("samples", count or int(30_000 * 10 ** draw.rng.random()))
    rate = draw.rng.choice(_SAMPLE_RATES).item()
    sent = KINDS[kind][1](draw, count)
    x, center = (sent.waveform, 0.0) if kind == "noise" else _placed(sent, kind, draw, is_clean)
    x = x + front_end.noise(count, draw.rng)
    x = x if is_clean else _received(x, kind, rate, draw)
    symbol_rate = rate / sent.sps if sent.sps else None
    description = " ".join(draw.record)
    return Capture(
        x.astype(np.complex64), rate, kind, sent.names, symbol_rate, center * rate, description
    )
