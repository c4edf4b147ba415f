"""What both controllers' exports share, and QUA's samples; no vendor's package is needed."""

import copy
import json
import pickle
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddlab
from ddlab import couplings, lines
from ddlab.errors import DdlabWarning, InputError, InputTypeError, LimitError, MissingExtraError
from ddlab.export import compile_to_blocks, to_laboneq, to_qua
from ddlab.sequences import FrameChange
from support.controllers import (
    IQ,
    infidelity,
    miss_of_return,
    opx_output,
    power_of_detuning,
    returning,
    target_for,
)
from support.oversampled import rotation

X90 = ddlab.design(np.pi / 2, duration=101e-9)
Y90 = replace(X90, axis=np.pi / 2)
OPX = target_for("OPX+")
SHFSG = target_for("SHFSG", full_scale_dbm=5)
LINEAR = couplings.Linear(rabi_per_volt=100e6)
both = pytest.mark.parametrize(
    ("export", "target"), [(to_qua, OPX), (to_laboneq, SHFSG)], ids=["qua", "laboneq"]
)


@pytest.fixture(scope="module")
def cliffords():
    return to_qua(ddlab.cliffords(duration=101e-9), OPX, name="c")


@pytest.mark.parametrize(
    ("target", "volts_per_unit"),
    [
        (OPX, 1),
        (target_for("OPX1000 LF-FEM"), 1),
        (target_for("OPX1000 LF-FEM amplified"), 1),
        (target_for("OPX1000 MW-FEM", full_scale_dbm=16), np.sqrt(2 * 50 * 1e-3 * 10**1.6)),
        (replace(OPX, awg=ddlab.AwgSpec(sample_rate=1e9, bits=16, full_scale=0.5)), 1),
    ],
)
def test_each_port_of_an_opx_gets_the_gate_in_its_own_units(target, volts_per_unit):
    parts = to_qua(Y90, target, name="y90")
    volts = opx_output(["y90"], parts) * volts_per_unit
    assert parts["pulses"]["y90"]["length"] == volts.size == 104
    assert infidelity(volts, 1e9, rotation(np.pi / 2, np.pi / 2)) < 1e-9
    assert power_of_detuning(volts, 1e9, rotation(np.pi / 2, np.pi / 2)) > 5.5


def test_a_two_axis_pulse_keeps_its_resistance_to_a_gain_error():
    volts = opx_output(["gate"], to_qua(ddlab.textbook.bb1(np.pi / 2, max_rabi=20e6), OPX))
    assert infidelity(volts, 1e9, rotation(np.pi / 2), gain=1.02) < 1e-7  # plain: 1.6e-4


@given(st.lists(st.integers(0, 23), max_size=12))
def test_any_cliffords_and_their_inverse_return_the_qubit(cliffords, numbers):
    numbers = returning([4, *numbers])
    steps = [step for k in numbers for step in cliffords.steps[f"c_{k}"]]
    assert miss_of_return(opx_output(steps, cliffords), 1e9, numbers) < 1e-7


def test_a_set_stores_each_pulse_once_and_names_no_half_gates(cliffords):
    assert list(cliffords.operations) == ["c_4", "c_8", "c_12", "c_16", "c_20"]
    assert len(cliffords["waveforms"]) == 10
    assert (cliffords.steps["c_0"], cliffords.steps["c_5"]) == ((), ("c_4", -0.25))
    parts = to_qua({"H": ddlab.design_unitary("H", duration=100e-9), "a": X90, "b": X90}, OPX)
    assert parts.steps == {"H": ("H_step0", -0.5), "a": ("a",), "b": ("b",)}
    assert parts["pulses"]["a"] == parts["pulses"]["b"]
    assert len(parts["waveforms"]) == 4


def test_the_parts_are_plain_data_that_can_be_saved_and_copied(cliffords):
    assert list(cliffords) == ["pulses", "waveforms"]
    assert json.loads(json.dumps(cliffords)) == cliffords
    for twin in (copy.deepcopy(cliffords), pickle.loads(pickle.dumps(cliffords))):
        assert (twin, twin.steps) == (cliffords, cliffords.steps)


def test_one_channel_is_a_single_input_except_on_a_microwave_port():
    gate = compile_to_blocks(X90, target_for("OPX+", coupling=LINEAR))
    parts = to_qua(gate, name="x")
    assert parts["pulses"]["x"]["waveforms"] == {"single": "x_single"}
    assert parts["waveforms"]["x_single"]["samples"] == gate.volts[0].tolist()
    parts = to_qua(X90, target_for("OPX1000 MW-FEM", coupling=LINEAR, full_scale_dbm=10))
    assert infidelity(opx_output(["gate"], parts), 1e9, rotation(np.pi / 2)) < 1e-8


def test_a_gate_from_a_library_is_exported_like_its_pulse(tmp_path):
    target = target_for("OPX1000 MW-FEM", full_scale_dbm=4)
    library = ddlab.Library(tmp_path / "pulses")
    library.add(compile_to_blocks(X90, target), name="x90")
    assert to_qua(library["x90"].gate) == to_qua(X90, target)


def test_a_microwave_port_is_never_taken_for_one_in_volts():
    target = target_for("OPX1000 MW-FEM", full_scale_dbm=16)
    with pytest.raises(InputError, match="is 16 dBm, as on an MW-FEM"):
        to_qua(X90, replace(target, awg=replace(target.awg, name="q1")))


