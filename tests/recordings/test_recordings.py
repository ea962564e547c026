import hashlib
import json
import struct
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from gemamc import open_recording
from opening import cut_short, read, refused
from recording_files import noise, riff, wav_format, write_sigmf

SAMPLES = noise((3, 500))
DATATYPES = [
    f"{field}{kind}{'' if kind[1:] == '8' else order}"
    for field in "cr"
    for kind in ("f64", "f32", "i32", "i16", "i8", "u32", "u16", "u8")
    for order in ("_le", "_be")[: 1 if kind[1:] == "8" else 2]
]


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_reads_as_the_sigmf_package_reads_it(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype.split("_")[0][2:])
    values = np.random.default_rng(0).uniform(-1, 1, 400)
    if kind != "f":
        values = (values + (kind == "u")) * 2 ** (bits - 1)
    data = values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()
    meta = write_sigmf(tmp_path / "a", data, datatype, num_channels=2)
    assert np.allclose(read(meta), sigmf.sigmffile.fromfile(meta).read_samples().T, atol=1e-6)


@pytest.mark.parametrize("name", ["a", "a.sigmf-meta", "a.sigmf-data"])
def test_a_pair_opens_by_any_of_its_names(tmp_path, name):
    write_sigmf(tmp_path / "a", SAMPLES, captures=[{"core:sample_start": 0, "core:frequency": 9e8}])
    with open_recording(tmp_path / name) as recording:
        assert (recording.sample_rate, recording.frequency, recording.num_sensors) == (1e6, 9e8, 3)
        assert np.array_equal(recording.read(490, 99), SAMPLES[:, 490:])


def test_both_files_of_a_pair_are_one_recording(tmp_path):
    write_sigmf(tmp_path / "a", SAMPLES)
    assert np.array_equal(read(sorted(tmp_path.iterdir())), SAMPLES)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.upper().encode(),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("1000000.0", '" 1M "').encode() + b"\0\0",
    ],
)
def test_metadata_reads_alike_however_it_was_saved(tmp_path, save):
    meta = write_sigmf(tmp_path / "a", SAMPLES, author="AUTHOR")
    meta.write_bytes(save(meta.read_text().replace("AUTHOR", "Estévez")))
    with open_recording(meta.rename(tmp_path / "A.SIGMF-META")) as recording:
        assert recording.sample_rate == 1e6
        assert np.array_equal(recording.read(), SAMPLES)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-20], "truncated, or not valid JSON"),
        (lambda text: "[]", "JSON object"),
        (lambda text: "{}", "no 'global'"),
        (lambda text: text.replace("cf32_le", "cf24"), "core:datatype 'cf24'"),
        (lambda text: text.replace("core:datatype", "type"), "core:datatype is missing"),
        (lambda text: text.replace("1000000.0", '"1,000"'), "core:sample_rate must be a number"),
        (lambda text: text.replace("1000000.0", "NaN"), "core:sample_rate must be a number"),
        (lambda text: text.replace('channels": 3', 'channels": 0'), "must be positive"),
        (lambda text: text.replace('channels": 3', 'channels": 1.5'), "whole number"),
        (lambda text: text.replace("core:version", "CORE:DATATYPE"), "disagree"),
        (lambda text: text.replace("core:version", "core:dataset"), "data file 1.2.0 is missing"),
    ],
)
def test_bad_metadata_gets_its_cause_named(tmp_path, change, cause):
    meta = write_sigmf(tmp_path / "a", SAMPLES)
    meta.write_text(change(meta.read_text()))
    refused(cause, meta)


def test_headers_before_each_capture_and_a_trailer_are_skipped(tmp_path):
    row = SAMPLES[0]
    data = b"head" + row[:200].tobytes() + b"second" + row[200:].tobytes() + b"end"
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 4},
        {"core:sample_start": 200, "core:header_bytes": 6},
    ]
    meta = write_sigmf(tmp_path / "a", data, captures=captures, dataset="x.dat", trailing_bytes=3)
    assert np.array_equal(read(meta), SAMPLES[:1])


def test_a_dataset_cannot_lie_outside_the_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    meta = write_sigmf(tmp_path / "a", SAMPLES, dataset="x.dat").rename(
        tmp_path / "inner/a.sigmf-meta"
    )
    meta.write_text(meta.read_text().replace("x.dat", "../x.dat"))
    refused("x.dat is missing", meta)


