"""Random bands for scan.py, made without the library, and the scoring of what was found in them.

Frequencies are in cycles per sample, times in samples, and the noise has unit power.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

RATE, AUDIO_RATE = 2_400_000, 12_000
LINEAR = ("BPSK", "QPSK", "8PSK", "16QAM", "32QAM", "64QAM", "OQPSK", "pi/4-DQPSK", "pi/2-BPSK")
NAMES = (*LINEAR, "MSK", "GMSK", "2FSK", "4FSK", "8FSK", "OOK", "CW", "AM", "FM", "OFDM")
SCENES = ("plain", "radio", "crowded", "hopping", "sensors", "narrow", "audio")
_SPS = 8  # at which a filtered waveform is made


class Emitter(NamedTuple):
    name: str
    rate: float
    """Of its symbols, or twice its message's highest frequency."""
    shape: float
    """The roll-off, the modulation index or the depth."""
    is_hard: bool
    """Keyed without a filter, or modulated by a single tone."""
    snr_db: float
    """Es/N0."""
    sent: tuple = ()
    """The start, end and centre of each burst."""

    @property
    def width(self):
        """The main lobe, or Carson's rule."""
        if self.name.endswith("FSK"):
            return ((int(self.name[0]) - 1) * self.shape + 2) * self.rate
        if self.name in LINEAR:
            return (2 if self.is_hard else 1 + self.shape) * self.rate
        widths = {"OOK": 2, "MSK": 1.5, "GMSK": 1.5, "CW": 0.5, "FM": 1 + 2 * self.shape}
        return widths.get(self.name, 1.1) * self.rate


def _stretched(values, factor, count):
    """`count` samples of `values` at `factor` times their rate."""
    return signal.resample(
        values.astype(np.complex64), fft.next_fast_len(round(len(values) * factor))
    )[:count]


def _symbols(name, count, rng):
    if name.endswith("QAM"):
        side = {"16QAM": 4, "32QAM": 6, "64QAM": 8}[name]
        levels = np.arange(side) * 2 - side + 1
        points = (levels[:, None] + 1j * levels).ravel()
        return rng.choice(points[np.abs(points) < 7] if side == 6 else points, count)
    order = 8 if name == "8PSK" else 2 if name.endswith("BPSK") else 4
    turn = {"pi/4-DQPSK": 1 / 8, "pi/2-BPSK": 1 / 4}.get(name, 0)
    return np.exp(
        2j * np.pi * ((rng.integers(order, size=count) + 0.5) / order + turn * np.arange(count))
    )


def _linear(emitter, times, rng):
    symbols = _symbols(emitter.name, fft.next_fast_len(int(times[-1]) + 2), rng)
    lag = 0.5 * (emitter.name == "OQPSK")
    if emitter.is_hard:
        return symbols.real[times.astype(int)] + 1j * symbols.imag[(times + lag).astype(int)]
    places = fft.fftfreq(_SPS * len(symbols), 1 / _SPS)
    pulse = np.sin(np.pi / 2 * np.clip((0.5 - np.abs(places)) / emitter.shape + 0.5, 0, 1))
    real, imag = (np.tile(fft.fft(part), _SPS) for part in (symbols.real, symbols.imag))
    spectrum = pulse * (real + 1j * imag * np.exp(2j * np.pi * places * lag))
    return _stretched(fft.ifft(spectrum), 1 / (_SPS * emitter.rate), len(times))


