"""The receiver's settings, checked as a whole."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from .. import checks
from ..classifier import Classifier
from ..dsp.tuner import MOST_SPS, decimation_for
from ..measure import DEFAULT_ROLLOFF, Signal
from .keys import RADIO_TAGS, RX_FREQ

DEFAULT_MAX_OFFSET = 32_768
LARGEST_MAX_OFFSET = 1 << 22

_MOST_PLAIN_SPS = 16  # above this, a stream is decimated even if it needs no tuning
_DEFAULTS = {
    "sps": None,
    "center": 0.0,
    "rolloff": DEFAULT_ROLLOFF,
    "num_symbols": 100,
    "start_tag": None,
    "find_bursts": False,
    "max_offset": DEFAULT_MAX_OFFSET,
    "sample_rate": None,
    "use_rx_time": True,
    "accumulate": 0,
    "stall_timeout": 1.0,
}
_CLASSIFIER_KEYS = inspect.signature(Classifier).parameters.keys() - _DEFAULTS.keys()


class Options:
    """The arguments of `gem_amc_sink`, by the same names. None asks for an estimate.

    Args:
        given: Those that differ from the sink's defaults.
        classifier: Stands in for `Classifier`'s keywords in `given`.
        is_file: The streams can be read far ahead, at no cost in latency.
        max_input_offset: Stands in for `max_offset`, in samples before any decimation.
        found: A signal acquired earlier. It stands in for `sps`, `center` and `rolloff`.
        is_sampled: Only a verdict is wanted, so evenly spaced windows of a costly signal will do.

    Attributes:
        center: In cycles per sample.
        classifier: Like the one that will run, but for an estimate or decimation.
        effect: Equal for options that give the same decisions, however they were spelled.
    """

    def __init__(
        self,
        num_sensors: int,
        given: Mapping[str, Any],
        classifier: Classifier | None = None,
        *,
        is_file: bool = False,
        max_input_offset: int | None = None,
        found: Signal | None = None,
        is_sampled: bool = False,
    ) -> None:
        for key in given.keys() - _DEFAULTS.keys() - (set() if classifier else _CLASSIFIER_KEYS):
            known = ", ".join(sorted([*_DEFAULTS, *(() if classifier else _CLASSIFIER_KEYS)]))
            raise ValueError(f"{key!r} is not a setting that can be given here; try {known}")
        self.num_sensors = checks.integer("num_sensors", num_sensors, 1, checks.MAX_SENSORS)
        self.given = {**_DEFAULTS, **given}
        self.is_file, self._max_input_offset = is_file, max_input_offset
        self.is_sampled = is_sampled
        self._found, self._given_classifier = found, classifier
        self._check_signal()
        self._check_streams()
        self.classifier = self._likely_classifier(classifier)
        self._check_window()
        settings = self.classifier.settings
        points = [(name, points.tobytes()) for name, points in settings.candidates.items()]
        own = [getattr(self, key) for key in _DEFAULTS if key != "stall_timeout"]
        self.effect = (own, {**vars(settings), "candidates": points})

    @property
    def signal(self) -> Signal | None:
        """None where part of it has to be estimated."""
        if self.sps is None or self.center is None or self.rolloff is None:
            return None
        return self._found or Signal(self.sps, self.center, self.rolloff)

    @property
    def is_plain(self) -> bool:
        """Whether the classifier gets the samples as they come, without tuning or decimation."""
        signal = self.signal
        return signal is not None and signal.center == 0 and signal.sps <= _MOST_PLAIN_SPS

    @property
    def tag_keys(self) -> set[str]:
        """The tags that are obeyed."""
        keys = set(RADIO_TAGS) if self.use_rx_time else {RX_FREQ}
        return keys | {self.start_tag} if self.start_tag else keys

    def with_long_windows(self, num_symbols: int, found: Signal) -> Options:
        """For a second pass over a file, in which the signal has been found."""
        given, offset = {**self.given, "num_symbols": num_symbols}, self._max_input_offset
        return Options(
            self.num_sensors,
            given,
            self._given_classifier,
            is_file=True,
            max_input_offset=offset,
            found=found,
        )

    def in_given_unit(self, frequency: float) -> float:
        """From cycles per sample to the unit of the `center` argument, which comes back exactly."""
        if frequency == self.center:
            return float(self.given["center"])
        return frequency * (self.sample_rate or 1.0)

    def input_offset(self, decimation: int) -> int:
        """How many input samples apart the streams may be."""
        wanted = self._max_input_offset
        return min(
            self.max_offset * decimation if wanted is None else wanted, 4 * LARGEST_MAX_OFFSET
        )

    def _optional(self, name: str, low: float, high: float) -> float | None:
        value = self.given[name]
        return None if value is None else checks.real(name, value, low, high)

    def _check_signal(self) -> None:
        self.sample_rate = self._optional("sample_rate", 1e-6, 1e12)
        unit = self.sample_rate or 1.0
        self.sps = self._optional("sps", 1, MOST_SPS)
        center = self._optional("center", -unit / 2, unit / 2)
        self.center = None if center is None else center / unit
        self.rolloff = self._optional("rolloff", 0, 1)
        if self._found:
            self.sps, self.center, self.rolloff = self._found[:3]
        if self.sps == 1 and self.signal is None:
            raise ValueError("center and rolloff cannot be estimated when sps is 1")

    def _check_streams(self) -> None:
        given = self.given
        self.num_symbols = checks.integer(
            "num_symbols", given["num_symbols"], checks.MIN_SYMBOLS, checks.MAX_SYMBOLS
        )
        if not isinstance(given["start_tag"], (str, type(None))):
            raise ValueError(f"start_tag must be a tag's key or None, not {given['start_tag']!r}")
        self.start_tag: str | None = given["start_tag"] or None
        self.find_bursts = checks.flag("find_bursts", given["find_bursts"])
        if self.find_bursts and self.start_tag:
            raise ValueError("find_bursts and start_tag both place the windows; give only one")
        self.max_offset = checks.integer("max_offset", given["max_offset"], 0, LARGEST_MAX_OFFSET)
        self.use_rx_time = checks.flag("use_rx_time", given["use_rx_time"])
        self.accumulate = checks.integer("accumulate", given["accumulate"], 0, 1_000_000)
        self.stall_timeout = checks.real("stall_timeout", given["stall_timeout"], 0.01, 1e9)

    def _likely_classifier(self, given: Classifier | None) -> Classifier:
        sps = self.sps or 8.0
        shape: dict[str, Any] = {
            "sps": sps if self.is_plain else sps / decimation_for(sps),
            "rolloff": DEFAULT_ROLLOFF if self.rolloff is None else self.rolloff,
        }
        if given:
            return given.replace(**shape)
        return Classifier(
            **shape, **{key: self.given[key] for key in _CLASSIFIER_KEYS & self.given.keys()}
        )

    def _check_window(self) -> None:
        settings, sensors = self.classifier.settings, self.num_sensors
        length = settings.window_length(self.num_symbols)
        if length * sensors > checks.MAX_SAMPLES:
            raise ValueError(
                f"num_symbols is too large: {sensors} sensors of {length:,} samples exceed "
                f"the {checks.MAX_SAMPLES:,} that a window may hold"
            )
        if settings.noise_power and len(settings.noise_power) not in (1, sensors):
            raise ValueError(
                f"noise_power must be one value or {sensors}, not {len(settings.noise_power)}"
            )
