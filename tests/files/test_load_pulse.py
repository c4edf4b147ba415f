import numpy as np
import pytest
from scipy.linalg import expm

import ddlab
from ddlab.errors import InputError, LimitError


@pytest.fixture
def load(tmp_path):
    def load(rows, header="time (ns),rabi (MHz)", **options):
        (tmp_path / "p.csv").write_text("\n".join([header, *rows.split()]))
        return ddlab.load_pulse(tmp_path / "p.csv", **options)

    return load


@pytest.mark.parametrize(
    ("rows", "options", "duration", "cycles"),
    [
        ("0,10 25,10", {}, 50, 0.5),
        ("-100,10 -75,10 -50,0", {}, 75, 0.5),
        ("0,10 10,-10 40,0", {}, 40, -0.2),
        ("0,10 10,-10 40,5", {}, 70, -0.05),
        ("0,0 25,20 50,0", {"interpolate": True}, 50, 0.5),
        ("0,0 0,10 50,10 50,0", {"interpolate": True}, 50, 0.5),
        ("0,1 1,1 3,1 4,1 5,1 7,1 8,1 9,1 11,0", {}, 11, 0.011),
    ],
)
def test_how_rows_become_a_pulse(load, rows, options, duration, cycles):
    pulse = load(rows, **options)
    assert (pulse.duration * 1e9, pulse.angle / 2 / np.pi) == pytest.approx((duration, cycles))


def test_interpolation_is_by_straight_lines(load):
    pulse = load("0,0 25,20 50,0", interpolate=True)
    np.testing.assert_allclose(pulse.rabi([5e-9, 40e-9]), [4e6, 8e6])


def test_durations_and_phases(load):
    pulse = load("10,5,90 30,10,180", "duration (ns),rabi (MHz),phase (deg)")
    assert (pulse.duration * 1e9, pulse.axis) == pytest.approx((40, np.pi / 2))
    np.testing.assert_allclose(pulse.rabi([5e-9, 20e-9]), [5e6, 0], atol=1e-6)
    np.testing.assert_allclose(pulse.quadrature([5e-9, 20e-9]), [0, 10e6], atol=1e-6)
    with pytest.raises(InputError, match="phase_unit="):
        load("10,5,90", "duration (ns),rabi (MHz),phase")


@pytest.mark.parametrize("form", [".1f", ".3f", ".2e", ".6g"])
@pytest.mark.parametrize("rate", [1.2, 0.7])
def test_rounded_times_give_the_clock_back(load, form, rate):
    pulse = load(" ".join(f"{k / rate:{form}},{k % 7}" for k in range(200)))
    assert pulse.duration * 1e9 == pytest.approx(200 / rate, rel=1e-12)
    np.testing.assert_allclose(pulse.samples(200), np.arange(200) % 7 * 1e6, atol=1e-3)


def test_a_missing_row_is_not_taken_for_rounding(load):
    pulse = load(" ".join(f"{k / 1.2:.3f},{k}" for k in range(60) if k != 30))
    assert pulse.rabi(30.5e-9 / 1.2) == pytest.approx(29e6)


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        ("0,1", InputError, "one row"),
        ("0,1 2,1 1,1", InputError, "row 4.*backwards"),
        ("0,1 1,1 1,2 2,1", InputError, "row 4.*repeats"),
        ("0,1 2e9,1", LimitError, "unit of time"),
    ],
)
def test_impossible_times(load, rows, error, message):
    with pytest.raises(error, match=message):
        load(rows)


@pytest.mark.parametrize("file_type", ["CSV", "JSON"])
@pytest.mark.parametrize("coordinates", ["cylindrical", "cartesian"])
def test_open_controls_files(tmp_path, file_type, coordinates):
    controls = pytest.importorskip("qctrlopencontrols")
    request = {"rabi_rotation": np.pi / 2, "maximum_rabi_rate": 2 * np.pi * 20e6, "name": "x, 90"}

    def loaded(control):
        control.export_to_file(tmp_path / "control", file_type=file_type, coordinates=coordinates)
        return ddlab.load_pulse(tmp_path / "control")

    square = loaded(controls.new_primitive_control(**request))
    assert (square.duration * 1e9, square.angle) == pytest.approx((12.5, np.pi / 2))
    corpse = loaded(controls.new_corpse_control(azimuthal_angle=0.4, **request))
    assert (corpse.order, corpse.axis, corpse.peak_rabi) == pytest.approx((1, 0.4, 20e6))
    assert not np.iscomplexobj(corpse.turns)

    bb1 = loaded(controls.new_bb1_control(azimuthal_angle=0.4, **request))
    total = np.eye(2)
    for turn in bb1.turns[:, 0] * np.exp(1j * bb1.axis):
        total = expm(-0.5j * np.array([[0, turn.conjugate()], [turn, 0]])) @ total
    np.testing.assert_allclose(total, corpse.unitary, atol=1e-12)
    np.testing.assert_allclose(bb1.unitary, corpse.unitary, atol=1e-12)

    detuned = controls.DrivenControl(
        durations=np.full(2, 1e-8), rabi_rates=np.ones(2), detunings=np.array([0, 1e6]), name="z"
    )
    with pytest.raises(InputError, match=r"detuning"):
        loaded(detuned)
