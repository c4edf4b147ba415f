"""The stored format is a promise. Read docs/reference/library-format.md before any change."""

import dataclasses
import shutil
import typing
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import ddlab
from ddlab import Library, couplings, lines, noise
from ddlab._value import Value
from ddlab.fidelity.prediction import Prediction
from ddlab.geometry.recipe import Recipe
from ddlab.packing.program import Program
from ddlab.sequences import FrameChange, Level, Marker, Wait, WaitForTrigger
from ddlab.store.hdf5 import tree
from ddlab.store.kinds import KINDS, Encoder, decode, stored_fields
from support.library import TARGET, file_of, gate, pulse

FIELDS = {
    "recipe": "kind parameters",
    "pulse": "widths turns[rad] duration[s] recipe axis[rad] intended_angle[rad]",
    "frame_change": "angle[rad]",
    "awg": (
        "sample_rate[Hz] bits full_scale[V] granularity min_samples max_samples max_waveforms "
        "max_steps max_repeats markers voltage_limit[V] slew_limit[V/s] name oscillator"
    ),
    "target": "awg line coupling",
    "gate": "pulse target codes delivered report carrier_phase[rad]",
    "report": (
        "stages window[s] samples peak_volts[V] headroom_volts[V] clipped_samples clipped_volts[V]"
    ),
    "stage": "name angle_error[rad] tilt[rad] error_terms",
    "sequence": "items repeat",
    "wait": "duration[s]",
    "wait_for_trigger": "",
    "level": "channels volts[V] during ramp[s]",
    "marker": "during number channel lead[s] lag[s] pulses_only",
    "program": "awg waveforms steps padding outputs timing carrier[Hz]",
    "readout": "duration[s]",
    "discharge": "max_volts[V]",
    "sweep": "points values name unit",
    "together": "branches",
    "on": "name items",
    "output": "name awg line delay",
    "span": "samples readout wait_for_trigger",
    "step": "waveform repeats wait_for_trigger",
    "phase_step": "waveform repeats wait_for_trigger restart turn",
    "step_loop": "children passes",
    "waveform": "codes markers",
    "line.ideal": "",
    "line.attenuation": "db[dB]",
    "line.delay": "time[s]",
    "line.single_pole": "rise_time[s]",
    "line.gaussian": "rise_time[s]",
    "line.bessel": "rise_time[s] poles",
    "line.overshoot": "time_constant[s] fraction",
    "line.droop": "time_constant[s] fraction",
    "line.high_pass": "time_constant[s]",
    "line.tabulated": "time[s] response",
    "line.chain": "stages",
    "coupling.linear": "rabi_per_volt[Hz/V]",
    "coupling.iq": (
        "rabi_per_volt[Hz/V] intermediate_frequency[Hz] gain_ratio phase_error[rad] offset_i[V] "
        "offset_q[V]"
    ),
    "coupling.exchange": "j0[Hz] v0[V] idle_voltage[V]",
    "coupling.table": "volts[V] rabi[Hz] idle_voltage[V]",
    "prediction": "infidelity stderr method seed noise trajectories",
    "noise.sum": "parts",
    "noise.quasistatic": "sigma[Hz] mean[Hz]",
    "noise.white": "density[Hz^2/Hz]",
    "noise.one_over_f": "amplitude[Hz] f_low[Hz] f_high[Hz] exponent",
    "noise.telegraph": "sigma[Hz] tau_min[s] tau_max[s] sources",
    "noise.spectrum": "frequencies[Hz] density[Hz^2/Hz]",
    "noise.gain_error": "sigma mean",
    "noise.decoherence": "t1[s] t2[s]",
    "noise.detunings": "values[Hz] weights",
    "noise.spectator": "detuning[Hz] strength sigma[Hz]",
}
BASES = {"SequenceItem", "Line", "_LowPass", "Relaxation", "Coupling", "Noise", "Coloured"}

# Name, kind, duration, CRC-32 of the codes (of the turns for a design), largest infidelity.
VERSION_1 = [
    ("π/2 ../é", "pulse", 8e-08, 111696157, 0.0002665933453810837),
    ("linear", "gate", 4.2e-08, 3302136240, 1.022848692444154e-09),
    ("iq", "gate", 4.4e-08, 3819775771, 1.760069358452355e-09),
    ("exchange", "gate", 4.9e-08, 746642496, 1.0338409733313673e-09),
    ("table", "gate", 4.5e-08, 84365075, 2.209162206996081e-09),
    ("linear", "gate", 5e-08, 2486594335, None),
    ("sampled", "gate", 4.4e-08, 3819775771, 1.0315403929058264e-07),
    ("sequence", "sequence", 4.92e-07, 714456107, None),
]