def _ofdm(emitter, times, rng):
    size = int(rng.choice([64, 128, 256]))
    used = np.r_[-size * 3 // 8 : 0, 1 : size * 3 // 8 + 1]
    spectra = np.zeros((int(times[-1] * 4 / 3 / size) + 1, size), complex)
    spectra[:, used] = _symbols(
        rng.choice(["QPSK", "16QAM"]), len(spectra) * len(used), rng
    ).reshape(-1, len(used))
    bodies = fft.ifft(spectra)
    values = np.hstack([bodies[:, -size // rng.choice([4, 8]) :], bodies]).ravel()
    return _stretched(values, 0.75 / emitter.rate, len(times))


def _waveform(emitter, count, rng):
    name, times = emitter.name, (np.arange(count) + 0.5) * emitter.rate
    if name in LINEAR or name == "OFDM":
        return (_ofdm if name == "OFDM" else _linear)(emitter, times, rng)
    if name == "CW":
        return np.ones(count)
    fine = np.arange(4 * _SPS * (int(times[-1]) + 2)) / (4 * _SPS)
    if name in ("AM", "FM"):
        voice = signal.butter(6, [0.05, 0.45], "bandpass", fs=4 * _SPS, output="sos")
        noise = signal.sosfilt(voice, rng.standard_normal(len(fine)))
        message = np.sin(2 * np.pi * 0.4 * fine) if emitter.is_hard else noise / noise.std() / 2.5
        if name == "AM":
            return 1 + emitter.shape * np.interp(times, fine, message)
        steps = emitter.shape * message
    else:
        order = int(name[0]) if name.endswith("FSK") else 2
        levels = rng.integers(order, size=int(fine[-1]) + 1)[fine.astype(int)].astype(float)
        if name == "GMSK" or (name != "MSK" and not emitter.is_hard):
            bt = 0.3 if name == "GMSK" and not emitter.is_hard else 0.5
            levels = ndimage.gaussian_filter1d(levels, 0.1325 / bt * 4 * _SPS)
        if name == "OOK":
            return levels[(times * 4 * _SPS).astype(int)]
        steps = (levels - (order - 1) / 2) * (emitter.shape if name.endswith("FSK") else 0.5)
    return _turned(np.interp(times, fine, np.cumsum(steps) / (4 * _SPS)))


def _turned(cycles):
    phase = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def random_emitter(rng, name, rate):
    if name.endswith("FSK"):
        shape = rng.uniform(0.6, 1.0 if name == "8FSK" else 2.0)
    else:
        shape = rng.uniform(*{"AM": (0.4, 0.9), "FM": (0.5, 2.0)}.get(name, (0.2, 0.5)))
    is_hard = rng.random() < (0.2 if name in ("BPSK", "QPSK") else 0 if name in LINEAR else 0.5)
    rate /= 4 if name in ("AM", "FM") else 2 if name in ("4FSK", "8FSK") else 1
    return Emitter(name, rate, shape, is_hard, rng.uniform(18, 35))


def _emitters(rng, scene, length):
    """Ten, whose bands do not overlap. A third send bursts of 300 to 1,500 symbols."""
    room = {"radio": (-0.38, 0.38), "narrow": (-0.12, 0.12), "audio": (0.03, 0.22)}
    (low, high), emitters, taken = room.get(scene, (-0.47, 0.47)), [], []
    while len(emitters) < 10:
        rate = np.exp(rng.uniform(np.log(1 / 400), np.log(1 / 32))) * (high - low)
        new = random_emitter(rng, str(rng.choice(NAMES)), rate)
        if scene == "audio":  # 50 to 150 Hz wide
            new = new._replace(rate=new.rate / new.width * rng.uniform(50, 150) / AUDIO_RATE)
        is_hopper = scene == "hopping" and not emitters
        reach = new.width / 2 * (8 if is_hopper else 1)
        center = rng.uniform(low + reach, high - reach) if 2 * reach < high - low else 0
        if scene == "crowded" and len(emitters) % 2:  # it touches the one before
            center = taken[-1][0] + (taken[-1][1] + reach) * rng.choice([-1.001, 1.001])
        if scene in ("crowded", "narrow") and not emitters:
            new = new._replace(snr_db=10)
        if scene == "crowded" and len(emitters) == 1:
            new = random_emitter(rng, "QPSK", rate)._replace(snr_db=55, is_hard=False)
            emitters[0], reach = emitters[0]._replace(snr_db=15), new.width / 2
            center = taken[0][0] + (taken[0][1] + reach) * rng.choice([-1.2, 1.2])
        is_free = all(abs(center - other) > reach + half for other, half in taken)
        if not (is_free and abs(center) > 0.002 and low < center - reach < center + reach < high):
            if scene == "crowded" and len(emitters) % 2 and rng.random() < 0.05:
                del emitters[-1], taken[-1]
            continue
        sent = [(0, length, center)]
        symbols = rng.uniform(*(1500, 3000) if new.name == "OFDM" else (300, 1500))
        duration = min(round(symbols / new.rate), length // 2)
        if is_hopper:
            duration = min(round(400 / new.rate), length // 6)
            starts = range(0, length - duration, duration)[:40]
            slots = np.cumsum(rng.integers(2, 7, len(starts))) % 8 - 3.5
            sent = [
                (at, at + duration, center + slot * new.width)
                for at, slot in zip(starts, slots, strict=True)
            ]
        elif rng.random() < 1 / 3:
            period = round(max(3 * duration, rng.uniform(0.5, 2) * RATE))
            starts = range(rng.integers(length // 2) % period, length - duration, period)
            sent = [(at, at + duration, center) for at in starts]
        emitters.append(new._replace(sent=tuple(sent)))
        taken.append((center, reach))
    return emitters


def random_band(seed, length, scene="plain"):
    """The emitters, and the samples, shape (sensors, length)."""
    rng = np.random.default_rng([seed, SCENES.index(scene)])
    emitters, sensors = _emitters(rng, scene, length), 3 if scene == "sensors" else 1
    rows = rng.standard_normal((sensors, 2 * length), np.float32).view(np.complex64) * 0.5**0.5
    for emitter in emitters:
        gains = np.exp(2j * np.pi * rng.random(sensors)) * 10 ** -rng.uniform(0, 0.4, sensors)
        gains *= np.sqrt(10 ** (emitter.snr_db / 10) * emitter.rate) / np.abs(gains).max()
        delays = rng.integers(20, size=sensors)
        for start, stop, center in emitter.sent:
            values = _waveform(emitter, stop - start + 20, rng)
            values = values * _turned(center * np.arange(len(values))) / np.std([values, -values])
            for row, gain, delay in zip(rows, gains, delays, strict=True):
                row[start:stop] += gain * values[delay:][: stop - start]
    return emitters, _through_radio(rows, scene, rng)


def _through_radio(rows, scene, rng):
    edge = {"radio": 0.4, "narrow": 0.13, "audio": 0.24}.get(scene)
    if edge is None:
        return rows
    places = fft.fftfreq(rows.shape[1])
    gain_db = rng.uniform(-12, 12) * places - 45 * np.clip((np.abs(places) / edge - 1) * 6, 0, 1)
    rows = fft.ifft(fft.fft(rows) * (10 ** (gain_db / 20)).astype(np.float32))
    if scene == "audio":
        return rows.real
    if scene == "radio":  # an image 30 dB down, a DC spike, and 8 bits
        rows = (rows + 0.03 * rows.conj()) * (25 / rows.std()) + 3 + 2j
        return np.clip(np.round(rows.view(np.float32)), -128, 127).view(np.complex64)
    return rows


def right_names(emitter):
    return {"MSK", "GMSK"} if emitter.name in ("MSK", "GMSK") else {emitter.name}


def matched(emitters, signals, rate):
    """Each steady signal and each burst with the row that found it, or None; and the other rows.

    A row finds a signal if its centre is in the middle half of that signal's band, and at least
    half of the time that either covers is covered by both.
    """
    left, pairs = list(signals), []
    for emitter in emitters:
        for start, stop, center in emitter.sent:

            def shared(row, start=start / rate, stop=stop / rate):
                both = min(row.end, stop) - max(row.start, start)
                return both / (max(row.end, stop) - min(row.start, start))

            near = [row for row in left if abs(row.center / rate - center) < emitter.width / 4]
            rows = [row for row in near if shared(row) > 0.5]
            row = max(rows, key=lambda row: row.bandwidth, default=None)
            pairs.append((emitter._replace(sent=(start, stop, center)), row))
            if row:
                left.remove(row)
    return pairs, left
