import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddlab
from ddlab import Sequence, lines
from ddlab.errors import DdlabWarning, InputError, LimitError
from ddlab.packing.step_loop import as_loop
from ddlab.sequences import Discharge, Level, Marker, Readout, Wait, WaitForTrigger
from support.electrodes import awg_volts, layout_with, packed, through
from support.sequencing import NS, random_gate, square

US = 1e-6
LOSS = lines.Attenuation(db=20)
TEE = lines.HighPass(time_constant=200 * US)
DROOP = lines.Droop(fraction=0.04, time_constant=3 * US)
OVERSHOOT = lines.Overshoot(fraction=0.07, time_constant=400 * NS)
CODE = 0.1 / 8191  # at the electrode, behind LOSS


def at_electrode(items, stages, **options):
    program = packed(items, layout_with(P=stages, **options))
    return through(stages, awg_volts(program, "P")), program


@pytest.mark.parametrize("level", [0.06, -0.0173, 0.0101])
@pytest.mark.parametrize("awg", [{}, {"granularity": 16, "min_samples": 32}])
def test_a_hold_behind_a_bias_tee_is_flat_to_a_thousandth_in_few_steps(level, awg):
    volts, program = at_electrode(Level({"P": level}, 20 * US), [LOSS, TEE], awg=awg)
    assert np.abs(volts[:20_000] / level - 1).max() < 1e-3
    assert awg_volts(program, "P")[19_999] == pytest.approx(11 * level, rel=1e-3)
    assert program.memory < (4000 if awg else 200)


LINES = [[TEE], [DROOP], [TEE, DROOP, OVERSHOOT], [TEE, TEE], [DROOP, DROOP]]
holds = st.builds(
    Level,
    st.floats(-0.04, 0.04).map(lambda volts: {"P": volts}),
    st.sampled_from([3 * NS, 170 * NS, 4.3 * US]),
)
gated = st.builds(
    lambda volts, count: Level(
        {"P": volts}, during=Sequence([random_gate(7), Wait(50 * NS)], repeat=count)
    ),
    st.floats(-0.04, 0.04),
    st.sampled_from([1, 5, 200]),
)
loops = st.builds(
    Sequence, st.lists(holds | gated, min_size=1, max_size=3), repeat=st.integers(1, 4)
)


@settings(max_examples=12)
@given(items=st.lists(holds | gated | loops, min_size=1, max_size=3), slow=st.sampled_from(LINES))
def test_any_levels_arrive_within_the_stated_error(items, slow):
    volts, program = at_electrode(items, [LOSS, *slow])
    bare = packed(items, layout_with(P=None, own={"bits": 28, "full_scale": 0.1}))
    wanted = awg_volts(bare, "P")[: round(Sequence(items).duration / NS)]
    # A stage passes on the error of a step, and its reaction to the errors before.
    allowed = 1.2 * np.maximum(9e-4 * np.abs(wanted), 0.8 * CODE) + 1e-4 * np.abs(wanted).max()
    assert np.all(np.abs(volts[: wanted.size] - wanted) <= allowed)
    assert np.array_equal(
        program.render().codes[0, : wanted.size], bare.render().codes[0, : wanted.size]
    )


def test_a_ramp_runs_straight_from_the_level_before_within_its_own_time():
    items = [
        Level({"P": -0.02}, 1 * US),
        Level({"P": 0.03}, during=[Wait(300 * NS), random_gate(40), Wait(660 * NS)], ramp=0.5 * US),
        Level({"P": 0.0}, 200 * NS, ramp=200 * NS),
    ]
    wanted = np.interp(np.arange(2200) + 1, [1000, 1500, 2000, 2200], [-0.02, 0.03, 0.03, 0])
    for stages in ([LOSS], [LOSS, TEE]):
        volts, program = at_electrode(items, stages)
        assert np.abs(volts[:2200] - wanted).max() < 9e-4 * 0.03 + CODE
        assert np.array_equal(program.render().codes[0, 1300:1340], random_gate(40).codes[0])
    with pytest.raises(InputError, match=r"ramp=2 [uµ]s but lasts only 1 [uµ]s"):
        at_electrode(Level({"P": 0.01}, US, ramp=2 * US), [LOSS])
    with pytest.raises(LimitError, match="too steep") as error:
        at_electrode(Level({"P": 0.05}, US, ramp=10 * NS), [LOSS], own={"slew_limit": 1e7})
    named = float(re.search(r"ramp=(\S+) or more", str(error.value))[1])
    at_electrode(Level({"P": 0.05}, US, ramp=named), [LOSS], own={"slew_limit": 1e7})