def test_kinds_keep_their_fields_and_units():
    def spelled(cls):
        return " ".join(name + f"[{u}]" * bool(u) for name, u in stored_fields(cls).items())

    assert {kind: spelled(cls) for kind, cls in KINDS.items()} == FIELDS


def test_every_class_that_a_record_can_hold_has_a_kind():
    found = set()

    def visit(hint):
        if not isinstance(hint, type) or not hint.__module__.startswith("ddlab."):
            for argument in typing.get_args(hint):
                visit(argument)
        elif hint not in found:
            found.add(hint)
            fields = typing.get_type_hints(hint).values() if dataclasses.is_dataclass(hint) else ()
            for other in (*fields, *hint.__subclasses__()):
                visit(other)

    for root in (ddlab.Sequence, Prediction, Program):
        visit(root)
    assert {cls.__name__ for cls in found - set(KINDS.values())} == BASES


SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**70), 2**70),
    st.floats(),
    st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=5),
    arrays.arrays(
        st.sampled_from(["?", "u1", "i4", ">i8", "f4", "f8", "c16"]),
        arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=3),
    ),
)
NAMES = st.sampled_from(["a", "b", "order", "a_units", "ddlab_kind", "a/b", "", "0"])
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3).map(lambda items: tuple(items * 2)),
        st.lists(st.tuples(NAMES, inner), max_size=3).map(lambda pairs: Recipe("r", tuple(pairs))),
    ),
    max_leaves=8,
)


