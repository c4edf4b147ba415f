import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddlab
from ddlab import DdlabError, Library, Pulse, design, export, load_pulse, textbook
from ddlab.geometry.error_terms import space_curve
from support.two_axis import about, infidelity, propagate, slope

PI = np.pi
COMPOSITES = ["bb1", "sk1", "scrofulous", "corpse_in_bb1"]


def random_pulse(seed, axis=0.0):
    values = np.random.default_rng(seed).normal(size=(12, 2)) @ [1e7, 1e7j]
    return values, Pulse.from_samples(values, sample_rate=1e8, axis=axis)


@pytest.mark.parametrize("angle", [PI / 4, PI / 2, PI])
@pytest.mark.parametrize("name", COMPOSITES)
def test_a_composite_is_that_of_open_controls(name, angle):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        controls = pytest.importorskip("qctrlopencontrols")
    theirs = getattr(controls, f"new_{name}_control")(angle, 2 * PI * 20e6)
    pulse = getattr(textbook, name)(angle, max_rabi=20e6)
    # Open Controls has the arcs of SCROFULOUS from a table, to a tenth of a degree.
    close = 5e-3 if name == "scrofulous" else 1e-12
    assert pulse.widths * pulse.duration == pytest.approx(theirs.durations, rel=close, abs=0)
    middles = np.cumsum(theirs.durations) - theirs.durations / 2
    ours = (pulse.rabi(middles) + 1j * pulse.quadrature(middles)) / 20e6
    assert ours == pytest.approx(np.exp(1j * theirs.azimuthal_angles), abs=close)


@settings(max_examples=30)
@given(st.sampled_from(COMPOSITES), st.floats(-4 * PI, 4 * PI), st.floats(-PI, PI))
def test_a_composite_makes_its_gate_whatever_the_gain(name, angle, axis):
    pulse = getattr(textbook, name)(angle, max_rabi=20e6, axis=axis)
    assert (np.sin((pulse.angle - angle) / 2), pulse.peak_rabi) == pytest.approx(
        (0, 20e6), 1e-9, 1e-9
    )
    assert infidelity(pulse.unitary, about(angle, axis)) < 1e-24
    assert infidelity(propagate(pulse, steps=1), about(angle, axis)) < 1e-24
    assert infidelity(propagate(pulse, gain=1e-5, steps=1), about(angle, axis)) < 1e-16


@pytest.mark.parametrize(
    ("name", "gain", "detuning"),
    [("bb1", 6, 2), ("sk1", 4, 2), ("scrofulous", 4, 2), ("corpse_in_bb1", 6, 4)],
)
def test_the_slopes_of_the_composites(name, gain, detuning):
    pulse = getattr(textbook, name)(PI / 2, max_rabi=1e6)
    assert slope(pulse, "gain", 1e-3) == pytest.approx(gain, abs=0.05)
    assert slope(pulse, "detuning", 1e3) == pytest.approx(detuning, abs=0.05)
    assert pulse.order == detuning // 2 - 1


def test_bb1_refuses_an_angle_that_it_cannot_correct():
    with pytest.raises(DdlabError, match="at most 4 pi"):
        textbook.bb1(5 * PI, max_rabi=1e6)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.floats(-PI, PI))
def test_complex_samples_intend_the_rotation_that_they_make(seed, axis):
    values, pulse = random_pulse(seed, axis)
    middles = (np.arange(12) + 0.5) * 1e-8
    assert pulse.rabi(middles) + 1j * pulse.quadrature(middles) == pytest.approx(values)
    assert pulse.peak_rabi == pytest.approx(np.abs(values).max())
    for made in (pulse, pulse.mirrored(), pulse.scaled(max_rabi=1e6), pulse.then(pulse)):
        actual = propagate(made, steps=1)
        assert infidelity(made.unitary, actual) < 1e-24
        assert np.cos(made.angle / 2) == pytest.approx(abs(np.trace(actual)) / 2)


def test_complex_samples_with_no_quadrature_need_one_axis():
    pulse = Pulse.from_samples(1e6 * np.exp(1j * PI * np.arange(3)), sample_rate=1e8)
    assert pulse == Pulse.from_samples([1e6, -1e6, 1e6], sample_rate=1e8)


