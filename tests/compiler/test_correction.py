import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddlab
from ddlab import Pulse, lines
from ddlab.errors import ClippingWarning, DdlabWarning, LimitError
from support import correction_cases as cases
from support import oversampled

X90 = cases.PULSES["zero-area pi/2"]().scaled(duration=50e-9)
POLE, POLE_RAMP = cases.LINES["pole 1 ns"]
TARGET = cases.target_for(X90, 1.2e9, 14, POLE, 1.25)
PAPERS = [name for name in cases.PULSES if "designed" not in name]


def assert_meets_the_target(name, duration, rate, bits, line, reach):
    gate = cases.compiled(name, duration, rate, bits, line, reach)
    assert cases.simulated(gate, cases.LINES[line][1]) <= cases.allowance(gate)
    assert gate.delivered.order >= 2


@given(
    st.sampled_from(list(cases.PULSES)),
    st.floats(20e-9, 200e-9),
    st.sampled_from([1e9, 1.2e9, 2.4e9, 5e9]),
    st.sampled_from([14, 16]),
    st.sampled_from(list(cases.LINES)),
)
def test_the_delivered_pulse_is_as_good_as_the_ideal_one(name, duration, rate, bits, line):
    assert_meets_the_target(name, duration, rate, bits, line, reach=1.5)


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize("line", ["ideal", "pole 2 ns"])
def test_and_still_when_the_limit_clips_a_fifth_off_the_peak(name, line):
    assert_meets_the_target(name, 50e-9, 1.2e9, 14, line, reach=0.8)


@pytest.mark.slow
@pytest.mark.parametrize("line", cases.LINES)
@pytest.mark.parametrize("rate", cases.RATES)
@pytest.mark.parametrize("duration", [20e-9, 200e-9])
def test_at_the_corners_of_the_stated_range(duration, rate, line):
    assert_meets_the_target("designed pi/2", duration, rate, 14, line, reach=1.5)
    assert_meets_the_target("zero-area 3pi", duration, rate, 16, line, reach=0.8)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_infidelity_falls_with_the_slope_of_the_order(order):
    pulse = ddlab.design(np.pi / 2, order=order, duration=100e-9)
    gate = ddlab.compile(pulse, cases.target_for(pulse, 2.4e9, 16, POLE, 1.5))
    drive = (
        oversampled.filtered(gate.volts[0], 2.4e9, POLE_RAMP, 64)
        * gate.target.coupling.rabi_per_volt
    )
    weak, strong = (
        oversampled.infidelity(drive, 1 / 2.4e9 / 64, gate.unitary, k * cases.sigma_for(pulse))
        for k in (2, 4)
    )
    assert np.log2(strong / weak) == pytest.approx(2 * (order + 1), abs=0.3)
    assert gate.delivered.order == order


@pytest.mark.parametrize("line", ["pole 2 ns", "gaussian 2 ns"])
def test_gates_back_to_back_each_do_what_was_predicted(line):
    gate = cases.compiled("designed pi/2", 30e-9, 1.2e9, 14, line, 1.5)
    alone = gate.delivered.samples(8 * gate.report.samples) / gate.target.coupling.rabi_per_volt
    together = oversampled.filtered(
        np.tile(gate.volts[0], 3), 1.2e9, cases.LINES[line][1], 8, extra=9
    )
    expected = np.pad(np.tile(alone, 3), (0, 72))
    assert np.abs(together - expected).max() < gate.target.awg.volts_per_code / 10


def test_predistortion_shortens_the_window():
    assert ddlab.compile(X90, TARGET).report.samples == 62
    assert ddlab.compile(X90, TARGET, correct=False).report.samples == 68


def test_the_codes_stay_close_to_the_design_and_are_reproducible():
    gate = ddlab.compile(X90, TARGET)
    change = gate.volts[0, :60] * TARGET.coupling.rabi_per_volt - X90.samples(60)
    assert np.abs(change).max() < 0.05 * X90.peak_rabi
    assert gate == ddlab.compile(X90, replace(TARGET))


@pytest.mark.parametrize("line", ["ideal", "pole 1 ns", "gaussian 0.5 ns"])
def test_rounding_puts_no_spike_on_a_weak_plain_pulse(line):
    pulse = Pulse.from_samples([2.46e6], sample_rate=1 / 101.6e-9)
    gate = ddlab.compile(pulse, cases.target_for(pulse, 1.2e9, 14, cases.LINES[line][0], 160))
    assert np.abs(gate.codes[0, 5:110] - 8191 / 160).max() < 2


def test_a_chain_with_ringing_is_corrected():
    line = lines.Chain(
        [POLE, lines.Overshoot(fraction=0.2, time_constant=1.5e-9), lines.Attenuation(db=-3)]
    )
    ramp = oversampled.rational_ramp([1.8, 1], np.polymul([1.5, 1], [1 / np.log(9), 1]))
    gate = ddlab.compile(X90, replace(TARGET, line=line))
    assert cases.simulated(gate, ramp, gain=10 ** (3 / 20)) <= cases.allowance(gate)


def test_a_slew_limit_holds_through_correction():
    with pytest.warns(ClippingWarning, match="slew limit"):
        gate = ddlab.compile(X90, replace(TARGET, awg=replace(TARGET.awg, slew_limit=8e7)))
    assert np.abs(np.diff(gate.volts[0], prepend=0, append=0)).max() <= 8e7 / 1.2e9
    assert cases.simulated(gate, POLE_RAMP) <= cases.allowance(gate)


def test_a_design_read_back_from_samples_keeps_its_robustness():
    sampled = Pulse.from_samples(X90.samples(100), sample_rate=2e9)
    assert sampled.order == 0
    assert cases.simulated(ddlab.compile(sampled, TARGET), POLE_RAMP) < 1e-8


@pytest.mark.filterwarnings("ignore::ddlab.errors.ClippingWarning")
@pytest.mark.parametrize("reach", [0.9, 0.2])
def test_no_room_is_an_error_that_names_a_duration_that_works(reach):
    pulse = ddlab.design(np.pi / 2, duration=50e-9, rise_time=0)
    target = cases.target_for(pulse, 1.2e9, 14, lines.Ideal(), reach)
    with pytest.raises(
        LimitError, match=r"needs -?[\d.]+ V but the AWG reaches -?0\.5 V"
    ) as refusal:
        ddlab.compile(pulse, target)
    duration = float(re.search(r"duration=(\S+),", str(refusal.value))[1])
    assert duration < 1.15 * 50e-9 / reach
    assert ddlab.compile(pulse.scaled(duration=duration), target).delivered.order == 2


def test_a_pulse_below_one_code_is_told_to_get_shorter_and_not_longer():
    pulse = ddlab.design(1.0, duration=5e-6)
    with pytest.warns(DdlabWarning) as caught:
        ddlab.compile(pulse, cases.target_for(pulse, 1.2e9, 14, POLE, 20_000))
    assert "swings by only 0.41 codes: shorten it" in str(caught[-1].message)


def test_too_few_codes_are_never_passed_off_as_closed():
    with pytest.warns(DdlabWarning, match="too coarse"):
        ddlab.compile(X90, replace(TARGET, awg=replace(TARGET.awg, bits=5)))
    with pytest.raises(LimitError, match="swings by 1 of 8,191 codes"):
        ddlab.compile(X90, cases.target_for(X90, 1.2e9, 14, POLE, 6000))
