import csv
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddlab
from ddlab import couplings, export, lines
from ddlab.errors import InputError, InputTypeError, LimitError, MissingExtraError, StorageError
from ddlab.files.exports.sample_files import spreadsheet_text
from ddlab.sequences import Marker, Wait, WaitForTrigger

RATE = 1.2e9
AWG = ddlab.AwgSpec(sample_rate=RATE, bits=14, full_scale=1.0, markers=2)
SMOOTH = ddlab.Pulse.from_curve(ddlab.curves.gerono(1.0), duration=50e-9)
SQUARE = ddlab.Pulse.from_samples([5e6], sample_rate=1 / 50e-9)


def peer(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they warn of their own optional packages
        return pytest.importorskip(name)


@pytest.fixture(scope="module")
def gate():
    line, coupling = lines.SinglePole(rise_time=1e-9), couplings.Linear(rabi_per_volt=400e6)
    pulse = ddlab.textbook.corpse(np.pi / 2, duration=50e-9)
    return ddlab.compile(pulse, ddlab.Target(awg=AWG, line=line, coupling=coupling))


@pytest.fixture(scope="module")
def iq_gate():
    coupling = couplings.IQ(rabi_per_volt=400e6, intermediate_frequency=100e6)
    return ddlab.compile(replace(SQUARE, axis=0.7), ddlab.Target(awg=AWG, coupling=coupling))


def test_a_pulse_is_two_plain_columns():
    assert export.csv_text(ddlab.Pulse.from_samples([1.0, -2.0], sample_rate=2.0)) == (
        "time_s,rabi_hz\n0.0,1.0\n0.5,-2.0\n"
    )


@pytest.mark.parametrize("write", [export.to_csv, export.to_npz])
@given(
    steps=st.lists(
        st.tuples(st.sampled_from([1.0, 2.0, 2.5, np.pi]), st.sampled_from([0, 1e7, -3.3e6])),
        min_size=1,
        max_size=12,
    ),
    axis=st.sampled_from([0.0, 1.0]),
)
def test_steps_read_back_as_the_same_pulse(tmp_path_factory, write, steps, axis):
    first, *others = (
        ddlab.Pulse.from_samples([rabi], sample_rate=1e8 / length, axis=axis)
        for length, rabi in steps
    )
    pulse, path = first.then(*others), tmp_path_factory.getbasetemp() / "steps"
    write(pulse, path)
    back = ddlab.load_pulse(path)
    assert back.duration == pytest.approx(pulse.duration, rel=1e-12, abs=0)
    assert back.axis == axis
    np.testing.assert_allclose(back.samples(97), pulse.samples(97), atol=1e-3)


def test_a_smooth_pulse_keeps_its_angle_and_order(tmp_path):
    export.to_csv(SMOOTH, tmp_path / "p.csv")
    back = ddlab.load_pulse(tmp_path / "p.csv")
    assert back.order == SMOOTH.order == 2
    assert back.angle == pytest.approx(SMOOTH.angle, abs=1e-12)
    np.testing.assert_allclose(back.error_terms(3), SMOOTH.error_terms(3), atol=1e-7)
    assert export.csv_text(SMOOTH, samples=10).count("\n") == 11


def test_a_quadrature_reads_back(tmp_path, iq_gate):
    export.to_csv(iq_gate.delivered, tmp_path / "p.csv", samples=600)
    back = ddlab.load_pulse(tmp_path / "p.csv")
    t = (np.arange(600) + 0.5) / 600 * back.duration
    assert np.abs(iq_gate.delivered.quadrature(t)).max() > 5e5
    np.testing.assert_allclose(back.quadrature(t), iq_gate.delivered.quadrature(t), atol=1e4)


def test_gates_and_sequences_are_written_in_volts(tmp_path, gate, iq_gate):
    for item in (gate, iq_gate, ddlab.Sequence([gate, Wait(10e-9)], repeat=3)):
        export.to_csv(item, tmp_path / "v.csv")
        export.to_npz(item, tmp_path / "v.npz")
        table = np.genfromtxt(tmp_path / "v.csv", delimiter=",", names=True)
        with np.load(tmp_path / "v.npz") as arrays:
            np.testing.assert_array_equal(arrays["codes"], item.codes)
            assert arrays["sample_rate_hz"] == RATE
            for columns in (table, arrays):
                np.testing.assert_allclose(columns["time_s"] * RATE, np.arange(table.size))
                for k, volts in enumerate(item.volts, 1):
                    np.testing.assert_array_equal(columns[f"ch{k}_v"], volts)


def test_volts_are_not_read_back_as_hertz(tmp_path, gate):
    export.to_csv(gate, tmp_path / "v.csv")
    with pytest.raises(InputError, match="no unit of rabi"):
        ddlab.load_pulse(tmp_path / "v.csv")


def test_what_cannot_be_written_leaves_the_old_file(tmp_path, gate):
    path = tmp_path / "kept.csv"
    path.write_text("old")
    kick = replace(SQUARE, widths=np.array([0.0, 1.0]), turns=np.array([[1.0], [0.0]]))
    for item, error, message in (
        (kick, InputError, "instantaneous"),
        ("x90", InputTypeError, "must be a Pulse"),
        (ddlab.Sequence([SQUARE]), InputError, "no compiled gate"),
        (ddlab.Sequence([gate], repeat=10**9), LimitError, "fewer repeats"),
    ):
        with pytest.raises(error, match=message):
            export.to_csv(item, path)
    assert path.read_text() == "old"
    with pytest.raises(StorageError, match="folder exists"):
        export.to_npz(gate, tmp_path / "absent" / "g.npz")


@given(st.text("=+-@;\t\r\n \"a1'", max_size=8))
def test_no_cell_starts_a_formula_with_any_separator(name):
    for delimiter in ",;\t":
        for line in spreadsheet_text(name).splitlines():
            cells = next(csv.reader([line], delimiter=delimiter))
            assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)


