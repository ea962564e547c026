"""Pipes and compressed files, which are read forwards, and files that expand hugely."""

import bz2
import gzip
import io
import lzma
import os
import struct
import sys
import tarfile
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gemamc import open_recording
from gemamc.recordings import compression
from gemamc.recordings.annotate import Annotator
from opening import cut_short, pcm, play, refused, saved
from recording_files import riff, wav_format, write_sigmf

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

DATA, SAMPLES = pcm(50_000)


def zipped(*members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, data in members:
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(*members):
    """Each member is its name, its bytes, and perhaps pax headers."""
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data, *headers in members:
            info = tarfile.TarInfo(name)
            info.size, info.pax_headers = len(data), dict(*headers)
            archive.addfile(info, io.BytesIO(data))
    return buffer.getvalue()


CODECS = {"gz": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress, "zst": zstd.compress}


@pytest.mark.parametrize("suffix", CODECS)
def test_a_compressed_raw_file_is_read_forwards(tmp_path, suffix):
    path = saved(tmp_path / f"g1_433M_250k.cs16.{suffix}", CODECS[suffix](DATA))
    played = play(path, 100)
    assert np.array_equal(played.rows, [SAMPLES[100:]]) and played.facts == (250e3, 433e6)
    with open_recording(path) as recording:
        assert (recording.seekable, recording.num_samples) == (False, None)
        for needs_a_file in (recording.read, lambda: Annotator(recording)):
            with pytest.raises(ValueError, match="only forwards|compressed file"):
                needs_a_file()
        assert np.array_equal(np.hstack(list(recording.chunks(5, 10))), [SAMPLES[5:15]])
    refused("ended before sample 50,000", path, start=50_000)
    refused("truncated or damaged.*--allow-truncated", cut_short(path, 4000))


def test_what_is_left_of_a_compressed_file_can_be_read(tmp_path):
    played = play(saved(tmp_path / "a.cs16.gz", gzip.compress(DATA)[:-4000]), allow_truncated=True)
    assert 45_000 < len(played.rows[0]) < 50_000 and "truncated" in played.notes
    assert np.array_equal(played.rows[0], SAMPLES[: len(played.rows[0])])


def test_samples_in_other_wrappings(tmp_path):
    write_sigmf(tmp_path / "a", DATA, "ci16_le")
    meta = (tmp_path / "a.sigmf-meta").read_bytes()
    (tmp_path / "a.sigmf-data").unlink()
    pair = tarred(("a.sigmf-meta", meta), ("a.sigmf-data", DATA))
    files = {
        "a.sigmf-data.zst": zstd.compress(DATA),
        "b.zip": zipped(("folder/b.cs16", DATA)),
        "c.ziq": b"ZIQ_" + struct.pack("<?BQQ", True, 16, 1, 0) + zstd.compress(DATA),
        "d.tar.zst": zstd.compress(pair),
        "e.tgz": gzip.compress(tarred(("e.cs16", DATA))),
        "f.cs16": gzip.compress(DATA),
    }
    for name, content in files.items():
        assert np.array_equal(play(saved(tmp_path / name, content)).rows, [SAMPLES]), name
    assert np.array_equal(play(tmp_path / "a.sigmf-meta").rows, [SAMPLES])


def through_fifos(folder, *contents, **options):
    """One writer opens the FIFOs, last first, and feeds them in turn."""
    paths = [folder / f"fifo{index}" for index in range(len(contents))]

    def write():
        pipes = [open(path, "wb", buffering=0) for path in reversed(paths)][::-1]  # noqa: SIM115
        for at in range(0, len(contents[0]), 4096):
            for pipe, content in zip(pipes, contents, strict=True):
                pipe.write(content[at : at + 4096])
        for pipe in pipes:
            pipe.close()

    for path in paths:
        os.mkfifo(path)
    with ThreadPoolExecutor() as writer:
        writer.submit(write)
        return play(paths, **options)


@pytest.mark.timeout(20)
def test_fifos_that_one_writer_feeds_do_not_block_each_other(tmp_path):
    played = through_fifos(tmp_path, DATA + b"\1", DATA, format="cs16")
    assert np.array_equal(played.rows, [SAMPLES] * 2) and "middle of a sample" in played.notes


@pytest.mark.timeout(20)
def test_a_wav_file_in_a_pipe_brings_its_format(tmp_path):
    head = riff([wav_format(2, 16)]) + b"data\xff\xff\xff\xff"
    played = through_fifos(tmp_path, head + DATA)
    assert np.array_equal(played.rows, [SAMPLES]) and played.facts == (48000, None)


@pytest.mark.timeout(20)
@pytest.mark.parametrize(("content", "cause"), [(b"", "before sending"), (DATA[:999], "--format")])
def test_a_pipe_that_cannot_be_read_says_why(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        through_fifos(tmp_path, content)


def test_an_endless_stream_takes_bounded_memory():
    tracemalloc.start()
    try:
        with open_recording("/dev/zero", format="cs16") as recording:
            assert sum(chunk.size for chunk in recording.chunks(10**7, 10**7)) == 10**7
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_files_that_expand_hugely_are_refused_as_they_are_opened(tmp_path, monkeypatch):
    monkeypatch.setattr(compression, "ALWAYS_ALLOWED_BYTES", 1 << 20)
    zeros, meta = bytes(4 << 20), ("a.sigmf-meta", write_sigmf(tmp_path / "a", DATA).read_bytes())
    holes = {"GNU.sparse.map": "0,8", "GNU.sparse.size": str(2**40)}
    files = {
        "a.cf32.bz2": bz2.compress(zeros),
        "a.cf32.zst": zstd.compress(zeros),
        "data.sigmf.zip": zipped(meta, ("a.sigmf-data", zeros)),
        "data.sigmf.gz": gzip.compress(tarred(meta, ("a.sigmf-data", zeros))),
        "header.sigmf.gz": gzip.compress(tarred((*meta, {"comment": "x" * len(zeros)}))),
        "sparse.sigmf": tarred(meta, ("a.sigmf-data", bytes(8), holes)),
    }
    for name, content in files.items():
        with pytest.raises(ValueError, match="expands to over 1 MiB and over 200 times"):
            open_recording(saved(tmp_path / name, content))
    assert play(saved(tmp_path / "quiet.cf32.gz", gzip.compress(zeros[: 1 << 20]))).rows
    refused("only deflate", saved(tmp_path / "b.zip", zipped(meta, method=zipfile.ZIP_BZIP2)))


@pytest.mark.parametrize("items", ["{}," * 1_000_000, "0," * 10_000_000], ids=["objects", "values"])
def test_metadata_that_would_fill_the_memory_is_refused(tmp_path, items):
    meta = write_sigmf(tmp_path / "a", DATA)
    meta.write_text(meta.read_text()[:-1] + f', "x": [{items}0]}}')
    refused("too large for SigMF metadata", meta)
