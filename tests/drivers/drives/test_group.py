import math

import numpy as np
import pytest
from qcodes.dataset import LinSweep, dond

import ddlab
from ddlab import Sequence, lines
from ddlab.cli.main import main
from ddlab.errors import DdlabWarning, InputError, InstrumentError, LimitError
from ddlab.sequences import (
    Discharge,
    FrameChange,
    Level,
    On,
    Readout,
    Together,
    Wait,
    WaitForTrigger,
    ramsey,
)
from ddlab.sequences.sequence import driven_unitary
from ddlab_drivers import DriveGroup, MockAWG, QubitDrive, load_station, played, save_station
from support.electrodes import through
from support.oversampled import filtered, infidelity, pole_ramp

pytestmark = pytest.mark.usefixtures("close_instruments")
RATE = 400e6


@pytest.fixture
def dots():
    return load_station("double_dot")


def shot_on(station):
    gates = On("q1", ramsey(station.q1.gate, wait=1e-7)), On("q2", station.q2.gate)
    return [
        WaitForTrigger(),
        Level({"vP1": -0.02}, 20e-6),
        Together(*gates, Level({"B": 0.1}, 3e-7)),
        Level({"vP1": 0.01, "P2": 0.005}, during=Readout(5e-6)),
        Discharge(),
    ]


def test_each_electrode_gets_its_volts_through_its_own_range_and_line(dots):
    dots.dots.deploy(Sequence(shot_on(dots), repeat=3))
    dots.dots.play()
    dots.dots.wait_until_done(timeout=1)
    tee = [lines.HighPass(time_constant=1e-3), lines.Delay(time=15e-9)]
    p1, p2, barrier = (
        through([lines.Attenuation(db=db), *tee], channel.output(), RATE).reshape(3, -1)[-1]
        for db, channel in ((20, dots.awg.ch3), (20, dots.awg.ch4), (13, dots.awg.ch5))
    )
    assert p1[6:8006] == pytest.approx(-0.02, rel=1e-3)
    assert p2[6:8006] == pytest.approx(0.006, abs=1.3e-5)
    assert barrier[8006:8126] == pytest.approx(0.1, rel=1e-3)
    assert p2[8400:10_000] == pytest.approx(0.002, abs=1.3e-5)
    assert np.flatnonzero(dots.awg.ch1.output())[0] + 4 == 8006  # its line is 5 ns shorter
    dots.dots.stop()
    assert not any(dots.awg.submodules[f"ch{n}"].enabled() for n in range(1, 6))


@pytest.mark.parametrize("frequency", [-62e6, 83.417e6])
def test_a_prediction_counts_the_other_drive_s_tone(dots, frequency):
    dots.q2.frequency(frequency)
    dots.q1.noise = dots.q2.noise = None
    own = Sequence([dots.q1.gate, FrameChange(0.5), Wait(35e-9), dots.q1.gate])
    dots.dots.deploy(
        [Wait(1.0025e-6), Together(On("q1", own), On("q2", dots.q2.gate)), Readout(1e-6)]
    )
    i, q = (
        filtered(ch.output(), RATE, pole_ramp(1.5e-9), 64) for ch in (dots.awg.ch1, dots.awg.ch2)
    )
    start, step = (401 + 2) * 64, 1 / RATE / 64
    times = (np.arange(i.size) - 2 * 64 + 0.5) * step
    drive = (50e6 * (i + 1j * q) * np.exp(2j * np.pi * 70e6 * times))[start:][
        : own.codes.shape[1] * 64
    ]
    expected = infidelity(drive, step, driven_unitary(own), 0.0)
    assert dots.dots.predict()["q1"].infidelity == pytest.approx(expected, rel=0.01)
    assert expected > 100 * dots.dots.predict(On("q1", own))["q1"].infidelity
    assert dots.dots.predict(On("q1", own))["q2"].infidelity > 1e-6  # idle, but it hears q1


