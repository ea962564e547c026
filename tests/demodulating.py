"""Signals for the demodulator, and its output held against what was sent."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from gemamc import constellation
from gemamc.demodulation import Demodulator, with_modulation
from gemamc.simulator import Channel
from gemamc.stream.options import Options

ONE_LOCK = ["start", "loss"]
RADIOS = {"num_sensors": 4, "cfo_spread": 0.03, "lag_spread": 3, "rate_error": 2e-4}


class Demodulated(NamedTuple):
    symbols: np.ndarray
    marks: list
    windows: int
    warnings: list

    @property
    def events(self):
        return [(mark.event, mark.modulation) for mark in self.marks]


def events(result):
    return [mark.event for mark in result.marks]


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def random_symbols(name, count, seed=0):
    return np.random.default_rng(seed).choice(constellation(name), count)


def heard(*parts, **scenario):
    """The sensors' samples. A part is an array of symbols, or a number of silent ones."""
    channel = Channel(**{"fading": False, "num_symbols": 1000, **scenario})
    for part in (*parts, 24):
        channel.write(np.zeros(part) if isinstance(part, int) else part)
    return channel.read()[0]


def new_demodulator(num_sensors, warn=print, modulation=None, word=None, **keywords):
    given = {"sps": 4, "num_symbols": 256, "find_bursts": True, **keywords}
    options = Options(num_sensors, with_modulation(given, modulation))
    return Demodulator(options, lambda text: None, warn, word)


def demodulate(streams, chunk=30_000, **keywords):
    warnings, windows = [], 0
    demodulator = new_demodulator(len(streams), warnings.append, **keywords)
    for first in range(0, streams.shape[1], chunk):
        demodulator.push(list(streams[:, first : first + chunk]))
        windows += len(list(demodulator.drain()))
    windows += len(list(demodulator.finish(short=True)))
    return Demodulated(*demodulator.output.take(), windows, warnings)


def errors(soft, sent, name, turns=4):
    """The wrong or missing symbols of `sent`, at the one lag and turn that suit the whole."""
    points = constellation(name)
    products = signal.correlate(soft - soft.mean(), sent - sent.mean())
    peak = np.abs(products).argmax()
    turn = np.exp(-2j * np.pi * round(np.angle(products[peak]) * turns / (2 * np.pi)) / turns)
    padded = np.pad(soft * turn, len(sent), constant_values=np.nan)[peak + 1 :][: len(sent)]
    decided = points[np.abs(padded[:, None] - points).argmin(axis=1)]
    return int(np.sum(np.isnan(padded) | (np.abs(decided - sent) > 1e-3)))