def test_virtual_and_real_gates_add_before_the_lines_and_the_limits():
    gates = {"vP1": {"P1": 1.0, "P2": -0.3}, "both": {"vP1": 2.0, "P2": 1.0}}
    layout = layout_with(gates, P1=[LOSS], P2=[lines.Attenuation(db=6)], own={"voltage_limit": 0.5})
    inner = Level({"P1": -0.06, "both": 0.01}, 10 * NS)
    program = packed(Level({"vP1": 0.07}, during=inner), layout)  # vP1 alone is beyond the limit
    assert awg_volts(program, "P1")[0] / 10 == pytest.approx(0.07 - 0.06 + 0.02, abs=CODE)
    assert awg_volts(program, "P2")[0] / 10**0.3 == pytest.approx(-0.021 - 0.006 + 0.01, abs=1e-4)
    with pytest.raises(InputError, match="'vP2' uses 'P3'"):
        layout_with({"vP2": {"P3": 1}}, P1=None)
    with pytest.raises(InputError, match="virtual gate, which has no marker"):
        packed(Marker(US, channel="vP1"), layout)


def test_a_refusal_names_the_electrode_both_voltages_and_the_place():
    layout = layout_with(P=[LOSS, TEE], own={"voltage_limit": 0.6})

    def shots(level, time):
        return [
            [WaitForTrigger(), Wait(2 * US), Level({"P": v}, time), Discharge()]
            for v in (0.01, level)
        ]

    with pytest.raises(LimitError, match=r"0\.07 V on 'P', 2 [uµ]s into shot 2.*0\.7 V.*0\.6 V"):
        packed(shots(0.07, US), layout)
    # 0.5 V climbs to 0.6 V in a fifth of the time constant.
    with pytest.raises(
        LimitError, match=r"0\.05 V on 'P', 42\.\d+ [uµ]s into shot 2.*0\.75 V.*0\.6 V"
    ):
        packed(shots(0.05, 100 * US), layout)
    with pytest.raises(LimitError, match="bias tee charges"):
        packed(Level({"P": 0.001}, 10.0), layout)


def test_outputs_and_their_markers_arrive_together():
    delays = {"drive": 7, "near": 0, "far": 31}
    line = {name: [lines.Delay(time=samples * NS)] for name, samples in delays.items()}
    layout = layout_with(drive_line=line["drive"][0], near=line["near"], far=line["far"])
    gate = ddlab.compile(square(1.0, 20), layout.drive("").target)
    inner = Marker(during=Marker(during=gate, channel="near"))
    shot = [WaitForTrigger(), Wait(5 * NS), Level({"near": 0.1, "far": 0.2}, during=inner)]
    played = packed(Sequence(shot, repeat=3), layout).render()
    period = played.codes.shape[1] // 3
    for row, delay in enumerate(delays.values()):
        arrivals = np.flatnonzero(played.codes[row]) + delay
        assert arrivals.tolist() == [36 + n + period * k for k in range(3) for n in range(20)]
        if row < 2:
            assert np.array_equal(played.markers[row] > 0, played.codes[row] != 0)


def test_a_drive_s_delay_moves_nothing_while_no_level_channel_has_a_line():
    program = packed(
        Level({"P": 0.1}, 5 * NS), layout_with(drive_line=lines.Delay(time=US), P=None)
    )
    assert program.samples == 6


def shot_of(*end):
    load, read = Level({"P": -0.03}, 5 * US), Level({"P": 0.01}, during=Readout(2 * US))
    return [load, Level({"P": 0.02}, during=random_gate(30), ramp=20 * NS), read, *end]