def test_a_spec_of_the_users_own_cannot_widen_the_range_of_an_opx():
    wide = replace(OPX, awg=ddlab.AwgSpec(sample_rate=1e9, bits=16, full_scale=2.5))
    strong = X90.scaled(duration=32e-9)
    with pytest.raises(LimitError, match=r"OPX\+ reaches 0.5 V. It works at duration"):
        to_qua(strong, wide)
    with pytest.raises(LimitError, match=r"limit of OPX\+"):
        to_qua(ddlab.compile(strong, wide))
    amplified = to_qua(strong, target_for("OPX1000 LF-FEM amplified"))
    assert 0.6 < max(map(abs, amplified["waveforms"]["gate_I"]["samples"])) < 0.7


@both
@pytest.mark.parametrize("voltage_limit", [None, 0.25])
def test_the_limit_holds_for_i_and_q_together(export, target, voltage_limit):
    target = replace(target, awg=replace(target.awg, voltage_limit=voltage_limit))
    limit = voltage_limit or target.awg.full_scale
    slanted = replace(X90, axis=np.pi / 4).scaled(max_rabi=1.3 * limit * IQ.rabi_per_volt)
    with pytest.raises(LimitError, match=r"\|I \+ iQ\| of this gate peaks") as refusal:
        export(slanted, target)
    advised = float(re.search(r"duration=(\S+)\.$", str(refusal.value))[1])
    volts = compile_to_blocks(slanted.scaled(duration=advised), target).volts
    assert 0.7 * limit < np.hypot(*volts).max() < limit


@both
@pytest.mark.parametrize("duration", [101e-9, 8e-9])
def test_a_gate_off_the_grid_is_refused_with_the_fix(export, target, duration):
    gate = ddlab.compile(ddlab.textbook.square(1.0, duration=duration), target)
    filled = compile_to_blocks(gate.pulse, gate.target).report.samples
    with pytest.raises(LimitError, match=f"Export gate.pulse with gate.target .* fill {filled}"):
        export(gate)


@both
@pytest.mark.parametrize(
    ("coupling", "message"),
    [
        (replace(IQ, intermediate_frequency=50e6), "hold a carrier already"),
        (replace(IQ, gain_ratio=1.01, offset_q=1e-3), "gain_ratio and offset_q"),
        (replace(IQ, phase_error=0.01), "own mixer calibration"),
        (couplings.Exchange(j0=1e7, v0=0.05, idle_voltage=-0.2), "port's offset"),
    ],
)
def test_samples_that_hold_what_the_controller_adds_are_refused(export, target, coupling, message):
    target = replace(target, coupling=coupling)
    pulse = ddlab.textbook.square(np.pi, duration=32e-9)
    for arguments in [(pulse, target), (ddlab.compile(pulse, target, correct=False),)]:
        with pytest.raises(InputError, match=message):
            export(*arguments)


@both
def test_a_gate_for_another_set_up_is_refused(export, target):
    gate = compile_to_blocks(X90, target)
    with pytest.raises(InputError, match="compiled for another target"):
        export(gate, replace(target, line=lines.Attenuation(db=3)))
    with pytest.raises(InputError, match="carrier phase of 1 rad"):
        export(replace(gate, carrier_phase=1.0))
    with pytest.raises(InputError, match=r"runs at 1\.2 GS/s"):
        export(X90, replace(target, awg=replace(target.awg, sample_rate=1.2e9)))
    with pytest.raises(InputError, match=r"QCM-RF, which .* does not program"):
        export(X90, target_for("QCM-RF", full_scale_dbm=0))
    with pytest.raises(InputError, match="Linear coupling has none"):
        export([X90, FrameChange(1.0)], replace(target, coupling=LINEAR))
    with pytest.raises(InputTypeError, match="Give a target"):
        export(X90)


@both
@pytest.mark.parametrize(
    ("item", "error", "message"),
    [
        ({}, InputError, "no gates"),
        ({1: X90}, InputTypeError, "name must be text"),
        ({'x"; playZero(32); //': X90}, InputError, "ASCII letters"),
        ({"x\n": X90}, InputError, "ASCII letters"),
        ({"h": [Y90, FrameChange(1.0)], "h_step0": X90}, InputError, "Rename it"),
        (ddlab.Sequence([X90]), InputTypeError, "got a Sequence"),
        ([X90, ddlab.sequences.Wait(1e-6)], InputTypeError, "controller's own language"),
        (np.ones(16), InputTypeError, "got a ndarray"),
    ],
)
def test_what_is_no_set_of_gates_is_refused(export, target, item, error, message):
    with pytest.raises(error, match=message):
        export(item, target)


def test_a_tail_that_only_a_sequence_compensates_gets_a_warning():
    target = replace(OPX, line=lines.HighPass(time_constant=1e-5), coupling=LINEAR)
    with pytest.warns(DdlabWarning, match="HighPass.* outlasts a gate") as caught:
        to_qua(X90, target)
    assert caught[0].filename == __file__


def test_a_missing_package_names_its_extra(monkeypatch, cliffords):
    monkeypatch.setitem(sys.modules, "qm.qua", None)
    monkeypatch.setitem(sys.modules, "laboneq.dsl.experiment.pulse_library", None)
    with pytest.raises(MissingExtraError, match=r"ddlab\[qua\]"):
        cliffords.play("c_5", "qubit")
    with pytest.raises(MissingExtraError, match=r"ddlab\[laboneq\]"):
        to_laboneq(X90, SHFSG)
    with pytest.raises(InputError, match="name must be"):
        cliffords.play("c_24", "qubit")
