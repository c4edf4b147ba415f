"""Against LabOne Q's compiler and output simulator, in emulation."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

import ddlab
from ddlab.export import compile_to_blocks, to_laboneq
from ddlab.sequences import FrameChange
from support.controllers import (
    about_z,
    infidelity,
    miss_of_return,
    power_of_detuning,
    returning,
    target_for,
)
from support.oversampled import rotation
from support.vendors import offline

RATE, CARRIER, RANGE = 2e9, 137e6, 0
FULL_SCALE = np.sqrt(2 * 50 * 1e-3)  # 0 dBm
X90 = ddlab.design(np.pi / 2, duration=101e-9)
Y90 = replace(X90, axis=np.pi / 2)
SHFSG = target_for("SHFSG", full_scale_dbm=RANGE)
modulations = pytest.mark.parametrize("modulation", ["SOFTWARE", "HARDWARE"])


@pytest.fixture
def lq():
    with offline("laboneq"):
        yield import_module("laboneq.simple")


def simulated(lq, play, *, model="SHFSG", modulation="HARDWARE"):
    """The simulator's wave for what `play(experiment)` plays on "drive", without idle ends."""
    options = {"SHFSG": "SHFSG8", "SHFQC": "SHFQC/QC6CH"}[model]
    setup = lq.DeviceSetup("setup")
    setup.add_dataserver(host="localhost", port=8004)  # emulated: never contacted
    setup.add_instruments(getattr(lq, model)(uid="sg", address="dev12000", device_options=options))
    connection = lq.create_connection(to_signal="q0/drive", ports="SGCHANNELS/0/OUTPUT")
    setup.add_connections("sg", connection)
    signal = setup.logical_signal_groups["q0"].logical_signals["drive"]
    signal.calibration = lq.SignalCalibration(
        oscillator=lq.Oscillator(frequency=CARRIER, modulation_type=lq.ModulationType[modulation]),
        local_oscillator=lq.Oscillator(frequency=5e9),
        range=RANGE,
    )
    experiment = lq.Experiment(signals=[lq.ExperimentSignal("drive", map_to=signal)])
    with experiment.acquire_loop_rt(count=1), experiment.section():
        play(experiment)
    session = lq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    simulator = lq.OutputSimulator(session.compile(experiment))
    output = simulator.get_snippet(signal.physical_channel, start=0, output_length=5e-6)
    assert np.diff(output.time) == pytest.approx(1 / RATE, abs=1e-15)
    return np.trim_zeros(output.wave)


def received(lq, play, *, modulation="HARDWARE", **set_up):
    """The envelope z of the signal Re[z exp(2πi f t)] at a qubit above the local oscillator.

    LabOne Q's manual puts a positive frequency in the upper sideband, where its wave w turns as
    exp(-iωt). So the output is Re[w* exp(iω_LO t)]. The simulator leaves out a hardware carrier.
    """
    volts = FULL_SCALE * simulated(lq, play, modulation=modulation, **set_up).conj()
    carrier = CARRIER if modulation == "SOFTWARE" else 0
    return volts * np.exp(-2j * np.pi * carrier * np.arange(volts.size) / RATE)


def in_turn(*pulses):
    return lambda experiment: [experiment.play("drive", pulse) for pulse in pulses]


@pytest.mark.parametrize("model", ["SHFSG", "SHFQC"])
@modulations
def test_our_samples_come_back_with_no_gap(lq, model, modulation, caplog):
    target = target_for(model, full_scale_dbm=RANGE)
    bb1 = ddlab.textbook.bb1(np.pi / 2, max_rabi=20e6)
    designs = {"+x90": X90, "-x90": X90.mirrored(), "y90": Y90, "bb1": bb1}
    pulses, order = to_laboneq(designs, target), ["+x90", "+x90", "bb1", "-x90", "y90"]
    volts = received(lq, in_turn(*map(pulses.get, order)), model=model, modulation=modulation)
    i, q = np.hstack([compile_to_blocks(designs[name], target).volts for name in order])
    assert volts.size == i.size
    assert np.abs(volts - (i + 1j * q)).max() < 0.1 * target.awg.volts_per_code
    assert not [record for record in caplog.records if record.levelname != "INFO"]


