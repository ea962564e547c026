"""Streams in, one decision a window out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..checks import MAX_SAMPLES, MAX_SENSORS, MAX_SYMBOLS, MIN_SYMBOLS, integer, real
from ..decision import Decision
from . import keys
from .buffer import Samples
from .evidence import Evidence
from .synchroniser import Synchroniser
from .tags import Tag
from .windower import Window, Windower

if TYPE_CHECKING:
    from ..classifier import Classifier

DEFAULT_MAX_OFFSET = 32_768
MAX_OFFSET = 1 << 22
_RETRIES = 4  # times that one window is cut again after the sensors moved


class Result(NamedTuple):
    decision: Decision
    message: dict[str, Any]
    """`decision.to_dict()`, with the window's place in the streams."""
    window: Window


class Plan(NamedTuple):
    """How a pipeline cuts and classifies, checked."""

    classifier: Classifier
    length: int
    hop: float
    start_tag: str | None
    max_offset: int
    accumulate: int

    @classmethod
    def checked(
        cls,
        classifier: Classifier,
        num_sensors: int,
        num_symbols: int,
        start_tag: str | None,
        max_offset: int,
        accumulate: int,
    ) -> Plan:
        settings = classifier.settings
        num_symbols = integer("num_symbols", num_symbols, MIN_SYMBOLS, MAX_SYMBOLS)
        length = classifier.window_length(num_symbols)
        if length * num_sensors > MAX_SAMPLES:
            raise ValueError(
                f"num_symbols is too large: {num_sensors} sensors of {length:,} samples exceed "
                f"the {MAX_SAMPLES:,} that a window may hold"
            )
        if settings.noise_power and len(settings.noise_power) not in (1, num_sensors):
            raise ValueError(
                f"noise_power must be one value or {num_sensors}, not {len(settings.noise_power)}"
            )
        if not isinstance(start_tag, (str, type(None))):
            raise ValueError(f"start_tag must be a tag's key or None, not {start_tag!r}")
        return cls(
            classifier,
            length,
            (num_symbols + settings.span) * settings.sps,
            start_tag or None,
            integer("max_offset", max_offset, 0, MAX_OFFSET),
            integer("accumulate", accumulate, 0, 1_000_000),
        )


class Pipeline:
    """Aligns streams, cuts them into windows and classifies every one.

    The results do not depend on how the streams are cut into chunks, and memory stays bounded
    as long as the streams are pushed roughly in step.

    Args:
        classifier: decides each window.
        num_sensors: the number of streams.
        num_symbols: N. A window is ceil((N + span) * sps) samples, and window k starts at
            sample floor(k * (N + span) * sps).
        start_tag: start a window at each tag with this key instead.
        max_offset: how many samples apart the streams may be; 0 never searches.
        sample_rate: in Hz, to read `rx_time` tags; by default, from `rx_rate` tags.
        accumulate: the windows over which evidence is gathered; 0 gathers none.
        report: is told, in a sentence, when sensors are moved or a tag cannot be used.
    """

    def __init__(
        self,
        classifier: Classifier,
        num_sensors: int,
        num_symbols: int = 100,
        *,
        start_tag: str | None = None,
        max_offset: int = DEFAULT_MAX_OFFSET,
        sample_rate: float | None = None,
        accumulate: int = 0,
        report: Callable[[str], None] | None = None,
    ) -> None:
        self._num_sensors = integer("num_sensors", num_sensors, 1, MAX_SENSORS)
        plan = Plan.checked(
            classifier, self._num_sensors, num_symbols, start_tag, max_offset, accumulate
        )
        if sample_rate is not None:
            sample_rate = real("sample_rate", sample_rate, 1e-6, 1e12)
        self._report = report or (lambda text: None)
        self._windower = Windower(
            self._num_sensors, plan.length, plan.hop, sample_rate=sample_rate, report=self._report
        )
        self._last_index = -1
        self._frequency: float | None = None
        self._adopt(plan)

    def push(self, chunks: Iterable[Any], tags: Iterable[Tag] = ()) -> Iterator[Result]:
        """Add samples to each stream, and return an iterator over the windows now decided.

        `chunks` is an array (sensors, samples), or one array a sensor, of any lengths. Each
        tag must come with its sample or before it. Windows are classified as they are taken.
        """
        self._windower.push(self._checked_chunks(chunks), self._checked_tags(tags))
        return self._results(hurry=False)

    def finish(self) -> Iterator[Result]:
        """Decide the whole windows that were held back while an offset search looked ahead."""
        return self._results(hurry=True)

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        self._windower.reshape(plan.length, plan.hop, plan.start_tag, plan.max_offset)
        self._synchroniser = Synchroniser(
            self._windower, plan.classifier.settings, plan.max_offset, self._report
        )
        self._evidence = Evidence(plan.accumulate) if plan.accumulate else None
        self._held: tuple[Window, Decision] | None = None
        self._retries = 0

    def _results(self, hurry: bool) -> Iterator[Result]:
        windower, synchroniser = self._windower, self._synchroniser
        while self._held or self._classify_next():
            while job := synchroniser.job(hurry):
                synchroniser.conclude(job())
            if synchroniser.searching:
                return
            assert self._held
            (window, decision), self._held = self._held, None
            if window.alignment != windower.alignment:
                self._retries += 1
                continue
            self._retries = 0
            windower.advance()
            yield self._result(window, decision, self._evidence)

    def _classify_next(self) -> bool:
        windower = self._windower
        if not windower.ready():
            return False
        window = windower.peek()
        try:
            decision = self._plan.classifier.classify(window.samples)
        except Exception:
            windower.advance()  # so that a caller who carries on does not meet it again
            raise
        self._held = (window, decision)
        if self._retries < _RETRIES:
            self._synchroniser.observe(window, decision, windower.position)
        return True

    def _result(self, window: Window, decision: Decision, evidence: Evidence | None) -> Result:
        message = decision.to_dict()
        message[keys.WINDOW] = window.index
        message[keys.OFFSET] = window.offset
        message[keys.SHIFTS] = window.shifts
        message[keys.SKIPPED] = window.index - self._last_index - 1
        self._last_index = window.index
        if window.rx_time is not None:
            message[keys.RX_TIME] = window.rx_time
        if window.rx_freq is not None:
            message[keys.RX_FREQ] = window.rx_freq
        if evidence:
            if window.rx_freq != self._frequency:
                self._frequency = window.rx_freq
                evidence.reset()
            message[keys.ACCUMULATED] = evidence.add(decision)
        return Result(decision, message, window)

    def _checked_chunks(self, chunks: Iterable[Any]) -> list[Samples]:
        if isinstance(chunks, np.ndarray) and chunks.ndim == 1 and self._num_sensors == 1:
            chunks = [chunks]
        rows = [np.asarray(chunk) for chunk in chunks]
        numeric = all(row.ndim == 1 and row.dtype.kind in "cfiu" for row in rows)
        if len(rows) != self._num_sensors or not numeric:
            raise ValueError(f"chunks must be {self._num_sensors} one-dimensional sample arrays")
        return rows

    def _checked_tags(self, tags: Iterable[Tag]) -> list[Tag]:
        return [
            Tag(
                integer("a tag's sensor", sensor, 0, self._num_sensors - 1),
                integer("a tag's offset", offset, -(2**63), 2**63),
                key,
                value,
            )
            for sensor, offset, key, value in tags
        ]