def test_drives_on_their_own_channels_keep_their_own_limits_and_predictions():
    awg = MockAWG(
        "awg",
        model="AWG5014C",
        sample_rate=1e9,
        full_scale={1: 0.5, 2: 1, 3: 2},
        voltage_limit={3: 0.02},
    )
    shared = {
        "awg": awg,
        "coupling": {"type": "Linear", "rabi_per_volt": 4e8},
        "level_channels": {"P": 3},
    }
    noise = ddlab.noise.Quasistatic(sigma=2e6)
    a, b = (QubitDrive(name, channels=n, noise=noise, **shared) for n, name in ((1, "a"), (2, "b")))
    group = DriveGroup("both", drives=[a, b])
    assert a.gate.report.peak_volts > 0.02
    group.deploy(Level({"P": 0.015}, during=Together(On("a", a.gate), On("b", b.gate.pulse))))
    for channel, drive in ((awg.ch1, a), (awg.ch2, b)):
        assert channel.output()[:50] == pytest.approx(drive.gate.volts[0])
        alone = ddlab.predict(drive.gate, noise).infidelity
        assert group.predict()[drive.name].infidelity == pytest.approx(alone)
    assert awg.ch3.output()[0] == pytest.approx(0.015, abs=2e-4)
    with pytest.raises(LimitError, match=r"'P'.*awg\.ch3 reaches 0\.02 V"):
        group.deploy(Level({"P": 0.03}, 1e-6))


def test_a_drive_and_its_group_never_play_each_other_s_program(dots):
    dots.dots.deploy(shot_on(dots))
    with pytest.raises(InstrumentError, match="no program"):
        dots.q1.play()
    dots.q1.deploy()
    assert dots.dots.snapshot()["deployed"] is None
    with pytest.raises(InstrumentError, match="no program"):
        dots.dots.play()


def test_a_group_notices_a_new_coupling_and_new_virtual_gates(dots):
    dots.dots.deploy(shot_on(dots))
    dots.dots.virtual_gates = dots.dots.virtual_gates | {"vP1": {"P1": 1, "P2": "-0.2"}}
    with pytest.warns(DdlabWarning, match="virtual gates of dots have changed"):
        dots.dots.play()
    dots.q2.coupling = {"type": "IQ", "rabi_per_volt": 90e6, "intermediate_frequency": 83.417e6}
    with pytest.raises(LimitError, match="coupling of q2 has changed"):
        dots.dots.play()
    with pytest.raises(InputError, match="uses 'P9'"):
        dots.dots.virtual_gates = {"v": {"P9": 1}}


def test_a_group_s_record_is_found_played_again_and_compiled_again(dots, tmp_path, experiment):
    group = dots.dots
    group.library = tmp_path / "pulses"
    first = group.deploy(Sequence(shot_on(dots), repeat=math.inf))
    run, *_ = dond(
        LinSweep(dots.qubit1.detuning, 0, 1, 2), group.record_id, do_plot=False, show_progress=False
    )
    (record,) = played(run)
    assert record.program == first
    assert '"vP1": {"P1": 1.0, "P2": -0.3}' in record.notes

    group.virtual_gates = {"vP1": {"P1": 1.0}}
    assert group.deploy(record) == first
    dots.q2.frequency(70e6)
    with pytest.raises(InputError, match="recompile=True"):
        group.deploy(record)
    assert group.deploy(record, recompile=True) == group.pack(
        Sequence(shot_on(dots), repeat=math.inf)
    )
    assert group.record_id() != record.id

    saved = save_station(dots, tmp_path / "saved.yaml")
    dots.close_all_registered_instruments()
    again = load_station(saved)
    assert (again.dots.virtual_gates, again.q2.frequency()) == ({"vP1": {"P1": 1.0}}, 70e6)


