"""From a window to a first estimate of every sensor's channel, with no hypothesis."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, borrowed, helper
from ...kernels.lanes import WIDTH, load, store
from ...kernels.measure import kurtosis
from ...kernels.timing import time_and_weigh
from .channel import ChannelEstimate
from .grouping import (
    CFO,
    COHERENCE,
    DELAY,
    LINK_COLUMNS,
    NEAR,
    ODDS,
    REACH,
    SURE,
    FilterOutputs,
    Group,
    agreeing,
    filter_all,
    retune,
    search,
)
from .joint import PROOF, is_needed, middle_offset, search_jointly
from .memory import Carrier, ChannelMemory, average_floors, recall, updated
from .plan import MAX_CLOCK_ERROR, USUAL_SNR, Scene, held_times
from .spectrum import NoiseFloors, View, noise_floors, signal_centre

FLOOR_RIPPLE = 0.15  # nepers by which a real radio's noise may differ inside the band
_GIVEN_NOISE_VARIANCE = 1e-3
_UNPLACED_ERROR = 0.05  # cycles per symbol, where there is no spectrum to place the signal by
_CLOCK_EVIDENCE = 4.0  # nats for another clock than the expected one: most are nearly exact
_FALSE_POWER = 5.0  # nats; about one false alarm in a thousand, as this test is one-sided


class Spectrum(NamedTuple):
    power: Array
    """Each sensor's periodogram, or none."""
    bins: View
    shape: Array


class Alignment(NamedTuple):
    """The sensors that hear the emitter, tuned and filtered, with their `channel`."""

    bank: Array
    channel: ChannelEstimate
    floors: NoiseFloors
    """Of every sensor, as are the `links`, which hold this window's coherences."""
    links: Array
    carrier: Carrier
    heard: bool


@helper
def align(
    scene: Scene, spectrum: Spectrum, given: Array, rms: Array, dc: Array, memory: ChannelMemory
) -> Alignment:
    """Take the group of the strongest sensor, unless more sensors surely agree on something else.

    `given` is each sensor's noise, or empty.
    """
    sensors, layout, traits = dc.size, scene.layout, scene.traits
    tuning, noise, snrs = np.zeros(sensors), np.empty(sensors), np.empty(sensors)
    for row in range(len(memory.links)):
        tuning[row] = memory.centre + memory.links[row, CFO] * (memory.links[row, REACH] > 0)
    outputs = filter_all(scene, dc, tuning)
    floors = _floors(scene, outputs, spectrum, given, rms, memory)
    for row in range(sensors):
        noise[row], snr = (
            min(floors[0, row], outputs.power[row]),
            outputs.power[row] / floors[0, row],
        )
        # The reference stays until another is twice as strong.
        snrs[row] = snr + max(0.0, snr - 0.8) * (row == memory.reference)
    order, most, is_agreed = _descending(snrs), 0, False
    while order.size > (most if is_agreed else min(most, 1)):
        links, first = np.zeros((sensors, LINK_COLUMNS)), order[0]
        is_known, carrier = recall(memory, first, links[: 0 if most else sensors])
        is_known &= not most
        together = 0.0
        if (
            not most
            and traits.free_carrier
            and is_needed(scene, outputs.power, noise, order, links)
        ):
            together = search_jointly(scene, outputs, order, dc, links)
        if together:  # so faint a spectrum says less than that all offsets lie within the limit
            carrier = Carrier(-middle_offset(links), traits.max_cfo, 0.0, carrier.seen[:0])
        elif traits.free_clock:
            snr = outputs.power[first] / noise[first] - 1
            centre, error = signal_centre(
                spectrum.power[first], snr, spectrum.bins, spectrum.shape, traits
            )
            fresh = Carrier(centre, error, 0.0, carrier.seen[:0])
            carrier = updated(carrier, centre, error) if is_known else fresh
        elif not is_known:
            carrier = Carrier(0.0, _UNPLACED_ERROR, 0.0, carrier.seen[:0])
        group = _tuned_group(scene, outputs, order, noise, dc, links, carrier.centre, together > 0)
        members, agreed = group.members, group.agreed
        if together:  # these links were chosen for agreeing, so only their whole search is proof
            agreed, links[:, ODDS] = together > PROOF, -layout.chance
        if not most or (agreed and (members.size > most or not is_agreed)):
            most, is_agreed = members.size, agreed
            for row in range(sensors):
                links[row, COHERENCE] = group.coherences[row]
            ripple = 0.0 if given.size else FLOOR_RIPPLE
            excess = max(0.0, math.log(outputs.power[first] / floors[0, first]))
            surprise = excess**2 / (2 * (1 / layout.length + floors[1, first] + ripple**2))
            heard = is_agreed or surprise > _FALSE_POWER + math.log(sensors)
            bank, channel = _first_channel(scene, outputs, group, noise, memory.clock * is_known)
            best = Alignment(bank, channel, floors, links, carrier, heard)
        order = _without(order, members)
    return best


