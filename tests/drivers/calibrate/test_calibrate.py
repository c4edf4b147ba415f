"""Calibrations find the simulated qubit's truth from its readings alone."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from qcodes.parameters import DelegateParameter, Parameter
from qcodes.validators import ComplexNumbers

import ddlab
from ddlab.errors import FitError, InputError, InputTypeError, LimitError
from ddlab_drivers import calibrate, load_station, played
from ddlab_drivers.calibrate.fitting import fit_fringes
from support.lab import EXCHANGE, LINEAR, MIXER, SLOW, bench

STRONGER = LINEAR | {"rabi_per_volt": 4.2e8}

pytestmark = pytest.mark.usefixtures("close_instruments", "experiment")


def agrees(result, key, truth):
    return abs(result.values[key] - truth) < 4 * result.stderr[key]


@pytest.mark.parametrize(
    ("convert", "vals"),
    [
        (lambda p: 3e-12 - 2e-13 * p, None),
        (lambda p: np.full(4, 1e6 * p), None),
        (lambda p: 2 + 1j + (0.01 - 3j) * p, ComplexNumbers()),
    ],
    ids=["inverted picoamps", "a trace", "complex"],
)
def test_rabi_finds_the_gain_from_any_read_out(convert, vals):
    lab = bench(true_coupling=STRONGER)
    readout = Parameter("signal", get_cmd=lambda: convert(lab.qubit.population()), vals=vals)
    result = calibrate.rabi(lab.q1, readout, points=16)
    assert agrees(result, "gain", 1.05)
    assert result.stderr["gain"] < 0.004
    assert lab.q1.coupling.rabi_per_volt == 4e8 * result.values["gain"]
    assert result.dataset.get_parameter_data()["signal"]["signal"].size == 16
    assert json.loads(result.dataset.metadata["ddlab_calibration"])["values"] == result.values
    assert not lab.awg.ch1.enabled()
    lab.q1.play()  # the parameters' pi/2, compiled for the new gain
    assert lab.qubit.probability() == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(
    ("coupling", "key", "pulse"),
    [
        (LINEAR, "rabi_per_volt", {}),
        pytest.param(LINEAR, "rabi_per_volt", {"angle": "-pi", "order": 0}, marks=pytest.mark.slow),
        # One-sided, so that it turns by whole turns more than its angle.
        (EXCHANGE, "j0", {"duration": 100e-9}),
        pytest.param(MIXER, "rabi_per_volt", {"axis": 1.0}, marks=pytest.mark.slow),
    ],
)
def test_repeated_gates_refine_the_gain(coupling, key, pulse):
    truth = coupling | {key: coupling[key] * 0.96}
    lab = bench(coupling, true_coupling=truth, drive={"pulse": pulse})
    result = calibrate.angle(lab.q1, lab.qubit.population, max_repeats=32)
    assert agrees(result, "gain", 0.96)
    assert result.stderr["gain"] < 1e-3
    assert getattr(lab.q1.coupling, key) == pytest.approx(truth[key], rel=2e-3)
    points, line = result.plot(Figure().subplots()).lines
    np.testing.assert_allclose(points.get_ydata(), line.get_ydata(), atol=0.2)
    assert abs(line.get_ydata()[-1]) > 1.5


def detuned_bench(coupling, pulse, **options):
    truth = coupling | {"rabi_per_volt": 4.08e8}
    return bench(coupling, true_coupling=truth, detuning=3e5, drive={"pulse": pulse}, **options)


@pytest.mark.parametrize(
    "pulse",
    [
        # No fringes of the expected shape are left.
        pytest.param({"order": 0, "duration": 500e-9}, marks=pytest.mark.slow),
        {"order": 0, "duration": 125e-9},  # a fine fit, to a gain that is 2 % too high
        pytest.param({"order": 2, "duration": 1e-6}, marks=pytest.mark.slow),
    ],
)
def test_off_resonance_angle_asks_for_ramsey_and_then_allows_for_the_detuning(pulse):
    lab = detuned_bench(LINEAR, pulse)
    with pytest.raises(FitError, match=r"[Rr]un ramsey first"):
        calibrate.angle(lab.q1, lab.qubit.population, max_repeats=16)
    assert lab.q1.coupling.rabi_per_volt == 4e8
    lab.q1.noise = ddlab.noise.Quasistatic(sigma=0, mean=3e5)
    result = calibrate.angle(lab.q1, lab.qubit.population, max_repeats=16)
    assert agrees(result, "gain", 1.02)
    assert result.stderr["gain"] < 1.5e-3


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [LINEAR, MIXER], ids=["one channel", "IQ"])
def test_the_advice_to_run_ramsey_leads_to_the_true_gain(coupling):
    lab = detuned_bench(coupling, {"order": 0, "duration": 100e-9}, noise=SLOW, shots=400)
    with pytest.raises(FitError, match="Run ramsey first"):
        calibrate.angle(lab.q1, lab.qubit.population)
    calibrate.ramsey(lab.q1, lab.qubit.population)
    result = calibrate.angle(lab.q1, lab.qubit.population)
    print(result)
    assert result.values["gain"] == pytest.approx(1.02, abs=1e-3)


def test_a_gate_that_cancels_the_detuning_needs_no_ramsey():
    lab = detuned_bench(LINEAR, {})
    assert agrees(calibrate.angle(lab.q1, lab.qubit.population, max_repeats=16), "gain", 1.02)


@pytest.mark.slow
def test_the_gain_is_recovered_whatever_the_seed():
    station, misses, stated = load_station("uncalibrated"), [], []
    for seed in range(10):
        station.q1.coupling = LINEAR
        station.qubit.seed(seed)
        calibrate.rabi(station.q1, station.qubit.population)
        stated.append(calibrate.angle(station.q1, station.qubit.population).stderr["gain"])
        misses.append(abs(station.q1.coupling.rabi_per_volt / 4.2e8 - 1))
    scatter = np.sqrt(np.mean(np.square(misses)))
    print(f"worst {max(misses):.1e}, rms {scatter:.1e}, stated {np.mean(stated):.1e}")
    assert max(misses) < 1e-3
    assert 0.4 < scatter / np.mean(stated) < 1.8


@pytest.mark.parametrize(("detuning", "by_oscillator"), [(-7e5, False), (9e5, True)])
def test_ramsey_retunes_an_iq_drive(detuning, by_oscillator):
    truth = {"type": "Quasistatic", "t2_star": 1.5e-6}
    plain = {"pulse": {"order": 0, "duration": 20e-9}}
    lab = bench(MIXER, noise=SLOW, true_noise=truth, detuning=detuning, drive=plain)
    source = DelegateParameter("lo", source=lab.qubit.detuning, scale=-1)
    oscillator = source if by_oscillator else None
    result = calibrate.ramsey(lab.q1, lab.qubit.population, points=13, oscillator=oscillator)
    assert agrees(result, "detuning", detuning)
    assert agrees(result, "t2_star", 1.5e-6)
    assert lab.q1.noise.t2_star == pytest.approx(result.values["t2_star"])
    assert (lab.q1.coupling.intermediate_frequency == 1e8) == by_oscillator
    lab.qubit.noise = None
    lab.q1.deploy(repeats=2, wait=0.6e-6)
    lab.q1.play()
    assert lab.qubit.probability() > 0.995


@pytest.mark.parametrize("detuning", [0, -8e5])
def test_ramsey_on_one_channel_gives_the_size_of_the_detuning(detuning):
    lab = bench(noise=SLOW, detuning=detuning)
    result = calibrate.ramsey(lab.q1, lab.qubit.population, points=16)
    assert agrees(result, "detuning", abs(detuning))
    assert agrees(result, "t2_star", 2e-6)
    assert result.stderr["detuning"] < lab.qubit.noise.sigma
    assert result.stderr["t2_star"] < 0.4e-6
    assert lab.q1.noise.mean == result.values["detuning"]
    assert result.plot(Figure().subplots()).get_xlabel() == "Wait (µs)"


def test_a_new_t2_star_does_not_count_the_other_noises_twice():
    others = ddlab.noise.Decoherence(t2=8e-6) + ddlab.noise.White(density=1 / (np.pi**2 * 4e-6))
    noise = calibrate.routines._with_t2_star(others + ddlab.noise.Quasistatic(sigma=1), 2e-6, 0.0)
    idle = ddlab.predict(ddlab.Sequence(ddlab.sequences.Wait(2e-6)), noise)
    assert idle.infidelity == pytest.approx((1 - np.exp(-1)) / 3, rel=1e-3)


def test_the_stated_uncertainty_is_the_scatter_of_the_results():
    rng, angles = np.random.default_rng(1), np.linspace(0.2, 4 * np.pi, 41)
    shape, pulls = calibrate.routines._rotation(angles, angles[-1]), []
    for _ in range(120):
        readings = rng.binomial(300, np.sin(1.05 * angles / 2) ** 2) / 300
        fit = fit_fringes(shape, readings, np.linspace(0.2, 5, 180), np.zeros(1), 0.5)
        pulls.append((fit.values[0] - 1.05) / fit.stderr[0])
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("step", "truth", "reading", "message"),
    [
        ("rabi", {}, lambda rng: rng.normal(), "no clear fringes"),
        ("rabi", {}, lambda rng: 0.5, "never changed"),
        ("ramsey", {}, lambda rng: np.nan, "not finite"),
        ("rabi", {"true_coupling": LINEAR | {"rabi_per_volt": 4e9}}, None, "fit of run"),
        pytest.param(
            "rabi",
            {"true_coupling": LINEAR | {"rabi_per_volt": 2e7}},
            None,
            "fit of run",
            marks=pytest.mark.slow,
        ),
        ("angle", {"true_coupling": LINEAR | {"rabi_per_volt": 6e8}}, None, "Run rabi first"),
        ("ramsey", {"detuning": 4.1e6}, None, "fit of run"),
        ("ramsey", {"detuning": 5e5, "true_noise": None}, None, "decay is too slow"),
    ],
)
def test_a_failed_fit_says_so_and_changes_nothing(step, truth, reading, message):
    lab, rng = bench(noise=SLOW, shots=250, **truth), np.random.default_rng(0)
    lab.q1.deploy(ddlab.textbook.square(1.0, duration=20e-9))
    lab.q1.play()
    before = lab.q1.snapshot(), lab.awg.ch1.playback()
    readout = Parameter("x", get_cmd=lambda: reading(rng)) if reading else lab.qubit.population
    options = {"max_repeats": 8} if step == "angle" else {"points": 12}
    with pytest.raises(FitError, match=message):
        getattr(calibrate, step)(lab.q1, readout, **options)
    assert all(lab.q1.snapshot()[key] == before[0][key] for key in ("settings", "deployed"))
    assert lab.awg.ch1.playback() == before[1]


def test_a_read_out_that_breaks_leaves_the_output_off():
    lab = bench()
    with pytest.raises(InputTypeError, match="real numbers"):
        calibrate.rabi(lab.q1, Parameter("x", get_cmd=lambda: "overload"), points=12)
    assert not lab.awg.ch1.enabled()


def test_a_gain_with_which_the_pulse_would_not_fit_is_not_taken_on():
    weak = LINEAR | {"rabi_per_volt": 5e7}
    lab = bench(weak, true_coupling=LINEAR | {"rabi_per_volt": 3e7})
    with pytest.raises(
        LimitError, match=r"(?s)reaches -?0\.95 V.*has not taken on.*gain = 0\.[56]"
    ):
        calibrate.rabi(lab.q1, lab.qubit.population, points=12)
    assert lab.q1.coupling.rabi_per_volt == 5e7


def test_without_update_it_only_measures_and_its_pulses_are_archived(tmp_path):
    lab = bench(true_coupling=STRONGER, drive={"library": tmp_path})
    result = calibrate.rabi(lab.q1, lab.qubit.population, points=12, update=False)
    assert lab.q1.coupling.rabi_per_volt == 4e8
    asked = result.dataset.get_parameter_data()["qubit_population"]["expected_angle"]
    assert [r.sequence.delivered.angle for r in played(result.dataset)] == pytest.approx(asked)


def test_bad_requests_play_nothing():
    lab = bench(drive={"pulse": {"angle": 0.0, "order": 0}})
    drive, readout = lab.q1, lab.qubit.population
    with pytest.raises(InputTypeError, match=r"qubit\.population"):
        calibrate.rabi(drive, lab.qubit)
    with pytest.raises(InputError, match="which is zero"):
        calibrate.rabi(drive, readout)
    with pytest.raises(InputError, match="hardly builds up"):
        calibrate.angle(drive, readout)
    with pytest.raises(InputError, match="Give max_wait"):
        calibrate.ramsey(drive, readout)
    with pytest.raises(InputError, match="which way"):
        calibrate.ramsey(drive, readout, oscillator=lab.qubit.detuning)
    assert lab.awg.uploads() == 0
