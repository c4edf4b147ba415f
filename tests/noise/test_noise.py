import dataclasses
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import fixed_quad

from ddlab.errors import DdlabError
from ddlab.noise import (
    Decoherence,
    GainError,
    OneOverF,
    Quasistatic,
    Spectrum,
    Sum,
    Telegraph,
    White,
)

COLOURED = [
    OneOverF(amplitude=1e3, f_low=1, f_high=1e9),
    OneOverF(amplitude=1e3, f_low=10, f_high=1e6, exponent=0.7),
    Spectrum([1, 100, 1e4, 1e5], [1e6, 1e3, 0, 5]),
    Telegraph(sigma=1e5, tau=1e-6),
    Telegraph(sigma=1e5, tau_min=1e-6, tau_max=1e-4, sources=1000),
]
MODELS = [
    *COLOURED,
    Quasistatic(t2_star=2e-6, mean=-1e3),
    White(density=10),
    GainError(sigma=0.01, mean=-0.02),
    Decoherence(t1=1e-4),
    Decoherence(t2=1e-4) + White(density=1),
]


@pytest.mark.parametrize("noise", MODELS, ids=repr)
def test_a_model_is_a_value(noise):
    fields = {field.name: getattr(noise, field.name) for field in dataclasses.fields(noise)}
    assert type(noise)(**fields) == noise == pickle.loads(pickle.dumps(noise))
    assert len({noise, noise.scaled(1), noise.scaled(2)}) == 2
    assert repr(noise).isascii()
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(noise, next(iter(fields)), 1)


@pytest.mark.parametrize("noise", COLOURED, ids=repr)
def test_the_one_sided_spectrum_integrates_to_the_variance(noise):
    edges = np.append(0, np.geomspace(1, 1e14, 15))
    variance = sum(fixed_quad(noise.spectrum, *ends, n=40)[0] for ends in pairwise(edges))
    assert variance == pytest.approx(noise.rms**2, rel=1e-6)


@given(st.sampled_from(MODELS), st.floats(0.01, 10))
def test_scaling_is_in_amplitude(noise, factor):
    f = np.geomspace(1, 1e9, 7)
    assert noise.scaled(factor).spectrum(f) == pytest.approx(factor**2 * noise.spectrum(f))
    assert noise.scaled(factor).rms == pytest.approx(factor * noise.rms)


def test_t2_star_is_the_gaussian_decay_time():
    noise = Quasistatic(t2_star=2e-6)
    assert (2 * np.pi * noise.sigma * 2e-6) ** 2 / 2 == pytest.approx(1)
    assert noise.t2_star == pytest.approx(2e-6)


def test_sums_are_flat_and_add_their_spectra():
    a, b, c = White(density=1), COLOURED[0], Quasistatic(sigma=3)
    assert (a + b) + c == a + (b + c) == sum([a, b, c]) == Sum([a, b, c])
    assert (a + b + c).spectrum([0, 10]) == pytest.approx([1, 1e5 + 1])
    assert (c + Quasistatic(sigma=4)).rms == 5


def test_a_measured_spectrum_is_joined_by_power_laws_in_any_order():
    noise = Spectrum(frequencies=[1e4, 1, 0], density=[1e-4, 1, 3])
    assert noise.spectrum([0, 0.5, 1, 100, 1e4, 1.1e4]) == pytest.approx([3, 2, 1, 0.01, 1e-4, 0])


def test_the_ensemble_is_the_papers_sum_of_lorentzians():
    count, amplitude = 100_000, 3.0
    taus = np.linspace(44, 441, count)
    squares = amplitude**2 * (441 - 44) / (count * np.pi * taus)
    noise = Telegraph(sigma=np.sqrt(squares.sum()) / np.pi, tau_min=44, tau_max=441, sources=count)
    for omega in (1e-4, 0.014, 1.0):
        two_sided = np.sum(4 * taus / (4 + (omega * taus) ** 2) * squares)
        assert noise.spectrum(omega / (2 * np.pi)) == pytest.approx(2 * two_sided / np.pi**2, 1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Spectrum([1, 2], [1, -3]), r"density\[1\] is -3"),
        (lambda: Spectrum([-1, 2], [1, 3]), "one-sided"),
        (lambda: Spectrum([1, 2, 2], [1, 3, 4]), "2 Hz twice"),
        (lambda: Spectrum([1, 2, 3], [1, 3]), "3 values but density has 2"),
        (lambda: Spectrum([1, 2], [1, np.nan]), "density must be finite"),
        (lambda: OneOverF(amplitude=1, f_low=1e6, f_high=1), "f_low.*below f_high.*Swap"),
        (lambda: OneOverF(amplitude=1, f_low=0, f_high=1), "f_low must be greater than zero"),
        (lambda: OneOverF(amplitude=-1, f_low=1, f_high=2), "amplitude"),
        (lambda: OneOverF(amplitude=1, f_low=1, f_high=2, exponent=50), "exponent"),
        (lambda: Quasistatic(), "exactly one of sigma and t2_star"),
        (lambda: Quasistatic(sigma=1, t2_star=1), "exactly one"),
        (lambda: Quasistatic(sigma="1MHz"), "sigma must be a number"),
        (lambda: Quasistatic(sigma=1e30), "above the limit"),
        (lambda: Telegraph(sigma=1, tau_min=2, tau_max=1, sources=2), "tau_min.*tau_max"),
        (lambda: Telegraph(sigma=1, tau_min=1, tau_max=2), "sources"),
        (lambda: Telegraph(sigma=1, tau=1, tau_max=2), "either tau"),
        (lambda: Telegraph(sigma=1, tau=1, sources=1e9), "sources"),
        (lambda: White(density=-1), "density"),
        (lambda: GainError(sigma=5), "write 0.05 for 5 %"),
        (lambda: Decoherence(t1=1e-6, t2=3e-6), "more than twice t1"),
        (lambda: Decoherence(), "t1, t2 or both"),
        (lambda: White(density=1) + 3, "a model from ddlab.noise"),
        (lambda: White(density=1).spectrum(-1), "one-sided"),
        (lambda: White(density=1).scaled(-1), "factor"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(DdlabError, match=message):
        make()
