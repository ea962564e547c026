"""What a family measured is printed and plotted, in the words and units of its descriptor."""

import re

import numpy as np
import pytest

from gemamc.cli import main
from gemamc.report.views import parameters_in_words


def test_pulse_width_keying_shows_its_four_widths(capsys, tmp_path):
    matplotlib = pytest.importorskip("matplotlib")
    rng = np.random.default_rng(0)
    pulses = np.where(rng.integers(2, size=(400, 1)), [1, 1, 1, 0], [1, 0, 0, 0])
    envelope = np.repeat(pulses.ravel(), 25)
    noise = 0.05 * rng.standard_normal(2 * len(envelope)).view(complex)
    samples = envelope * np.exp(0.6j * np.arange(len(envelope))) + noise
    samples.astype(np.complex64).tofile(path := tmp_path / "remote.cf32")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main(["classify", str(path), "--sample-rate=250k", f"--plot={tmp_path}/a.svg"]) == 0
    line = re.search("Measured: .*", capsys.readouterr().out)[0]
    for text in (line, (tmp_path / "a.svg").read_text()):
        widths = re.findall(r"((?:long )?(?:pulse|gap)) ([\d.]+) \N{MICRO SIGN}s", text)
        expected = {"pulse": 100, "long pulse": 300, "gap": 100, "long gap": 300}
        assert {name: float(width) for name, width in widths} == pytest.approx(expected, rel=0.1)


def test_parameters_keep_their_order_and_long_gaps_need_no_exponent():
    measured = {
        "gap_width_seconds": 0.012,
        "gap_width": 30.0,
        "clock_error": 0.1,
        "duty_cycle": 0.25,
    }
    assert parameters_in_words(measured) == "duty cycle 0.25, gap 12 ms"