@pytest.mark.parametrize("values", [[1, complex(0, np.nan)], [[1j, 2]], [[1j], [1, 2]], ["1j"]])
def test_bad_complex_samples_are_refused(values):
    with pytest.raises(DdlabError, match="rabi"):
        Pulse.from_samples(values, sample_rate=1e8)


def test_joined_and_mirrored_composites_add_their_angles():
    first, second = textbook.bb1(PI, max_rabi=1e6), textbook.scrofulous(PI / 2, max_rabi=1e6)
    joined = first.then(second, textbook.square(0.3, max_rabi=1e6, axis=PI)).mirrored()
    assert joined.angle == pytest.approx(0.3 - 1.5 * PI)
    assert infidelity(propagate(joined), joined.unitary) < 1e-24


def test_the_gain_order_counts_the_cancelled_terms():
    orders = [getattr(textbook, name)(1.0, max_rabi=1e6).gain_order for name in COMPOSITES]
    assert orders == [2, 1, 1, 2]
    assert textbook.corpse(1.0, max_rabi=1e6).gain_order == 0


def test_the_samples_of_two_axes_are_complex_and_the_curve_is_not_plane():
    values, pulse = random_pulse(0)
    assert pulse.samples(12) == pytest.approx(values)
    with pytest.raises(DdlabError, match="leaves the plane"):
        _ = pulse.curve


@pytest.mark.parametrize(("suffix", "write"), [("csv", export.to_csv), ("npz", export.to_npz)])
def test_a_two_axis_pulse_comes_back_from_a_file(tmp_path, suffix, write):
    for pulse in (random_pulse(1, axis=0.3)[1], textbook.scrofulous(1.0, max_rabi=1e6, axis=2.0)):
        write(pulse, tmp_path / f"pulse.{suffix}")
        loaded = load_pulse(tmp_path / f"pulse.{suffix}")
        assert infidelity(loaded.unitary, pulse.unitary) < 1e-24
        assert infidelity(*(propagate(p, detuning=1e5) for p in (loaded, pulse))) < 1e-24


def test_a_two_axis_pulse_comes_back_from_a_library(tmp_path):
    pulses = [random_pulse(2)[1], textbook.bb1(1.0, max_rabi=1e6)]
    for number, pulse in enumerate(pulses):
        Library(tmp_path).add(pulse, name=f"pulse {number}")
    assert [Library(tmp_path)[f"pulse {number}"].pulse for number in (0, 1)] == pulses


@pytest.mark.slow
def test_peers_propagate_an_exported_two_axis_pulse_to_its_gate():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        qutip = pytest.importorskip("qutip")
        pytest.importorskip("filter_functions")
        pulse = design(1.0, order=0, gain_order=1, max_rabi=20e6, axis=0.5)
        options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 100_000, "max_step": 1e-10}
        theirs = qutip.propagator(export.to_qutip(pulse), pulse.duration, options=options).full()
        stepped = export.to_filter_functions(pulse).total_propagator
    assert infidelity(theirs, about(1.0, 0.5)) < 1e-13
    assert infidelity(stepped, about(1.0, 0.5)) < 1e-11


def test_the_space_curve_has_the_drive_as_its_curvature_and_extends_the_plane_one():
    pulse = textbook.corpse_in_bb1(1.0, max_rabi=1e6)
    path = space_curve(pulse.widths, pulse.turns, 2001) * pulse.duration
    step = pulse.duration / 2000
    assert np.linalg.norm(np.diff(path), axis=0) == pytest.approx(step, rel=1e-4)
    assert np.median(np.linalg.norm(np.diff(path, 2), axis=0)) / step**2 == pytest.approx(
        2 * PI * 1e6, rel=1e-4
    )
    assert np.abs(path[:, -1]).max() < 1e-9 * pulse.duration < 1e-6 * np.ptp(path[2])
    flat = textbook.corpse(1.0, max_rabi=1e6)
    expected = np.array([*flat.curve.points(9), np.zeros(9)])
    assert space_curve(flat.widths, flat.turns, 9) == pytest.approx(expected, abs=1e-7)


def test_what_a_sequence_delivers_keeps_its_real_samples_and_its_plane_curve():
    x, y = (ddlab.textbook.square(np.pi, duration=1e-8, axis=axis) for axis in (0, np.pi / 2))
    delivered = ddlab.Sequence([x, y]).delivered
    assert delivered.samples(2).tolist() == pytest.approx([5e7, 0])
    assert delivered.curve.length == 1
