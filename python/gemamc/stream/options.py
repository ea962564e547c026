"""The sink's settings, checked as a whole."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..checks import real
from ..classifier import Classifier
from ..settings import Settings
from .keys import RADIO_TAGS, RX_FREQ
from .plan import Plan, checked_sample_rate

_MOST_PLAIN_SPS = 16  # above this, a stream is decimated even if it needs no tuning
_MOST_SPS = 1 << 18
_CLASSIFIER_KEYS = {field.name for field in dataclasses.fields(Settings)} - {"sps", "rolloff"}
_STREAM_KEYS = {
    "sps",
    "rolloff",
    "center",
    "num_symbols",
    "start_tag",
    "max_offset",
    "sample_rate",
    "use_rx_time",
    "accumulate",
    "stall_timeout",
}


class Signal(NamedTuple):
    """Where the signal lies in the input streams."""

    sps: float
    center: float
    """Cycles a sample."""
    rolloff: float


@dataclass(frozen=True)
class Options:
    """None in `sps`, `center` or `rolloff` asks for an estimate."""

    num_sensors: int
    given: Mapping[str, Any]
    sps: float | None
    center: float | None
    """Cycles a sample."""
    rolloff: float | None
    sample_rate: float | None
    stall_timeout: float
    tag_keys: frozenset[str]
    effect: tuple[Any, ...] = ()
    """Equal for options that give the same decisions, however they were spelled."""

    @classmethod
    def checked(cls, num_sensors: int, given: Mapping[str, Any]) -> Options:
        for key in given:
            if key not in _STREAM_KEYS | _CLASSIFIER_KEYS:
                known = ", ".join(sorted(_STREAM_KEYS | _CLASSIFIER_KEYS))
                raise ValueError(f"{key!r} is not a setting that can be given here; try {known}")
        sample_rate = checked_sample_rate(given["sample_rate"])
        unit = sample_rate or 1.0
        sps, center, rolloff = given["sps"], given["center"], given["rolloff"]
        sps = None if sps is None else real("sps", sps, 1, _MOST_SPS)
        center = None if center is None else real("center", center, -unit / 2, unit / 2) / unit
        rolloff = None if rolloff is None else real("rolloff", rolloff, 0, 1)
        if sps == 1 and None in (center, rolloff):
            raise ValueError("center and rolloff cannot be estimated when sps is 1")
        timeout = real("stall_timeout", given["stall_timeout"], 0.01, 1e9)
        keys = list(RADIO_TAGS) if flag("use_rx_time", given["use_rx_time"]) else [RX_FREQ]
        if isinstance(given["start_tag"], str):
            keys.append(given["start_tag"])
        options = cls(
            num_sensors, dict(given), sps, center, rolloff, sample_rate, timeout, frozenset(keys)
        )
        effect = (sps, center, rolloff, sample_rate, keys, options.likely_plan().effect())
        return dataclasses.replace(options, effect=effect)

    @property
    def signal(self) -> Signal | None:
        """None where part of it has to be estimated."""
        if self.sps is None or self.center is None or self.rolloff is None:
            return None
        return Signal(self.sps, self.center, self.rolloff)

    @property
    def is_plain(self) -> bool:
        """Whether the streams go to the windower as they are."""
        signal = self.signal
        return signal is not None and signal.center == 0 and signal.sps <= _MOST_PLAIN_SPS

    def likely_classifier(self) -> Classifier:
        """A classifier like the one that will run, before any estimate or decimation."""
        sps = self.sps if self.sps and self.sps <= _MOST_PLAIN_SPS else 8.0
        return self.classifier(sps, 0.3 if self.rolloff is None else self.rolloff)

    def likely_plan(self) -> Plan:
        return self.plan(self.likely_classifier())

    def classifier(self, sps: float, rolloff: float, decimation: int = 1) -> Classifier:
        keywords = {key: self.given[key] for key in _CLASSIFIER_KEYS & self.given.keys()}
        classifier = Classifier(sps=sps, rolloff=rolloff, **keywords)
        if decimation > 1 and classifier.settings.noise_power:
            powers = [power / decimation for power in classifier.settings.noise_power]
            return classifier.replace(noise_power=powers)
        return classifier

    def plan(self, classifier: Classifier) -> Plan:
        keys = ("num_symbols", "start_tag", "max_offset", "accumulate")
        return Plan.checked(classifier, self.num_sensors, *(self.given[key] for key in keys))


def flag(name: str, value: object) -> bool:
    if isinstance(value, (int, np.bool_, np.integer)) and value in (0, 1):
        return bool(value)
    raise ValueError(f"{name} must be True or False, not {value!r}")
