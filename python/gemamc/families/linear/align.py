"""From a window to a first estimate of every sensor's channel, with no hypothesis."""

from __future__ import annotations

import math

import numpy as np

from ...kernels.jit import Array
from ...kernels.measure import kurtosis
from ...kernels.timing import time_and_weigh
from ..observation import Observation
from .grouping import NEAR, SURE, ExpectedPlace, FilterOutputs, Group
from .memory import Carrier, ChannelMemory, average_floors
from .model import MAX_CLOCK_ERROR, ChannelEstimate, Model
from .spectrum import NoiseFloors, Periodogram

_GIVEN_NOISE_VARIANCE = 1e-3
_FLOOR_RIPPLE = 0.15  # nepers by which a real radio's noise may differ inside the band
_UNPLACED = Carrier(0.0, 0.05)  # where there is no spectrum to place the signal by
_CLOCK_EVIDENCE = 4.0  # nats for another clock than the expected one: most are nearly exact
_CHANCE_NEAR = 2.5  # nats that an unrelated sensor seldom shows near its expected delay
_MOST_ODDS = 2 * SURE


class Alignment:
    """The sensors that hear the emitter, tuned and filtered, with their `channel`."""

    def __init__(
        self,
        model: Model,
        window: Observation,
        spectrum: Periodogram | None,
        memory: ChannelMemory | None,
        dc: Array,
    ) -> None:
        self.model, self.window, self._spectrum = model, window, spectrum
        tuning = np.zeros(len(dc)) if memory is None else memory.tuning()
        self.outputs = FilterOutputs(model, window, dc, tuning)
        self.floors = self._noise_floors(memory)
        floor, power = self.floors[0], self.outputs.power
        self._noise, snrs = np.minimum(floor, power), power / floor
        if memory is not None:  # the reference stays until another is twice as strong
            snrs[memory.reference] += max(0.0, snrs[memory.reference] - 0.8)
        order = (-snrs).argsort()
        self.memory = None if memory is None else memory.seen_from(int(order[0]))
        group, self.outputs, self.links, self.carrier = self._largest_group(order)
        self._coherences = group.coherences
        self.floor = self.floors.take(group.members, axis=1)
        self.ripple = _FLOOR_RIPPLE if window.noise is None else 0.0
        self.heard = group.agreed or self.outputs.rises_above(
            group.members[0], self.floor.item(0, 0), self.floor.item(1, 0) + self.ripple**2
        )
        self.bank = self.outputs.bank.take(group.members, axis=0)
        self.channel = self._first_channel(group)

    def _noise_floors(self, memory: ChannelMemory | None) -> NoiseFloors:
        outputs, given = self.outputs, self.window.noise
        if given is not None:
            count = len(given)
            return np.array([given.tolist(), [_GIVEN_NOISE_VARIANCE] * count, [1.0] * count])
        if self._spectrum is not None and (floors := self._spectrum.noise_floors()) is not None:
            if memory is not None:
                average_floors(floors, self.window.rms, memory.floors)
            return floors
        # With no band to look at, judge by how far the envelope is from Gaussian.
        bank, cover, ones = outputs.bank, outputs.cover[0], np.ones(len(outputs.power))
        shapes = [kurtosis(bank, row, cover, outputs.count, 0.0, 0.0) for row in range(len(ones))]
        signal_share = np.sqrt(np.clip(2 - np.array(shapes), 0.01, 0.8))
        return np.array([outputs.power * (1 - signal_share), ones, 0 * ones])

    def _largest_group(
        self, order: Array
    ) -> tuple[Group, FilterOutputs, dict[int, ExpectedPlace], Carrier]:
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
    ) -> tuple[Group, FilterOutputs, dict[int, ExpectedPlace], Carrier]:
        """Tune the sensors in `order` to the first, and keep those that then agree with it."""
        outputs, (reference, *others) = self.outputs, order.tolist()
        links = {} if memory is None else dict(memory.links)
        carrier = self._carrier(reference, memory)
        while True:
            if self.model.free_carrier:
                for row in others:
                    if row not in links or links[row].odds < SURE:
                        link, nats = outputs.search(reference, row, self._noise)
                        if row not in links or link.odds + nats > links[row].odds + _CHANCE_NEAR:
                            links[row] = link
                outputs = self._tuned(outputs, reference, links, carrier)
            group = outputs.group(order, self._noise, links)
            if not links:
                return group, outputs, links, carrier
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
        self,
        outputs: FilterOutputs,
        reference: int,
        links: dict[int, ExpectedPlace],
        carrier: Carrier,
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
        model, outputs, (members, gains, delays) = self.model, self.outputs, group[:3]
        # The square-law line grows with the roll-off, and is then the steadier criterion.
        modulus = (3.0 + 200 * model.settings.rolloff**2) * model.filter.oversampled
        noise, expected = self._noise[members], 0.0 if self.memory is None else self.memory.clock
        clock = time_and_weigh(
            self.bank, outputs.cover, outputs.count, gains, delays, noise, outputs.layout.bounds,
            modulus, (expected, MAX_CLOCK_ERROR * model.free_clock, _CLOCK_EVIDENCE),
        )  # fmt: skip
        return ChannelEstimate(members, gains, delays, noise, outputs.cfos[members], clock)

    def remembered(self, channel: ChannelEstimate, offsets: Array) -> ChannelMemory:
        """For the next window, from the fitted `channel` and the posterior of its carrier."""
        rows, links = channel.members.tolist(), dict(self.links)
        cfos, delays = channel.cfos.tolist(), channel.delays.tolist()
        for row, cfo, delay in zip(rows[1:], cfos[1:], delays[1:], strict=True):
            old = links.get(row) or ExpectedPlace(0.0, 0.0, NEAR, -self.outputs.chance)
            share = 0.5 if old.odds > 0 else 1.0
            cfo, delay = cfo - cfos[0] - old.cfo, delay - delays[0] - old.delay
            links[row] = ExpectedPlace(old.cfo + share * cfo, old.delay + share * delay, *old[2:])
        for row, link in links.items():
            coherence = self._coherences[row]
            odds = min(_MOST_ODDS, link.odds + self.outputs.nats(coherence) - _CHANCE_NEAR)
            links[row] = ExpectedPlace(*link[:3], odds, coherence)
        floors = self.floors.copy()
        floors[0] *= self.window.rms**2
        carrier = Carrier(*self.carrier[:3], offsets)
        return ChannelMemory(
            self.window.sensors.tolist(), rows[0], links, carrier, channel.clock, floors
        )
