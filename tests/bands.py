"""Signals for the scanner's tests, made without the simulator. Noise has unit power."""

import numpy as np
from scipy import signal

from gemamc.detect import detect
from gemamc.dsp.pulse import rrc

RATE = 1e6


class Air:
    """A band to which signals are added. Frequencies are in Hz, and times in samples."""

    def __init__(self, length=1 << 18, seed=0, rate=RATE):
        self.length, self.rate, self.rng = length, rate, np.random.default_rng(seed)
        self.samples = self.noise()

    def noise(self):
        return self.rng.standard_normal(2 * self.length).view(complex) / np.sqrt(2)

    def add(self, waveform, center, snr_db, width, on=slice(None)):
        """`snr_db` holds within `width`."""
        scale = np.sqrt(10 ** (snr_db / 10) * width / self.rate / np.mean(np.abs(waveform) ** 2))
        times = np.arange(self.length)[on]
        self.samples[on] += scale * waveform[on] * np.exp(2j * np.pi * center / self.rate * times)
        return self

    def keyed(self, levels, sps):
        return np.repeat(self.rng.choice(levels, self.length // sps + 1), sps)[: self.length]

    def psk(self, order, sps, rolloff=0.3):
        symbols = np.exp(
            2j * np.pi * self.rng.integers(order, size=self.length // sps + 40) / order
        )
        taps = rrc(np.arange(-16 * sps, 16 * sps + 1) / sps, rolloff)
        return signal.upfirdn(taps, symbols, sps)[32 * sps :][: self.length]

    def fsk(self, tones, sps, index):
        levels = self.keyed(np.arange(tones) - (tones - 1) / 2, sps)
        return np.exp(2j * np.pi * index / sps * np.cumsum(levels))

    def audio(self, low=300, high=3000):
        sections = signal.butter(6, [low, high], "bandpass", fs=self.rate, output="sos")
        message = signal.sosfilt(sections, self.rng.standard_normal(self.length))
        return message / message.std()

    def ofdm(self, size, carriers):
        count = self.length // size + 1
        spectra = np.zeros((count, size), complex)
        used = np.r_[-carriers // 2 : 0, 1 : carriers // 2 + 1]
        spectra[:, used] = 1j ** self.rng.integers(4, size=(count, carriers))
        bodies = np.fft.ifft(spectra)
        return np.hstack([bodies[:, -size // 4 :], bodies]).ravel()[: self.length]

    def filtered(self, gain_db):
        """`gain_db` is a function of the frequency in cycles per sample."""
        gains = 10 ** (gain_db(np.fft.fftfreq(self.length)) / 20)
        self.samples = np.fft.ifft(np.fft.fft(self.samples) * gains)
        return self


def boxes_in(samples, rate=RATE):
    """What detection alone is sure of, in order of frequency."""
    boxes = detect(np.array(samples, np.complex64), rate)
    return sorted((box for box in boxes if not box.is_doubtful), key=lambda box: box.band)
