"""No call plays codes that mean something else than when they were made."""

from contextlib import ExitStack, closing

import numpy as np
import pytest

import ddlab
import ddlab_drivers
from ddlab.errors import DdlabWarning, InstrumentError, LimitError
from ddlab.sequences import Wait, WaitForTrigger
from ddlab_drivers import MockAWG, QubitDrive, write_awg, write_seqx
from support.lab import EXCHANGE, LINEAR, MIXER, bench
from support.programs import random_program
from support.rigs.hdawg import HdawgRig
from support.rigs.mock import MockRig
from support.rigs.visa import VisaRig

pytestmark = pytest.mark.usefixtures("close_instruments")

PLAIN = {"order": 0, "correct": False}


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield lambda rig: stack.enter_context(closing(rig))


def peak(rig, channel):
    return np.abs(rig.armed(channel).flatten()[0]).max(initial=0)


def two_live_channels(rig):
    for channel in (2, 1):
        rig.awg.upload(random_program(rig.awg.spec(channel)), channel)
        rig.awg.play(channel)


@pytest.mark.parametrize(
    ("kind", "change"),
    [(VisaRig, "amplitude"), (VisaRig, "clock"), (VisaRig, "script"), (MockRig, "amplitude")],
)
def test_play_checks_every_output_that_it_would_start(opened, kind, change):
    rig = opened(kind("AWG5208", full_scale=0.12, sample_rate=2e9, voltage_limit=0.12))
    two_live_channels(rig)
    if change == "amplitude":
        rig.change_amplitude(2)
    elif change == "clock":
        rig.awg.sample_rate(1e9)
    else:
        rig.reopen(voltage_limit=0.05)
    rig.awg.upload(random_program(rig.awg.spec(1), seed=1), 1)
    with pytest.raises(InstrumentError, match=r"also start awg\.ch2.*awg\.stop\(\[2\]\)"):
        rig.awg.play(1)
    assert not rig.playback(2).playing
    rig.awg.stop([2])
    rig.awg.play(1)
    assert rig.playback(1).playing
    assert not rig.playback(2).playing


def test_play_checks_the_line_of_another_drive_that_it_would_start():
    awg = MockAWG("awg", model="AWG5208")
    q1, q2 = (
        QubitDrive(f"q{n}", awg=awg, channels=n, coupling=LINEAR, pulse=PLAIN) for n in (1, 2)
    )
    q2.deploy()
    q2.play()
    q1.deploy()
    q2.line = ddlab.lines.Attenuation(db=-6)
    with pytest.raises(LimitError, match=r"q2 has changed.* 2 times"):
        q1.play()
    assert not awg.ch2.playback().playing
    q2.stop()
    q1.play()


RANGED = {
    "AWG5208": lambda **init: VisaRig("AWG5208", **init),
    "AWG5014C": lambda **init: VisaRig("AWG5014C", **init),
    "33522B": lambda **init: VisaRig("33522B", **init),
    "hdawg": HdawgRig,
}


@pytest.mark.parametrize("earlier_script", [False, True])
@pytest.mark.parametrize("name", RANGED)
def test_a_range_is_never_raised_under_an_armed_program(opened, name, earlier_script):
    rig, peaks = opened(RANGED[name](full_scale=0.1, voltage_limit=0.15)), []
    rig.awg.upload(random_program(rig.awg.spec(1)), 1)
    rig.awg.play(1)
    if earlier_script:
        rig.reopen()
    rig.awg.ch1.full_scale(0.3)
    rig.intercept(before=lambda: None, after=lambda: peaks.append(peak(rig, 1)))
    rig.awg.upload(random_program(rig.awg.spec(1)), 1)
    rig.awg.play(1)
    rig.settle()
    assert max(peaks) == pytest.approx(0.15, abs=1e-3)


def test_a_setting_is_never_written_while_the_old_program_runs(monkeypatch):
    """With a driver whose `_discard` cannot stop a running output, as its hook allows."""
    awg, running = MockAWG("awg"), []
    awg.upload(random_program(awg.spec(1)), 1)
    awg.play(1)

    def write(value):
        running.append(awg.ch1.running())

    setting = ddlab_drivers.Setting("the range", 1, lambda: len(running), write)
    monkeypatch.setattr(awg, "_settings", lambda spec, channels: [setting])
    awg.upload(random_program(awg.spec(1), seed=1), 1)
    assert running == [False]


@pytest.mark.parametrize("earlier_script", [False, True])
def test_a_faster_clock_disarms_a_program_that_has_a_slew_limit(opened, earlier_script):
    rig = opened(VisaRig("AWG5208", sample_rate=1e9, slew_limit={2: 0.41e9}))
    two_live_channels(rig)
    if earlier_script:
        rig.reopen()
    rig.awg.sample_rate(2e9)
    rig.awg.upload(random_program(rig.awg.spec(1)), 1)
    assert rig.playback(2).samples == 0


