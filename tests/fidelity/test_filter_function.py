import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import sici, spherical_jn

import ddlab
from ddlab import filter_function, predict
from ddlab.errors import DdlabError
from ddlab.fidelity.fourier import spherical_bessel
from ddlab.noise import OneOverF, Quasistatic, Spectrum, Telegraph, White
from ddlab.sequences import Wait
from support import spins
from support.spins import T, X, Y, Z, hertz, pulse

CYCLES = np.geomspace(1e-3, 1e4, 50)


def first_order(played, noise):
    return predict(played, noise, method="filter_function").infidelity


def test_free_decay_and_echoes_have_their_closed_forms():
    x = np.pi * CYCLES
    expected = {
        "wait": np.sin(x) ** 2,
        "hahn_echo": 4 * np.sin(x / 2) ** 4,
        "cpmg": 4 * np.sin(x / 4) ** 4 * np.sin(x) ** 2 / np.cos(x / 2) ** 2,
    }
    for name, values in expected.items():
        found = filter_function(pulse(name), CYCLES / T) * (x / T) ** 2
        assert found == pytest.approx(values, rel=1e-7, abs=1e-20)


@given(st.floats(-300, 300))
def test_a_square_pulse_passes_its_rabi_frequency(turns):
    played = ddlab.Pulse.from_samples([turns / T], sample_rate=1 / T)
    expected = (np.sinc(CYCLES - turns) ** 2 + np.sinc(CYCLES + turns) ** 2) / 2
    assert filter_function(played, CYCLES / T) / T**2 == pytest.approx(expected, 1e-6, abs=1e-16)


@pytest.mark.parametrize("name", ["zero area", "pseudo_cpmg", "gate"])
def test_a_smooth_pulse_follows_the_definition(name):
    played = spins.gate().delivered if name == "gate" else pulse(name)
    count, f = 100_000, np.array([0.3, 1, 4.5, 30]) / T
    step = played.duration / count
    phase = np.pi * step * np.cumsum(played.samples(2 * count))[::2]
    waves = np.exp(2j * np.pi * np.outer(f, np.arange(count) * step))
    expected = sum(np.abs(waves @ np.exp(1j * sign * phase) * step) ** 2 for sign in (1, -1)) / 2
    assert filter_function(played, f) == pytest.approx(expected, rel=1e-6, abs=0)
    at_zero = abs(played.error_terms(1)[0]) ** 2
    assert filter_function(played, 0) / played.duration**2 == pytest.approx(at_zero, abs=1e-15)


@pytest.mark.parametrize("two_axes", [False, True])
def test_it_agrees_with_the_filter_functions_package(two_axes):
    rng = np.random.default_rng(1)
    rabi = pulse("zero area").samples(300)
    axes = rng.uniform(0, 2 * np.pi, 300) * two_axes
    times = rng.uniform(0.5, 1.5, 300) ** two_axes * T / 300
    parts = zip(rabi, times, axes, strict=True)
    played = ddlab.Sequence(
        [ddlab.Pulse.from_samples([r], sample_rate=1 / t, axis=a) for r, t, a in parts]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import filter_functions

        drive = [[X, np.pi * rabi * np.cos(axes)], [Y, np.pi * rabi * np.sin(axes)]]
        peer = filter_functions.PulseSequence(drive, [[Z, np.ones(300)]], times)
        expected = peer.get_filter_function(2 * np.pi * CYCLES / T)[0, 0].real / 2
    for ours in (played, played.delivered):
        assert filter_function(ours, CYCLES / T) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("count", [1, 2, 5, 10, 16, 20])
def test_bessel_functions_agree_with_scipy(count):
    x = np.append(np.linspace(0, 25, 101), [1e-9, 1e7])
    expected = spherical_jn(np.arange(count)[:, None], x)
    assert spherical_bessel(count, x) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_frequencies_keep_their_shape_and_are_checked():
    played = pulse("square")
    assert filter_function(played, np.ones((2, 3))).shape == (2, 3)
    assert filter_function(played, []).shape == (0,)
    assert filter_function(played, -1e7) == filter_function(played, 1e7)
    for bad in (np.nan, "1MHz", 1e20):
        with pytest.raises(DdlabError, match="frequencies"):
            filter_function(played, bad)


@pytest.mark.parametrize("duration", [T, 1e-3])
def test_one_over_f_has_its_closed_forms_for_free_decay_and_echo(duration):
    noise = OneOverF(amplitude=1e-4 / duration, f_low=1, f_high=1e9)
    scale, x = 2 / 3 * (np.pi * 1e-4) ** 2, np.pi * duration * np.array([1, 1e9])
    primitive = sici(2 * x)[1] - np.sin(2 * x) / (2 * x) - np.sin(x) ** 2 / (2 * x * x)
    free = first_order(pulse("wait").scaled(duration=duration), noise)
    assert free == pytest.approx(scale * np.diff(primitive)[0], rel=3e-4)
    echo = first_order(pulse("hahn_echo").scaled(duration=duration), noise)
    assert echo == pytest.approx(scale * np.log(2), rel=3e-4)


@given(st.floats(-5, 5))
def test_a_telegraph_has_its_closed_form_for_free_decay(decades):
    x = 10.0**decades
    noise = Telegraph(sigma=hertz(1e-3), tau=2 * T / x)
    expected = 2 / 3 * 1e-6 * 2 * (x + np.expm1(-x)) / x**2
    assert first_order(pulse("wait"), noise) == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("name", ["square", "zero area", "cpmg"])
def test_a_flat_spectrum_is_white_noise_whatever_the_pulse(name):
    expected = np.pi**2 / 3 * T
    assert first_order(pulse(name), White(density=1)) == pytest.approx(expected)
    assert first_order(pulse(name), Spectrum([0, 1e13], [1, 1])) == pytest.approx(expected, 1e-3)


def test_the_far_peak_of_a_long_echo_train_is_found():
    train = ddlab.Sequence(pulse("hahn_echo"), repeat=10**6)
    found = first_order(train, Spectrum([1e6, 1.5e7], [1e-3, 1e-3]))
    first_harmonic = 8 / np.pi**2  # of a square wave's power
    assert found == pytest.approx(np.pi**2 / 3 * 1e-3 * train.duration * first_harmonic, rel=2e-3)


@pytest.mark.slow
def test_peaks_too_many_to_integrate_are_refused():
    train = ddlab.Sequence([pulse("square"), Wait(1e-3)], repeat=10**5)
    with pytest.raises(DdlabError, match="too many peaks"):
        first_order(train, Spectrum([1e7, 1e9], [1, 1]))


def test_a_spur_one_point_wide_counts_in_full():
    f = np.linspace(1e6, 1e8, 50_001)
    noise = Spectrum(f, np.where(np.arange(f.size) == 9000, 1e4, 0))
    expected = 2 * np.pi**2 / 3 * 1e4 * (f[1] - f[0]) * filter_function(pulse("bernoulli"), f[9000])
    assert first_order(pulse("bernoulli"), noise) == pytest.approx(expected, rel=1e-3)


def test_the_filter_function_alone_overrates_a_closed_curve():
    noise = Quasistatic(sigma=hertz(0.1))
    assert first_order(pulse("bernoulli"), noise) < 1e-25
    assert first_order(pulse("square"), noise) == pytest.approx(2 / 3 * (0.2 / np.pi) ** 2)
