import sys

import numpy as np
import pytest
from scipy import ndimage, special

import ddlab
from ddlab import lines
from ddlab.errors import DdlabWarning, FitError, InputError, MissingExtraError

T = np.arange(-500, 6000) * 5e-11
SIGMA = 1e-9 / (2 * special.ndtri(0.9))
POLE = 1e-9 / np.log(9)
SWEEP = np.linspace(10e6, 20e9, 2000)


def gaussian(t):
    return special.ndtr(t / SIGMA)


def decay(t, time):
    """exp(-t / time) behind the Gaussian edge."""
    return np.exp((SIGMA / time) ** 2 / 2 - t / time) * gaussian(t - SIGMA**2 / time)


def pole(t):
    return -np.expm1(-np.maximum(t, 0) / POLE)


def ringing(t):
    t = np.maximum(t, 0)
    return 1 - np.exp(-t / 2e-9) * (np.cos(1.5e9 * t) + np.sin(1.5e9 * t) / 3)


def noise(size, seed=1):
    return size * np.random.default_rng(seed).normal(size=T.size)


def misfit(line, true):
    ours, theirs = (
        np.interp(0.5, np.maximum.accumulate(step(T)), T) for step in (line.step_response, true)
    )
    return np.abs(line.step_response(T + ours - theirs) - true(T)).max()


@pytest.fixture
def scope(tmp_path):
    def load(volts, t=T, **options):
        path = tmp_path / "scope.csv"
        np.savetxt(path, np.c_[t + 7e-9, volts * 1e3], "%.7g", ",", header="Time (s),CH1 (mV)")
        return ddlab.load_line(path, **options)

    return load


@pytest.mark.parametrize(
    ("true", "longest"),
    [(gaussian, 4e-9), pytest.param(pole, 5e-9, marks=pytest.mark.slow), (ringing, 25e-9)],
)
@pytest.mark.parametrize(
    ("size", "allowed"), [pytest.param(0, 1.5e-3, marks=pytest.mark.slow), (2e-3, 1e-2)]
)
def test_a_falling_trace_on_a_baseline_gives_a_short_clean_edge(
    scope, true, longest, size, allowed
):
    line = scope(0.3 - 0.2 * (true(T) + noise(size)))
    assert isinstance(line, lines.Tabulated)
    assert (line.response[0], line.response[-1]) == (0, 1)
    assert line.step_response(0) == pytest.approx(0.5)
    assert np.ptp(line.time) < longest
    assert misfit(line, true) < allowed


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: y + ndimage.gaussian_filter1d(noise(1e-2), 4),
        lambda y: np.round(y * 200) / 200,
        lambda y: np.round((y + noise(3e-3)) * 200) / 200,
        lambda y: y - gaussian(T - 100e-9) + gaussian(T - 200e-9) + noise(2e-3),
    ],
    ids=["correlated noise", "8 bits", "dithered 8 bits", "square wave"],
)
def test_what_scopes_do_to_a_trace(scope, spoil):
    line = scope(spoil(gaussian(T)))
    assert np.ptp(line.time) < 4e-9
    assert misfit(line, gaussian) < 1e-2


def test_a_simulator_starts_at_the_step_and_spaces_its_times_unevenly(scope):
    t = np.append(0, np.geomspace(1e-11, 3e-8, 400))
    assert misfit(scope(pole(t), t), pole) < 2e-3


def test_the_gain_comes_only_from_the_size_of_the_step(scope):
    volts = 0.1 - 0.05 * gaussian(T)
    assert scope(volts).step_response(1e-6) == 1
    assert scope(volts, step_size=-0.5).step_response(1e-6) == pytest.approx(0.1)
    assert scope(volts, step_size=0.5).step_response(1e-6) == pytest.approx(-0.1)


def test_slow_tails_become_stages(scope):
    def true(t):
        return gaussian(t) + 0.08 * decay(t, 6e-9) - 0.03 * decay(t, 50e-9)

    line = scope(true(T) + noise(1e-3))
    edge, *tails = line.stages
    assert np.ptp(edge.time) < 4e-9
    assert [tail.time_constant for tail in tails] == pytest.approx([6e-9, 50e-9], rel=0.05)
    assert line.step_response(1e-5) == pytest.approx(1)
    assert misfit(line, true) < 4e-3


