"""From real radios' samples to one combined stream, and back to each sensor's channel."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.align import principal_gains
from ...kernels.filtering import sample
from ...kernels.jit import Array
from ...kernels.measure import moments
from ...kernels.samples import derotate
from ..observation import Observation
from .align import Group, Survey, anchored, largest_group
from .carrier import OffsetRange, relative_offset
from .model import Channel, Model
from .spectrum import NoiseFloor, Spectrum
from .tracking import MAX_CLOCK_ERROR, Stream

_GIVEN_NOISE_VARIANCE = 1e-3
_FLOOR_RIPPLE = 0.15  # nepers by which a real radio's noise may differ inside the band
_PLACING_SNR = (0.3, 10.0)  # a higher one would trust the pulse's skirts too much
_CENTRE_ERROR = 0.15  # cycles a symbol, over the square root of N
_POWER_ITERATIONS = 3
_TRACKING_REACH = 2.0  # symbols
_CLOCK_PREFERENCE = 0.04  # of the timing line's height, that a clock at the limit has to gain


class Setup(NamedTuple):
    """How the sensors are to be combined."""

    channel: Channel
    dc: Array
    leak: complex = 0j
    """The emitter's own carrier, on the scale of the combined symbols."""
    equaliser: Array | None = None
    """Symbol-spaced taps for the combined stream, an odd number."""


class FrontEnd:
    """Finds the sensors that hear the emitter, and a first `Setup` for them."""

    def __init__(self, model: Model, window: Observation, spectrum: Spectrum, dc: Array) -> None:
        self.model, self.window, self.count = model, window, window.num_symbols
        self._spectrum, self._dc = spectrum, dc
        self._survey = self._survey_at(np.zeros(len(dc)))
        floor = self._noise_floor()
        self._noise = np.minimum(floor.power, self._survey.power)
        self._tuned: dict[int, tuple[Survey, Array]] = {}
        order = (-self._survey.power / floor.power).argsort()
        group = largest_group(order, self._group_of)
        members, reference = group.members, int(group.members[0])
        self.floor = floor.only(members)
        self.ripple = _FLOOR_RIPPLE if window.noise is None else 0.0
        doubt = floor.variance[reference] + self.ripple**2
        self.heard = group.agreed or self._survey.rises_above(
            reference, floor.power[reference], doubt
        )
        self._samples = window.samples[members]
        self.first_setup = Setup(self._first_channel(group), dc[members])

    def _survey_at(self, cfos: Array) -> Survey:
        frequencies = cfos / self.model.settings.sps
        samples = derotate(self.window.samples, self.window.length, self._dc, frequencies)
        return Survey(self.model, samples, self.count)

    def _noise_floor(self) -> NoiseFloor:
        survey, ones = self._survey, np.ones(len(self._dc))
        if self.window.noise is not None:
            return NoiseFloor(self.window.noise, ones * _GIVEN_NOISE_VARIANCE, ones > 0)
        if (floor := self._spectrum.noise_floor()) is not None:
            return floor
        # With no band to look at, judge by how far the envelope is from Gaussian.
        outputs = sample(survey.bank, survey.cover, ones * 0)
        sizes = np.array([moments(output, survey.cover[0])[1:] for output in outputs])
        signal_share = np.sqrt(np.clip(2 - sizes[:, 1] / (sizes[:, 0] ** 2 + 1e-30), 0.01, 0.8))
        return NoiseFloor(survey.power * (1 - signal_share), ones, ones < 0)

    def _group_of(self, order: Array) -> Group:
        """Tune the sensors in `order` to the first, and keep those that then agree with it."""
        reference, max_cfo = int(order[0]), self.model.settings.max_cfo
        survey, cfos = self._survey, np.zeros(len(self._dc))
        if max_cfo > 0:
            for sensor in order[1:].tolist():
                cfos[sensor] = relative_offset(survey, reference, sensor, 2 * max_cfo)
            if self.model.filter.oversampled:
                snr = survey.power[reference] / self._noise[reference] - 1
                cfos += self._spectrum.centre(reference, float(np.clip(snr, *_PLACING_SNR)))
            survey = self._survey_at(cfos)
        self._tuned[reference] = survey, cfos
        return survey.group(order, self._noise, offsets_tried=1 + 8 * max_cfo * self.count)

    def _first_channel(self, group: Group) -> Channel:
        members = group.members
        survey, cfos = self._tuned[int(members[0])]
        bank, noise, delays, clock = survey.bank[members], self._noise[members], group.delays, 0.0
        if self.model.filter.oversampled:
            line, whole = survey.eye_line(bank, group, noise)
            if self.model.settings.max_cfo > 0:
                clock, whole = _find_clock(line[0, : self.count] + 1j * line[1, : self.count])
            delays = anchored(group, whole)
        cover = self.model.filter.cover(self.count, delays)
        gains, _ = principal_gains(bank, cover, group.gains, delays, noise, _POWER_ITERATIONS)
        return Channel(members, gains, delays, noise, cfos[members], clock)

    def filtered(self, setup: Setup) -> tuple[Array, Array]:
        """The bank and cover of the sensors, tuned, and each moved to delay 0."""
        channel, model = setup.channel, self.model
        frequencies = channel.cfos / model.settings.sps
        samples = derotate(self._samples, self.window.length, setup.dc, frequencies)
        bank = model.filter.bank(
            samples, self.count, _TRACKING_REACH, channel.delays, channel.clock
        )
        return bank, model.filter.cover(self.count, channel.delays, channel.clock)

    def stream(self, setup: Setup) -> tuple[Stream, float]:
        """The maximal-ratio combination at unit power, and the factor that scaled it to that."""
        channel = setup.channel
        bank, cover = self.filtered(setup)
        snrs = np.abs(channel.gains) ** 2 / channel.noise
        weights = channel.gains.conj() / channel.noise / snrs.sum()
        shares = (snrs / snrs.sum()).astype(np.float32)
        combined = _weighted_sum(bank, cover, self.count, weights, shares) - setup.leak
        if setup.equaliser is not None:
            combined = _equalised(combined, setup.equaliser)
        parts = np.array([[combined.real, combined.imag]], dtype=np.float32)
        profile = shares @ cover
        power = moments(sample(parts, cover.max(axis=0)[None], np.zeros(1))[0], profile)[1] + 1e-30
        noises = np.abs(weights) ** 2 * self.floor.power
        variance = float(noises**2 @ self.floor.variance / noises.sum() ** 2)
        max_cfo, reference = self.model.settings.max_cfo, float(channel.cfos[0])
        low, high = min(0.0, -max_cfo - reference), max(0.0, max_cfo - reference)
        spread = _CENTRE_ERROR / math.sqrt(min(self.count, 256))
        stream = Stream(
            bank=parts * np.float32(power**-0.5),
            profile=profile,
            num_symbols=self.count,
            noise=float(noises.sum() / power),
            noise_variance=variance,
            trusted=bool(shares @ self.floor.trusted > 0.5),
            offsets=OffsetRange(low, high, spread if self.model.filter.oversampled else 0.05),
        )
        return stream, power**-0.5


