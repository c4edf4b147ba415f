"""Each maker's file gives the times and volts that went into it, with no keyword."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ddlab
from ddlab.errors import DdlabWarning, FitError, InputError
from ddlab.files.lines.scope_file import read_scope
from support.measurements import LAYOUTS, TIME, edge, save_scope, save_trace

VOLTS = 0.1 + 0.25 * edge(TIME)
LONG = np.arange(-200, 1800) * 2e-10


def noise(size, count=LONG.size):
    return size * np.random.default_rng(2).normal(size=count)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_as_the_scope_saved_it(tmp_path, layout):
    path = save_scope(tmp_path, layout, VOLTS)
    record = read_scope(path)
    np.testing.assert_allclose(record.time, TIME, atol=1e-13, rtol=0)
    np.testing.assert_allclose(list(record.channels.values())[-1], VOLTS, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_line(tmp_path, layout):
    fit = ddlab.load_line(save_scope(tmp_path, layout, VOLTS), step_size=0.5).fit
    assert (fit.rise_time / 2e-9, fit.gain) == pytest.approx((1, 0.5), rel=2e-3)


@pytest.mark.parametrize(
    ("layout", "names", "channel"),
    [
        ("Rigol DS1000Z", ["CH1", "CH2"], 2),
        ("Tektronix MSO5", ["CH1", "CH2"], "ch 2"),
        ("Tektronix TDS", ["CH2"], "CH2"),
        ("Keysight InfiniiVision", ["2"], "CH2"),
        ("PicoScope, German", ["Kanal A", "Kanal B"], "B"),
    ],
)
def test_channels_keep_their_names(tmp_path, layout, names, channel):
    path = save_scope(tmp_path, layout, VOLTS)
    assert list(read_scope(path).channels) == names
    assert list(read_scope(path, channel=channel).channels) == names[-1:]
    with pytest.raises(InputError, match=f"no single channel '7'. It has '{names[0]}'"):
        read_scope(path, channel=7)


@pytest.mark.parametrize("layout", ["Rigol DS1000Z", "Tektronix TDS", "Rigol DHO, memory"])
def test_a_keyword_cannot_overrule_the_files_clock(tmp_path, layout):
    path = save_scope(tmp_path, layout, VOLTS)
    assert read_scope(path, time_unit="s").time[1] == pytest.approx(TIME[1], abs=1e-13)
    with pytest.raises(InputError, match="time_unit"):
        read_scope(path, time_unit="ns")


@settings(max_examples=20)
@given(
    step=st.sampled_from([1e-11, 2e-10, 4e-9, 1e-6]),
    unit=st.sampled_from([1, 1e-3, 1e-6, 1e-9, 1e-12]),
)
def test_advice_on_a_unit_is_right_or_absent(tmp_path_factory, step, unit):
    path = tmp_path_factory.mktemp("advice") / "bare.csv"
    t = np.arange(400) * step
    assume(unit == 1 or t[-1] / unit > 1e-3)  # nobody gives a few nanoseconds in ms
    np.savetxt(path, np.c_[t / unit, VOLTS], delimiter=",")
    with pytest.raises(InputError, match="time_unit=") as caught:
        read_scope(path, in_volts=False)
    advised = re.findall(r"time_unit='(\w+)'", str(caught.value))
    assert advised == ["s"] * (unit == 1)


def test_times_with_fewer_digits_than_the_clock_needs(tmp_path):
    t = 1e-3 + np.arange(400) * 4e-10
    np.savetxt(tmp_path / "a.csv", np.c_[t, VOLTS], "%.9f", ",", header="in s,C1 in V")
    assert np.diff(read_scope(tmp_path / "a.csv").time) / 4e-10 == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        ("Tektronix MDO", "Horizontal Units,s", "Horizontal Units,Hz", "holds a spectrum"),
        ("PicoScope", "0.35000000", "Infinity", "beyond the scope's range"),
        ("Rigol DHO, memory", "tInc", "other", "no sample interval"),
        ("Rigol DS1000Z", "Increment", "other", "no sample interval|time_unit= "),
        ("Keysight Infiniium", "YUnits:,Volt", "YUnits:,Amp", "no unit of voltage"),
    ],
)
def test_what_is_no_voltage_against_time(tmp_path, layout, old, new, message):
    path = save_scope(tmp_path, layout, VOLTS)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_scope(path)


def test_samples_without_their_header_file_are_not_taken_for_times(tmp_path):
    path = save_scope(tmp_path, "R&S RTO, Y only", VOLTS)
    (tmp_path / "trace.csv").unlink()
    with pytest.raises(InputError, match="header file"):
        read_scope(path)


def test_the_one_channel_with_a_step_is_taken(tmp_path):
    others = noise(1), np.sin(LONG * 3e8), np.exp(-((LONG / 2e-9) ** 2))
    line = ddlab.load_line(save_trace(tmp_path, LONG, *others[:2], edge(LONG), others[2]))
    assert "'CH3'" in line.fit.notes[0]
    with pytest.raises(FitError, match=r"any channel.*'CH3': the trace is a pulse"):
        ddlab.load_line(save_trace(tmp_path, LONG, *others))


@pytest.mark.slow
@pytest.mark.parametrize("signal", [edge(LONG, 4e-9), edge(LONG) + edge(LONG - 1e-7)])
def test_a_trigger_is_never_taken_in_place_of_the_signal(tmp_path, signal):
    path = save_trace(tmp_path, LONG, edge(LONG), signal)
    with pytest.raises(InputError, match="'CH1' and 'CH2' each hold a step"):
        ddlab.load_line(path)
    assert ddlab.load_line(path, channel=1) == ddlab.load_line(path, columns=("time", "CH1"))


@pytest.mark.parametrize(
    "volts",
    [
        np.where(np.arange(LONG.size) < 4, 2, edge(LONG)),
        1 - edge(LONG - LONG[0]) + edge(LONG - 6e-8) - edge(LONG - 2e-7),
        edge(LONG) + np.expm1(-np.maximum(LONG - 1e-7, 0) / 4e-9),
    ],
    ids=["stray first samples", "starts on an edge", "falls more slowly"],
)
def test_a_step_among_other_things(tmp_path, volts):
    fit = ddlab.load_line(save_trace(tmp_path, LONG, volts + noise(1e-3))).fit
    assert fit.rise_time == pytest.approx(2e-9, rel=0.02)
    assert fit.edge_length < 8e-9
    assert not fit.tails


@pytest.mark.parametrize(
    ("t", "volts", "message"),
    [
        (LONG, edge(LONG, 5e-10) * np.exp(-np.maximum(LONG, 0) / 2e-9), "the trace is a pulse"),
        (
            LONG,
            edge(LONG) + edge(LONG - 1e-7) - 2 * edge(LONG - 2e-7),
            "second step follows 9.+ ns",
        ),
        (LONG * 1e6, edge(LONG), "rises in about 2.* ms"),
    ],
    ids=["pulse", "echo", "slow"],
)
def test_a_refusal_names_what_the_trace_holds(tmp_path, t, volts, message):
    with pytest.raises(FitError, match=message):
        ddlab.load_line(save_trace(tmp_path, t, volts + noise(1e-3)))


@pytest.mark.parametrize(
    ("volts", "message"),
    [
        (np.minimum(edge(LONG) + noise(3e-3), 0.8), "clipped"),
        (edge(LONG - 1e-10, 1e-11), "do not resolve the edge"),
    ],
    ids=["clipped", "too few samples"],
)
def test_a_badly_set_scope_is_flagged(tmp_path, volts, message):
    with pytest.warns(DdlabWarning, match=message):
        ddlab.load_line(save_trace(tmp_path, LONG, volts))


@pytest.mark.slow
@pytest.mark.parametrize("first", [0.4, 0.65])
def test_an_early_echo_is_part_of_the_edge(tmp_path, first):
    t = np.arange(-1500, 1500) * 1e-10
    fine = np.linspace(-2e-9, 8e-9, 5001)
    volts, true = (first * edge(x, 5e-10) + (1 - first) * edge(x - 6e-9, 5e-10) for x in (t, fine))
    line = ddlab.load_line(save_trace(tmp_path, t, volts))
    assert np.abs(line.step_response(t - np.interp(0.5, true, fine)) - volts).max() < 3e-3
