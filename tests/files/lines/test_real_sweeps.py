"""Sweeps with the faults of real ones, against the closed forms that made them."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddlab
from ddlab import lines
from ddlab.errors import DdlabWarning, FitError, InputError
from support.measurements import edge, save_sweep

pytest.importorskip("skrf")

FROM_45_MHZ = np.arange(45e6, 2.1e9, 3e6)
HANDHELD = np.linspace(50e3, 900e6, 101)
BENCH = np.linspace(300e3, 3e9, 401)
SIGMA = 1e-9 / 2.5631


def cable(f, delay=14e-9):
    """Its step is `edge(t - delay, 1e-9)`."""
    return np.exp(-((2 * np.pi * f * SIGMA) ** 2) / 2 - 2j * np.pi * f * delay)


def tee(f, corner):
    return 1j * f / (1j * f + corner)


def load(path, **options):
    """The line, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DdlabWarning)
        line = ddlab.load_line(path, **options)
    return line, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("error", [0.03, -0.05j])
def test_a_bad_first_point_does_not_set_the_gain(tmp_path, error):
    s21 = 0.97 * cable(FROM_45_MHZ) * (1 + error * (FROM_45_MHZ == 45e6))
    line, said = load(save_sweep(tmp_path, FROM_45_MHZ, s21, noise=1e-3))
    t = np.linspace(0, 1e-7, 2001)
    assert np.abs(line.step_response(t) - 0.97 * edge(t - 14e-9, 1e-9)).max() < 5e-3
    assert "band below 45 MHz was not measured" in said


@pytest.mark.slow
def test_noise_on_a_point_next_to_dc_stays_small(tmp_path):
    line, _ = load(save_sweep(tmp_path, HANDHELD, 0.5 * cable(HANDHELD), noise=5e-3))
    assert line.fit.gain == pytest.approx(0.5, rel=0.01)
    assert line.fit.residual < 0.01


@pytest.mark.parametrize(("level", "gain"), [(1.02, 1), (1.3, 1.3)])
def test_only_an_amplifier_gains(tmp_path, level, gain):
    line, said = load(save_sweep(tmp_path, BENCH, level * cable(BENCH)))
    assert line.step_response(1e-3) == pytest.approx(gain, rel=1e-3)
    assert ("differs from its data by up to 2 %" in said) == (gain == 1)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    first=st.sampled_from([9e3, 300e3, 10e6, 45e6]),
    top=st.sampled_from([1e9, 6e9, 20e9]),
    delay=st.floats(1e-9, 15e-9),
    loss=st.floats(0, 0.2),
    echo=st.floats(-0.01, 0.01),
    noise=st.sampled_from([1e-4, 3e-3]),
)
def test_any_passive_cable_gives_a_short_edge_near_its_data(
    tmp_path_factory, first, top, delay, loss, echo, noise
):
    f = np.linspace(first, top, 1601)
    one_way = np.exp(-2j * np.pi * f * delay - loss * np.sqrt(2j * f / 1e9))
    s21 = (1 - abs(echo)) * one_way / (1 - echo * one_way**2)
    line, _ = load(save_sweep(tmp_path_factory.mktemp("cable"), f, s21, noise=noise))
    assert 0.93 < line.step_response(1) <= 1 + 1e-12
    assert line.fit.delay == pytest.approx(delay, abs=1e-10)
    assert line.fit.edge_length < 15e-9
    assert line.fit.residual < 0.025


@pytest.mark.slow
def test_a_late_echo_is_dropped_aloud_and_a_stated_tolerance_keeps_it(tmp_path):
    path = save_sweep(tmp_path, BENCH, 0.9 * cable(BENCH) * (1 + 0.015 * cable(BENCH, 30e-9)))
    (short, said), (whole, _) = load(path), load(path, tolerance=1e-3)
    assert "dropped to keep gates short" in said
    assert short.fit.edge_length < 10e-9 < 30e-9 < whole.fit.edge_length
    assert whole.fit.residual < 1e-3 < 5e-3 < short.fit.residual < 0.016


