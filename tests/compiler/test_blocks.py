from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddlab
from ddlab import lines
from ddlab.compiler.compilation import Compilation
from ddlab.errors import DdlabWarning, InputTypeError, LimitError
from ddlab.export import compile_to_blocks
from ddlab.geometry.recipe import Recipe
from support.controllers import IQ, infidelity, power_of_detuning, target_for
from support.oversampled import rotation

X90 = ddlab.design(np.pi / 2, duration=101e-9)
OPX = target_for("OPX+")


def envelope(gate):
    return gate.volts[0] + 1j * gate.volts[1]


def test_filling_the_blocks_keeps_the_curve_closed_where_padding_opens_it():
    padded = np.pad(envelope(ddlab.compile(X90, OPX)), (0, 3))
    filled = envelope(compile_to_blocks(X90, OPX))
    assert padded.size == filled.size == 104
    assert infidelity(padded, 1e9, rotation(np.pi / 2), detuning=3e5) > 4e-6
    assert infidelity(filled, 1e9, rotation(np.pi / 2), detuning=3e5) < 3e-10


@settings(max_examples=12)
@given(
    duration=st.floats(80e-9, 130e-9),
    granularity=st.sampled_from([1, 4, 16, 30]),
    min_samples=st.sampled_from([1, 32, 141]),
    rise_time=st.sampled_from([None, 1e-9, 3e-9]),
    axis=st.floats(-3, 3),
)
def test_the_gate_takes_the_fewest_blocks_and_keeps_its_order(
    duration, granularity, min_samples, rise_time, axis
):
    awg = replace(OPX.awg, granularity=granularity, min_samples=min_samples)
    line = lines.SinglePole(rise_time=rise_time) if rise_time else lines.Ideal()
    target = ddlab.Target(awg=awg, line=line, coupling=IQ)
    pulse = replace(X90, duration=duration, axis=axis)
    volts = envelope(compile_to_blocks(pulse, target))
    needed = max(ddlab.compile(pulse, target).report.samples, min_samples)
    assert volts.size % granularity == 0
    assert needed <= volts.size < needed + granularity
    intended = rotation(np.pi / 2, axis)
    assert infidelity(volts, 1e9, intended, rise_time=rise_time) < 1e-8
    assert power_of_detuning(volts, 1e9, intended, rise_time=rise_time) > 5


def test_a_pulse_that_fills_its_blocks_is_left_as_it_is():
    pulse = X90.scaled(duration=100e-9)
    assert compile_to_blocks(pulse, OPX) == ddlab.compile(pulse, OPX)


@pytest.mark.parametrize("line", [lines.Gaussian(rise_time=2e-9), lines.SinglePole(rise_time=1e-9)])
@pytest.mark.parametrize("correct", [True, False])
def test_the_settling_of_the_line_counts_towards_the_blocks(line, correct):
    target = target_for("SHFSG", line=line, full_scale_dbm=0)
    gate = compile_to_blocks(X90, target, correct=correct)
    assert gate.report.samples % 16 == 0
    assert gate.report.corrected == correct
    assert 0 <= gate.duration - ddlab.compile(X90, target, correct=correct).duration < 8e-9


@pytest.mark.parametrize("enough", [110e-9, np.inf])
def test_without_room_for_the_short_window_the_pulse_grows(monkeypatch, enough):
    target = target_for("OPX+", line=lines.SinglePole(rise_time=1e-9))
    corrected = Compilation.corrected

    def settled_if_short(self):
        return corrected(self) if self.pulse.duration > enough else self.uncorrected()

    monkeypatch.setattr(Compilation, "corrected", settled_if_short)
    plain = ddlab.textbook.square(np.pi / 2, duration=101e-9)
    if enough == np.inf:
        with pytest.raises(LimitError, match="fills whole blocks of 4 samples"):
            compile_to_blocks(plain, target)
    else:
        assert compile_to_blocks(plain, target).report.samples == 116


def test_stretching_an_optimised_pulse_warns_with_the_duration_to_ask_for():
    optimised = replace(X90, recipe=Recipe("optimize"))
    with pytest.warns(DdlabWarning, match="stretched by 3.0%.*duration=104e-9"):
        compile_to_blocks(optimised, OPX)
    compile_to_blocks(optimised.scaled(duration=104e-9), OPX)


def test_what_cannot_be_compiled_is_refused_at_once():
    with pytest.raises(LimitError, match="200,000 samples but SHFSG holds 98,304"):
        compile_to_blocks(X90.scaled(duration=100e-6), target_for("SHFSG", full_scale_dbm=0))
    with pytest.raises(InputTypeError, match="a Target"):
        compile_to_blocks(X90, OPX.awg)