def test_the_frequency_compiles_what_is_deployed_again_or_changes_nothing():
    drive = load_station("spin_qubit").q1
    program = drive.deploy(ramsey(drive.gate, wait=1e-7))
    with pytest.raises(LimitError, match="half the sample rate"):
        drive.frequency(3e8)
    assert (drive.frequency(), drive.pack(ramsey(drive.gate, wait=1e-7))) == (50e6, program)
    drive.frequency(61.3e6)
    expected = ramsey(drive.gate, wait=1e-7).volts[0]
    assert drive.gate.target.coupling.intermediate_frequency == 61.3e6
    assert drive.awg.ch1.output()[: expected.size] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("init", "message"),
    [
        ({"drives": []}, "each drive once"),
        ({"drives": ["q1", "qubit1"]}, "SimulatedQubit"),
        ({"drives": ["q1", "elsewhere"]}, "one AWG"),
        ({"level_channels": {"P": {"chanel": 3}}}, "channel"),
        (
            {"level_channels": {"P": {"channel": 3, "voltage_limit": 0.1}}},
            r"voltage_limit: \{3: 0.1\}",
        ),
        ({"level_channels": {"P": 1}}, "'P' of group is on channel 1"),
        ({"level_channels": {"q1": 3}}, "different names"),
        ({"virtual_gates": {"v": 1.0}}, "like"),
        ({"level_channels": {"P": 3}, "virtual_gates": {"v": {"P": math.nan}}}, "v.P"),
    ],
)
def test_a_bad_group_says_what_to_change(dots, init, message):
    other = QubitDrive(
        "elsewhere",
        awg=MockAWG("other"),
        channels=1,
        coupling={"type": "Linear", "rabi_per_volt": 1e8},
    )
    with pytest.raises(ddlab.DdlabError, match=message):
        DriveGroup("group", **{"drives": ["q1", "q2"]} | init).deploy(Wait(1e-6))
    other.close()


def test_a_drive_s_frequency_moves_its_group_s_program_too(dots, tmp_path):
    dots.dots.library = tmp_path
    first = dots.dots.deploy(shot_on(dots))
    earlier = dots.dots.record_id()
    dots.dots.play()
    dots.q2.frequency(80.1e6)
    expected = dots.dots.pack(shot_on(dots))
    assert expected != first
    assert dots.awg.ch1.playback().playing
    volts = expected.render().codes[0] * expected.awg.volts_per_code
    assert dots.awg.ch1.output() == pytest.approx(volts)
    assert dots.dots.record_id.cache.get() not in ("", earlier)


def test_a_record_is_never_replayed_at_other_volts_on_an_electrode(dots, tmp_path):
    dots.dots.library = tmp_path
    dots.dots.deploy(shot_on(dots))
    record = dots.dots.library[dots.dots.record_id()]
    dots.dots.virtual_gates = {"vP1": {"P1": 1.0, "P2": -0.5}}
    dots.awg.ch5.full_scale(1.4)
    with pytest.raises(InputError, match=r"virtual gate 'vP1'.*recompile=True"):
        dots.dots.deploy(record)

    bare = DriveGroup("bare", drives="q1", level_channels={"P": 3}, library=tmp_path)
    bare.deploy([Level({"P": 0.05}, 1e-6), dots.q1.gate])
    line = {"type": "Attenuation", "db": 20}
    lined = DriveGroup("lined", drives="q1", level_channels={"P": {"channel": 3, "line": line}})
    with pytest.raises(InputError, match="line of 'P' has changed"):
        lined.deploy(bare.library[bare.record_id()])


def test_the_command_line_replays_a_group_s_record(dots, tmp_path, capsys):
    dots.dots.library = tmp_path
    dots.dots.deploy(shot_on(dots), name="shot")
    key = dots.dots.record_id()
    dots.close_all_registered_instruments()
    words = ["deploy", "--station", "double_dot", "--drive", "dots"]
    assert main([*words, "--library", str(tmp_path), "--record", "shot"]) == 0
    assert key in capsys.readouterr().out
    assert main([*words, "--angle", "pi", "--duration", "400ns"]) == 2


def test_slips_with_gates_and_units_are_named(dots):
    with pytest.raises(InputError, match=r"On\('q2', ...\) another drive's"):
        dots.dots.deploy(On("q2", dots.q1.gate))
    with pytest.warns(DdlabWarning, match="write 600 mV"):
        awg = MockAWG("other", voltage_limit={1: 600}, slew_limit="210 mV/ns")
    assert awg.ch1.slew_limit() == pytest.approx(2.1e8)
    with pytest.warns(DdlabWarning, match="limits nothing"):
        Discharge(max_volts=43)