def test_a_bias_tee_becomes_a_high_pass(scope):
    edge, tee = scope(0.2 * decay(T, 150e-9) + noise(2e-4)).stages
    assert isinstance(tee, lines.HighPass)
    assert (edge.response[-1], tee.time_constant * 1e9) == pytest.approx((1, 150), rel=2e-3)


@pytest.mark.parametrize("slope", [0.02, -0.02])
def test_a_tail_that_outlasts_the_record_is_flagged_and_does_not_set_the_gain(scope, slope):
    def true(t):
        return gaussian(t) * (1 + slope * t / T[-1])

    with pytest.warns(DdlabWarning, match="known only for 300 ns"):
        line = scope(true(T))
    assert misfit(line, true) < 2e-3


def test_an_echo_is_kept_unless_the_tolerance_drops_it(scope):
    def true(t):
        return 0.995 * gaussian(t) + 0.005 * gaussian(t - 10e-9)

    assert misfit(scope(true(T)), true) < 1e-3
    assert scope(true(T), tolerance=0.01).time[-1] < 2e-9


@pytest.mark.parametrize(
    "volts",
    [
        np.zeros(T.size),
        noise(1),
        np.cumsum(noise(1)),
        gaussian(T) + noise(0.3),
        T * 1e6,
        np.sin(T * 2e8),
        np.sin(T * 2e8) * (T > 0),
        pytest.param(np.exp(-((T / 1e-9) ** 2)), marks=pytest.mark.slow),
        pytest.param(np.exp(-((T / 1e-9) ** 2)) + noise(1e-2), marks=pytest.mark.slow),
        1 + pole(T - T[0] + 2e-10),
        gaussian(T - T[-20]),
        gaussian(T) + gaussian(T - 100e-9),
        pytest.param(gaussian(T) + 0.1 * (np.abs(T - 150e-9) < 1e-9), marks=pytest.mark.slow),
    ],
    ids=lambda volts: "",
)
def test_a_trace_with_no_clear_step_is_refused(scope, volts):
    with pytest.raises(FitError, match=r"scope.csv: (no clear step|the step does not settle)"):
        scope(volts)


def test_a_tektronix_file_has_its_settings_beside_the_samples(tmp_path):
    settings = ["Record Length,6500", "Sample Interval,5e-11", "Source,CH1", *[","] * T.size]
    rows = [f"{s},,{t:.6e},{v:.5f}," for s, t, v in zip(settings, T, gaussian(T), strict=False)]
    (tmp_path / "F0000CH1.CSV").write_text("\n".join(rows))
    assert misfit(ddlab.load_line(tmp_path / "F0000CH1.CSV", time_unit="s"), gaussian) < 1e-3


@pytest.mark.parametrize(("size", "allowed"), [(0, 1e-11), (2e-3, 1e-10)])
def test_a_gate_for_the_loaded_line_works_on_the_true_one(scope, size, allowed):
    awg = ddlab.AwgSpec(sample_rate=1.2e9, bits=16, full_scale=1.0)
    coupling = ddlab.couplings.Linear(rabi_per_volt=400e6)
    target = ddlab.Target(awg=awg, line=scope(gaussian(T) + noise(size)), coupling=coupling)
    gate = ddlab.compile(ddlab.Pulse.from_curve(ddlab.curves.gerono(1.0), duration=50e-9), target)
    assert gate.duration < 55e-9

    t = (np.arange(gate.codes.size * 50) + 0.5) / (50 * awg.sample_rate)
    jumps = np.diff(gate.volts[0], prepend=0, append=0)
    rabi = 400e6 * gaussian(t[:, None] - np.arange(jumps.size) / awg.sample_rate) @ jumps
    assert np.abs(gate.delivered.rabi(t) - rabi).max() < (2e-4 + size) * np.abs(rabi).max()
    received = ddlab.Pulse.from_samples(rabi, sample_rate=50 * awg.sample_rate)
    assert abs(received.error_terms(1)[0]) ** 2 < allowed


