"""From a window to a first estimate of every sensor's channel, with no hypothesis."""

from __future__ import annotations

import cmath
import math

import numpy as np
import scipy.fft

from ...dsp.peaks import vertex
from ...kernels.align import principal_gains, timing_line
from ...kernels.filtering import coverage, sample
from ...kernels.jit import Array
from ...kernels.measure import moments
from ..observation import Observation
from .grouping import NEAR, SURE, FilterOutputs, Group, Link
from .memory import Carrier, ChannelMemory
from .model import MAX_CLOCK_ERROR, ChannelEstimate, Model
from .spectrum import NoiseFloor, Periodogram

_GIVEN_NOISE_VARIANCE = 1e-3
_FLOOR_RIPPLE = 0.15  # nepers by which a real radio's noise may differ inside the band
_UNPLACED = Carrier(0.0, 0.05)  # where there is no spectrum to place the signal by
_POWER_ITERATIONS = 2
_CLOCK_EVIDENCE = 4.0  # nats for another clock than the expected one: most are nearly exact
_CLOCK_BLOCK = 8  # symbols in which the timing line turns by little
_CHANCE_NEAR = 2.5  # nats that an unrelated sensor seldom shows near its expected delay
_MOST_ODDS = 2 * SURE


class Alignment:
    """The sensors that hear the emitter, tuned and filtered, with their `channel`."""

    def __init__(
        self,
        model: Model,
        window: Observation,
        spectrum: Periodogram | None,
        dc: Array,
        memory: ChannelMemory | None,
    ) -> None:
        self.model, self.window, self._spectrum = model, window, spectrum
        tuning = np.zeros(len(dc)) if memory is None else memory.tuning()
        self.outputs = FilterOutputs(model, window, dc, tuning)
        self.floors = self._noise_floor(memory)
        self._noise = np.minimum(self.floors.power, self.outputs.power)
        snrs = self.outputs.power / self.floors.power
        if memory is not None:  # the reference stays until another is twice as strong
            snrs[memory.reference] += max(0.0, snrs[memory.reference] - 0.8)
        order = (-snrs).argsort()
        self.memory = None if memory is None else memory.seen_from(int(order[0]))
        group, self.outputs, self.links, self.carrier = self._largest_group(order)
        self._coherences = group.coherences
        self.floor = self.floors.only(group.members)
        self.ripple = _FLOOR_RIPPLE if window.noise is None else 0.0
        self.heard = group.agreed or self.outputs.rises_above(
            group.members[0], self.floor.power[0], self.floor.variance[0] + self.ripple**2
        )
        self.bank = self.outputs.bank.take(group.members, axis=0)
        self.channel = self._first_channel(group)

    def _noise_floor(self, memory: ChannelMemory | None) -> NoiseFloor:
        outputs, given = self.outputs, self.window.noise
        if given is not None:
            return NoiseFloor(given, np.full(len(given), _GIVEN_NOISE_VARIANCE), given > 0)
        if self._spectrum is not None and (floor := self._spectrum.noise_floor()) is not None:
            return floor if memory is None else memory.averaged(floor, self.window.rms)
        # With no band to look at, judge by how far the envelope is from Gaussian.
        ones = np.ones(len(outputs.power))
        symbols = sample(outputs.bank, outputs.count, ones * 0, 0.0)
        sizes = np.array([moments(own, outputs.cover[0])[1:] for own in symbols])
        signal_share = np.sqrt(np.clip(2 - sizes[:, 1] / (sizes[:, 0] ** 2 + 1e-30), 0.01, 0.8))
        return NoiseFloor(outputs.power * (1 - signal_share), ones, ones < 0)

    def _largest_group(self, order: Array) -> tuple[Group, FilterOutputs, dict[int, Link], Carrier]:
        """The group of the strongest sensor, unless more sensors surely agree on something else."""
        best = found = self._group_of(order, self.memory)
        while len(order) - len(found[0].members) > (len(best[0].members) if best[0].agreed else 1):
            taken = found[0].members.tolist()
            order = np.array([sensor for sensor in order.tolist() if sensor not in taken])
            found = self._group_of(order, None)
            is_larger = len(found[0].members) > len(best[0].members) or not best[0].agreed
            if found[0].agreed and is_larger:
                best, self.memory = found, None
        return best

    def _group_of(
        self, order: Array, memory: ChannelMemory | None
    ) -> tuple[Group, FilterOutputs, dict[int, Link], Carrier]:
        """Tune the sensors in `order` to the first, and keep those that then agree with it."""
        outputs, (reference, *others) = self.outputs, order.tolist()
        links = {} if memory is None else dict(memory.links)
        carrier = self._carrier(reference, memory)
        while True:
            if self.model.free_carrier:
                for row in others:
                    if row not in links or links[row].odds < SURE:
                        link, nats = outputs.search(reference, row)
                        if row not in links or link.odds + nats > links[row].odds + _CHANCE_NEAR:
                            links[row] = link
                outputs = self._tuned(outputs, reference, links, carrier)
            group = outputs.group(order, self._noise, links)
            delays = dict(zip(group.members.tolist(), group.delays.tolist(), strict=True))
            lost = [
                row
                for row, link in links.items()
                if link.odds >= SURE and abs(delays.get(row, math.inf) - link.delay) > 0.95 * NEAR
            ]
            if not lost:
                return group, outputs, links, carrier
            links = {row: link for row, link in links.items() if row not in lost}

    def _carrier(self, reference: int, memory: ChannelMemory | None) -> Carrier:
        if self._spectrum is None or not self.model.free_clock:
            return _UNPLACED if memory is None else memory.carrier
        snr = self.outputs.power[reference] / self._noise[reference] - 1
        centre = self._spectrum.centre(reference, float(snr))
        return Carrier(*centre) if memory is None else memory.carrier.updated(*centre)

    def _tuned(
        self, outputs: FilterOutputs, reference: int, links: dict[int, Link], carrier: Carrier
    ) -> FilterOutputs:
        """`outputs`, filtered again unless they are tuned as `links` and `carrier` say."""
        tuning = outputs.cfos.tolist()
        offsets = [links[row].cfo if row in links else 0.0 for row in range(len(tuning))]
        errors = (abs(tuning[row] - tuning[reference] - offsets[row]) for row in links)
        is_centred = abs(tuning[reference] - carrier.centre) < self.model.tuning_tolerance
        if is_centred and max(errors, default=0.0) < 1e-9:
            return outputs
        cfos = np.array(offsets) + carrier.centre
        return FilterOutputs(self.model, self.window, outputs.dc, cfos)

    def _first_channel(self, group: Group) -> ChannelEstimate:
        model, outputs, members = self.model, self.outputs, group.members
        noise, delays, clock = self._noise[members], group.delays, 0.0
        if model.filter.oversampled:
            # The square-law line grows with the roll-off, and is then the steadier criterion.
            modulus = 3 + 200 * model.settings.rolloff**2
            line, whole = timing_line(self.bank, outputs.cover, group.gains, delays, noise, modulus)
            if model.free_clock:
                expected = 0.0 if self.memory is None else self.memory.clock
                clock, whole = find_clock((line[0] + 1j * line[1])[: outputs.count], expected)
            delays = _anchored(delays, whole)
        bounds = model.filter.bounds(outputs.count, outputs.edge, 10.0)
        cover = coverage(delays, 0.0, *bounds, outputs.count)
        gains, _ = principal_gains(self.bank, cover, group.gains, delays, noise, _POWER_ITERATIONS)
        return ChannelEstimate(members, gains, delays, noise, outputs.cfos[members], clock)

    def remembered(self, channel: ChannelEstimate, sureness: float) -> ChannelMemory:
        """For the next window, from the fitted `channel` and the `sureness` of its carrier."""
        rows, links = channel.members.tolist(), dict(self.links)
        cfos, delays = channel.cfos.tolist(), channel.delays.tolist()
        for row, cfo, delay in zip(rows[1:], cfos[1:], delays[1:], strict=True):
            old = links.get(row) or Link(0.0, 0.0, NEAR, -self.outputs.chance)
            share = 0.5 if old.odds > 0 else 1.0
            links[row] = old._replace(
                cfo=old.cfo + share * (cfo - cfos[0] - old.cfo),
                delay=old.delay + share * (delay - delays[0] - old.delay),
            )
        for row, link in links.items():
            coherence = self._coherences[row]
            odds = min(_MOST_ODDS, link.odds + self.outputs.nats(coherence) - _CHANCE_NEAR)
            links[row] = link._replace(odds=odds, coherence=coherence)
        return ChannelMemory(
            sensors=self.window.sensors.tolist(),
            reference=rows[0],
            links=links,
            carrier=self.carrier._replace(line=cfos[0], sureness=sureness),
            clock=channel.clock,
            floor=self.floors._replace(power=self.floors.power * self.window.rms**2),
        )


