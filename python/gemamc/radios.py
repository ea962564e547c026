"""What gain, tuning and ppm mean to each of gr-osmosdr's drivers, after its 0.2.4 to 0.2.6 source.

`radio` is an `osmosdr.source`. Nothing here imports it.
"""

from __future__ import annotations

import contextlib
import re
from typing import Any

from .units import format_quantity

# The RF amplifier, the LNA and the VGA, as gr-osmosdr and as SoapySDR name them.
_HACKRF_STAGES = {"hackrf": ("RF", "IF", "BB"), "soapy hackrf": ("AMP", "LNA", "VGA")}
_HACKRF_DEFAULT_DB, _HACKRF_DEFAULT_LNA_DB = 36, 16
_AIRSPY_STAGES = {"airspy": ("LNA", "MIX", "IF"), "soapy airspy": ("LNA", "MIX", "VGA")}
# An Airspy's tuner is an R820T, whose stages take indices. librtlsdr measured these gains, in dB,
# raising the LNA's index and the mixer's in turn, with the VGA's fixed.
_R820T_DB = (
    0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4,
    28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 48.3,
)  # fmt: skip
_R820T_VGA_INDEX = 8
_R82XX_LOWEST = 24e6


def driver_of(device: str) -> str:
    """`hackrf=0` as "hackrf", and `soapy=0,driver=hackrf` as "soapy hackrf"."""
    driver = re.split("[=,]", device)[0]
    module = re.search(r"(?:^|,)driver=(\w+)", device)
    return f"soapy {module[1].lower()}" if driver == "soapy" and module else driver


def set_gain(radio: Any, channel: int, driver: str, gain: float | None) -> str:
    """Set `gain` in dB, or for None the radio's automatic gain. Returns what is in force."""
    if driver in _HACKRF_STAGES:  # It claims to have automatic gain, and has none.
        return _set_hackrf_gain(radio, channel, _HACKRF_STAGES[driver], gain)
    reach = _limits(radio.get_gain_range(channel))
    if reach is None or reach[0] == reach[1]:
        # An Airspy HF+; or an R828D behind rtl_tcp, for which any gain is sent as 0 dB.
        mode = "automatic gain" if _make_automatic(radio, channel) else "its own gain"
        return mode if gain is None else f"{mode}, as this driver cannot set --gain"
    if gain is None and _make_automatic(radio, channel):
        return "automatic gain"
    radio.set_gain_mode(False, channel)
    if driver in _AIRSPY_STAGES and gain is not None:
        return _set_airspy_gain(radio, channel, _AIRSPY_STAGES[driver], gain)
    wanted = radio.get_gain_range(channel).clip(sum(reach) / 2 if gain is None else gain, True)
    reported = radio.set_gain(wanted, channel)
    actual = wanted if driver == "rtl_tcp" else reported  # That client always reports 0.
    fixed = f"gain {actual:.3g} dB, of {reach[0]:.3g} to {reach[1]:.3g}"
    return f"{fixed}; it has no automatic gain" if gain is None else fixed


def _make_automatic(radio: Any, channel: int) -> bool:
    with contextlib.suppress(RuntimeError):  # a bladeRF that is not calibrated for it
        return bool(radio.set_gain_mode(True, channel))
    return False


def _set_hackrf_gain(radio: Any, channel: int, stages: tuple[str, ...], gain: float | None) -> str:
    """The RF amplifier stays off: a strong signal destroys it. The rest keep their usual shares."""
    total = _HACKRF_DEFAULT_DB if gain is None else gain
    lna = _stepped(total * _HACKRF_DEFAULT_LNA_DB / _HACKRF_DEFAULT_DB, 8, 40)
    vga = _stepped(total - lna, 2, 62)
    for stage, value in zip(stages, (0, lna, vga), strict=True):
        radio.set_gain(value, stage, channel)
    fixed = f"gain {lna + vga} dB, of 0 to 102 (LNA {lna}, VGA {vga}, RF amplifier off)"
    return f"{fixed}; it has no automatic gain" if gain is None else fixed


def _stepped(value: float, step: int, most: int) -> int:
    return min(max(0, step * round(value / step)), most)


def _set_airspy_gain(radio: Any, channel: int, stages: tuple[str, ...], gain: float) -> str:
    step = min(range(len(_R820T_DB)), key=lambda index: abs(_R820T_DB[index] - gain))
    indices = dict(zip(stages, ((step + 1) // 2, step // 2, _R820T_VGA_INDEX), strict=True))
    for stage, index in indices.items():
        radio.set_gain(index, stage, channel)
    listed = ", ".join(f"{stage} {index}" for stage, index in indices.items())
    return f"gain about {_R820T_DB[step]:g} dB, of 0 to {_R820T_DB[-1]:g} (indices {listed})"


def tune(radio: Any, channel: int, driver: str, frequency: float, ppm: float) -> list[str]:
    """Returns remarks for the user. Raises ValueError if the radio cannot tune there."""
    remarks = _check_reach(radio, channel, driver, frequency)
    radio.set_center_freq(frequency, channel)
    if ppm:
        # librtlsdr takes whole ppm, and some drivers none. What is left over moves the tuning.
        taken = radio.set_freq_corr(round(ppm) if "rtl" in driver else ppm, channel)
        remarks.append(f"{ppm:g} ppm")
        if (corrected := round(frequency / (1 + (ppm - taken) * 1e-6))) != round(frequency):
            radio.set_center_freq(corrected, channel)
            remarks[-1] += f", of which {ppm - taken:.4g} by tuning {corrected - frequency:+.0f} Hz"
    return remarks


def _check_reach(radio: Any, channel: int, driver: str, frequency: float) -> list[str]:
    reach = _limits(radio.get_freq_range(channel))
    if reach is None or reach[0] <= frequency <= reach[1]:
        return []
    low, high = (format_quantity(limit, "Hz") for limit in reach)
    cause = f"it tunes from {low} to {high}, not {format_quantity(frequency, 'Hz')}"
    if "rtl" not in driver or frequency > reach[0]:
        raise ValueError(cause)
    # A Blog V4 has an upconverter before its R828D, which the stated range often leaves out.
    # Only rtl_tcp's client tells that tuner from an R820T: it lists no gains for it.
    is_r820t = driver == "rtl_tcp" and _limits(radio.get_gain_range(channel)) != (0, 0)
    if is_r820t or reach[0] > _R82XX_LOWEST:
        raise ValueError(f"{cause}; for HF, add ,direct_samp=2 to the device")
    return [f"below {low} only a Blog V4 tunes, with librtlsdr 2; others need ,direct_samp=2"]


def _limits(reach: Any) -> tuple[float, float] | None:
    try:
        return reach.start(), reach.stop()
    except RuntimeError:  # The driver states no range.
        return None