@pytest.fixture
def analyser(tmp_path):
    skrf = pytest.importorskip("skrf")

    def save(s21, f=SWEEP, ports=2, form="ri"):
        s = np.full((f.size, ports, ports), 1e-9, complex)
        s[:, ports - 1, 0] = s21
        network = skrf.Network(frequency=skrf.Frequency.from_f(f, unit="Hz"), s=s)
        network.write_touchstone(str(tmp_path / "line"), form=form)
        return tmp_path / f"line.s{ports}p"

    return save


def cable(f, delay=12e-9):
    return np.exp(-((2 * np.pi * f * SIGMA) ** 2) / 2 - 2j * np.pi * f * delay)


@pytest.mark.parametrize(
    ("f", "gain", "delay", "form"),
    [
        (SWEEP[:500], 0.1, 12e-9, "db"),
        (SWEEP, -2.0, 70e-9, "ma"),
        (np.linspace(0, 5e9, 201), 1.0, 3e-9, "ri"),
        (np.geomspace(1e5, 1e10, 1601), 1.0, 12e-9, "ri"),
    ],
)
def test_touchstone_gives_the_edge_the_gain_and_the_delay(analyser, f, gain, delay, form):
    line = ddlab.load_line(analyser(gain * cable(f, delay), f, form=form))
    assert line.stages[-1].time == pytest.approx(delay, abs=1e-12)
    assert np.abs(line.step_response(T) / gain - gaussian(T - delay)).max() < 1e-3


def test_touchstone_shows_a_bias_tee(analyser):
    f = np.geomspace(1e3, 5e9, 2001)
    tee = 2j * np.pi * f * 2e-6
    _, stage, _ = ddlab.load_line(analyser(cable(f) * tee / (1 + tee), f)).stages
    assert isinstance(stage, lines.HighPass)
    assert stage.time_constant == pytest.approx(2e-6, rel=1e-3)


def test_a_circuit_built_by_scikit_rf_agrees_with_its_step_response(tmp_path):
    skrf = pytest.importorskip("skrf")
    media = skrf.media.DefinedGammaZ0(
        skrf.Frequency(0, 40, 4001, "GHz"), gamma=2j * np.pi * np.linspace(0, 40e9, 4001) / 2e8
    )
    network = (
        media.line(1, "m")
        ** media.attenuator(-6, db=True)
        ** media.shunt_capacitor(10e-12)
        ** media.inductor(30e-9)
    )
    network.write_touchstone(str(tmp_path / "filter"))
    t, step = network.s21.step_response(window="boxcar", pad=8000)
    line = ddlab.load_line(tmp_path / "filter.s2p")
    assert line.step_response(1e-7) == pytest.approx(10 ** (-6 / 20), rel=1e-3)
    assert np.abs(line.step_response(t) - step).max() < 2e-3


def test_more_ports_need_a_path(analyser):
    path = analyser(0.5 * cable(SWEEP[:300]), SWEEP[:300], ports=3)
    for parameter in (None, "S11", "S41"):
        with pytest.raises(InputError, match="3 ports"):
            ddlab.load_line(path, parameter=parameter)
    assert ddlab.load_line(path, parameter="S31").step_response(1) == pytest.approx(0.5, rel=1e-3)


def test_touchstone_files_that_cannot_give_a_step(analyser, monkeypatch):
    band = np.linspace(4e9, 8e9, 101)
    with pytest.raises(FitError, match="starts at 4 GHz"):
        ddlab.load_line(analyser(np.ones(101), band))
    with pytest.raises(FitError, match="no clear step"):
        ddlab.load_line(analyser(np.zeros(SWEEP.size)))
    with pytest.raises(InputError, match="one port"):
        ddlab.load_line(analyser(cable(SWEEP), ports=1))
    path = analyser(cable(SWEEP))
    whole = path.read_text()
    for content, message in ((whole[:-40], "not a valid"), (whole.replace("#", "!"), "option")):
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            ddlab.load_line(path)
    with pytest.raises(InputError, match="takes only"):
        ddlab.load_line(path, step_size=1)
    monkeypatch.setitem(sys.modules, "skrf", None)
    with pytest.raises(MissingExtraError, match="pip install scikit-rf"):
        ddlab.load_line(path)
