from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddlab
from ddlab import Sequence
from ddlab.errors import InputError, LimitError
from ddlab.hardware.output import Output
from ddlab.sequences import (
    Discharge,
    FrameChange,
    Level,
    Marker,
    On,
    Readout,
    Together,
    Wait,
    WaitForTrigger,
)
from ddlab.sequences.layout import Drive, Layout
from support.electrodes import packed
from support.sequencing import NS, expected_shots, random_gate, square, target_with

PLAIN = target_with()
APART = Layout([Drive("a", PLAIN, (1,)), Drive("b", PLAIN, (2,))], [Output("P", PLAIN.awg)])

leaves = st.builds(random_gate, st.sampled_from([1, 6, 17])) | st.builds(
    Wait, st.sampled_from([0, NS, 11 * NS, 230 * NS])
)


def nest(inner):
    items = st.lists(inner, min_size=1, max_size=3)
    return st.one_of(
        st.builds(Sequence, items, repeat=st.sampled_from([0, 1, 2, 9])),
        st.builds(Level, st.sampled_from([{"P": 0.125}, {"P": -0.06}]), during=items),
        st.builds(Marker, during=items, pulses_only=st.booleans()),
    )


branches = st.recursive(leaves, nest, max_leaves=5).map(lambda item: Sequence([item, Wait(NS)]))


@settings(max_examples=40)
@given(first=branches, second=branches)
def test_branches_play_as_each_would_alone_and_their_levels_add(first, second):
    played = packed(
        [Together(On("a", first), On("b", second)), On("a", random_gate(3))], APART
    ).render()
    alone = [expected_shots(branch, ("drive", "P"))[0] for branch in (first, second)]
    length = max(codes.shape[1] for _, codes, _ in alone)
    codes, marks = (
        [np.pad(it[n], ((0, 0), (0, length - it[n].shape[1]))) for it in alone] for n in (1, 2)
    )
    assert np.array_equal(played.codes[:2, :length], [codes[0][0], codes[1][0]])
    assert np.array_equal(played.markers[:2, :length], [marks[0][0], marks[1][0]])
    assert np.abs(played.codes[2, :length] - codes[0][1] - codes[1][1]).max() <= 1
    assert np.array_equal(played.codes[0, length : length + 3], random_gate(3).codes[0])


@pytest.mark.slow
def test_loops_in_step_stay_loops_and_loops_out_of_step_are_refused_in_time():
    def train(name, gate, wait):
        return On(name, Sequence([random_gate(gate), Wait(wait * NS)], repeat=10**6))

    barrier = Level({"P": 0.1}, 0.05)
    assert packed(Together(train("a", 20, 80), train("b", 33, 67), barrier), APART).memory < 1000
    with pytest.raises(LimitError, match="out of step"):
        packed(Together(train("a", 20, 80), train("b", 33, 70)), APART)


def shared_pair(**limits):
    mixers = [
        ddlab.couplings.IQ(rabi_per_volt=200e6, intermediate_frequency=f) for f in (73.1e6, -40e6)
    ]
    targets = [target_with(mixer, **limits) for mixer in mixers]
    layout = Layout(Drive(name, target, (1, 2)) for name, target in zip("ab", targets, strict=True))
    return layout, [ddlab.compile(square(np.pi, 30), target) for target in targets]


def test_drives_on_one_pair_add_and_each_keeps_its_own_frame_and_phase():
    layout, (a, b) = shared_pair()
    first = Sequence([a, FrameChange(0.4), Wait(7 * NS), a, Wait(13 * NS)])
    second = Sequence([Wait(11 * NS), FrameChange(-1.1), b, Wait(9 * NS), b])
    program = packed(Together(On("a", first), On("b", second)), layout)
    assert np.array_equal(program.render().codes[:, :80], first.codes + second.codes)
    assert [output.name for output in program.outputs] == ["a+b I", "a+b Q"]


def test_the_limits_apply_to_the_sum():
    layout, (a, b) = shared_pair(voltage_limit=0.12)
    packed([On("a", a), On("b", b)], layout)
    with pytest.raises(
        LimitError, match=r"gates of a and b add up to 0\.1\d+ V.*50 ns into.*0\.12 V"
    ):
        packed([Wait(50 * NS), Together(On("a", a), On("b", b))], layout)


def test_only_a_whole_pair_with_one_mixer_is_shared():
    layout, _ = shared_pair()
    a, b = layout.drives.values()
    with pytest.raises(InputError, match="whole IQ pair"):
        Layout([a, b._replace(channels=(2, 1))])
    shifted = replace(b.target, coupling=replace(b.target.coupling, offset_i=0.01))
    with pytest.raises(InputError, match="different mixer offsets"):
        Layout([a, b._replace(target=shifted)])


@pytest.mark.parametrize(
    ("items", "message"),
    [
        (lambda gate: gate, r"Write On\('a', gate\)"),
        (lambda gate: On("c", gate), "drive 'c', but is played by 'a', 'b'"),
        (lambda gate: Together(On("a", gate), On("a", FrameChange(1))), "Two branches"),
        (lambda gate: Together(On("a", gate), WaitForTrigger()), "before or after"),
        (lambda gate: Together(On("a", gate), Discharge()), "before or after"),
        (lambda gate: Together(On("a", gate), Readout(2 * NS)), "still playing"),
        (lambda gate: Together(Readout(NS), Readout(NS)), "One Readout counts for all"),
        (lambda gate: Level(0.1, NS), "has only 'P'"),
    ],
)
def test_what_is_ambiguous_among_drives_is_refused(items, message):
    with pytest.raises(InputError, match=message):
        packed(items(random_gate(9)), APART)


def test_one_qubit_s_gates_beside_a_level_are_predicted_and_several_qubits_are_not():
    noise, pulse = ddlab.noise.Quasistatic(sigma=1e6), square(np.pi, 20)
    for part in (pulse, ddlab.compile(pulse, PLAIN)):
        beside = Sequence(Together(On("a", part), [Wait(5 * NS), Level({"P": 0.1}, 25 * NS)]))
        alone = ddlab.predict(Sequence([part, Wait(10 * NS)]), noise)
        assert ddlab.predict(beside, noise).infidelity == pytest.approx(alone.infidelity)
        assert beside.duration == pytest.approx(30 * NS)
    with pytest.raises(InputError, match="DriveGroup"):
        ddlab.predict(Sequence([On("a", pulse), On("b", pulse)]), noise)
