"""What other programs write: their names, sidecars and headers."""

import json
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile
from sigmf.convert.blue import blue_to_sigmf
from sigmf.convert.wav import wav_to_sigmf

from gemamc import open_recording
from gemamc.recordings.annotate import Annotator
from gemamc.recordings.names import read_name
from opening import cut_short, pcm, play, refused, saved
from recording_files import write_sigmf

DATA, SAMPLES = pcm(1000)
NEW_YEAR = 1_704_067_200


@pytest.mark.parametrize(
    ("name", "rate", "frequency"),
    [
        ("g001_433.92M_250k.cu8", 250e3, 433.92e6),
        ("g012_868.3M_1024k.cs16", 1024e3, 868.3e6),
        ("meter_915MHz_2.4Msps.cu8", 2.4e6, 915e6),
        ("2024-01-01_00-00-00_6000000SPS_1701300000Hz.cs16", 6e6, 1701.3e6),
        ("2024-01-01_00-00-00-123_250000SPS_137100000Hz.f32", 250e3, 137.1e6),
        ("baseband_137912500Hz_20-29-20_24-09-2022.wav", None, 137.9125e6),
        ("SDRSharp_20150804_204139Z_101000000Hz_IQ.wav", None, 101e6),
        ("SDRSharp_20120101_204139Z_7100kHz_IQ.wav", None, 7.1e6),
        ("14-30-00_137100000Hz.wav", None, 137.1e6),
        ("SDRuno_20200907_184033Z_88110kHz.wav", None, 88.11e6),
        ("name-f4.339200e+08-s2.400000e+06-t20240101000000.cfile", 2.4e6, 433.92e6),
        ("gqrx_20240102_030405_145800000_1800000_fc.raw", 1.8e6, 145.8e6),
        ("HackRF-20240101_120000-433_920MHz-2_400MSps-2MHz.complex16s", 2.4e6, 433.92e6),
        ("20171127T104156Z_77500_HB9RYZ_iq.wav", None, 77500),
        ("pass_250ksps.cf32", 250e3, None),
        ("audio_137914500Hz_20-29-20_24-09-2022.wav", None, None),
        ("SDRSharp_20150804_204139Z_101000000Hz_AF.wav", None, None),
        ("lte_20mhz.cs8", None, None),
        ("model_16b_1050kHz.wav", None, None),
        ("qpsk_31.25k_8sps.cf32", None, None),
        ("run_2_4Msps.cf32", None, None),
    ],
)
def test_a_name_counts_only_in_a_recorders_pattern(name, rate, frequency):
    assert read_name(name)[1:] == (rate, frequency)


def test_every_extension_of_inspectrum(tmp_path):
    layouts = {
        "cfile cf32 fc32": "cf4", "cf64 fc64": "cf8", "cs32 sc32 c32": "ci4",
        "cs16 sc16 c16": "ci2", "cs8 sc8 c8": "ci1", "cu8 uc8": "cu1",
        "f32": "rf4", "f64": "rf8", "s16": "ri2", "s8": "ri1", "u8": "ru1",
    }  # fmt: skip
    for extensions, (field, kind, size) in layouts.items():
        values = np.array([0.5, -0.25])
        stored = values if kind == "f" else (values + (kind == "u")) * 2 ** (8 * int(size) - 1)
        for extension in extensions.split():
            stored.astype(kind + size).tofile(tmp_path / f"a.{extension}")
            expected = values.view(complex) if field == "c" else values
            assert np.allclose(play(tmp_path / f"a.{extension}").rows, [expected], atol=0.006)


def test_satdumps_s16_is_iq_and_anothers_is_real_with_a_hint(tmp_path):
    path = saved(tmp_path / "2024-01-01_00-00-00_250000SPS_137100000Hz.s16", DATA)
    played = play(path)
    assert np.array_equal(played.rows, [SAMPLES]) and played.facts == (250e3, 137.1e6)
    assert set(played.recording.origins.values()) == {"from the file name"}
    assert not play(path, format="s16").recording.is_complex
    assert play(path, sample_rate="1M").facts == (1e6, 137.1e6)
    renamed = play(path.rename(tmp_path / "pass.s16"))
    assert not renamed.recording.is_complex and "give --format cs16" in renamed.notes


