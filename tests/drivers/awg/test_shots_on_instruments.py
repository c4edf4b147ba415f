"""A Ramsey scan of whole shots, with I, Q and a plunger, on the instruments that nest loops."""

from contextlib import closing

import numpy as np
import pytest

import ddlab
from ddlab.packing.step_loop import as_loop
from ddlab.sequences import Level, Marker, Readout, Sweep, WaitForTrigger, ramsey
from ddlab_drivers import MockAWG, QubitDrive
from support.programs import assert_plays
from support.rigs.hdawg import HdawgRig
from support.rigs.qblox import QbloxRig

pytestmark = pytest.mark.usefixtures("close_instruments")


def deploy(points, repeat, *, hold=20e-6, marked=False):
    coupling = {"type": "IQ", "rabi_per_volt": 50e6, "intermediate_frequency": 50e6}
    drive = QubitDrive(
        "q", awg="awg", channels=[1, 2], level_channels={"plunger": 3}, coupling=coupling
    )
    square = ddlab.textbook.square(np.pi / 2, duration=200e-9)
    x90 = ddlab.compile(square, drive.target(), correct=False)

    def shot(wait):
        read = Readout(hold / 2)
        return [
            WaitForTrigger(),
            Level({"plunger": -0.05}, hold),
            Level({"plunger": 0.1}, during=ramsey(x90, wait=wait)),
            Level({"plunger": 0.02}, during=Marker(during=read) if marked else read),
        ]

    scan = Sweep(shot, np.linspace(0, 2e-6, points), name="wait", unit="s")
    return drive, drive.deploy(ddlab.Sequence(scan, repeat=repeat))


@pytest.mark.slow
@pytest.mark.parametrize("make", [HdawgRig, QbloxRig])
def test_a_scan_plays_sample_for_sample_and_ends(make):
    with closing(make()) as rig:
        drive, program = deploy(3, 4, hold=2e-6, marked=True)
        assert as_loop(program.steps).depth == 1
        drive.play()
        assert_plays(rig, program, (1, 2, 3))
        rig.awg.wait_until_done((1, 2, 3))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["HDAWG", "QCM"])
def test_a_million_averages_take_the_memory_of_a_hundred_points(model):
    with closing(HdawgRig(sample_rate=2.4e9) if model == "HDAWG" else MockAWG("awg", model=model)):
        drive, few = deploy(100, 2)
        drive.close()
        _, many = deploy(100, 10**6)
    assert many.samples == 500_000 * few.samples
    assert many.memory == few.memory
    assert len(as_loop(many.steps).table) == len(as_loop(few.steps).table)