@helper
def _descending(values: Array) -> Array:
    order = np.empty(values.size, np.int64)
    for row in range(values.size):
        place = row
        while place and values[order[place - 1]] < values[row]:
            order[place], place = order[place - 1], place - 1
        order[place] = row
    return order


@helper
def _without(order: Array, members: Array) -> Array:
    """`members` must be in that `order`, which is overwritten."""
    taken = 0
    for place in range(order.size):
        if taken < members.size and order[place] == members[taken]:
            taken += 1
        else:
            order[place - taken] = order[place]
    return order[: order.size - taken]


@helper
def _floors(
    scene: Scene,
    outputs: FilterOutputs,
    spectrum: Spectrum,
    given: Array,
    rms: Array,
    memory: ChannelMemory,
) -> NoiseFloors:
    if not given.size and len(spectrum.power) and spectrum.bins.bands:
        floors = noise_floors(spectrum.power, spectrum.bins)
        average_floors(floors, rms, memory.floors)
        return floors
    floors = np.empty((3, rms.size))
    for row in range(rms.size):
        if given.size:
            floors[0, row], floors[1, row], floors[2, row] = given[row], _GIVEN_NOISE_VARIANCE, 1.0
        else:  # with no band to look at, judge by how far the envelope is from Gaussian
            shape = kurtosis(outputs.bank, row, scene.cover[0], scene.layout.length, 0.0, 0.0)
            level = outputs.power[row] * (1 - math.sqrt(min(0.8, max(0.01, 2 - shape))))
            floors[0, row], floors[1, row], floors[2, row] = level, 1.0, 0.0
    return floors


@helper
def _tuned_group(
    scene: Scene,
    outputs: FilterOutputs,
    order: Array,
    noise: Array,
    dc: Array,
    links: Array,
    centre: float,
    is_linked: bool,
) -> Group:
    """Tune the sensors in `order` to the first, and keep those that then agree with it."""
    outputs, order, noise, dc, links = borrowed((outputs, order, noise, dc, links))
    first, cfos = order[0], outputs.cfos
    while True:
        if scene.traits.free_carrier:
            moved = 0
            for row in order[1:]:
                if not is_linked and (not links[row, REACH] or links[row, ODDS] < SURE):
                    search(scene, outputs, first, row, noise, links[row])
                moved += abs(cfos[row] - cfos[first] - links[row, CFO]) > 1e-9
            # Where most must be filtered again anyway, all are centred.
            is_centred = abs(cfos[first] - centre) < scene.traits.tuning_tolerance
            tuning = cfos[first] if is_centred and 2 * moved < order.size else centre
            for row in order:
                if abs(cfos[row] - tuning - links[row, CFO]) > 1e-9:
                    retune(scene, outputs, row, dc, tuning + links[row, CFO])
        group, place, has_lost = agreeing(scene, outputs, order, noise, links), 1, False
        for row in order[1:]:
            delay = math.inf
            if place < group.members.size and group.members[place] == row:
                delay, place = group.delays[place], place + 1
            link = links[row]
            if link[REACH] and link[ODDS] >= SURE and abs(delay - link[DELAY]) > 0.95 * NEAR:
                link[REACH], has_lost = 0.0, True
        if not has_lost:
            return group


@helper
def _first_channel(
    scene: Scene, outputs: FilterOutputs, group: Group, noise: Array, expected_clock: float
) -> tuple[Array, ChannelEstimate]:
    """The members' bank and channel."""
    outputs = borrowed(outputs)
    members, layout, traits = group.members, scene.layout, scene.traits
    bank = np.empty((members.size, *outputs.bank.shape[1:]), np.float32)
    own, cfos = np.empty(members.size), np.empty(members.size)
    for place, row in enumerate(members):
        own[place], cfos[place] = noise[row], outputs.cfos[row]
        source, target = outputs.bank[row].reshape(-1), bank[place].reshape(-1)
        for n in range(0, source.size, WIDTH):
            store(target, n, load(source, n))
    # The square-law line grows with the roll-off, and is then the steadier criterion.
    modulus = (3.0 + 200 * traits.rolloff**2) * traits.oversampled
    bounds = held_times(scene.tails, traits.span, layout.length, layout.edge, USUAL_SNR)
    clock = time_and_weigh(
        bank, scene.cover, layout.length, group.gains, group.delays, own, bounds, modulus,
        (expected_clock, MAX_CLOCK_ERROR * traits.free_clock, _CLOCK_EVIDENCE),
    )  # fmt: skip
    return bank, ChannelEstimate(members, group.gains, group.delays, own, cfos, clock, 0j)