@pytest.mark.parametrize(("f", "corner"), [(BENCH, 1e5), (HANDHELD, 1e5), (BENCH + 1e7, 4e6)])
def test_a_bias_tee_is_found_from_the_lowest_points(tmp_path, f, corner):
    line, _ = load(save_sweep(tmp_path, f, 0.9 * cable(f) * tee(f, corner), noise=5e-4))
    _, stage, _ = line.stages
    assert isinstance(stage, lines.HighPass)
    assert 2 * np.pi * corner * stage.time_constant == pytest.approx(1, rel=0.03)
    assert line.fit.gain == pytest.approx(0.9, rel=5e-3)


@pytest.mark.slow
def test_a_steeper_bias_tee_keeps_its_rate_of_droop(tmp_path):
    f = np.geomspace(1e4, 3e9, 601)
    x = 1j * f / 3e5
    line, said = load(save_sweep(tmp_path, f, cable(f) * x**2 / (x**2 + 1.5 * x + 1)))
    assert "steeper than first order" in said
    t = np.array([5e-9, 25e-9])
    droop = np.exp(-2 * np.pi * 1.5 * 3e5 * t)
    assert line.step_response(14e-9 + t) == pytest.approx(droop, abs=0.01)


@pytest.mark.slow
def test_a_narrow_sweep_does_not_ring(tmp_path):
    f = np.linspace(1e5, 2e8, 201)
    line, said = load(save_sweep(tmp_path, f, np.exp(-2j * np.pi * f * 1e-9), noise=3e-4))
    assert line.fit.edge_length < 5e-9
    assert line.stages[0].response.max() < 1.05
    assert "where the sweep ends, at 200 MHz" in said


@pytest.mark.slow
def test_a_filter_whose_sweep_is_mostly_noise(tmp_path):
    f = np.linspace(1e7, 2e10, 2001)
    s21 = np.exp(-((2 * np.pi * f * 2 * SIGMA) ** 2) / 2 - 2j * np.pi * f * 9e-9)
    line, _ = load(save_sweep(tmp_path, f, s21, noise=1e-3))
    assert line.fit.rise_time == pytest.approx(2e-9, rel=0.02)


def test_a_delay_beyond_the_sweeps_step_does_not_invert_the_line(tmp_path):
    f = np.linspace(1e7, 2e10, 201)
    line, said = load(save_sweep(tmp_path, f, 0.8 * np.exp(-2j * np.pi * f * 52e-9)))
    assert (line.fit.gain, line.fit.delay / 52e-9) == pytest.approx((0.8, 1), rel=2e-3)
    assert "too coarse" in said


@pytest.mark.parametrize(
    ("s21", "message"),
    [
        (0 * BENCH, "only noise"),
        (cable(BENCH) / (1 + 5j * (BENCH / 5e8 - 5e8 / BENCH)), "band-pass"),
        (1j * cable(BENCH), "real gain at DC|band-pass"),
    ],
    ids=["open", "band-pass", "bad calibration"],
)
def test_sweeps_that_are_no_line(tmp_path, s21, message):
    with pytest.raises(FitError, match=message):
        load(save_sweep(tmp_path, BENCH, s21, noise=1e-4))


def test_the_option_line_in_any_order_and_with_defaults(tmp_path):
    f = np.linspace(0, 5e9, 51)
    s21 = 0.5 * cable(f, 1e-9)
    first, *others = (
        ddlab.load_line(save_sweep(tmp_path, f, s21, options=options))
        for options in ("Hz S RI R 50", "r 50.0 ri hz s ! a remark", "RI\tHZ")
    )
    assert first.fit.gain == pytest.approx(0.5, rel=1e-3)
    assert others == [first, first]
    for options, message in (("Hz MHz S RI", "option line"), ("dBm S DB R 50", "power")):
        with pytest.raises(InputError, match=message):
            ddlab.load_line(save_sweep(tmp_path, f, s21, options=options))
