import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from ddlab import DdlabError, couplings, lines
from ddlab.hardware.signal_path import receive
from support import oversampled

NS = np.linspace(-5, 30, 7001)
TAU = 1 / np.log(9)  # in ns, for a rise time of 1 ns
POLE = lines.SinglePole(rise_time=1e-9)


def received(volts, line, rate=1e9):
    coupling = couplings.Linear(rabi_per_volt=1e6)
    return receive(
        np.array([volts]), sample_rate=rate, line=line, coupling=coupling, rest=np.zeros(1)
    )


@pytest.mark.parametrize("kind", [lines.SinglePole, lines.Gaussian, lines.Bessel])
@pytest.mark.parametrize("rise_time", [1e-12, 1.4e-9])
def test_the_rise_time_is_from_10_to_90_percent(kind, rise_time):
    step = kind(rise_time=rise_time).step_response(NS * rise_time)
    low, high = np.interp([0.1, 0.9], np.maximum.accumulate(step), NS)
    assert high - low == pytest.approx(1, abs=1e-4)
    assert step[-1] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("poles", [1, 2, 4, 10])
def test_bessel_has_the_shape_of_scipys_filter(poles):
    t, step = signal.step(
        signal.bessel(poles, 1, analog=True, norm="delay"), T=np.linspace(0, 6, 3001)
    )
    rise_time = np.ptp(np.interp([0.1, 0.9], np.maximum.accumulate(step), t))
    line = lines.Bessel(rise_time=rise_time * 1e-9, poles=poles)
    assert line.step_response(t * 1e-9) == pytest.approx(step, abs=3e-5)


def test_two_equal_poles_have_their_closed_form():
    x = np.maximum(NS, 0) / TAU
    expected = 1 - (1 + x) * np.exp(-x)
    assert lines.Chain([POLE, POLE]).step_response(NS * 1e-9) == pytest.approx(expected, abs=1e-6)


def test_a_pole_and_a_gaussian_give_the_exponentially_modified_normal():
    sigma = 0.5 / (2 * stats.norm.ppf(0.9))
    line = lines.Chain(
        [lines.Gaussian(rise_time=0.5e-9), lines.Attenuation(db=20), POLE, lines.Delay(time=2e-9)]
    )
    expected = 0.1 * stats.exponnorm.cdf(NS, TAU / sigma, loc=2, scale=sigma)
    assert line.step_response(NS * 1e-9) == pytest.approx(expected, abs=1e-7)


RATIONAL = [
    (lines.Overshoot(fraction=0.1, time_constant=1.5e-9), [1.65, 1], [1.5, 1]),
    (lines.Overshoot(fraction=-0.2, time_constant=0.1e-9), [0.08, 1], [0.1, 1]),
    (lines.Droop(fraction=0.3, time_constant=20e-9), [20, 0.7], [20, 1]),
    (lines.HighPass(time_constant=1e-6), [1000, 0], [1000, 1]),
]


@pytest.mark.parametrize(("stage", "numerator", "denominator"), RATIONAL)
def test_relaxations_follow_their_transfer_functions(stage, numerator, denominator):
    line, denominator = lines.Chain([stage, POLE]), np.polymul(denominator, [TAU, 1])
    t, step = signal.step((numerator, denominator), T=NS[1000:] - NS[1000])
    assert line.step_response(t * 1e-9) == pytest.approx(step, abs=2e-6)
    volts = np.random.default_rng(0).normal(size=40)
    expected = oversampled.filtered(
        volts, 1e9, oversampled.rational_ramp(numerator, denominator), 4
    )
    assert received(volts, line).samples(160) / 1e6 == pytest.approx(expected, abs=1e-5)


@given(
    st.lists(st.floats(-1, 1), min_size=1, max_size=20),
    st.sampled_from([1e-12, 1e-10, 1e-9, 3e-8]),
    st.sampled_from(
        [(lines.SinglePole, oversampled.pole_ramp), (lines.Gaussian, oversampled.gaussian_ramp)]
    ),
)
def test_the_received_drive_is_the_filtered_staircase(volts, rise_time, model):
    kind, ramp = model
    expected = oversampled.filtered(volts, 1e9, ramp(rise_time), 7)
    found = received(volts, kind(rise_time=rise_time)).samples(7 * len(volts)) / 1e6
    assert found == pytest.approx(expected, abs=2e-6)


def test_a_tabulated_line_is_its_points():
    line = lines.Tabulated(time=np.array([-1e-9, 1e-9]), response=np.array([0, 0.5]))
    assert line.step_response([-2e-9, 0, 5e-9]) == pytest.approx([0, 0.25, 0.5])
    assert received([0, 1, 0], line).samples(3) / 1e6 == pytest.approx([0.125, 0.25, 0.125])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lines.SinglePole(rise_time=1), "rise_time=1 s.*1e-9 for 1 ns"),
        (lambda: lines.Gaussian(rise_time=0), "rise_time"),
        (lambda: lines.Bessel(rise_time=1e-9, poles=0), "poles"),
        (lambda: lines.Overshoot(fraction=5, time_constant=1e-9), "5 % is 0.05"),
        (lambda: lines.Attenuation(db=np.nan), "db"),
        (lambda: lines.Delay(time=-1e-9), "time"),
        (lambda: lines.Chain([POLE, 3]), "Each stage"),
        (lambda: lines.Chain(POLE), "list of lines"),
        (lambda: lines.Tabulated(time=[1e-9, 0], response=[0, 1]), "increase"),
        (lambda: received([1.0], lines.SinglePole(rise_time=1e-3)), "limit is 100,000"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(DdlabError, match=message):
        make()
