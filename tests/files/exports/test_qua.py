"""Against qm-qua, which offline can validate a configuration and write down a program."""

import re
from importlib import import_module

import numpy as np
import pytest

import ddlab
from ddlab.export import to_qua
from support.controllers import miss_of_return, opx_output, returning, target_for
from support.vendors import offline

X90 = ddlab.design(np.pi / 2, duration=101e-9)
LINEAR = ddlab.couplings.Linear(rabi_per_volt=100e6)
OUTPUTS = {"analog_outputs": {1: {"offset": 0.0}, 2: {"offset": 0.0}}}
MICROWAVE = {"band": 2, "full_scale_power_dbm": 4, "upconverter_frequency": 6e9}
AMPLIFIED = {"analog_outputs": {port: {"output_mode": "amplified"} for port in (1, 2)}}
# The spec's settings, the controller, and the element's input.
SET_UPS = {
    "OPX+": ({}, OUTPUTS, {"mixInputs": {"I": ("con1", 1), "Q": ("con1", 2)}}),
    "OPX1000 LF-FEM": (
        {"coupling": LINEAR},
        {"type": "opx1000", "fems": {1: {"type": "LF", **OUTPUTS}}},
        {"singleInput": {"port": ("con1", 1, 1)}},
    ),
    "OPX1000 LF-FEM amplified": (
        {},
        {"type": "opx1000", "fems": {1: {"type": "LF", **AMPLIFIED}}},
        {"mixInputs": {"I": ("con1", 1, 1), "Q": ("con1", 1, 2)}},
    ),
    "OPX1000 MW-FEM": (
        {"full_scale_dbm": 4},
        {"type": "opx1000", "fems": {1: {"type": "MW", "analog_outputs": {1: MICROWAVE}}}},
        {"MWInput": {"port": ("con1", 1, 1), "upconverter": 1}},
    ),
}


@pytest.fixture
def qm():
    with offline("qm") as package:
        package.QuantumMachinesManager.set_capabilities_offline()
        yield package


def validated(model, parts):
    """The message that qm-qua would send to the server, from the check that `open_qm` runs."""
    _, controller, inputs = SET_UPS[model]
    element = {**inputs, "intermediate_frequency": 50e6, "operations": parts.operations}
    config = {"controllers": {"con1": controller}, "elements": {"qubit": element}, **parts}
    message = import_module("qm.program._qua_config_schema").load_config(config)
    return message.v2.logical_config if message.v2.logical_config.pulses else message.v1beta


@pytest.mark.parametrize("model", SET_UPS)
def test_the_configuration_is_valid_and_reaches_the_server_uncompressed(qm, model):
    settings = SET_UPS[model][0]
    item = {"-x90": X90} if "coupling" in settings else ddlab.cliffords(duration=101e-9)
    parts = to_qua(item, target_for(model, **settings))
    message = validated(model, parts)
    assert {name: pulse.length for name, pulse in message.pulses.items()} == dict.fromkeys(
        parts.operations, 104
    )
    for name, waveform in parts["waveforms"].items():
        sent = message.waveforms[name].arbitrary
        assert list(sent.samples) == waveform["samples"]
        del sent.samples[:]
        assert "0.0001" not in str(sent)  # the error that compression may make by default


def test_the_validation_can_fail(qm):
    parts = to_qua(X90, target_for("OPX+"))
    parts["waveforms"]["gate_I"]["max_allowed_error"] = 1e-4
    with pytest.raises(Exception, match="Overridable waveforms cannot"):
        validated("OPX+", parts)


def test_a_program_of_cliffords_and_their_inverse_returns_the_qubit(qm):
    parts = to_qua(ddlab.cliffords(duration=101e-9), target_for("OPX+"), name="c")
    numbers = returning(np.random.default_rng(2).permutation(24))
    with import_module("qm.qua").program() as program:
        for number in numbers:
            parts.play(f"c_{number}", "qubit")
    statements = re.findall(
        r"""(play|frame_rotation_2pi)\(["']?([^,"']+)["']?, ["']qubit["']\)""",
        qm.generate_qua_script(program),
    )
    steps = [value if kind == "play" else float(value) for kind, value in statements]
    assert miss_of_return(opx_output(steps, parts), 1e9, numbers) < 1e-7
    mirrored = [step if isinstance(step, str) else -step for step in steps]
    assert miss_of_return(opx_output(mirrored, parts), 1e9, numbers) > 0.4