@pytest.mark.parametrize("name", ["a.cu8", "a.bin"])
def test_a_raw_file_and_the_sidecar_written_for_it_are_one_recording(tmp_path, name):
    path = saved(tmp_path / name, DATA)
    with open_recording(path, sample_rate=1000, format="cu8", frequency=1e8) as recording:
        (meta,), samples = Annotator(recording).write([]), recording.read()
    for paths in ([path], [path, meta], [meta, path]):
        played = play(paths)
        assert played.facts == (1000, 1e8)
        assert np.allclose(played.rows, samples, atol=0 if name == "a.cu8" else 0.006)
    overridden = play(path, format="cs16")
    assert np.array_equal(overridden.rows, [SAMPLES]) and overridden.facts == (1000, 1e8)


def test_only_a_sidecar_that_is_the_files_own_counts(tmp_path):
    meta, path = write_sigmf(tmp_path / "a", DATA, "ci16_le"), saved(tmp_path / "a.cs16", DATA)
    assert play(path).facts == (None, None)
    (tmp_path / "a.sigmf-data").unlink()
    assert play(path).facts == (1e6, None)
    assert play(saved(tmp_path / "a.cf32", DATA)).facts == (None, None)
    cut_short(meta, 9)
    assert "sidecar is ignored" in play(path).notes


def test_a_portapacks_sidecar(tmp_path):
    saved(tmp_path / "BBD_0001.TXT", b"center_frequency=433920000\r\nsample_rate=500000\r\n")
    assert play(saved(tmp_path / "BBD_0001.C16", DATA)).facts == (5e5, 433.92e6)


@pytest.mark.parametrize("dtype", ["u1", "i2"])
@pytest.mark.parametrize("in_place", [False, True])
def test_what_the_sigmf_wav_converter_writes_reads_as_the_wav_file(tmp_path, dtype, in_place):
    wavfile.write(tmp_path / "a.wav", 8000, np.frombuffer(DATA, dtype).reshape(-1, 2))
    wav_to_sigmf(tmp_path / "a.wav", tmp_path / "b", create_ncd=in_place)
    played = play(tmp_path / "b.sigmf-meta")
    assert np.array_equal(played.rows, play(tmp_path / "a.wav").rows) and played.tags == []
    assert len(play(tmp_path / "b.sigmf-meta", real=True).rows) == 2


def test_two_real_channels_draw_a_hint_that_works(tmp_path):
    meta = write_sigmf(tmp_path / "a", DATA, "ri16_le", num_channels=2)
    assert "if they are I and Q, give --format cs16" in play(meta).notes
    for path in (meta, meta.with_suffix(".sigmf-data")):
        assert np.array_equal(play(path, format="cs16").rows, [SAMPLES])
    refused("metadata of s16 samples, not cf32", meta, format="cf32")


def test_a_legacy_encoding_is_named(tmp_path):
    meta = write_sigmf(tmp_path / "a", DATA, "ci16_le", author="AUTHOR", dataset="x.dat")
    text = meta.read_text()
    assert "legacy" in play(saved(meta, text.replace("AUTHOR", "é").encode("cp1252"))).notes
    refused("legacy encoding", saved(meta, text.replace("AUTHOR", "表").encode("shift_jis")))
    saved(tmp_path / "é.dat", DATA)
    refused("legacy encoding", saved(meta, text.replace("x.dat", "é.dat").encode("cp1252")))


def sdriq(bits=16, start=0):
    head = struct.pack("<IQQII", 250_000, 5_800_000_000, start, bits, 0)
    return head + struct.pack("<I", zlib.crc32(head))


@pytest.mark.parametrize("start", [NEW_YEAR, 1000 * NEW_YEAR])
def test_sdriq_of_16_and_24_bits(tmp_path, start):
    wide = (np.frombuffer(DATA, "<i2").astype("<i4") << 8).tobytes()
    for bits, data in ((16, DATA), (24, wide)):
        played = play(saved(tmp_path / "renamed.cf32", sdriq(bits, start), data))
        assert np.array_equal(played.rows, [SAMPLES]) and played.facts == (250e3, 5.8e9)
        assert played.tags[0] == (0, 0, "rx_time", (NEW_YEAR, 0))