def test_truncated_sigmf_is_noticed_even_between_samples(tmp_path):
    digest = hashlib.sha512(SAMPLES.T.tobytes()).hexdigest()
    meta = write_sigmf(tmp_path / "a", SAMPLES, sha512=digest)
    assert read(meta).shape == (3, 500)
    cut_short(tmp_path / "a.sigmf-data", 24)
    refused("truncated or altered", meta)
    cut_short(tmp_path / "a.sigmf-data", 1)
    refused("not a whole number of 24-byte samples", meta)
    assert np.array_equal(read(meta, allow_truncated=True), SAMPLES[:, :498])


def test_annotations_past_the_end_draw_a_note(tmp_path):
    meta = write_sigmf(tmp_path / "a", SAMPLES, annotations=[{"core:sample_start": 900}])
    with open_recording(meta) as recording:
        assert "may be truncated" in recording.notes[0]


def write_collection(folder):
    for name, row in zip("cab", SAMPLES, strict=True):
        write_sigmf(folder / name, row[None])
    collection = sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in "cab"], base_path=folder)
    collection.tofile(folder / "all")
    return folder / "all.sigmf-collection"


def test_a_collection_keeps_its_order(tmp_path):
    assert np.array_equal(read(write_collection(tmp_path)), SAMPLES)
    (tmp_path / "b.sigmf-meta").unlink()
    refused("b.sigmf-meta is missing", tmp_path / "all.sigmf-collection")


def test_an_archive_that_the_sigmf_package_wrote(tmp_path):
    sigmf.sigmffile.fromfile(write_sigmf(tmp_path / "a", SAMPLES)).archive(tmp_path / "b.sigmf")
    assert np.array_equal(read(tmp_path / "b.sigmf"), SAMPLES)


