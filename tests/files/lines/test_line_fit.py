"""What a loaded line knows of its data, and that this is no part of its value."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddlab
from ddlab import lines
from ddlab.errors import DdlabWarning, InputError, LimitError
from support.measurements import edge, save_trace

T = np.arange(-200, 1000) * 2e-10
AWG = ddlab.AwgSpec(sample_rate=1.2e9, bits=16, full_scale=1.0)
COUPLING = ddlab.couplings.Linear(rabi_per_volt=400e6)


def with_bump(size):
    return edge(T) + size * (edge(T - 60e-9) - edge(T - 70e-9))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return ddlab.load_line(save_trace(tmp_path_factory.mktemp("line"), T, 0.2 * edge(T)))


def test_the_residual_is_what_the_line_leaves_out(tmp_path):
    path = save_trace(tmp_path, T, with_bump(0.03))
    with pytest.warns(DdlabWarning, match=r"differs from its data by up to 2\.\d %"):
        line = ddlab.load_line(path, tolerance=0.05)
    left = np.abs(line.step_response(T) - with_bump(0.03)).max()
    assert line.fit.residual == pytest.approx(left, rel=0.05)
    assert line.fit.noise < 1e-3


def test_a_small_residual_is_carried_without_a_warning(tmp_path):
    fit = ddlab.load_line(save_trace(tmp_path, T, with_bump(0.004)), tolerance=0.01).fit
    assert fit.residual == pytest.approx(0.004, rel=0.15)
    assert "residual    0.3" in str(fit)


@pytest.mark.slow
def test_a_late_echo_is_not_taken_for_noise(tmp_path):
    volts = edge(T) + 0.04 * edge(T - 130e-9) + 1e-3 * np.random.default_rng(1).normal(size=T.size)
    with pytest.warns(DdlabWarning):
        fit = ddlab.load_line(save_trace(tmp_path, T, volts)).fit
    assert fit.noise < 0.005 < 0.015 < fit.residual


def test_noise_is_named_as_the_cause(tmp_path):
    volts = edge(T) + 0.03 * np.random.default_rng(1).normal(size=T.size)
    with pytest.warns(DdlabWarning, match="own noise"):
        fit = ddlab.load_line(save_trace(tmp_path, T, volts)).fit
    assert 0.3 < fit.residual / fit.noise < 2
    assert fit.noise == pytest.approx(3 * 0.03 / np.sqrt(10), rel=0.3)


def test_the_fit_changes_neither_equality_nor_records(line, tmp_path):
    bare = lines.Tabulated(time=line.time, response=line.response)
    assert (bare.fit, bare, hash(bare)) == (None, line, hash(line))
    assert pickle.loads(pickle.dumps(line)) == line
    pulse = ddlab.Pulse.from_curve(ddlab.curves.gerono(1.0), duration=60e-9)
    gates = [
        ddlab.compile(pulse, ddlab.Target(awg=AWG, line=each, coupling=COUPLING))
        for each in (line, bare)
    ]
    first, second = (ddlab.Library(tmp_path).add(gate, name="x", reuse=True) for gate in gates)
    assert first.id == second.id
    assert ddlab.Library(tmp_path)["x"].target.line == line


@pytest.mark.slow
def test_a_long_window_is_blamed_on_the_line():
    line = lines.Tabulated(time=[0, 1e-9, 2e-7], response=[0, 0.9, 1])
    pulse = ddlab.Pulse.from_curve(ddlab.curves.gerono(1.0), duration=50e-9)
    with pytest.raises(LimitError, match=r"line takes 200 ns to settle.*larger tolerance"):
        ddlab.compile(pulse, ddlab.Target(awg=AWG, line=line, coupling=COUPLING))


def test_the_plot_shows_the_data_and_the_line(line):
    try:
        data, fitted = ddlab.plots.line(line).lines
        t = data.get_xdata()
        np.testing.assert_allclose(data.get_ydata(), edge(t), atol=1e-4)
        np.testing.assert_allclose(fitted.get_ydata(), line.step_response(t), atol=1e-4)
        with pytest.raises(InputError, match="Touchstone"):
            ddlab.plots.line(line, show="sweep")
        with pytest.raises(InputError, match="no data"):
            ddlab.plots.line(lines.Chain([line, lines.Attenuation(db=3)]))
    finally:
        plt.close("all")