def test_a_damaged_sdriq_header_is_refused_with_advice_that_works(tmp_path):
    path = saved(tmp_path / "a.sdriq", b"\1", sdriq()[1:], DATA)
    refused("damaged.*--format cs16", path)
    played = play(path, format="cs16")
    assert np.array_equal(played.rows, [SAMPLES]) and played.facts == (None, None)


def blue(folder, head="<", body="<", code=b"CI", kind=1000, axes=(0, 4e-6, 1), **fields):
    """A BLUE file of DATA, with RF_FREQ in its extended header."""
    fields = {"detached": 0, "size": len(DATA), **fields}
    names = {"<": b"EEEI", ">": b"IEEE"}
    data = np.frombuffer(DATA, "<i2").astype(body + "i2").tobytes()
    start, inline = (0, b"") if fields["detached"] else (512, data.ljust(4096, b"\0"))
    keyword = struct.pack(head + "ihbcd", 24, 16, 7, b"D", 137.1e6) + b"RF_FREQ\0"
    block = b"BLUE" + names[head] + names[body]
    block += struct.pack(head + "i8xii", fields["detached"], 1 + len(inline) // 512, len(keyword))
    block += struct.pack(head + "ddi2s2xd", start, fields["size"], kind, code, NEW_YEAR + 631152000)
    block = block.ljust(256, b"\0") + struct.pack(head + "ddiidd"[: len(axes)], *axes)
    saved(folder / "a.det", data)
    return saved(folder / "a.tmp", block.ljust(512, b"\0"), inline, keyword)


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"head": ">", "body": ">"},
        {"head": ">"},
        {"detached": 1},
        {"detached": 1, "size": 0},
        {"kind": 2000, "axes": (0, 4e-6, 1, 100, 0, 4e-4)},
    ],
)
def test_blue(tmp_path, layout):
    played = play(blue(tmp_path, **layout))
    assert np.array_equal(played.rows, [SAMPLES]) and played.facts == (250e3, 137.1e6)
    assert played.tags[0] == (0, 0, "rx_time", (NEW_YEAR, 0))


def test_blue_reads_as_the_sigmf_package_converts_it(tmp_path):
    path = blue(tmp_path)
    blue_to_sigmf(path, tmp_path / "b")
    ours, theirs = play(path), play(tmp_path / "b.sigmf-meta")
    assert np.array_equal(ours.rows, theirs.rows) and ours.tags == theirs.tags
    assert ours.facts == pytest.approx(theirs.facts)


def test_blue_frames_of_channels(tmp_path):
    played = play(blue(tmp_path, kind=2000, axes=(0, 1, 0, 2, 0, 4e-6)))
    assert np.array_equal(played.rows, SAMPLES.reshape(-1, 2).T) and played.facts[0] == 250e3


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ({"kind": 3000}, "records of type 3000"),
        ({"axes": (0, 10, 3)}, "spectra"),
        ({"code": b"SP"}, "'SP' is not supported"),
        ({"size": 2**40}, "truncated"),
    ],
)
def test_blue_that_holds_no_recording(tmp_path, layout, cause):
    refused(cause, blue(tmp_path, **layout))


def test_a_plain_ziq_file(tmp_path):
    text = json.dumps({"a": 1}).encode()
    head = b"ZIQ_" + struct.pack("<?BQQ", False, 16, 6_000_000, len(text)) + text
    played = play(saved(tmp_path / "a.ziq", head, DATA))
    assert np.array_equal(played.rows, [SAMPLES]) and played.facts == (6e6, None)


@settings(max_examples=100)
@given(changes=st.dictionaries(st.integers(4, 63) | st.integers(256, 299), st.integers(0, 255)))
def test_a_damaged_blue_header_never_ends_in_a_traceback(tmp_path_factory, changes):
    path = blue(tmp_path_factory.mktemp("blue"), kind=2000, axes=(0, 4e-6, 1, 100, 0, 4e-4))
    content = bytes(changes.get(at, byte) for at, byte in enumerate(path.read_bytes()))
    try:
        assert play(saved(path, content)).rows
    except ValueError as error:
        assert "a." in str(error) or "sensors" in str(error)