@pytest.mark.parametrize("with_gate", [False, True])
def test_a_record_of_ideal_pulses_is_packed_again(tmp_path, with_gate):
    lab = bench(line=ddlab.lines.Attenuation(db=18), drive={"library": tmp_path})
    drive, pulse = lab.q1, ddlab.textbook.square(np.pi, duration=12.5e-9)
    items = [pulse, ddlab.compile(pulse, drive.target())] if with_gate else [pulse]
    sequence = ddlab.Sequence([*items, Wait(1e-8)], repeat=2)
    record = drive.library.add(sequence, name="ideal", program=drive.deploy(sequence))
    drive.deploy(record)
    assert (drive.record_id(), drive.infidelity() < 1e-6) == (record.id, True)
    drive.line = None
    if with_gate:
        with pytest.raises(ValueError, match="compiled for another target"):
            drive.deploy(record)
    else:
        drive.deploy(record)
        assert lab.awg.ch1.output().max() == pytest.approx(0.5 / 12.5e-9 / 4e8, rel=1e-2)
        assert drive.record_id() != record.id


@pytest.mark.parametrize("change", [{"line": None}, {"coupling": LINEAR | {"rabi_per_volt": 5e8}}])
def test_a_record_of_gates_is_refused_on_another_target(tmp_path, change):
    lab = bench(drive={"library": tmp_path})
    gate = ddlab.compile(ddlab.textbook.square(1.0, duration=20e-9), lab.q1.target())
    record = lab.q1.library.add(ddlab.Sequence(gate, repeat=3), name="train")
    assert record.program is not None
    setattr(lab.q1, *change.popitem())
    with pytest.raises(ValueError, match="compiled for another target"):
        lab.q1.deploy(record)


def test_a_record_is_packed_again_for_a_smaller_sequencer(tmp_path):
    lab = bench(drive={"library": tmp_path})
    gate = ddlab.compile(ddlab.textbook.square(1.0, duration=20e-9), lab.q1.target())
    record = lab.q1.library.add(ddlab.Sequence(gate, repeat=50), name="train")
    assert max(step.repeats for step in record.program.steps) > 4
    lab.q1.deploy(record)
    small = MockAWG("small", voltage_limit=0.95, limits={"max_repeats": 4})
    drive = QubitDrive("q2", awg=small, channels=1, coupling=LINEAR, line=lab.q1.line)
    assert max(step.repeats for step in drive.deploy(record).steps) <= 4
    assert np.array_equal(small.ch1.output(), lab.awg.ch1.output())


@pytest.mark.parametrize("coupling", [LINEAR, MIXER])
def test_play_names_the_factor_by_which_old_codes_are_off(coupling):
    lab = bench(coupling, line=ddlab.lines.Attenuation(db=6), drive={"pulse": PLAIN})
    drive = lab.q1
    drive.deploy()
    drive.coupling = coupling | {"rabi_per_volt": 5e8}
    with pytest.raises(LimitError, match=r"1\.25 times the designed peak. Call q1.deploy\(\)"):
        drive.play()
    assert not lab.awg.ch1.enabled()
    drive.line = ddlab.lines.Attenuation(db=26)
    with pytest.warns(DdlabWarning, match=r"0\.125 times the designed peak"):
        drive.play()
    drive.deploy()
    drive.play()


def test_the_factor_follows_an_exponential_coupling():
    lab = bench(EXCHANGE, line=None, drive={"pulse": PLAIN})
    lab.q1.deploy()
    lab.q1.line = ddlab.lines.Attenuation(db=-1)
    factor = np.exp((10**0.05 - 1) * lab.awg.ch1.output().max() / EXCHANGE["v0"])
    with pytest.raises(LimitError, match=f"{factor:.3g} times"):
        lab.q1.play()


def test_a_drive_does_not_play_the_pulse_of_another():
    lab = bench(drive={"pulse": PLAIN})
    other = QubitDrive("q2", awg="awg", channels=1, coupling=LINEAR, pulse=PLAIN)
    lab.q1.deploy()
    other.deploy(angle=3.0)
    with pytest.raises(InstrumentError, match=r"did not deploy. Call q1\.deploy"):
        lab.q1.play()
    assert not lab.awg.ch1.enabled()


@pytest.mark.filterwarnings("ignore:q1 idles")
@pytest.mark.parametrize("model", ["AWG5208", "AWG5014C", "33622A"])
def test_the_edges_of_a_shot_keep_the_slew_limit_where_outputs_rest_at_zero(model, tmp_path):
    awg = MockAWG("awg", model=model, sample_rate=1e9, full_scale=0.5, slew_limit=1e7)
    drive = QubitDrive("q1", awg=awg, channels=[1, 2], coupling=MIXER | {"offset_q": 0.1})
    shots = ddlab.Sequence([WaitForTrigger(), Wait(1e-7)], repeat=2)
    with pytest.raises(LimitError, match=r"jump by 0\.1 V.*slew_limit=1e\+07.*DC source"):
        drive.deploy(shots)
    if model.startswith("AWG"):
        write = write_awg if model == "AWG5014C" else write_seqx
        program = ddlab.sequences.pack(shots, drive.target())
        with pytest.raises(LimitError, match="jump by"):
            write(tmp_path / "file", program, **({} if write is write_awg else {"model": model}))
    drive.coupling = MIXER | {"offset_q": 0.009}
    drive.deploy(shots)
