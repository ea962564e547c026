"""Simulated signals, and writers for the formats that the tests read them from."""

import json
import struct

import numpy as np

from gemamc.cli import main
from gemamc.simulator import simulate


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5).astype(np.complex64)


def clean(modulation="QPSK", symbols=1000, sps=4, snr_db=20, sensors=1, **impairments):
    """A steady signal without noise, scaled for `snr_db` over noise of unit power."""
    samples = simulate(
        modulation,
        num_sensors=sensors,
        num_symbols=symbols,
        sps=sps,
        fading=False,
        noise_power=0,
        **impairments,
    ).samples
    power = np.mean(np.abs(samples) ** 2, axis=1, keepdims=True)
    return (samples * np.sqrt(10 ** (snr_db / 10) / sps / power)).astype(np.complex64)


def noisy(samples, seed=0):
    return (samples + noise(samples.shape, seed)).astype(np.complex64)


def shifted(samples, frequency, slope=0.0):
    """`frequency` is in cycles per sample, and grows by `slope` each sample."""
    n = np.arange(samples.shape[-1])
    return (samples * np.exp(2j * np.pi * (frequency + slope * n / 2) * n)).astype(np.complex64)


def write_sigmf(base, data, datatype="cf32_le", captures=None, annotations=(), **overall):
    """`data` is (sensors, samples), or bytes; keywords are global core: fields."""
    if not isinstance(data, bytes):
        overall.setdefault("num_channels", len(data))
        data = np.asarray(data, np.complex64).T.tobytes()
    overall = {"datatype": datatype, "version": "1.2.0", "sample_rate": 1e6, **overall}
    document = {
        "global": {f"core:{key}": value for key, value in overall.items() if value is not None},
        "captures": captures or [{"core:sample_start": 0}],
        "annotations": list(annotations),
    }
    base.with_name(overall.get("dataset", base.name + ".sigmf-data")).write_bytes(data)
    meta = base.with_name(base.name + ".sigmf-meta")
    meta.write_text(json.dumps(document, indent=1), encoding="utf-8")
    return meta


def riff(chunks, magic=b"RIFF", order="<"):
    body = b"".join(
        name + struct.pack(order + "I", len(data)) + data + b"\0" * (len(data) % 2)
        for name, data in chunks
    )
    return magic + struct.pack(order + "I", len(body) + 4) + b"WAVE" + body


def wav_format(tracks, bits, code=1, rate=48000, order="<"):
    frame = tracks * bits // 8
    return b"fmt ", struct.pack(order + "HHIIHH", code, tracks, rate, rate * frame, frame, bits)


def strict_json(line):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(line, parse_constant=refuse)


def classify(capsys, *arguments):
    """The messages that `gemamc classify --json` prints."""
    status = main(["classify", *map(str, arguments), "--json"])
    output, errors = capsys.readouterr()
    assert status == 0, errors
    return [strict_json(line) for line in output.splitlines()]


def refusal(capsys, *arguments):
    """The one line with which `gemamc` refuses."""
    status = main([str(argument) for argument in arguments])
    output, errors = capsys.readouterr()
    assert (status, output, errors.count("\n")) == (2, "", 1), errors
    return errors


def names(messages):
    return [message["modulation"] for message in messages]


def most_frequent(messages):
    return max(names(messages), key=names(messages).count)