def test_ordinary_names_stay_as_they_are():
    assert spreadsheet_text("x90 a-b=c") == "x90 a-b=c"
    assert spreadsheet_text("=SUM(A1)") == "'=SUM(A1)"


def test_broadbean_forges_the_same_samples_markers_and_triggers(gate):
    peer("broadbean")
    sequence = ddlab.Sequence(
        [WaitForTrigger(), Marker(during=gate, number=2), Wait(1e-7)], repeat=3
    )
    exported = export.to_broadbean(sequence)
    steps = list(exported.forge().values())
    played = [s["content"][1]["data"][1] for s in steps for _ in range(s["sequencing"]["nrep"])]
    np.testing.assert_array_equal(np.hstack([p["wfm"] for p in played]), sequence.volts[0])
    assert sum(p["m2"].sum() for p in played) == 3 * gate.codes.size
    assert sum(p["m1"].sum() for p in played) == 0
    assert sum(s["sequencing"]["twait"] for s in steps) == 3
    scaled = exported.outputForAWGFile()[0][0][0][0]  # from -1 to 1 over the range
    np.testing.assert_allclose(scaled[: gate.codes.size], gate.volts[0] / AWG.full_scale)


@pytest.mark.slow  # for its import
def test_qupulse_renders_the_same_samples(gate, iq_gate):
    peer("qupulse.pulses")
    to_waveform = peer("qupulse.program.loop").to_waveform
    sample_times = peer("qupulse.hardware.util").get_sample_times
    rate = peer("qupulse.utils.types").TimeType.from_fraction(6, 5)
    marked = ddlab.Sequence([Marker(during=gate), Wait(1e-8)], repeat=7)
    for item in (gate, iq_gate, marked):
        waveform = to_waveform(export.to_qupulse(item).create_program())
        t, _ = sample_times(waveform, rate)  # as its AWG drivers do
        for k, volts in enumerate(item.volts, 1):
            padded = np.pad(volts, (0, t.size - volts.size))  # a shot ends on an idle sample
            np.testing.assert_allclose(waveform.get_sampled(f"ch{k}", t), padded, atol=1e-14)
        assert t.size - item.volts.shape[1] in (0, 1)
    assert waveform.get_sampled("ch1_m1", t).sum() == 7 * gate.codes.size
    with pytest.raises(InputError, match="trigger"):
        export.to_qupulse(ddlab.Sequence([gate, WaitForTrigger(), gate]))


@pytest.mark.slow  # for its import
def test_qutip_sees_the_drive_at_every_time_and_none_outside(gate):
    peer("qutip")
    for pulse in (SMOOTH, gate.delivered, ddlab.textbook.corpse(1.0, duration=2e-9)):
        hamiltonian = export.to_qutip(pulse)
        t = np.linspace(-0.1, 1.1, 50) * pulse.duration
        rabi = [hamiltonian(time).full()[1, 0] / np.pi for time in t]
        np.testing.assert_allclose(rabi, pulse.rabi(t), atol=1e-7 * pulse.peak_rabi)


@pytest.mark.slow  # for its import
def test_qutip_propagates_to_the_intended_gate(gate, iq_gate):
    qutip = peer("qutip")
    for item in (replace(SQUARE, axis=1.0), gate, iq_gate):
        options = {"max_step": 1e-9, "nsteps": 10**5}
        unitary = qutip.propagator(export.to_qutip(item), item.duration, options=options)
        np.testing.assert_allclose(unitary.full(), item.unitary, atol=2e-3)


@pytest.mark.filterwarnings("ignore:'where' used without:UserWarning:filter_functions")
def test_filter_functions_gets_the_gate_and_its_closed_form(iq_gate):
    peer("filter_functions")
    exported = export.to_filter_functions(replace(SQUARE, axis=1.0))
    np.testing.assert_allclose(exported.total_propagator, replace(SQUARE, axis=1.0).unitary)
    omega, rabi, duration = np.linspace(1e6, 3e8, 9), 2 * np.pi * 5e6, 50e-9
    lobes = sum(np.sinc((omega + sign * rabi) * duration / 2 / np.pi) ** 2 for sign in (1, -1))
    np.testing.assert_allclose(
        exported.get_filter_function(omega)[0, 0].real, duration**2 * lobes / 4, rtol=1e-9
    )
    theirs = export.to_filter_functions(SMOOTH, samples=400).get_filter_function(omega)[0, 0].real
    ours = ddlab.filter_function(SMOOTH, omega / (2 * np.pi))
    np.testing.assert_allclose(2 * theirs, ours, atol=1e-3 * ours.max())
    two_axes = export.to_filter_functions(iq_gate, samples=500)
    np.testing.assert_allclose(two_axes.total_propagator, iq_gate.unitary, atol=2e-3)


def test_a_pulse_has_no_volts():
    peer("broadbean")
    with pytest.raises(InputTypeError, match="compile"):
        export.to_broadbean(SQUARE)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(MissingExtraError, match="pip install qutip"):
        export.to_qutip(SQUARE)
