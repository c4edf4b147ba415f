import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ddlab import DdlabError, Pulse, curves

PI = np.pi
ORDERS = {"bernoulli": 1, "gerono": 1, "zero_area": 2}


@pytest.mark.parametrize("family", ORDERS)
@given(size=st.floats(0.01, 0.99), sign=st.sampled_from([-1, 1]), turns=st.integers(-2, 2))
@example(size=0.01, sign=1, turns=1)
@example(size=0.99, sign=-1, turns=2)
def test_the_member_makes_the_gate_at_the_familys_order(family, size, sign, turns):
    angle = (sign * size + 2 * turns) * PI
    pulse = Pulse.from_curve(curves.by_angle(family, angle), duration=50e-9)
    assert np.exp(1j * pulse.angle) == pytest.approx(np.exp(1j * angle), abs=1e-9)
    assert pulse.order == ORDERS[family]


@pytest.mark.parametrize(
    ("family", "angle", "length", "turned"),
    [
        ("bernoulli", 1.5, 2.622057554, 1.5),
        ("bernoulli", 0.5, 2.622057554, -1.5),
        ("bernoulli", 0, 5.244115109, 0),
        ("gerono", 1.295167235, 2.376896921, 1.295167235),
        ("gerono", 2, 6.097223470, 0),
        ("zero_area", 0.5, 44.115860292, 0.5),
        ("zero_area", -0.5, 44.115860292, -0.5),
        ("zero_area", 1, 11.793681359, 3),
        ("zero_area", -3, 11.793681359, -3),
    ],
)
def test_the_published_members_are_found_by_their_angles(family, angle, length, turned):
    curve = curves.by_angle(family, angle * PI)
    assert (curve.length, curve.angle / PI) == pytest.approx((length, turned), abs=1e-8)


def test_a_mirrored_lobe_is_the_mirror_image():
    x, y = curves.by_angle("gerono", -1.0).points(50)
    mirrored = curves.by_angle("gerono", 1.0).points(50)
    assert np.array(mirrored) == pytest.approx(np.array([-x, y]), abs=1e-12)


@pytest.mark.parametrize(
    ("family", "angle", "also"),
    [("bernoulli", PI, "0"), ("gerono", 3.14, "0"), ("gerono", 1e-3, "0"), ("zero_area", 0, "pi")],
)
def test_an_unreachable_angle_names_the_range(family, angle, also):
    with pytest.raises(DdlabError, match=f"0.01 pi to 0.99 pi of either sign, and exactly {also}"):
        curves.by_angle(family, angle)


def test_a_misspelt_family_gets_a_suggestion():
    with pytest.raises(DdlabError, match="Did you mean 'zero_area'"):
        curves.by_angle("zero-area", 1)
