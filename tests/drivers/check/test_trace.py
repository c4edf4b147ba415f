"""Verdicts on traces that `support.scope` makes from what an AWG plays."""

import json
import pkgutil
import re
from contextlib import closing
from importlib import import_module

import numpy as np
import pytest
from matplotlib.figure import Figure
from ruamel.yaml import YAML
from scipy import signal

import ddlab
from ddlab.errors import FitError, InputError
from ddlab_drivers import MockAWG, Playback, QubitDrive, check
from support import rigs
from support.lab import EXCHANGE, LINEAR, MIXER, POLE, bench
from support.scope import playing, recorded, saved

pytestmark = pytest.mark.usefixtures("close_instruments")
slow = pytest.mark.slow
LOSS = {"type": "Attenuation", "db": 20}
FAULTS = {
    "gain": ({"gain": 2}, 2, "termination or of Vpp"),
    "polarity": ({"gain": -1}, -1, "rabi_per_volt"),
    "offset": ({"offset": 0.004}, 0.004, "offset to 0 V"),
    "clock": ({"clock": 1 / 1.2}, 1e9, "sample_rate: 1.000"),
    "step_gap": ({"step_gap": 1}, 1 / 1.2e9, "min_samples: 320"),
    "repeat_gap": ({"repeat_gap": 3}, 3 / 1.2e9, "min_samples: 320"),
    "pass_gap": ({"pass_gap": 120}, 1e-7, "WaitForTrigger"),
    "rise_time": ({"rise": 4e-9}, 4e-9, "ddlab line"),
}
RIGS = {
    name: make
    for module in pkgutil.iter_modules(rigs.__path__)
    for name, make in import_module(f"{rigs.__name__}.{module.name}").RIGS.items()
}


@pytest.fixture
def judge(tmp_path):
    """Judges a scope's record of one playback, or of several with the same timing."""

    def judged(drive, *playbacks, given=None, **scope):
        records = [recorded(each, **{"rate": 2.5e9, "passes": 1.8} | scope) for each in playbacks]
        path = saved(tmp_path / "scope.csv", records[0][0], *(volts for _, volts in records))
        return check.trace(drive, path, **given or {})

    return judged


def started(coupling=LINEAR, **init):
    station = bench(coupling, **init)
    return playing(station.q1), station.awg.ch1.playback()


def faults(result):
    return [fault.name for fault in result.faults]


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[slow] * (name not in ("gain", "step_gap"))) for name in FAULTS],
)
def test_each_fault_is_measured_and_comes_with_its_fix(judge, name):
    scope, value, fix = FAULTS[name]
    result = judge(*started(), **scope)
    assert (result.ok, faults(result)) == (False, [name])
    assert result.faults[0].value == pytest.approx(value, rel=0.04)
    assert fix in result.faults[0].fix
    assert f"FAULT  {name.replace('_', ' ')}" in str(result)


def test_all_faults_at_once_are_told_apart(judge):
    scope = {key: value for given, _, _ in FAULTS.values() for key, value in given.items()}
    result = judge(*started(), **scope | {"gain": -0.5})
    assert faults(result) == list(FAULTS)
    assert (result.gain, result.rise_time * 1e9) == pytest.approx((-0.5, 4), rel=0.03)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=slow) for n in range(1, 20))])
def test_a_good_awg_raises_no_alarm(judge, seed):
    rng = np.random.default_rng(seed)
    scope = {
        "seed": seed,
        "edge": ["pole", "gaussian", "bessel"][seed % 3],
        "rate": rng.choice([1e9, 1.2e9, 2.5e9, 5e9]),
        "passes": rng.uniform(1.4, 3),
        "noise": rng.choice([0, 1e-3, 3e-3]),
        "clock": 1 + rng.uniform(-5e-5, 5e-5),
    }
    result = judge(*started(), **scope)
    assert result.ok, result
    assert result.gain == pytest.approx(1, abs=0.02)
    assert result.rise_time == pytest.approx(1e-9, rel=0.2)


