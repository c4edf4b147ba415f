"""Volts and exports with the level channels and the markers."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from ddlab import Sequence, export, lines
from ddlab.errors import InputError, LimitError
from ddlab.hardware.output import Output
from ddlab.packing.packer import pack_on
from ddlab.sequences import Discharge, Level, Marker, On, Wait, WaitForTrigger
from ddlab.sequences.layout import Drive, Layout
from support.dots import AWG, Group, target, x90


def shot(name="P1"):
    marked = Marker(during=x90(), channel=name, number=2)
    return Sequence([Level({name: -0.2}, 100e-9), marked, Wait(50e-9)])


def with_a_wider_range(sequence):
    wide = Output("P1", replace(AWG, full_scale=4.0))
    return pack_on(sequence, Layout([Drive("", target())], [wide]))


def test_signals_name_every_channel_and_volts_keeps_its_shape():
    signals, volts = shot().signals(), shot().volts
    assert list(signals) == ["I", "Q", "P1", "P1 marker 2"]
    assert np.array_equal([signals[name][: volts.shape[1]] for name in "IQ"], volts)
    assert signals["P1"][[0, 99, 100]] == pytest.approx([-0.2, -0.2, 0], abs=2e-5)
    assert np.flatnonzero(signals["P1 marker 2"]).tolist() == [*range(100, volts.shape[1] - 50)]


def test_each_row_has_its_own_range_and_a_drive_gives_volts_at_the_awg():
    assert with_a_wider_range(shot()).signals()["P1"][0] == pytest.approx(-0.2, abs=1e-4)
    attenuated = Group(["q1"], P1=lines.Attenuation(db=10))
    assert shot().signals(attenuated)["P1"][0] == pytest.approx(-0.2 * 10**0.5, abs=1e-4)


@pytest.mark.parametrize(
    "items",
    [
        lambda: [shot(), Discharge()],
        lambda: [On("q1", x90()), On("q2", x90())],
        lambda: Level({"P1": 0.1}, 1e-6),
    ],
)
def test_what_depends_on_the_station_asks_for_it(items):
    with pytest.raises(InputError, match=r"drive\.pack\(sequence\)"):
        Sequence(items()).signals()


@pytest.mark.parametrize(
    ("name", "cell"), [("P1", "P1"), ("=1+1", "'=1+1"), ('a,"b"', 'a,"b"'), ("µ;@x", "µ;'@x")]
)
def test_a_channels_name_stays_text_in_a_spreadsheet(tmp_path, name, cell):
    export.to_csv(shot(name), tmp_path / "s.csv", all_channels=True)
    with (tmp_path / "s.csv").open(encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    assert headings == ["time_s", "I_v", "Q_v", f"{cell}_v", f"{cell}_marker_2"]
    assert np.array_equal(np.array(rows, float).T[1:], list(shot(name).signals().values()))


def test_a_program_is_exported_whole_and_names_make_no_paths(tmp_path):
    program = Group(["q1"], **{"../P1": None}).pack(shot("../P1"))
    export.to_npz(program, tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as saved:
        assert np.array_equal(saved["___P1_v"], program.signals()["../P1"])
        assert saved["codes"].shape == (3, program.samples)
    assert export.csv_text(shot()).startswith("time_s,ch1_v,ch2_v\n")
    with pytest.raises(LimitError, match="never ends"):
        export.csv_text(Sequence(x90(), repeat=math.inf))


@pytest.mark.slow
def test_broadbean_gets_each_rows_volts_and_the_endless_jump():
    pytest.importorskip("broadbean")
    program = with_a_wider_range(Sequence([WaitForTrigger(), shot()], repeat=math.inf))
    forged = export.to_broadbean(program).forge()
    played = [
        np.tile(step["content"][1]["data"][3]["wfm"], step["sequencing"]["nrep"])
        for step in forged.values()
    ]
    assert np.array_equal(np.hstack(played), program.signals()["P1"])
    assert forged[len(forged)]["sequencing"]["goto"] == 1
    with pytest.raises(LimitError, match="no loops"):
        export.to_broadbean(with_a_wider_range(Sequence([WaitForTrigger(), shot()], repeat=10**6)))
    with pytest.raises(InputError, match="whose line is not known"):
        export.to_broadbean(shot())


@pytest.mark.slow
def test_qupulse_keeps_loops_and_refuses_what_it_cannot_play():
    pytest.importorskip("qupulse")
    levels = [Level({"P1": 2.0}, 64e-6), Level({"P1": -1.0}, 32e-6)]
    template = export.to_qupulse(with_a_wider_range(Sequence(levels, repeat=10**6)))
    assert float(template.integral["ch3"]) == pytest.approx(96e3 * 10**6, rel=1e-3)
    with pytest.raises(InputError, match="endless"):
        export.to_qupulse(with_a_wider_range(Sequence(levels, repeat=math.inf)))
    with pytest.raises(InputError, match="trigger"):
        export.to_qupulse(with_a_wider_range(Sequence([WaitForTrigger(), levels], repeat=50)))
