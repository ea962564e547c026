"""WAV: PCM or float, RIFF, RIFX or RF64, in one data chunk or in a KiwiSDR's thousands.

The standard library, SciPy and libsndfile stop at the first data chunk and trust its size, which
recorders let wrap at 4 GiB, update only now and then, or never write.
"""

from __future__ import annotations

import contextlib
import itertools
import re
import struct
from collections.abc import Iterator
from fractions import Fraction

from .encoding import Encoding
from .inputs import Input
from .interleaved import samples_in, unpair_mono
from .source import Capture, ReadOptions, SampleFile
from .times import unix_time

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WRAP = 1 << 32
# What recorders put in the header when they write to a pipe, or until they finish.
_PLACEHOLDERS = (_WRAP - 1, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
_FAMILIAR = re.compile(rb"data|kiwi|auxi|LIST|JUNK|PEAK|fact|bext|cue |id3 |ID3 |RIFF")
_LARGEST_UNFAMILIAR = 1 << 20  # Random samples then pass for a chunk 5 times in a million.
_LARGEST_PARSED = 1 << 16


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(file: Input, options: ReadOptions) -> SampleFile:
    if not is_wav(file.peek(12)):
        raise ValueError(f"{file.path}: not a WAV file, or truncated: it has no RIFF/WAVE header")
    riff = _Riff(file, options)
    sizes = riff.data_sizes()
    first = list(itertools.islice(sizes, 1))
    if b"fmt " not in riff.chunks or not first:
        raise ValueError(f"{file.path}: truncated or empty: it has no WAV format or no samples")
    encoding, channels, rate = _format(file, riff.chunks[b"fmt "], riff.order, options)
    source = samples_in(file, encoding, channels, itertools.chain(first, sizes), options)
    unpair_mono(source, options)
    source.describe("from the WAV header", rate)
    source.describe("from the auxi chunk", None, _auxi(riff.chunks.get(b"auxi", b"")))
    return source


class _Riff:
    """Walks the chunks, keeping those that describe the samples."""

    def __init__(self, file: Input, options: ReadOptions) -> None:
        self._file, self._options = file, options
        self.order = ">" if file.peek(4) == b"RIFX" else "<"
        self._declared = struct.unpack(self.order + "4xI4x", file.read(12))[0]
        self.chunks: dict[bytes, bytes] = {}

    def data_sizes(self) -> Iterator[int | None]:
        """The stretches of samples, as `samples_in` takes them."""
        file = self._file
        while header := self._header():
            name, size = header
            file.skip(8)
            if name == b"data":
                yield from self._data(size)
            elif name == b"RIFF":  # files joined with cat
                file.skip(4)
            else:
                self._keep(name, size)
        if file.size is not None and len(file.peek(8)) == 8 and not self._is_tag():
            ignored = file.size - file.position
            self._options.note(file.path, f"{ignored:,} bytes after its last chunk are ignored")
        is_stated = self._declared not in _PLACEHOLDERS
        if is_stated and file.size is not None and self._declared > file.size:
            cause = f"truncated: {file.size:,} of its {self._declared + 8:,} bytes are there"
            self._options.damaged(file.path, cause)

    def _data(self, size: int) -> Iterator[int | None]:
        file, long_sizes = self._file, self.chunks.get(b"ds64", b"")
        if size == _WRAP - 1 and len(long_sizes) >= 16:
            size = struct.unpack("<8xQ", long_sizes[:16])[0]
        elif size in _PLACEHOLDERS:
            yield None
            return
        yield size
        if self._data_has_ended(size):
            return
        cause = f"its header counts only {size:,} bytes of samples; all that follow are read too"
        self._options.note(file.path, cause)
        if file.size is not None and (wraps := (file.size - file.position) // _WRAP):
            yield wraps * _WRAP
            if self._data_has_ended(size):
                return
        yield None

    def _data_has_ended(self, size: int) -> bool:
        """Whether what comes next is anything but samples. If so, the padding is passed."""
        for padding in range(size % 2, -1, -1):  # Some writers leave it out.
            header, rest = self._header(padding), self._file.peek(padding + 8)[padding:]
            if header is None:
                is_cut_header = len(rest) < 8 and self._declared > self._file.position
                has_ended = not rest or is_cut_header or self._is_tag(padding)
            else:
                room = min(self._declared - self._file.position, _LARGEST_UNFAMILIAR)
                has_ended = bool(_FAMILIAR.fullmatch(header[0])) or header[1] <= room
                has_ended = has_ended or self._is_tag(padding)
            if has_ended:
                self._file.skip(padding)
                return True
        return False

    def _header(self, ahead: int = 0) -> tuple[bytes, int] | None:
        head = self._file.peek(ahead + 8)[ahead:]
        if len(head) < 8 or not re.fullmatch(rb"[ -~]{4}", head[:4]):
            return None
        return head[:4], struct.unpack(self.order + "I", head[4:])[0]

    def _is_tag(self, ahead: int = 0) -> bool:
        """Music players append ID3 tags outside the chunks."""
        head = self._file.peek(ahead + 129)[ahead:]
        return head[:5] in (b"ID3\2\0", b"ID3\3\0", b"ID3\4\0") or (
            head[:3] == b"TAG" and len(head) == 128
        )

    def _keep(self, name: bytes, size: int) -> None:
        if name in (b"fmt ", b"ds64", b"auxi"):
            body = self._file.peek(min(size, _LARGEST_PARSED))
            if self.chunks.setdefault(name, body) != body and name == b"fmt ":
                raise ValueError(f"{self._file.path}: joins WAV files of different formats")
        self._file.skip(size + size % 2)


def _format(
    file: Input, body: bytes, order: str, options: ReadOptions
) -> tuple[Encoding, int, float]:
    """The encoding, the number of sensors and the sample rate."""
    if len(body) < 16:
        raise ValueError(f"{file.path}: truncated: the WAV format chunk is incomplete")
    code, tracks, rate, _, frame_bytes, bits = struct.unpack(order + "HHIIHH", body[:16])
    if code == _EXTENSIBLE and len(body) >= 26:
        (code,) = struct.unpack(order + "H", body[24:26])
    size = (bits + 7) // 8
    if tracks and frame_bytes > size * tracks and frame_bytes % tracks == 0:
        size = frame_bytes // tracks  # such as 24 bits stored in 32
    if not tracks or size not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(code, ()):
        if options.encoding:
            return options.encoding, options.num_channels or 1, float(rate)
        raise ValueError(
            f"{file.path}: WAV format {code} with {tracks} channels of {bits} bits is not "
            "supported; convert it to PCM or float"
        )
    kind = "f" if code == _FLOAT else "u" if size == 1 else "i"
    is_complex = tracks % 2 == 0 and not options.real
    channels = tracks // 2 if is_complex else tracks
    return Encoding(kind, size, is_complex, order), channels, float(rate)


def _auxi(body: bytes) -> list[Capture]:
    """SDR Console's XML, or SpectraVue's structure, which HDSDR, SDRuno and SDRangel write too:
    the start and the end as Windows SYSTEMTIMEs, then the tuning in Hz."""
    text = body.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf")  # UTF-16 or UTF-8
    if text.startswith((b"<?xml", b"<SDR")):
        tuning = re.search(rb'RadioCenterFreq="(\d{1,12}(\.\d+)?)"', text)
        return [Capture(0, float(tuning[1]) or None)] if tuning else []
    if len(body) < 36:
        return []
    year, month, day, hour, minute, second, milli, frequency = struct.unpack(
        "<2H2x5H16xI", body[:36]
    )
    time = None
    with contextlib.suppress(ValueError):
        time = unix_time(year, month, day, hour, minute, second) + Fraction(milli, 1000)
    return [Capture(0, float(frequency) or None, time)]
