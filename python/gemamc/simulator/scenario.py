"""What to simulate: the sensors, the channel and the impairments, checked once."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import MAX_SAMPLES, MAX_SENSORS, MAX_SYMBOLS, integer, real
from ..dsp.pulse import default_span
from ..settings import MAX_SPS
from .pulses import PULSES

PerSensor = float | Sequence[float]
MAX_DELAY = 1024  # symbols, for a fixed delay and for a random lag alike
MAX_SPREAD = 16  # symbols

_RANGES = {
    "rolloff": (0, 1),
    "cfo_spread": (0, MAX_SPS),
    "rate_error": (-0.1, 0.1),
    "lag_spread": (0, MAX_DELAY),
    "gain_spread_db": (0, 100),
    "noise_spread_db": (0, 100),
    "noise_colour": (-0.999, 0.999),
    "outlier_db": (-100, 100),
    "echo": (-1, 1),
    "delay_spread": (0, MAX_SPREAD),
    "interferer_db": (-100, 100),
    "neighbour_db": (-100, 100),
    "neighbour_offset": (-MAX_SPS, MAX_SPS),
    "symbol_skew": (0, 0.999),
    "preamble": (0, 1),
    "index": (0.05, 3),
    "bt": (0.2, 100),
    "depth": (0, 1),
}
_SENSOR_RANGES = {
    "snr_db": (-200, 200),
    "noise_power": (0, 1e30),
    "gains": (0, 1e15),
    "phases": (-1e3, 1e3),
    "delays": (-MAX_DELAY, MAX_DELAY),
    "cfo": (-MAX_SPS, MAX_SPS),
    "drift": (-1, 1),
    "phase_noise": (0, 10),
    "dc": (0, 1e3),
    "iq_gain_db": (-20, 20),
    "iq_phase": (-1, 1),
    "clip": (0, 1e3),
    "outlier_rate": (0, 1),
}
_OPTIONAL = ("gains", "phases", "delays", "neighbour_db", "interferer_db", "bt")
_FIXED_WHILE_RUNNING = ("num_sensors", "sps", "span", "seed")


@dataclass(frozen=True)
class Scenario:
    """The simulator's keywords. The defaults are the paper's model, with no impairment.

    Sensor l hears a_l exp(j theta_l) sum_n I_n g(t - n - epsilon_l) + w_l(t), t in symbols.
    A `PerSensor` value is one number for all, or one per sensor. A `*_spread` adds to each sensor
    its own value, uniform within plus and minus the spread and drawn once for the whole stream.
    """

    num_sensors: int = 1
    sps: float = 4
    """Samples per symbol: any real number above 1, or 1 for synchronised symbols with no pulse."""
    snr_db: PerSensor = 10.0
    """Mean Es/N0, which sets the gains unless they are given."""
    num_symbols: int = 100
    """A block is as long as the classifier's window of this many symbols."""
    rolloff: float = 0.3
    span: int | None = None
    """Pulse length in symbols; None is the classifier's choice for the roll-off."""
    noise_power: PerSensor = 1.0
    """Variance of a sample. With 0 there is no noise, and the gains are as they are with 1."""
    fading: bool = True
    """Draw Rayleigh gains, phases and delays for each block. False keeps one channel."""
    gains: PerSensor | None = None
    phases: PerSensor | None = None
    """Radians; None is uniform."""
    delays: PerSensor | None = None
    """Symbols; None is uniform in [0, 1), or 0 where `sps` is 1."""
    seed: int | Sequence[int] = 0

    cfo: PerSensor = 0.0
    """Carrier offset in cycles per symbol."""
    cfo_spread: float = 0.0
    drift: PerSensor = 0.0
    """Growth of the carrier offset with each symbol, in cycles per symbol."""
    phase_noise: PerSensor = 0.0
    """Standard deviation, in radians, of the phase's random walk over one symbol."""
    rate_error: float = 0.0
    """The emitter's symbol rate is 1 + rate_error times the nominal one."""
    lag_spread: float = 0.0
    """Symbols."""
    dc: PerSensor = 0.0
    """A constant, as a multiple of the sensor's RMS amplitude."""
    iq_gain_db: PerSensor = 0.0
    iq_phase: PerSensor = 0.0
    """Radians by which Q is off quadrature."""
    clip: PerSensor = 0.0
    """Limit of I and of Q, as a multiple of the sensor's RMS amplitude; 0 is no limit."""
    outlier_rate: PerSensor = 0.0
    """Share of the samples that an impulse hits."""
    outlier_db: float = 20.0
    """An impulse's power over the sensor's mean power."""
    pulse: str = "rrc"
    echo: float = 0.0
    """Amplitude of a copy of the pulse, half a symbol late."""
    gain_spread_db: float = 0.0
    """Front-end gain, which scales signal and noise alike."""
    noise_spread_db: float = 0.0
    """Noise floor, which changes the sensor's SNR."""
    noise_colour: float = 0.0
    """Correlation of neighbouring noise samples."""
    neighbour_db: float | None = None
    """Power of a QPSK emitter in the next channel, over the wanted one's mean; None is none."""
    neighbour_offset: float = 1.3
    """Its distance, in symbol rates."""
    symbol_skew: float = 0.0
    """The rarest random symbol is 1 - symbol_skew times as likely as the commonest."""
    preamble: float = 0.0
    """Share of every `num_symbols` random symbols that alternate between two opposite points."""
    index: float = 1.0
    """Of 2FSK, 4FSK and 8FSK: the spacing of neighbouring tones, in symbol rates."""
    bt: float | None = None
    """Of their Gaussian filter, and GMSK's. None is no filter, or 0.3 for GMSK."""
    depth: float = 0.5
    """Of AM."""

    delay_spread: float = 0.0
    """Symbols. Each sensor has six Rayleigh paths, whose mean power falls by e over this delay."""
    interferer_db: float | None = None
    """Power of a Gaussian emitter in the same band, over the wanted one's mean; None is none."""

    def __post_init__(self) -> None:
        checked = {
            "num_sensors": integer("num_sensors", self.num_sensors, 1, MAX_SENSORS),
            "num_symbols": integer("num_symbols", self.num_symbols, 1, MAX_SYMBOLS),
            "sps": real("sps", self.sps, 1, MAX_SPS),
            "seed": tuple(integer("seed", part, 0, 2**64 - 1) for part in _as_list(self.seed)),
        }
        for name, limits in (_RANGES | _SENSOR_RANGES).items():
            value = getattr(self, name)
            if value is _DEFAULTS[name] or (value is None and name in _OPTIONAL):
                continue
            if name in _RANGES:
                checked[name] = real(name, value, *limits)
            else:
                checked[name] = _per_sensor(name, value, int(self.num_sensors), *limits)
        if self.sps == 1:
            checked["span"] = 0
        else:
            span = default_span(real("rolloff", self.rolloff, 0, 1))
            checked["span"] = integer("span", span if self.span is None else self.span, 2, 256)
        vars(self).update(checked)
        self._check_together()

    def _check_together(self) -> None:
        if not isinstance(self.fading, (int, np.bool_)) or self.fading not in (0, 1):
            raise ValueError(f"fading must be True or False, not {self.fading!r}")
        if self.pulse not in PULSES:
            raise ValueError(f"pulse must be one of {', '.join(PULSES)}, not {self.pulse!r}")
        if self.block_samples * self.num_sensors > MAX_SAMPLES:
            raise ValueError(
                f"num_symbols, sps and num_sensors give a block of over {MAX_SAMPLES:,} samples"
            )
        if self.sps == 1:
            if self.rate_error or self.echo or self.delay_spread or self.pulse != "rrc":
                raise ValueError("rate_error, echo, delay_spread and pulse need an sps above 1")
            if self.delays is not None and np.any(np.mod(self.delays, 1)):
                raise ValueError("delays must be whole symbols where sps is 1")

    @property
    def half_span(self) -> float:
        return (self.span or 0) / 2

    @property
    def block_samples(self) -> int:
        """The length of a fading block, and of the classifier's window."""
        return math.ceil((self.num_symbols + 2 * self.half_span) * self.sps - 1e-6)

    @property
    def step(self) -> float:
        """The emitter's symbols per sample."""
        return (1 + self.rate_error) / self.sps

    def random(self, purpose: int) -> np.random.Generator:
        """A generator for one purpose, so that an impairment changes no other draw."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(purpose,)))

    def changed(self, **changes: Any) -> Scenario:
        """A copy with the changes that a running stream can take."""
        scenario = dataclasses.replace(self, **_known(changes))
        for name in _FIXED_WHILE_RUNNING:
            if getattr(scenario, name) != getattr(self, name):
                raise ValueError(f"{name} cannot change in a running stream")
        return scenario


_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Scenario)}


def scenario_from(keywords: dict[str, Any]) -> Scenario:
    """`Scenario(**keywords)`, with a ValueError for an unknown keyword as for a bad value."""
    return Scenario(**_known(keywords))


def _known(keywords: dict[str, Any]) -> dict[str, Any]:
    for name in keywords:
        if name not in _DEFAULTS:
            raise ValueError(f"unknown setting {name!r}; choose from {', '.join(_DEFAULTS)}")
    return keywords


def _as_list(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, (list, tuple, range)) else [value]


def _per_sensor(name: str, value: object, num_sensors: int, low: float, high: float) -> PerSensor:
    values = tuple(real(name, item, low, high) for item in _as_list(value))
    if len(values) not in (1, num_sensors):
        raise ValueError(
            f"{name} must be one value or one per sensor ({num_sensors}), not {len(values)}"
        )
    return values[0] if len(values) == 1 else values