def find_clock(line: Array, expected: float) -> tuple[float, complex]:
    """The clock error, and the timing `line`'s sum at the middle symbol once that is undone.

    The line, complex (N,), turns by minus the clock error in cycles per symbol.
    """
    blocks = len(line) // _CLOCK_BLOCK
    sums = line[: blocks * _CLOCK_BLOCK].reshape(blocks, -1).sum(axis=1)
    times = (np.arange(blocks) + 0.5) * _CLOCK_BLOCK - len(line) / 2
    held = complex(sums @ np.exp(2j * np.pi * expected * times))
    size = 8 * scipy.fft.next_fast_len(blocks)
    reach = math.ceil(MAX_CLOCK_ERROR * _CLOCK_BLOCK * size)
    heights = np.abs(scipy.fft.fft(sums, size).take(np.arange(-reach, reach + 1)))
    peak = int(heights.argmax())
    highest = float(heights[peak]) ** 2
    noise = (float(np.vdot(sums, sums).real) - highest / blocks) * blocks
    if (highest - abs(held) ** 2) * (blocks - 2) <= _CLOCK_EVIDENCE * noise:
        return expected, held
    clock = (reach - peak - vertex(heights, peak)) / (size * _CLOCK_BLOCK)
    return clock, complex(sums @ np.exp(2j * np.pi * clock * times))


def _anchored(delays: Array, line: complex) -> Array:
    """The delays at which the eye is open, with the main sensors' mean delay in [0, 1).

    All sensors move by the same whole symbols: wrapping one alone would pair different symbols.
    """
    near = [delay for delay in delays.tolist() if abs(delay) < 1]
    mean = sum(near) / len(near)
    return delays + ((mean - cmath.phase(line) / math.tau) % 1 - mean)
