"""Gain and tuning, on stand-ins for radios that behave as their gr-osmosdr drivers' source does."""

import pytest

from gemamc import radios


class Range:
    def __init__(self, *limits):
        self._limits = limits

    def start(self):
        if not self._limits:
            raise RuntimeError("meta-range cannot be empty")
        return self._limits[0]

    def stop(self):
        return self._limits[1]

    def clip(self, value, to_step):
        return min(max(round(value), self.start()), self.stop())


class Radio:
    def __init__(self, gains=(0, 76), has_agc=False, reach=(24e6, 1766e6), takes_ppm=float):
        self.stages, self.is_automatic, self.frequency = {}, False, None
        self.get_gain_range = lambda channel: Range(*gains)
        self.get_freq_range = lambda channel: Range(*reach)
        self.set_freq_corr = lambda ppm, channel: takes_ppm(ppm)
        self._has_agc = has_agc

    def set_gain_mode(self, automatic, channel):
        self.is_automatic = automatic and self._has_agc
        return self.is_automatic

    def set_gain(self, value, *stage_and_channel):
        self.stages[stage_and_channel[0] if len(stage_and_channel) == 2 else "all"] = value
        return value

    def set_center_freq(self, frequency, channel):
        self.frequency = frequency


@pytest.mark.parametrize(
    ("device", "amplifier", "lna", "vga"),
    [("hackrf=0,bias=1", "RF", "IF", "BB"), ("soapy=0,driver=hackrf", "AMP", "LNA", "VGA")],
)
def test_a_hackrf_gets_its_gain_from_two_stages_and_never_the_amplifier(
    device, amplifier, lna, vga
):
    for gain in [None, *range(-5, 120)]:
        radio = Radio((0, 14), has_agc=True)
        said = radios.set_gain(radio, 0, radios.driver_of(device), gain)
        total = radio.stages[lna] + radio.stages[vga]
        assert radio.stages[amplifier] == 0 and "all" not in radio.stages
        assert radio.stages[lna] in range(0, 41, 8) and radio.stages[vga] in range(0, 63, 2)
        assert abs(total - (36 if gain is None else min(max(gain, 0), 102))) <= 1
        assert f"gain {total} dB" in said


def test_an_airspy_takes_decibels_as_the_indices_of_its_stages():
    radio = Radio((0, 21), has_agc=True)
    assert "about 29.7 dB" in radios.set_gain(radio, 0, "airspy", 30)
    assert radio.stages == {"LNA": 8, "MIX": 8, "IF": 8} and not radio.is_automatic
    radios.set_gain(radio, 0, "airspy", 99)
    assert radio.stages == {"LNA": 14, "MIX": 14, "IF": 8}
    assert radios.set_gain(radio, 0, "airspy", None) == "automatic gain" and radio.is_automatic


def test_a_usrp_has_no_automatic_gain_and_starts_halfway():
    radio = Radio((0, 76))
    assert radios.set_gain(radio, 0, "uhd", None).endswith("it has no automatic gain")
    assert radio.stages == {"all": 38}
    assert radios.set_gain(radio, 0, "uhd", 90) == "gain 76 dB, of 0 to 76"


def test_a_gain_that_cannot_be_set_is_not_claimed():
    radio = Radio(gains=())
    assert "cannot set --gain" in radios.set_gain(radio, 0, "airspyhf", 20) and not radio.stages


@pytest.mark.parametrize(
    ("driver", "takes_ppm", "left"),
    [("rtl", int, 0.3), ("bladerf", lambda ppm: 0, -1.7), ("uhd", float, 0)],
)
def test_the_ppm_that_a_driver_drops_moves_the_tuning(driver, takes_ppm, left):
    radio = Radio(takes_ppm=takes_ppm)
    assert "-1.7 ppm" in radios.tune(radio, 0, driver, 1e9, -1.7)[0]
    assert radio.frequency * (1 + left * 1e-6) == pytest.approx(1e9, abs=1)


def test_only_a_dongle_that_may_be_a_blog_v4_is_let_below_its_stated_range():
    radio = Radio()
    assert "Blog V4" in radios.tune(radio, 0, "rtl", 7.1e6, 0)[0] and radio.frequency == 7.1e6
    for driver, lowest in (("rtl", 52e6), ("airspy", 24e6)):
        with pytest.raises(ValueError, match="not 7.1 MHz"):
            radios.tune(Radio(reach=(lowest, 1.7e9)), 0, driver, 7.1e6, 0)
