import json

import numpy as np
import pytest

from ddlab import couplings, lines, noise
from ddlab.errors import DdlabError
from ddlab_drivers.station.settings import build_coupling, build_line, build_noise, to_setting

TABLE = couplings.Table(volts=[-1, 0, 1], rabi=[-2e6, 0, 3e6])


@pytest.mark.parametrize(
    ("build", "value"),
    [
        (build_line, lines.Ideal()),
        (build_line, lines.Bessel(rise_time=np.float64(1e-9), poles=np.int64(3))),
        (build_line, lines.Chain([lines.Gaussian(rise_time=1e-9), lines.Attenuation(db=20)])),
        (build_line, lines.Tabulated(time=[0, 1e-9], response=[0, 0.5])),
        (build_coupling, couplings.IQ(rabi_per_volt=1e8, phase_error=0.1)),
        (build_coupling, couplings.Exchange(j0=1e6, v0=0.01, idle_voltage=-0.02)),
        (build_coupling, TABLE),
        (build_noise, noise.Quasistatic(t2_star=2e-6) + noise.White(density=3.0)),
        (build_noise, noise.OneOverF(amplitude=1e4, f_low=1, f_high=1e6)),
        (build_noise, noise.Spectrum(frequencies=[1, 10], density=[5, 2])),
        (build_noise, noise.Decoherence(t2=1e-4)),
        (build_noise, None),
    ],
)
def test_a_setting_survives_json_and_builds_an_equal_object(build, value):
    assert build(json.loads(json.dumps(to_setting(value)))) == value


@pytest.mark.parametrize("written", [2e-10, "2e-10", "200 ps", "0.2ns"])
def test_a_time_is_a_number_however_it_is_written(written):
    line = build_line({"type": "SinglePole", "rise_time": written})
    assert line == lines.SinglePole(rise_time=2e-10)


def test_units_follow_the_argument():
    built = build_coupling({"type": "IQ", "rabi_per_volt": "100 MHz/V", "phase_error": "2deg"})
    assert built == couplings.IQ(rabi_per_volt=1e8, phase_error=np.radians(2))
    assert build_noise({"type": "Quasistatic", "t2_star": "2us"}) == noise.Quasistatic(t2_star=2e-6)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"type": "SinglePole", "risetime": 1e-9}, "Did you mean 'rise_time'"),
        ({"type": "single_pole", "rise_time": 1e-9}, "Did you mean 'SinglePole'"),
        ({"type": "SinglePole"}, "needs rise_time"),
        ({"rise_time": 1e-9}, "the key 'type'"),
        ("SinglePole", "must be a mapping"),
        ({"type": "SinglePole", "rise_time": "1 GHz"}, "rise_time: Cannot read"),
        ([{"type": "Ideal"}, {"type": "Gaussian", "rise_time": 1}], r"line\[1\]: rise_time=1 s"),
    ],
)
def test_a_mistake_is_named(setting, message):
    with pytest.raises(DdlabError, match=message):
        build_line(setting)


def test_a_snapshot_leaves_tables_out():
    assert to_setting(TABLE, arrays=False)["volts"] == "<3 values>"
