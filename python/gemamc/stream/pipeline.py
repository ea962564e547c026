"""The receiver for scripts: streams in, one decision per window out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..checks import integer
from ..classifier import Classifier
from .buffer import Samples
from .options import Options
from .receiver import Receiver, Report
from .result import Result
from .tags import Tag


class Pipeline:
    """Does all that `gem_amc_sink` does without `realtime`, and needs no GNU Radio.

    The results do not depend on how the streams are cut into chunks, and memory stays bounded
    as long as the streams are pushed roughly in step.

    Args:
        classifier: Decides each window. Its `sps` and `rolloff` are those of the streams.
        num_sensors: The number of streams.
        num_symbols: N. A window is ceil((N + span) * sps) samples.
        report: Is told what the sink would log.
        **settings: The sink's `start_tag`, `find_bursts`, `max_offset`, `sample_rate`,
            `use_rx_time`, `center` and `accumulate`; and `sps` or `rolloff`, in place of the
            classifier's. None estimates `center`, `sps` or `rolloff`.
    """

    def __init__(
        self,
        classifier: Classifier,
        num_sensors: int,
        num_symbols: int = 100,
        *,
        report: Report = lambda text: None,
        **settings: Any,
    ) -> None:
        own = {"sps": classifier.settings.sps, "rolloff": classifier.settings.rolloff}
        options = Options(num_sensors, {**own, "num_symbols": num_symbols, **settings}, classifier)
        self._num_sensors = options.num_sensors
        self._receiver = Receiver(options, report, report)

    def push(self, chunks: Iterable[Any], tags: Iterable[Tag] = ()) -> Iterator[Result]:
        """Add samples to each stream, and return an iterator over the windows now decided.

        `chunks` is an array (sensors, samples), or one array per sensor, of any lengths. Each
        tag must come with its sample or before it. Windows are classified as they are taken.
        """
        obeyed = self._receiver.options.tag_keys
        rows, checked = self._checked_chunks(chunks), self._checked_tags(tags)
        self._receiver.push(rows, [tag for tag in checked if tag.key in obeyed])
        return self._receiver.drain()

    def finish(self, *, short: bool = False) -> Iterator[Result]:
        """Decide the windows that were waiting for later samples.

        With `short`, streams that never filled a window are decided as one shorter window.
        """
        return self._receiver.finish(short)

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