@pytest.mark.parametrize("own", [{}, {"slew_limit": 6e7}])
@pytest.mark.parametrize("trigger", [[], [WaitForTrigger()]])
def test_after_a_discharge_every_shot_equals_the_first(own, trigger):
    tee = [LOSS, lines.HighPass(time_constant=50 * US)]
    sequence = Sequence([*trigger, *shot_of(Discharge())], repeat=60)
    volts, program = at_electrode(sequence, tee, own=own | {"voltage_limit": 0.8})
    shots = volts[: volts.size - volts.size % 60].reshape(60, -1)
    assert np.abs(shots[-1] - shots[0]).max() < CODE
    assert np.abs(awg_volts(program, "P")).max() == pytest.approx(0.8, rel=0.02)
    assert shots.shape[1] - 7030 == pytest.approx((0.15 - 0.02) / 0.08 * 1000, rel=0.04)


def test_a_discharge_keeps_to_max_volts_and_costs_no_memory_in_a_million_shots():
    layout = layout_with(P=[LOSS, TEE], Q2=[LOSS, TEE], B=None, awg={"loop_depth": 2})
    items = [Level({"Q2": 0.001, "B": 0.3}, US), *shot_of(Discharge(max_volts=0.01))]
    once, often = (packed(Sequence(items, repeat=n), layout) for n in (1, 10**6))
    assert through([LOSS, TEE], awg_volts(once, "P"))[8100:-1] == pytest.approx(0.01, rel=2e-3)
    assert abs(through([LOSS, TEE], np.append(awg_volts(once, "Q2"), 0))[-1]) < CODE / 10
    assert not awg_volts(once, "B")[1000:].any()
    assert often.memory <= 2 * once.memory
    assert len(as_loop(often.steps).table) < 3 * len(once.steps)


def test_a_discharge_empties_the_drive_s_own_bias_tee_too():
    tee = lines.HighPass(time_constant=20 * US)
    layout = layout_with(drive_line=tee, P=None)
    gate = ddlab.compile(square(np.pi, 40), layout.drive("").target)
    program = packed(Sequence([WaitForTrigger(), gate, gate, Discharge(0.05)], repeat=5), layout)
    volts = through([tee], np.append(awg_volts(program, "drive"), 0))
    assert abs(volts[-1]) < 1e-6
    assert volts.min() == pytest.approx(-0.05, rel=0.03)


@pytest.mark.parametrize("repeat", [40, 400])
def test_shots_that_charge_a_tee_warn_of_the_offset_that_builds_up(repeat):
    with pytest.warns(DdlabWarning, match="charge on the bias tee of 'P'") as caught:
        volts, _ = at_electrode(
            Sequence([WaitForTrigger(), *shot_of()], repeat=repeat), [LOSS, TEE]
        )
    stated = float(re.search(r"off by (\S+) mV", str(caught[0].message))[1]) * 1e-3
    shots = volts.reshape(repeat, -1)
    assert stated == pytest.approx(shots[-1, 0] - shots[0, 0], rel=0.03)
    assert caught[0].filename.endswith("electrodes.py")
    with pytest.warns(DdlabWarning, match="charge on the bias tee"):
        at_electrode(Sequence(shot_of(), repeat=math.inf), [LOSS, TEE])


def test_a_discharge_needs_its_channel_and_takes_no_time_without_a_tee():
    with pytest.raises(InputError, match="holds 'P' during a Discharge"):
        at_electrode(Level({"P": 0.01}, during=[Wait(US), Discharge()]), [TEE])
    assert at_electrode([Level({"P": 0.01}, US), Discharge()], [LOSS])[1].samples == 1001


@settings(max_examples=20)
@given(
    items=st.lists(holds | gated | st.just(Discharge()) | st.just(WaitForTrigger()), max_size=5),
    ramp=st.sampled_from([0, 0.3 * US, 0.6 * US]),
    slow=st.sampled_from([[], *LINES]),
)
@pytest.mark.filterwarnings("ignore:Each shot leaves a charge")
def test_no_sample_passes_an_electrode_s_own_limits(items, ramp, slow):
    layout = layout_with(P=[LOSS, *slow], own={"slew_limit": 2e7, "voltage_limit": 0.55})
    try:
        program = packed([*items, Level({"P": 0.03}, 0.6 * US, ramp=ramp)], layout)
    except LimitError as error:
        assert re.search("is over before|reaches 0.55 V", str(error))  # noqa: PT017
        return
    volts = awg_volts(program, "P")
    assert np.abs(volts).max() <= 0.55
    assert np.abs(np.diff(volts, prepend=0, append=0)).max() <= 2e7 * NS