@slow
@pytest.mark.parametrize("name", sorted(set(RIGS) - {"qblox-rf"}))  # its output is microwaves
def test_every_driver_with_each_fault_and_with_none(judge, name):
    with closing(RIGS[name]()) as rig:
        rate = rig.awg.sample_rate()
        rise = 1.5e-9 if rate < 5e9 else 0.3e-9
        drive = QubitDrive(
            "q1", awg=rig.awg, channels=1, coupling=LINEAR, line=POLE | {"rise_time": rise}
        )
        playback = rig.playback(playing(drive).channels[0])
        if len(playback.segments) != 3:  # q1simulator gives samples, so cut them where it joins
            volts, program = playback.flatten()[0], drive.pack(check.pattern(drive))
            starts = np.arange(3) * program.samples // 3
            blocks = [volts[start:][: program.samples // 6] for start in starts]
            assert np.allclose(volts[: program.samples], np.repeat(blocks, 2, axis=0).ravel())
            segment = type(playback.segments[0])
            playback = Playback(rate, [segment(block, 0 * block, 2) for block in blocks])
        scope = {"rise": rise, "rate": 1.7 / rise, "passes": 1.5}
        good = judge(drive, playback, **scope)
        assert good.ok, good
        instrument = rig.awg._instrument if "instrument" in rig.init else rig.awg
        assert good.report()["firmware"] == str(instrument.get_idn()["firmware"])
        for seed, (fault, (given, _, _)) in enumerate(FAULTS.items()):
            assert faults(judge(drive, playback, seed=seed, **scope | given)) == [fault]


@slow
def test_the_advised_lines_mend_the_gain_and_the_rise_time(judge):
    drive, playback = started()
    scope = {"gain": 0.8, "rise": 1.25e-9 * 2, "edge": "gaussian"}
    advised = [re.search(r"\{.*\}", it.fix)[0] for it in judge(drive, playback, **scope).faults]
    drive.line = [YAML().load(stage) for stage in advised]
    assert len(advised) == 2
    assert judge(playing(drive), drive.awg.ch1.playback(), given={"at": "line"}, **scope).ok


@pytest.mark.parametrize(
    ("gain", "at", "found", "measured"),
    [
        (0.1, None, "line", 1),
        pytest.param(1, None, "awg", 1, marks=slow),
        pytest.param(0.2, None, "line", 2, marks=slow),
        pytest.param(0.1, "awg", "awg", 0.1, marks=slow),
        pytest.param(1, "line", "line", 10, marks=slow),
    ],
)
def test_the_verdict_says_where_the_scope_was(judge, gain, at, found, measured):
    scope = {"gain": gain, "screen": 0.16 * gain, "noise": 1e-3 * gain}
    result = judge(*started(line=[POLE, LOSS]), given={"at": at}, **scope)
    assert (result.outputs[0].at, result.ok) == (found, measured == 1)
    assert result.gain == pytest.approx(measured, rel=0.01)
    assert ("after the line, in" in str(result)) == (found == "line")


@slow
def test_half_the_volts_are_not_put_down_to_a_line_of_6_db(judge):
    result = judge(*started(line=[POLE, LOSS | {"db": 6}]), gain=0.5)
    assert faults(result) == ["gain"]
    assert "give at='line'" in result.faults[0].fix


@slow
@pytest.mark.parametrize(("tee", "place"), [(None, "awg"), (3e-7, "line")])
def test_a_bias_tee_is_judged_with_its_compensation(judge, tee, place):
    drive, playback = started(line=[POLE, {"type": "HighPass", "time_constant": 3e-7}])
    result = judge(drive, playback, tee=tee, repeat_gap=2)
    assert (faults(result), result.outputs[0].at) == (["repeat_gap"], place)


@slow
def test_a_bias_tee_that_the_station_lacks_spoils_the_shape(judge):
    assert "HighPass" in judge(*started(), tee=6e-8).outputs[0].findings["shape"].fix


@slow
@pytest.mark.parametrize(
    ("scope", "expected"),
    [({}, []), ({"gain": 0.9}, ["gain"]), ({"step_gap": 6, "gap_volts": 0}, ["step_gap"])],
)
def test_a_pattern_around_an_idle_voltage_with_slow_ramps(judge, scope, expected):
    awg = MockAWG("awg", slew_limit=2e7)
    coupling = EXCHANGE | {"idle_voltage": -0.1}
    drive = playing(QubitDrive("q1", awg=awg, channels=1, coupling=coupling, line=POLE))
    result = judge(drive, awg.ch1.playback(), screen=0.2, **scope)
    assert faults(result) == expected


@slow
def test_an_electrode_is_judged_after_its_own_line(judge):
    line = [POLE, LOSS, {"type": "Delay", "time": 3e-8}]
    station = bench(drive={"level_channels": {"P": {"channel": 3, "line": line}}})
    playing(station.q1, output="P")
    scope = {"gain": 0.1, "screen": 0.016, "noise": 1e-4, "rise": 3e-9, "given": {"output": "P"}}
    (fault,) = judge(station.q1, station.awg.ch3.playback(), **scope).faults
    assert "give level_channels.P.line the edge" in fault.fix


def test_swapped_i_and_q_are_named(judge):
    drive, i = started(MIXER)
    result = judge(drive, drive.awg.ch2.playback(), i)
    assert [(it.name, it.channel) for it in result.outputs] == [("I", "CH2"), ("Q", "CH1")]
    assert faults(result) == ["wiring"]
    assert "channels: [2, 1]" in result.faults[0].fix


@slow
def test_one_output_of_a_pair_says_which_it_is(judge):
    drive, _ = started(MIXER)
    result = judge(drive, q := drive.awg.ch2.playback())
    assert (result.ok, result.outputs[0].name) == (True, "Q")
    assert "awg.ch1 (I) is not in this file" in str(result)
    assert faults(judge(drive, q, given={"output": "I"})) == ["wiring"]


@slow
@pytest.mark.parametrize("delay", [0, 2e-9, -1e-9])
def test_the_skew_of_a_pair_beside_a_marker(tmp_path, delay):
    drive, playback = started(MIXER)
    t, i = recorded(playback)
    q = recorded(drive.awg.ch2.playback(), delay=delay)[1]
    marker = 1.0 * (t % 8e-7 < 2.7e-7)
    result = check.trace(drive, saved(tmp_path / "three.csv", t, marker, i, q))
    assert faults(result) == ["skew"] * bool(delay)
    assert result.outputs[0].findings["skew"].value == pytest.approx(delay, abs=3e-11)


@pytest.mark.parametrize(
    ("scope", "reason"),
    [
        ({"passes": 1.0}, "too short"),
        ({"passes": 0.1}, "too short"),
        pytest.param({"pass_gap": 5000, "passes": 1}, "the AWG pauses", marks=slow),
        ({"rate": 1e8}, "too coarse"),
        ({"screen": 0.045}, "clipped"),
        ({"gain": 0}, "not in this trace"),
        ({"gain": 0, "noise": 0}, "flat"),
        pytest.param({"screen": 0.02}, "clipped", marks=slow),
        pytest.param({"screen": 0.04, "noise": 0}, "clipped", marks=slow),
        pytest.param({"offset": 0.12}, "clipped", marks=slow),
        pytest.param({"screen": 3}, "too coarse in voltage", marks=slow),
        pytest.param({"rate": 3.4e8, "passes": 1.4, "noise": 0.018}, "too noisy", marks=slow),
    ],
)
def test_a_file_that_allows_no_verdict_is_refused(judge, scope, reason):
    with pytest.raises(FitError, match=f"scope.csv: .*{reason}"):
        judge(*started(), **scope)


@slow
@pytest.mark.parametrize("kind", ["sine", "square", "random levels", "reversed", "Q"])
def test_another_signal_is_refused(tmp_path, kind):
    drive, playback = started(MIXER)
    t, volts = recorded(playback)
    others = {
        "sine": 0.05 * np.sin(2e8 * t),
        "square": 0.05 * np.sign(np.sin(1e8 * t)),
        "random levels": np.random.default_rng(0).integers(-2, 3, 200).repeat(67)[: t.size] / 40,
        "reversed": volts[::-1],
        "Q": recorded(drive.awg.ch2.playback())[1],
    }
    single = QubitDrive("q2", awg=drive.awg, channels=3, coupling=LINEAR, line=POLE)
    with pytest.raises(FitError, match=r"not in this trace|come in the order"):
        check.trace(single, saved(tmp_path / "other.csv", t, others[kind]))


def test_a_sequencer_that_miscounts_is_told_of(judge):
    drive, playback = started()
    once = [type(it)(it.volts, it.markers) for it in playback.segments]
    with pytest.raises(FitError, match=r"order .*ABCABC.*where AABBCC"):
        judge(drive, Playback(1.2e9, once), passes=4)


@slow
def test_ringing_hum_and_a_spike_are_no_fault(tmp_path):
    drive, playback = started()
    t, volts = recorded(playback, edge=None, rate=2e10, noise=4e-3)
    volts = signal.sosfilt(signal.butter(4, 4e8, fs=2e10, output="sos"), volts)  # 11 % overshoot
    volts += 1e-3 * np.sin(2e7 * t) + 0.1 * (np.arange(t.size) == 4000)
    result = check.trace(drive, saved(tmp_path / "ringing.csv", t[::4], volts[::4]))
    assert result.ok, result
    assert result.rise_time == pytest.approx(0.387 / 4e8, rel=0.2)


@slow
def test_a_gap_in_just_one_pass_is_no_good_awg(judge):
    drive, playback = started()
    thrice = Playback(1.2e9, list(playback.segments) * 3)
    assert not judge(drive, thrice, pass_gap=2, passes=1.3).ok


@slow
def test_two_channels_with_one_output_need_a_choice(judge):
    drive, playback = started()
    with pytest.raises(InputError, match="'CH1' and 'CH2' each hold"):
        judge(drive, playback, playback)
    assert judge(drive, playback, playback, given={"channel": 2}).outputs[0].channel == "CH2"


def test_the_report_is_evidence_and_the_plot_shows_the_trace(judge):
    result = judge(*started(), gain=2)
    report = json.loads(json.dumps(result.report(), allow_nan=False))
    assert (report["ok"], report["simulated"]) == (False, True)
    assert (report["model"], report["firmware"]) == ("MockAWG (generic)", ddlab.__version__)
    assert {"ddlab", "qcodes", "python"} <= report["versions"].keys()
    assert [it["name"] for it in report["outputs"][0]["findings"] if not it["ok"]] == ["gain"]
    peaks = {it.get_label(): it.get_ydata().max() for it in result.plot(Figure()).axes[0].lines}
    assert (peaks["fit"], peaks["intended"]) == pytest.approx((0.1, 0.05), rel=0.01)
