"""Streams in, one decision a window out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import MAX_SENSORS, MIN_SYMBOLS, integer
from ..decision import Decision
from .buffer import Samples
from .engine import Engine, Result
from .plan import DEFAULT_MAX_OFFSET, Plan, checked_sample_rate
from .tags import Tag

if TYPE_CHECKING:
    from ..classifier import Classifier


class Pipeline:
    """Aligns streams, cuts them into windows and classifies every one.

    The results do not depend on how the streams are cut into chunks, and memory stays bounded
    as long as the streams are pushed roughly in step.

    Args:
        classifier: Decides each window.
        num_sensors: The number of streams.
        num_symbols: N. A window is ceil((N + span) * sps) samples, and window k starts at
            sample floor(k * (N + span) * sps).
        start_tag: Start a window at each tag with this key instead.
        max_offset: How many samples apart the streams may be; 0 never searches.
        sample_rate: In Hz, to read `rx_time` tags; by default, from `rx_rate` tags.
        accumulate: The windows over which evidence is gathered; 0 gathers none.
        classify: Called on each window's samples in place of `classifier.classify`.
        report: Is told, in a sentence, when sensors are moved or a tag cannot be used.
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
        classify: Callable[[Samples], Decision] | None = None,
        report: Callable[[str], None] | None = None,
    ) -> None:
        self._num_sensors = integer("num_sensors", num_sensors, 1, MAX_SENSORS)
        plan = Plan.checked(
            classifier, self._num_sensors, num_symbols, start_tag, max_offset, accumulate
        )
        self._engine = Engine(
            plan._replace(classify=classify or plan.classify),
            self._num_sensors,
            checked_sample_rate(sample_rate),
            report or (lambda text: None),
        )

    def push(self, chunks: Iterable[Any], tags: Iterable[Tag] = ()) -> Iterator[Result]:
        """Add samples to each stream, and return an iterator over the windows now decided.

        `chunks` is an array (sensors, samples), or one array a sensor, of any lengths. Each
        tag must come with its sample or before it. Windows are classified as they are taken.
        """
        self._engine.windower.push(self._checked_chunks(chunks), self._checked_tags(tags))
        return self._engine.results(hurry=False)

    def finish(self, *, short: bool = False) -> Iterator[Result]:
        """Decide the whole windows that were held back while an offset search looked ahead.

        With `short`, streams that never filled a window are decided as one shorter window.
        """
        engine, windower = self._engine, self._engine.windower
        yield from engine.results(hurry=True)
        while short and windower.index == 0:
            settings = engine.plan.settings
            symbols = settings.symbols_in(windower.reach - windower.position - (settings.sps > 1))
            length = settings.window_length(symbols)
            if symbols < MIN_SYMBOLS or length >= engine.plan.length:
                return
            engine.adopt(engine.plan._replace(length=length, hop=length))
            yield from engine.results(hurry=True)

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