@pytest.mark.parametrize("compression", ["", "gz", "xz", "zip"])
def test_an_archive_of_a_collection(tmp_path, compression):
    write_collection(tmp_path)
    files, path = sorted(tmp_path.iterdir()), tmp_path / f"x.sigmf.{compression}".rstrip(".")
    zipped = compression == "zip"
    with zipfile.ZipFile(path, "w") if zipped else tarfile.open(path, f"w:{compression}") as out:
        for file in files:
            (out.write if zipped else out.add)(file, f"x/{file.name}")
    assert np.array_equal(read(path), SAMPLES)
    refused("truncated|missing", cut_short(path, path.stat().st_size * 3 // 5))


@pytest.mark.parametrize(
    ("name", "dtype", "zero", "scale"),
    [
        ("a.cfile", "<f4", 0, 1),
        ("a.CF32", "<f4", 0, 1),
        ("a.complex", "<f4", 0, 1),
        ("a.cs16", "<i2", 0, 32768),
        ("a.cs8", "i1", 0, 128),
        ("a.complex16s", "i1", 0, 128),
        ("a.cu8", "u1", 127.5, 128),
    ],
)
def test_raw_files_by_extension(tmp_path, name, dtype, zero, scale):
    np.array([1, 2, 3, 100], dtype).tofile(tmp_path / name)
    expected = (np.array([[1 + 2j, 3 + 100j]]) - zero * (1 + 1j)) / scale
    assert np.array_equal(read(tmp_path / name), expected)
    assert np.array_equal(read(tmp_path / name, num_channels=2), expected.T)
    refused("truncated", cut_short(tmp_path / name, 1))


def test_an_ambiguous_name_needs_a_format(tmp_path):
    np.array([256, 512], ">i2").tofile(tmp_path / "a.iq")
    refused("ambiguous.*--format", tmp_path / "a.iq")
    refused("format must be one of", tmp_path / "a.iq", format="int")
    assert read(tmp_path / "a.iq", format="CS16_BE")[0, 0] == (256 + 512j) / 32768


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_as_scipy_writes_it(tmp_path, dtype):
    scale = 1 if dtype[0] == "f" else 2 ** (8 * int(dtype[1]) - 1)
    values = np.array([[0.5, -0.25], [0, -1]])
    wavfile.write(tmp_path / "a.wav", 8000, ((values + (dtype == "u1")) * scale).astype(dtype))
    with open_recording(tmp_path / "a.wav") as recording:
        assert (recording.sample_rate, recording.is_complex) == (8000, True)
        assert np.array_equal(recording.read(), [[0.5 - 0.25j, -1j]])
    assert np.array_equal(read(tmp_path / "a.wav", real=True), values.T)


def test_mono_saved_as_stereo_is_one_real_sensor(tmp_path):
    audio = SAMPLES[0].real
    wavfile.write(tmp_path / "a.wav", 8000, np.stack([audio, audio], axis=1))
    with open_recording(tmp_path / "a.wav") as recording:
        assert not recording.is_complex and "left and right" in recording.notes[0]
        assert np.array_equal(recording.read(), [audio])
    wavfile.write(tmp_path / "silence.wav", 8000, np.zeros((500, 2), "i2"))
    with open_recording(tmp_path / "silence.wav") as recording:
        assert recording.is_complex


def test_wav_of_24_bits_extensible_and_big_endian(tmp_path):
    name, body = wav_format(1, 24, 0xFFFE)
    chunks = [(b"LIST", b"odd"), (name, body + bytes(8) + b"\1\0" + bytes(14))]
    (tmp_path / "a.wav").write_bytes(riff([*chunks, (b"data", b"\0\0\x40\0\0\xe0")]))
    chunks = [wav_format(1, 24, order=">"), (b"data", b"\x40\0\0\xe0\0\0")]
    (tmp_path / "b.wav").write_bytes(riff(chunks, b"RIFX", ">"))
    assert np.array_equal(read([tmp_path / "a.wav", tmp_path / "b.wav"]), [[0.5, -0.25]] * 2)


def test_wav_whose_length_is_elsewhere_or_was_never_written(tmp_path):
    data = np.arange(8, dtype="<i2").tobytes()
    head = riff([wav_format(2, 16)]) + b"data"
    (tmp_path / "pipe.wav").write_bytes(head + b"\xff" * 4 + data)
    (tmp_path / "killed.wav").write_bytes(head + bytes(4) + data)
    long = riff([(b"ds64", struct.pack("<QQQI", 0, 16, 4, 0)), wav_format(2, 16)], b"RF64")
    (tmp_path / "rf64.wav").write_bytes(long + b"data" + b"\xff" * 4 + data + b"LIST" + bytes(4))
    samples = read(sorted(tmp_path.iterdir()))
    assert np.array_equal(samples * 32768, [[1j, 2 + 3j, 4 + 5j, 6 + 7j]] * 3)


@settings(max_examples=30)
@given(
    sizes=st.lists(st.sampled_from([0, 3, 8, 8, 8]), min_size=1, max_size=12).filter(sum),
    data=st.data(),
)
def test_any_part_of_a_kiwisdr_wav(tmp_path_factory, sizes, data):
    values = np.arange(2 * sum(sizes), dtype="<i2")
    chunks = [wav_format(2, 16)]
    for part in np.split(values, 2 * np.cumsum(sizes)[:-1]):
        chunks += [(b"kiwi", bytes(10)), (b"data", part.tobytes())]
    path = tmp_path_factory.mktemp("kiwi") / "a.wav"
    path.write_bytes(riff(chunks))
    start, count = (data.draw(st.integers(0, sum(sizes))) for _ in range(2))
    with open_recording(path) as recording:
        expected = (values[::2] + 1j * values[1::2])[start : start + count]
        assert np.array_equal(recording.read(start, count)[0] * 32768, expected)


def test_a_number_of_channels_that_the_header_contradicts_is_refused(tmp_path):
    meta = write_sigmf(tmp_path / "a", SAMPLES)
    refused("header gives 3 channels, not 2", meta, num_channels=2)
    assert np.array_equal(read(meta, num_channels=3), SAMPLES)


def test_bad_wav_files(tmp_path):
    path = tmp_path / "a.wav"
    path.write_bytes(riff([wav_format(1, 16), (b"data", bytes(100))]))
    refused("truncated: 90 of 100 bytes", cut_short(path, 10))
    assert read(path, allow_truncated=True).shape == (1, 45)
    path.write_bytes(riff([wav_format(1, 4, code=2), (b"data", bytes(100))]))
    refused("not supported", path)
    path.write_bytes(b"not audio at all")
    refused("not a WAV", path)


@pytest.mark.parametrize(
    ("array", "rows"),
    [
        (SAMPLES, 3),
        (SAMPLES.T, 3),
        (SAMPLES.T.copy().astype(">c16"), 3),
        (SAMPLES[0], 1),
        (SAMPLES[0, :, None], 1),
        (np.stack([SAMPLES[0].real, SAMPLES[0].imag]), 1),
        (np.stack([SAMPLES[0].real, SAMPLES[0].imag], axis=1), 1),
        (np.stack([SAMPLES.real, SAMPLES.imag], axis=2), 3),
    ],
)
def test_npy_in_any_layout(tmp_path, array, rows):
    np.save(tmp_path / "a.npy", array)
    with open_recording(tmp_path / "a.npy") as recording:
        assert np.array_equal(recording.read(7, 100), SAMPLES[:rows, 7:107])
    refused("truncated", cut_short(tmp_path / "a.npy", 8))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}, None]), "pickled"),
        (np.array(["a"]), "not an array of samples"),
        (np.zeros((3, 4, 5)), "shape"),
        (np.zeros((0, 4)), "no samples"),
        (np.zeros((65, 70)), "64 sensors"),
    ],
)
def test_npy_that_holds_no_recording(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    refused(cause, tmp_path / "a.npy")


def test_several_files_are_sensors_if_they_agree(tmp_path):
    first = write_sigmf(tmp_path / "a", SAMPLES[:2])
    second = write_sigmf(tmp_path / "b", SAMPLES[2:, :400], sample_rate=2e6)
    refused("sample rates differ.*1000000 Hz.*2000000 Hz", [first, second])
    assert np.array_equal(read([first, second], sample_rate="2M"), SAMPLES[:, :400])
    assert np.array_equal(read([first, second], sensors=[1, 0]), SAMPLES[[1, 0]])
    refused("each of sensors", [first, second], sensors=[3])
    refused("real and the other complex", [first, write_sigmf(tmp_path / "c", bytes(8), "ri8")])


def test_folders_and_empty_files(tmp_path):
    (tmp_path / "a.cf32").touch()
    refused("empty", tmp_path / "a.cf32")
    refused("a folder", tmp_path)


@settings(max_examples=150)
@given(name=st.sampled_from(["a.wav", "a.npy", "a.sigmf-meta"]), data=st.data())
def test_a_damaged_header_never_ends_in_a_traceback(tmp_path_factory, name, data):
    folder = tmp_path_factory.mktemp("damaged")
    (folder / "a.wav").write_bytes(riff([wav_format(2, 16), (b"data", bytes(100))]))
    np.save(folder / "a.npy", SAMPLES[:, :4])
    write_sigmf(folder / "a", SAMPLES)
    content = bytearray((folder / name).read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        content[data.draw(st.integers(0, min(len(content), 200) - 1))] = data.draw(
            st.integers(0, 255)
        )
    (folder / name).write_bytes(content)
    try:
        assert read(folder / name).size
    except ValueError as error:
        assert "a." in str(error) or "sensors" in str(error)


def test_chunks_do_not_load_the_file(tmp_path):
    with (tmp_path / "a.cs16").open("wb") as stream:
        stream.truncate(40_000_000)
    tracemalloc.start()
    try:
        with open_recording(tmp_path / "a.cs16") as recording:
            assert sum(chunk.shape[1] for chunk in recording.chunks()) == 10_000_000
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "bytes_a_sample", "overhead"),
    [("test.wav", 4, 44), ("sigmf_logo.sigmf-data", 4, 0), ("V16*.sigmf-data", 4, 0)],
)
def test_real_files_open_whole(recordings, name, bytes_a_sample, overhead):
    (path,) = recordings.glob(name)
    assert read(path).shape[1] * bytes_a_sample + overhead == path.stat().st_size


def test_a_real_kiwisdr_file_opens_whole(recordings):
    manifest = json.loads((recordings / "manifest.json").read_text(encoding="utf-8"))
    (path,) = [recordings / entry["file"] for entry in manifest if "KiwiSDR" in entry["note"]]
    assert read(path).shape == (1, 512 * path.read_bytes().count(b"kiwi\n\0\0\0"))
