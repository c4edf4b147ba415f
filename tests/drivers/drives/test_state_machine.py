"""Random days in a laboratory, on the mock and on each emulator; see support/lab_machine.py."""

from functools import partial

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from support.group_machine import GroupLab
from support.lab_machine import Lab, Setup
from support.rigs.hdawg import HdawgRig
from support.rigs.mock import MockRig
from support.rigs.qblox import QbloxRig
from support.rigs.visa import VisaRig

SETUPS = {
    "mock": Setup(partial(MockRig, "generic"), (1e9, 2e9), (0.2, 0.4)),
    "mock-AWG5208": Setup(partial(MockRig, "AWG5208"), (1e9, 2e9), (0.2, 0.35)),
    "AWG70002A": Setup(partial(VisaRig, "AWG70002A"), (5e9, 10e9), (0.125, 0.25)),
    "AWG5208": Setup(partial(VisaRig, "AWG5208"), (1e9, 2e9), (0.2, 0.35)),
    "AWG5014C": Setup(partial(VisaRig, "AWG5014C"), (0.5e9, 1e9), (0.2, 0.4)),
    "33522B": Setup(partial(VisaRig, "33522B"), (25e6, 50e6), (0.2, 0.4)),
    "hdawg": Setup(HdawgRig, (0.6e9, 1.2e9), (0.2, 0.5)),
    "qblox": Setup(QbloxRig, (1e9, 1e9), (2.5, 2.5)),
}
QUICK = {"mock"}  # test_conformance.py is the quick test of the real drivers


@pytest.mark.parametrize(
    ("days", "steps"),
    [pytest.param(4, 12, id="quick"), pytest.param(20, 25, id="long", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in SETUPS]
)
def test_the_limits_and_the_records_hold_whatever_happens(name, days, steps):
    run(Lab, name, days, steps)


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("mock", 1),
        *(
            pytest.param(name, 10, marks=pytest.mark.slow)
            for name in ("mock", "AWG5014C", "hdawg", "qblox")
        ),
    ],
)
def test_each_electrode_and_drive_of_a_group_keeps_its_own_limits(name, days):
    run(GroupLab, name, days, 12)


def run(lab, name, days, steps):
    run_state_machine_as_test(
        lambda: lab(SETUPS[name]),
        settings=settings(
            max_examples=days * (3 if name.startswith("mock") else 1),
            stateful_step_count=steps,
            derandomize=True,
            deadline=None,
            phases=[Phase.generate],  # shrinking a day on an emulator takes many minutes
            suppress_health_check=list(HealthCheck),
        ),
    )