def _find_clock(line: Array) -> tuple[float, complex]:
    """The clock error at which the timing line is strongest, and the line at the middle symbol."""
    count = len(line)
    step = min(16, count)  # the line turns by little in this many symbols
    starts = np.arange(0, count, step)
    sums = np.add.reduceat(line, starts)
    times = (starts + np.minimum(starts + step, count) - 1) / 2 - (count - 1) / 2
    size = 1 << math.ceil(math.log2(16 * len(sums)))
    reach = math.ceil(1.2 * MAX_CLOCK_ERROR * step * size)
    bins = np.arange(-reach, reach + 1)
    heights = np.abs(np.fft.fft(sums, size)[bins]) * (1 - _CLOCK_PREFERENCE * np.abs(bins) / reach)
    clock = -float(bins[heights.argmax()]) / (size * step)
    return clock, complex(sums @ np.exp(2j * np.pi * clock * times))


def _weighted_sum(bank: Array, cover: Array, count: int, weights: Array, shares: Array) -> Array:
    """Sum the banks, complex (4, length), rescaled where some sensors have run out."""
    pad = (bank.shape[3] - cover.shape[1]) // 2
    present = cover[:, np.clip(np.arange(bank.shape[3]) - pad, 0, count - 1)]
    factors = weights.astype(np.complex64)[:, None] * (present / (shares @ present + 1e-12))
    return np.asarray(((bank[:, 0] + 1j * bank[:, 1]) * factors[:, None]).sum(axis=0))


def _equalised(combined: Array, taps: Array) -> Array:
    return np.array([np.convolve(row, taps, "same") for row in combined])