@modulations
@pytest.mark.parametrize("rise_time", [None, 1e-9])
def test_the_output_has_the_gate_and_its_order(lq, modulation, rise_time):
    line = ddlab.lines.SinglePole(rise_time=rise_time) if rise_time else ddlab.lines.Ideal()
    target = replace(SHFSG, line=line)
    pulses = [to_laboneq(X90, target, name="x90"), to_laboneq(Y90, target, name="y90")]
    volts = received(lq, in_turn(*pulses), modulation=modulation)
    intended = rotation(np.pi / 2, np.pi / 2) @ rotation(np.pi / 2)
    assert infidelity(volts, RATE, intended, rise_time=rise_time) < 1e-10
    assert infidelity(volts, RATE, intended, rise_time=rise_time, detuning=3e5) < 1e-9
    power = power_of_detuning(volts, RATE, intended, rise_time=rise_time)
    assert power == pytest.approx(6, abs=0.3)


def test_an_envelope_that_turns_forwards_lies_above_the_carrier(lq):
    """This ties the sign of Q to that of the oscillator's frequency, with no formula between."""
    turning = 5e6 * np.exp(2j * np.pi * 25e6 * np.arange(160) / RATE)
    gate = ddlab.compile(ddlab.Pulse.from_samples(turning, sample_rate=RATE), SHFSG, correct=False)
    flat = lq.pulse_library.const(length=80e-9, amplitude=0.1)
    shifted, carrier = (
        np.angle(wave[1:] / wave[:-1]).mean()
        for pulse in (to_laboneq(gate), flat)
        for wave in [simulated(lq, in_turn(pulse), modulation="SOFTWARE")]
    )
    assert shifted / carrier == pytest.approx((CARRIER + 25e6) / CARRIER, rel=1e-4)


@modulations
def test_a_frame_change_is_a_rotation_about_z(lq, modulation):
    gates = to_laboneq([X90, FrameChange(0.7), Y90, FrameChange(-0.7)], SHFSG, name="g")
    volts = received(lq, lambda e: gates.play("g", e, "drive"), modulation=modulation)
    intended = about_z(-0.7) @ rotation(np.pi / 2, np.pi / 2) @ about_z(0.7) @ rotation(np.pi / 2)
    assert infidelity(volts, RATE, intended) < 1e-10


@modulations
def test_all_cliffords_and_their_inverse_return_the_qubit(lq, modulation):
    gates = to_laboneq(ddlab.cliffords(duration=101e-9), SHFSG, name="c")
    numbers = returning(np.random.default_rng(2).permutation(24))
    volts = received(
        lq, lambda e: [gates.play(f"c_{k}", e, "drive") for k in numbers], modulation=modulation
    )
    assert volts.size == 208 * sum(k >= 4 for k in numbers)
    assert miss_of_return(volts, RATE, numbers) < 1e-8


def test_one_channel_gives_a_real_pulse(lq):
    target = replace(SHFSG, coupling=ddlab.couplings.Linear(rabi_per_volt=100e6))
    pulse = to_laboneq(X90, target, name="x90")
    assert (pulse.uid, pulse.samples.dtype) == ("x90", float)
    assert infidelity(received(lq, in_turn(pulse)), RATE, rotation(np.pi / 2)) < 1e-9


def test_two_gates_with_no_name_stay_two_gates(lq):
    volts = received(lq, in_turn(to_laboneq(X90, SHFSG), to_laboneq(Y90, SHFSG)))
    assert infidelity(volts, RATE, rotation(np.pi / 2, np.pi / 2) @ rotation(np.pi / 2)) < 1e-10


def test_two_sets_with_the_same_names_stay_two_sets(lq):
    first, second = (to_laboneq({"g": pulse}, SHFSG) for pulse in (X90, Y90))
    volts = received(lq, in_turn(first["g"], second["g"]))
    assert infidelity(volts, RATE, rotation(np.pi / 2, np.pi / 2) @ rotation(np.pi / 2)) < 1e-10


def test_the_spec_has_the_limits_of_the_vendors_own_packages(lq):
    traits = import_module("laboneq.compiler.common.device_type").DeviceType.SHFSG
    memory = import_module("zhinst.utils.shfsg").SHFSG_MAX_SIGNAL_GENERATOR_WAVEFORM_LENGTH
    spec = SHFSG.awg
    assert (spec.sample_rate, spec.max_samples) == (traits.sampling_rate, memory)
    assert (spec.granularity, spec.min_samples) == (traits.sample_multiple, traits.min_play_wave)
