import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddlab
from ddlab import Sequence
from ddlab.errors import DdlabWarning, InputError, LimitError
from ddlab.sequences import FrameChange, Level, Marker, Wait, WaitForTrigger, pack
from support.sequencing import NS, gate_of, played_shots, square, target_with

CODE = 0.5 / 8191
SLOW_EDGES = target_with(slew_limit=100.5 * CODE / NS)  # 100 codes a sample
IQ = ddlab.couplings.IQ(rabi_per_volt=400e6)


def test_a_lead_before_the_first_sample_and_a_lag_after_the_last_extend_the_shot():
    sequence = Sequence(Marker(during=gate_of([5, 6]), number=2, lead=3 * NS, lag=NS))
    played = pack(sequence, target_with(min_samples=8)).render()
    assert played.codes.tolist() == [[0, 0, 0, 5, 6, 0, 0, 0]]
    assert played.markers.tolist() == [[2, 2, 2, 2, 2, 2, 0, 0]]
    assert sequence.duration == 6e-9


def test_lead_and_lag_cross_the_ends_of_a_loop_that_stays_a_loop():
    body = [Marker(during=gate_of([5]), lead=2 * NS, lag=NS), Wait(4 * NS)]
    markers = pack(Sequence(body, repeat=3), target_with()).render().markers
    assert "".join(map(str, markers[0])) == "11" + "11011" + "11011" + "11000"
    program = pack(Sequence(body, repeat=10**9), target_with())
    assert program.samples == 5 * 10**9 + 2
    assert program.memory < 30


def test_a_marker_that_the_channel_lacks_is_refused():
    with pytest.raises(LimitError, match="marker 3 but the AWG has 2"):
        pack(Marker(NS, number=3), target_with())


def test_iq_and_further_channels_have_their_own_rows():
    gate = ddlab.compile(square(np.pi, axis=np.pi / 2), target_with(IQ))
    held = Level({"plunger": 100 * CODE}, during=Marker(during=gate, channel="Q"))
    sequence = Sequence([held, Level({"I": -CODE, "barrier": 7 * CODE}, NS)])
    played = pack(sequence, gate.target, level_channels=["barrier", "plunger"]).render()
    assert np.array_equal(played.codes[:2, :10], gate.codes)
    assert played.codes[:, 9:11].tolist() == [[0, -1], [gate.codes[1, -1], 0], [0, 7], [100, 0]]
    assert played.markers.sum(axis=1).tolist() == [0, 10, 0, 0]
    assert np.array_equal(sequence.codes, played.codes[:2, :11])


def test_a_level_at_the_limit_is_rounded_inwards():
    codes = pack(Level(0.1002, NS), target_with(voltage_limit=0.1002, bits=8)).render().codes
    assert codes.tolist() == [[25, 0]]
    codes = pack(Level(-0.102, NS), target_with(voltage_limit=0.102, bits=8)).render().codes
    assert codes.tolist() == [[-25, 0]]


@pytest.mark.parametrize(
    ("item", "channels", "error", "message"),
    [
        (lambda: Level(0.31, NS), (), LimitError, "0.31 V on 'drive'.* but the AWG reaches 0.3 V"),
        (lambda: Level({"p": -0.31}, NS), "p", LimitError, "-0.31 V"),
        (lambda: Level({"plunge": 0.1}, NS), "plunger", InputError, "Did you mean 'plunger'"),
        (lambda: Level(0.1, during=gate_of([1])), (), InputError, "during a gate"),
        (lambda: Wait(NS), ["a", "a"], InputError, "different names"),
        (lambda: Wait(NS), ["I"], InputError, "different names"),
    ],
)
def test_bad_levels_are_refused(item, channels, error, message):
    with pytest.raises(error, match=message):
        pack(item(), target_with(voltage_limit=0.3), level_channels=channels)


def test_ramps_lie_inside_the_level_and_go_straight_from_one_to_the_next():
    high = Level(350 * CODE, during=[Wait(2 * NS), FrameChange(1.0), Wait(5 * NS)])
    codes = pack([Wait(NS), high, Level(150 * CODE, 3 * NS), Wait(NS)], SLOW_EDGES).render().codes
    assert codes.tolist() == [[0, 100, 200, 300, 350, 350, 350, 250, 150, 150, 100, 0]]


@given(
    st.lists(st.tuples(st.integers(-900, 900), st.integers(22, 40)), min_size=1, max_size=5),
    st.booleans(),
)
def test_levels_keep_the_slew_limit_and_are_reached(levels, triggered):
    items = [Level(code * CODE, length * NS) for code, length in levels]
    program = pack(Sequence([WaitForTrigger()] * triggered + items, repeat=3), SLOW_EDGES)
    for _, codes, _ in played_shots(program):
        assert np.abs(np.diff(codes, prepend=0, append=0)).max() <= 100
    lengths = np.array([length for _, length in levels] * 3)
    middles = program.render().codes[0, np.cumsum(lengths) - lengths // 2]
    assert middles.tolist() == [code for code, _ in levels] * 3


def test_a_level_too_short_for_its_ramps_names_a_duration_that_works():
    with pytest.raises(LimitError, match="at least 22 ns"):
        pack(Level(1000 * CODE, 15 * NS), SLOW_EDGES)
    assert pack(Level(1000 * CODE, 22 * NS), SLOW_EDGES).render().codes.max() == 1000


def test_the_join_of_two_gates_keeps_the_slew_limit():
    up, down = gate_of([90]), gate_of([-90])
    with pytest.raises(LimitError, match=r"Put Wait\(1e-09\)"):
        pack([up, down], SLOW_EDGES)
    assert pack([up, Wait(1e-09), down], SLOW_EDGES).render().codes.tolist() == [[90, 0, -90, 0]]


def test_a_gate_on_the_tail_of_a_level_is_pointed_out():
    target = target_with(line=ddlab.lines.SinglePole(rise_time=2e-9))
    gate = ddlab.compile(square(1.0), target)
    with pytest.warns(DdlabWarning, match=r"Wait\(9e-09\)") as caught:
        pack([Level(0.2, 1e-6), Wait(8e-9), gate], target)
    assert caught[0].filename == __file__
    pack([Level(0.2, 1e-6), Wait(9e-9), gate], target)
