"""The composite pulse and the split by source in a comparison."""

import numpy as np
import pytest

import ddlab
from ddlab import compare, couplings, predict, textbook
from ddlab.noise import Decoherence, GainError, Quasistatic
from support import two_axis

PI = np.pi
SLOW, GAIN = Quasistatic(t2_star=20e-6), GainError(sigma=0.01)
AWG = ddlab.AwgSpec(sample_rate=1e9, bits=16, full_scale=0.5)


def kind(contender):
    return getattr(contender.subject, "pulse", contender.subject).recipe.kind


def test_the_composite_is_the_best_of_the_five_at_the_same_peak():
    pulse = ddlab.design(PI, max_rabi=4e6, rise_time=0, axis=0.3)
    result = compare(pulse, SLOW + GAIN)
    each = {
        name: predict(getattr(textbook, name)(PI, max_rabi=4e6), SLOW + GAIN).infidelity
        for name in ("corpse", "bb1", "sk1", "scrofulous", "corpse_in_bb1")
    }
    assert kind(result.composite) == min(each, key=each.get) == "corpse_in_bb1"
    assert result.composite.infidelity == pytest.approx(each["corpse_in_bb1"], rel=1e-6)
    made = two_axis.propagate(result.composite.subject)
    assert two_axis.infidelity(made, two_axis.about(PI, 0.3)) < 1e-20
    assert (result.winner, result.best) == ("tie", "composite")
    assert result.verdict.startswith("The composite pulse CORPSE in BB1 wins")


def test_a_composite_pulse_ties_with_itself():
    result = compare(textbook.corpse_in_bb1(PI, max_rabi=4e6), SLOW + GAIN)
    assert (result.winner, result.best) == ("pulse", "tie")
    assert "CORPSE in BB1 does about as well" in result.verdict


@pytest.mark.parametrize(("floor", "peak"), [(0, None), (-2e6, 2e6)])
def test_a_designs_lowest_drive_binds_the_composite(floor, peak):
    composite = compare(ddlab.design(PI, order=1, max_rabi=4e6, min_rabi=floor), GAIN).composite
    if peak is None:
        assert composite is None
    else:
        assert (kind(composite), composite.subject.peak_rabi) == ("corpse", pytest.approx(peak))


@pytest.mark.parametrize(
    ("coupling", "expected"),
    [
        (couplings.Linear(rabi_per_volt=40e6), "corpse"),
        (couplings.IQ(rabi_per_volt=40e6, intermediate_frequency=50e6), "corpse_in_bb1"),
        (couplings.Exchange(j0=1e3, v0=0.05), None),
    ],
)
def test_a_gate_meets_only_what_its_target_can_play(coupling, expected):
    target = ddlab.Target(awg=AWG, coupling=coupling)
    floor = 0 if expected is None else None
    gate = ddlab.compile(ddlab.design(PI, order=1, max_rabi=10e6, min_rabi=floor), target)
    result = compare(gate, Quasistatic(t2_star=5e-6) + GAIN)
    if expected is None:
        assert result.composite is None
    else:
        assert (kind(result.composite), result.composite.subject.target) == (expected, target)


def test_the_split_has_the_closed_forms_and_prints_the_worst_source_first():
    decay, square = Decoherence(t2=1e-3), textbook.square(PI, duration=100e-9)
    result = compare(square, SLOW + GAIN + decay)
    expected = {
        SLOW: 2 / 3 * (2 * SLOW.sigma * 100e-9) ** 2,
        GAIN: (0.01 * PI) ** 2 / 6,
        decay: 100e-9 / 3e-3,
    }
    assert result.by_source == pytest.approx(expected, rel=1e-3)
    lines = str(result).splitlines()
    assert lines[lines.index("This pulse under each source alone:") + 1].endswith(repr(GAIN))


def test_the_split_keeps_a_mean_that_the_pulse_relies_on():
    weak = ddlab.Pulse(
        np.ones(1), np.array([[PI / 1.2]]), 1e-7, ddlab.design(PI, max_rabi=1e7).recipe, 0, PI
    )
    result = compare(weak, GainError(mean=0.2) + SLOW)
    square = textbook.square(PI, duration=1e-7)
    assert result.by_source[SLOW] == pytest.approx(predict(square, SLOW).infidelity)
