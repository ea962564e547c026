"""WAV: PCM or float, RIFF, RIFX or RF64, in one data chunk or in a KiwiSDR's thousands.

The standard library and SciPy stop at the first data chunk, and neither reads a part of a file
in every sample width.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from .source import Encoding, Interleaved, Options, Run, Source

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SIZE_UNKNOWN = 0xFFFFFFFF
# What recorders put in the header when they write to a pipe, or until they finish.
_PLACEHOLDERS = (_SIZE_UNKNOWN, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
_PROBES, _PROBE_FRAMES = 8, 256


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path, options: Options) -> Source:
    with path.open("rb") as stream:
        head = stream.read(12)
        if not is_wav(head):
            raise ValueError(f"{path}: not a WAV file, or truncated: it has no RIFF/WAVE header")
        order = ">" if head[:4] == b"RIFX" else "<"
        encoding, channels, rate = None, 0, 0
        runs: list[Run] = []
        for name, offset, size in _chunks(path, stream, order, options):
            if name == b"fmt ":
                encoding, channels, rate = _format(path, stream.read(min(size, 40)), order, options)
            elif name == b"data" and encoding:
                frames = options.whole_frames(path, size, encoding.sample_bytes * channels)
                _extend(runs, offset, frames)
    if encoding is None or not runs:
        raise ValueError(f"{path}: truncated or empty: the WAV file has no format or no samples")
    source = Interleaved(path, path.open("rb"), encoding, channels, runs)
    if _is_mono_in_stereo(source):
        source.close()
        source = Interleaved(path, path.open("rb"), encoding._replace(is_complex=False), 2, runs)
        source.distinct_channels = 1
        options.notes.append(f"{path}: left and right are the same, so it is read as real audio")
    source.describe("from the WAV header", float(rate))
    return source


def _is_mono_in_stereo(source: Interleaved) -> bool:
    """Sound recorders save mono so. As I and Q it would show each signal and its mirror image."""
    if not source.is_complex or source.channels > 1 or source.length < _PROBE_FRAMES:
        return False
    starts = np.linspace(0, source.length - _PROBE_FRAMES, _PROBES, dtype=int)
    probe = np.concatenate([source.read(start, _PROBE_FRAMES)[0] for start in starts.tolist()])
    return np.array_equal(probe.real, probe.imag) and bool((probe != probe[0]).any())


def _chunks(
    path: Path, stream: IO[bytes], order: str, options: Options
) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, offset and size, with `stream` at that offset."""
    end = path.stat().st_size
    stream.seek(4)
    (declared,) = struct.unpack(order + "I", stream.read(4))
    position, long_size = 12, None
    while position + 8 <= end:
        stream.seek(position)
        name, size = struct.unpack(order + "4sI", stream.read(8))
        position += 8
        left = end - position
        if name == b"ds64" and left >= 16:
            long_size = struct.unpack("<QQ", stream.read(16))[1]
        elif name == b"data" and size == _SIZE_UNKNOWN and long_size:
            size = long_size
        elif name == b"data" and (size in _PLACEHOLDERS or size == 0 and declared < position):
            size = left
        elif not name.isascii() or not name.decode().isprintable():
            return  # padding or a tag after the last chunk
        if size > left:
            if name == b"data":
                options.damaged(path, f"truncated: {left:,} of {size:,} bytes of samples are there")
                yield name, position, left
                return
            break
        yield name, position, size
        position += size + size % 2
    if declared not in _PLACEHOLDERS and declared > end:
        options.damaged(path, f"truncated: {end:,} of its {declared + 8:,} bytes are there")


def _format(path: Path, body: bytes, order: str, options: Options) -> tuple[Encoding, int, int]:
    """The encoding, the number of sensors and the sample rate."""
    if len(body) < 16:
        raise ValueError(f"{path}: truncated: the WAV format chunk is incomplete")
    code, tracks, rate, _, frame_bytes, bits = struct.unpack(order + "HHIIHH", body[:16])
    if code == _EXTENSIBLE and len(body) >= 26:
        (code,) = struct.unpack(order + "H", body[24:26])
    size = (bits + 7) // 8
    if tracks and frame_bytes > size * tracks and frame_bytes % tracks == 0:
        size = frame_bytes // tracks  # such as 24 bits stored in 32
    if not tracks or size not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(code, ()):
        raise ValueError(
            f"{path}: WAV format {code} with {tracks} channels of {bits} bits is not supported; "
            "convert it to PCM or float"
        )
    kind = "f" if code == _FLOAT else "u" if size == 1 else "i"
    is_complex = tracks % 2 == 0 and not options.real
    return Encoding(kind, size, is_complex, order), tracks // 2 if is_complex else tracks, rate


def _extend(runs: list[Run], offset: int, frames: int) -> None:
    """Add a data chunk. Evenly spaced ones share a run, so that a long file takes no memory."""
    if runs and runs[-1].frames == frames:
        last = runs[-1]
        stride = last.stride or offset - last.offset
        if offset == last.offset + last.repeats * stride:
            runs[-1] = last._replace(repeats=last.repeats + 1, stride=stride)
            return
    if frames:
        runs.append(Run(offset, frames))
