"""WAV files whose sizes are wrong, and what they say about themselves."""

import gzip
import struct

import numpy as np
import pytest

from gemamc import open_recording
from opening import cut_short, pcm, play, refused, saved
from recording_files import riff, wav_format

DATA, SAMPLES = pcm(3000)
LIST = b"LIST" + struct.pack("<I", 4) + b"INFO"


def header(size, bits=16, before=(), after=0, magic=b"RIFF"):
    """As a recorder would write it for `size` bytes of samples, and `after` bytes of chunks."""
    head = riff([*before, wav_format(2, bits)], magic) + b"data" + struct.pack("<I", size % 2**32)
    return magic + struct.pack("<I", (len(head) - 8 + size + after) % 2**32) + head[8:]


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["file", "stream"])
@pytest.mark.parametrize("size", [0, 4, 4000, 4001, len(DATA) - 4])
def test_samples_after_a_stale_size_are_read_and_noted(tmp_path, size, pack):
    played = play(saved(tmp_path / "a.wav", pack(header(size) + DATA + b"\1")))
    assert np.array_equal(played.rows, [SAMPLES]) and f"only {size:,} bytes" in played.notes


def test_samples_that_spell_a_name_are_no_chunk(tmp_path):
    data = DATA[:400] + b"abcd\4\0\0\0" + DATA[408:]
    assert len(play(saved(tmp_path / "a.wav", header(400), data)).rows[0]) == len(SAMPLES)


@pytest.mark.parametrize("size", [0, 400])
def test_an_rf64_size_can_be_stale_too(tmp_path, size):
    ds64 = (b"ds64", struct.pack("<QQQI", 0, size, 0, 0))
    path = saved(tmp_path / "a.wav", header(2**32 - 1, before=[ds64], magic=b"RF64"), DATA)
    assert np.array_equal(play(path).rows, [SAMPLES])


@pytest.mark.parametrize(
    ("bits", "size", "stated", "tail"),
    [
        (16, 2**32 + 400, 400, b""),
        (16, 2**32, 0, LIST),
        (24, 2**33 + 400, 400, LIST),
        (16, 2**32 + 4000, 400, b""),
        (16, 2**32 + 4000, 2**32 - 1, b""),
    ],
)
def test_the_end_of_a_file_past_4_gib_is_reached(tmp_path, bits, size, stated, tail):
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(header(stated, bits, after=len(tail)))
        file.seek(44 + size - 1)
        file.write(b"\x40" + tail)
    with open_recording(tmp_path / "a.wav") as recording:
        assert recording.num_samples == size // (bits // 4)
        assert recording.read(recording.num_samples - 1)[0, 0] == 0.5j


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["file", "stream"])
@pytest.mark.parametrize(
    "tail", [LIST, b"odd " + bytes(4), b"ID3\3\0" + bytes(40), b"TAG" + bytes(125)]
)
def test_chunks_and_tags_after_the_samples_are_not_samples(tmp_path, tail, pack):
    played = play(saved(tmp_path / "a.wav", pack(header(len(DATA), after=8) + DATA + tail)))
    assert np.array_equal(played.rows, [SAMPLES]) and not played.notes


def test_joined_files_are_read_to_the_end(tmp_path):
    one = header(len(DATA)) + DATA
    assert np.array_equal(play(saved(tmp_path / "a.wav", one, one)).rows, [np.tile(SAMPLES, 2)])
    refused("different formats", saved(tmp_path / "b.wav", one, header(6, 24), bytes(6)))


def test_a_kiwisdr_file_cut_anywhere_is_refused_or_read_up_to_there(tmp_path):
    whole = riff([wav_format(2, 16), *[(b"kiwi", bytes(10)), (b"data", DATA[:16])] * 2])
    for by in range(1, 43):
        path = cut_short(saved(tmp_path / "a.wav", whole), by)
        refused("truncated", path)
        (row,) = play(path, allow_truncated=True).rows
        assert np.array_equal(row, np.tile(SAMPLES[:4], 2)[: max(4, 8 - (by + 3) // 4)])


SPECTRAVUE = struct.pack("<8H16xII", 2024, 1, 1, 1, 0, 0, 2, 500, 137_100_000, 48000) + bytes(28)
CONSOLE = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="137100000"/>'


@pytest.mark.parametrize("auxi", [SPECTRAVUE, CONSOLE.encode("utf-16-le"), CONSOLE.encode()])
@pytest.mark.parametrize("place", [1, 2])
def test_auxi_gives_the_tuning_before_the_name_does(tmp_path, auxi, place):
    chunks = [wav_format(2, 16), (b"data", DATA)]
    chunks.insert(place, (b"auxi", auxi))
    path = saved(tmp_path / "HDSDR_20240101_000002Z_7100kHz_RF.wav", riff(chunks))
    played = play(path)
    assert played.facts == (48000, 137.1e6)
    assert played.recording.origins["frequency"] == "from the auxi chunk"
    assert ((0, 0, "rx_time", (1_704_067_202, 0.5)) in played.tags) == (auxi == SPECTRAVUE)
    overridden = play(path, frequency="100M", sample_rate=96000)
    assert overridden.facts == (96000, 1e8) and (0, 0, "rx_freq", 1e8) in overridden.tags
    assert overridden.recording.origins["frequency"] == "given"


def test_a_given_format_overrides_the_header_and_says_so(tmp_path):
    path = saved(tmp_path / "a.wav", riff([wav_format(1, 16), (b"data", DATA)]))
    played = play(path, format="cs16")
    assert np.array_equal(played.rows, [SAMPLES]) and "its header says s16" in played.notes
