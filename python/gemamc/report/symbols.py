"""The file that `gemamc demodulate` writes: cf32, or SigMF with an annotation for each mark."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import IO, Any

from .. import __version__
from ..atomic import replace_files
from ..demod import Mark
from ..demod.output import CHANGE, LOSS, SLIP, START
from ..kernels.jit import Array
from ..recordings import Recording
from ..recordings.recording import sensors_of
from ..recordings.sigmf_files import DATA, META


class SymbolFile:
    """Is opened at the first symbol, so that a run which fails before it replaces nothing."""

    def __init__(self, name: str, recording: Recording) -> None:
        path, self.is_standard_output = Path(name), name == "-"
        is_sigmf = path.suffix.lower() in (DATA, META, ".sigmf")
        self.path = path.with_suffix(DATA) if is_sigmf else path
        self._metadata = path.with_suffix(META) if is_sigmf else None
        self._stream: IO[bytes] | None = sys.stdout.buffer if self.is_standard_output else None
        self._marks: list[Mark] = []
        self.count = 0
        if not self.is_standard_output:
            self._check(recording)

    def _check(self, recording: Recording) -> None:
        if self.path.is_dir():
            raise ValueError(f"--output {self.path} is a folder; give a file's name")
        if not self.path.parent.is_dir():
            raise ValueError(f"--output {self.path}: there is no folder {self.path.parent}")
        inputs = [sensor.source.path for sensor in sensors_of(recording)]
        inputs += [path.with_suffix(suffix) for path in inputs for suffix in (DATA, META)]
        for target in filter(None, (self.path, self._metadata)):
            if target.is_file() and any(p.is_file() and target.samefile(p) for p in inputs):
                raise ValueError(f"--output would overwrite {target}, which is being read")

    def write(self, symbols: Array, marks: list[Mark]) -> None:
        self._stream = self._stream or self.path.open("wb")
        self._stream.write(symbols.astype("<c8").tobytes())
        self._stream.flush()
        self.count += len(symbols)
        self._marks += marks if self._metadata else []

    def close(self, symbol_rate: float | None) -> None:
        if self._stream is None or self.is_standard_output:
            return
        self._stream.close()
        if self._metadata:
            replace_files({self._metadata: json.dumps(self._sigmf(symbol_rate), indent=1).encode()})

    def _sigmf(self, symbol_rate: float | None) -> dict[str, Any]:
        overall: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:description": "Soft symbols, one sample each, with the gaps between bursts cut",
            "core:recorder": f"gemamc {__version__}",
            "core:extensions": [{"name": "gemamc", "version": "1.0.0", "optional": True}],
        }
        if symbol_rate:
            overall["core:sample_rate"] = symbol_rate
        annotations, stop = [], self.count
        for mark in reversed(self._marks):
            # A start or a change covers all the symbols of its lock.
            is_span = mark.event in (START, CHANGE)
            fields = {
                "core:sample_start": mark.symbol,
                "core:sample_count": stop - mark.symbol if is_span else 1,
                "core:label": mark.modulation if is_span else mark.event,
                "core:comment": describe(mark),
            }
            annotations.append(fields | {f"gemamc:{k}": v for k, v in mark.to_dict().items()})
            stop = mark.symbol if is_span else stop
        captures = [{"core:sample_start": 0}]
        return {"global": overall, "captures": captures, "annotations": annotations[::-1]}


def describe(mark: Mark) -> str:
    what = {START: "start of", CHANGE: "change to", LOSS: "loss of", SLIP: "slip in"}.get(
        mark.event, "sync word in"
    )
    return f"{what} {mark.modulation} at input sample {mark.sample}, Es/N0 {mark.snr_db:.1f} dB"
