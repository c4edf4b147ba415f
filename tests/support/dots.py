"""A double dot without instruments: two drives on one IQ pair, and two plungers behind tees."""

from dataclasses import replace
from functools import cache

import numpy as np

import ddlab
from ddlab import couplings, lines
from ddlab.hardware.output import Output
from ddlab.packing.packer import pack_on
from ddlab.sequences import (
    Discharge,
    Level,
    Marker,
    On,
    Readout,
    Sweep,
    Together,
    WaitForTrigger,
    ramsey,
)
from ddlab.sequences.layout import Drive, Layout

AWG = replace(
    ddlab.AwgSpec(sample_rate=1e9, bits=16, full_scale=1.0, markers=2, name="awg"),
    granularity=16,
    min_samples=32,
    loop_depth=4,
)
TEE = lines.Chain([lines.Attenuation(db=10), lines.HighPass(time_constant=200e-6)])


@cache
def target(frequency=50e6):
    coupling = couplings.IQ(rabi_per_volt=1e8, intermediate_frequency=frequency)
    return ddlab.Target(awg=AWG, line=lines.SinglePole(rise_time=1e-9), coupling=coupling)


@cache
def x90(frequency=50e6):
    return ddlab.compile(ddlab.design(np.pi / 2, duration=200e-9), target(frequency))


class Group:
    """Stands for a drive or a group: it packs a sequence."""

    def __init__(self, drives=("q1", "q2"), **electrodes):
        named = [Drive(n, target(f), (1, 2)) for n, f in zip(drives, (50e6, -80e6), strict=False)]
        electrodes = electrodes or {"P1": TEE, "P2": TEE}
        self.layout = Layout(named, [Output(name, AWG, line) for name, line in electrodes.items()])

    def pack(self, item):
        return pack_on(item, self.layout)


def ramsey_scan(points=100, repeat=1000):
    def shot(wait):
        return [
            WaitForTrigger(),
            Level({"plunger": -0.05}, 20e-6),
            Level({"plunger": 0.1}, during=ramsey(x90(), wait=wait)),
            Level({"plunger": 0.02}, during=Readout(10e-6)),
        ]

    scan = Sweep(shot, np.linspace(0, 2e-6, points), name="wait", unit="s")
    return ddlab.Sequence(scan, repeat=repeat)


def two_spin_map(rows=3, columns=4, repeat=1000):
    def shot(depth, wait):
        both = Together(On("q1", ramsey(x90(), wait=wait)), On("q2", x90(-80e6)))
        return [
            WaitForTrigger(),
            Level({"P1": -0.05, "P2": 0.03}, 20e-6, ramp=200e-9),
            Level({"P1": depth, "P2": -0.04}, during=both),
            Level({"P1": 0.02}, during=Marker(during=Readout(10e-6), channel="P1")),
            Discharge(max_volts=0.1),
        ]

    def row(depth):
        waits = np.linspace(0, 1e-6, columns)
        return Sweep(lambda wait: shot(depth, wait), waits, name="wait", unit="s")

    depths = np.linspace(0.06, 0.1, rows)
    return ddlab.Sequence(Sweep(row, depths, name="depth", unit="V"), repeat=repeat)