def exactly(value):
    """Tells apart what == does not: 1, 1.0 and True; 0.0 and -0.0."""
    if isinstance(value, Value):
        return [exactly(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    return tuple(map(exactly, value)) if isinstance(value, tuple) else repr(value)


@given(st.lists(VALUES, max_size=6).map(tuple))
def test_values_come_back_exactly(values):
    values += tuple(Recipe.of("r", a=same) for same in (1, 1.0, True, 0.0, -0.0, "", "1"))
    written = Encoder().encode(values)
    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        tree.write(file.id, written)
        read = tree.read(file["/"].id)
    assert tree.digest(read) == tree.digest(written)
    assert exactly(decode(read)) == exactly(values)


def test_plain_h5py_finds_the_waveforms_with_their_units(tmp_path):
    library = Library(tmp_path)
    record = library.add(gate(), name="x90")
    with h5py.File(file_of(library, record)) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == (b"ddlab library", 1)
        group = file["records"][record.id]
        data = {name: item[...] for name, item in group.items() if isinstance(item, h5py.Dataset)}
        units = {name: group[name].attrs["units"].decode() for name in data}
        awg = dict(group["item/target/awg"].attrs)
    assert units == {"codes": "DAC code", "volts": "V", "time": "s"} | {
        f"{pulse}_{axis}": unit
        for pulse in ("designed", "delivered")
        for axis, unit in (("time", "s"), ("rabi", "Hz"))
    }
    assert (awg["sample_rate"], awg["sample_rate_units"]) == (1.2e9, b"Hz")
    assert np.array_equal(data["codes"], gate().codes)
    assert data["volts"] == pytest.approx(data["codes"] / 8191)
    assert data["time"] * 1.2e9 == pytest.approx(np.arange(data["codes"].size))
    for name, exact in (("designed", pulse()), ("delivered", gate().delivered)):
        time, rabi = data[f"{name}_time"], data[f"{name}_rabi"]
        assert rabi == pytest.approx(exact.rabi(time), abs=1e-3 * exact.peak_rabi)
        assert 2 * np.pi * rabi.sum() * (time[1] - time[0]) == pytest.approx(exact.angle)


def test_plain_h5py_writes_out_a_sequence(tmp_path):
    sequence = ddlab.Sequence([gate(), Wait(1e-6), gate(np.pi), gate()], repeat=100)
    library = Library(tmp_path)
    with h5py.File(file_of(library, library.add(sequence, name="s"))) as file:
        (record,) = file["records"].values()
        played = [
            np.tile(record[f"program/waveforms/{number}/codes"], repeats)
            for number, repeats, _ in record["program/steps/table"]
        ]
        parts = [part["volts"][...].tolist() for part in record["parts"].values()]
    padded = np.pad(sequence.codes, ((0, 0), (0, library["s"].program.padding)))
    assert np.array_equal(np.hstack(played), padded)
    assert parts == [gate().volts.tolist(), gate(np.pi).volts.tolist()]


@pytest.fixture(scope="module")
def version_1(tmp_path_factory):
    copy = tmp_path_factory.mktemp("format") / "version1"
    return Library(shutil.copytree(Path(__file__).with_name("version1"), copy))


def test_version_1_keeps_its_numbers(version_1):
    def crc(record):
        stored = [record.gate.codes] if record.gate else []
        stored += [record.pulse.turns] if record.kind == "pulse" else []
        stored += [part.codes for part in record.program.waveforms] if record.program else []
        return zlib.crc32(b"".join(array.tobytes() for array in stored))

    def worst(record):
        return max((prediction.infidelity for prediction in record.predictions), default=None)

    assert version_1.verify() == []
    assert [(r.name, r.kind, r.item.duration, crc(r), worst(r)) for r in version_1] == VERSION_1


def test_version_1_keeps_its_meaning(version_1):
    drawn = version_1["π/2 ../é"]
    assert (drawn.tags, drawn.notes, drawn.ddlab_version) == (("drawn", "µ"), "two\nlines", "0.1.0")
    assert (drawn.pulse.recipe.kind, drawn.pulse.recipe["x"].shape) == ("points", (60,))
    assert [prediction.noise for prediction in drawn.predictions] == [
        noise.Quasistatic(sigma=1e5, mean=2e4),
        noise.White(density=100.0),
        noise.OneOverF(amplitude=1e4, f_low=1.0, f_high=1e7, exponent=0.9),
        noise.Telegraph(sigma=1e4, tau_min=1e-7, tau_max=1e-5, sources=3),
        noise.Spectrum(frequencies=[1e3, 1e7], density=[1e4, 1.0]),
        noise.GainError(sigma=1e-3) + noise.Decoherence(t1=1e-4),
    ]
    gates = [version_1.find(name)[0].gate for name in ("linear", "iq", "exchange", "table")]
    assert [gate.target.coupling for gate in gates] == [
        TARGET.coupling,
        couplings.IQ(rabi_per_volt=6e8, intermediate_frequency=5e7, gain_ratio=1.02, offset_i=1e-3),
        couplings.Exchange(j0=1e5, v0=0.05),
        couplings.Table(volts=[-0.5, 0, 0.5], rabi=[-1.8e8, 0, 2e8]),
    ]
    assert [stage for gate in gates for stage in gate.target.line.stages] == [
        lines.SinglePole(rise_time=1e-9),
        lines.HighPass(time_constant=1e-4),
        lines.Gaussian(rise_time=1e-9),
        lines.Attenuation(db=3),
        lines.Delay(time=5e-9),
        lines.Bessel(rise_time=1e-9, poles=4),
        lines.Overshoot(time_constant=1e-9, fraction=0.02),
        lines.Tabulated(time=[0, 1e-9, 2e-9], response=[0, 0.8, 1]),
        lines.Droop(time_constant=1e-9, fraction=0.01),
    ]
    for stored in gates:
        assert stored.report.corrected
        assert (stored.target.awg.name, stored.target.awg.voltage_limit) == ("awg.ch1", 0.45)
        assert stored.delivered.angle % (2 * np.pi) == pytest.approx(np.pi / 2, abs=1e-2)
    assert (version_1["linear"].revision, version_1["linear"].target.line) == (2, lines.Ideal())
    (sampled,) = version_1["sampled"].predictions
    assert (sampled.method, sampled.seed, sampled.trajectories) == ("monte_carlo", 7, 204)

    x90 = gates[1]
    shot = [WaitForTrigger(), Level({"I": 0.01}, 20e-9), Wait(30e-9), x90, FrameChange(0.5)]
    shot += [Marker(during=ddlab.Sequence([x90, Wait(10e-9)], repeat=2), lag=2e-9), x90]
    (deployment,) = version_1.deployments(guid="run-1")
    assert (deployment.instrument, deployment.settings) == ("awg", {"repeats": 2})
    record = version_1[deployment.record_id]
    assert record.sequence == ddlab.Sequence(shot, repeat=2)
    assert sum(step.wait_for_trigger for step in record.program.steps) == 2
