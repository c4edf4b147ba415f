"""Sweeps: one QCoDeS point on the mock station, and a whole scan of shots as one program."""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

import ddlab
from ddlab.sequences import Level, On, Readout, Sweep, Together, WaitForTrigger, pack, ramsey
from ddlab_drivers import DriveGroup, QubitDrive, load_station
from harness import Case, Work

WAITS = np.linspace(0, 2e-6, 100)
LOAD, DRIVE, READ = -0.05, 0.1, 0.02  # volts on the plunger


def stepping(parameter: Callable[[float], object], low: float, high: float) -> Work:
    """Golden-ratio steps, which cover the range evenly however few are taken."""
    points = count(1)
    return lambda: parameter(low + (high - low) * (next(points) * 0.6180339887 % 1))


def points() -> Iterator[Case]:
    station = load_station("mock")
    drive = station.q1
    with tempfile.TemporaryDirectory() as folder:
        drive.library = folder
        drive.deploy()
        drive.play()
        note = "compile, predict, archive, upload, log and play"
        for name, work in {
            "angle": stepping(drive.angle, 0, math.pi),
            "duration": stepping(drive.duration, 30e-9, 70e-9),
            "amplitude_scale": stepping(drive.amplitude_scale, 0.9, 1.1),
            "repeats": stepping(lambda n: drive.repeats(round(n)), 1, 1000),
        }.items():
            yield Case(f"sweep point: {name}", work, limit=0.1, note=note)
        drive.deploy(repeats=1)
        yield Case("read 1,000 shots of a simulated qubit", station.qubit.population)
    station.close_all_registered_instruments()


def shot(gates: Any) -> list[Any]:
    return [
        WaitForTrigger(),
        Level({"plunger": LOAD}, 20e-6),
        Level({"plunger": DRIVE}, during=gates),
        Level({"plunger": READ}, during=Readout(10e-6)),
    ]


def ramsey_scan(x90: ddlab.Gate, waits: np.ndarray = WAITS, repeat: int = 1000) -> ddlab.Sequence:
    scan = Sweep(lambda wait: shot(ramsey(x90, wait=wait)), waits, name="wait", unit="s")
    return ddlab.Sequence(scan, repeat=repeat)


def qupulse_scan(drive: QubitDrive, x90: ddlab.Gate) -> Work:
    """The same shots from qupulse's templates, with each distinct waveform sampled once.

    It is handed the gate's samples at each phase of the carrier, which ddlab has to work out.
    Its unit of time is one sample.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # qupulse names its optional packages on import
        from qupulse.pulses import ConstantPT, RepetitionPT, SequencePT, TablePT

    awg, length = x90.target.awg, x90.codes.shape[1]
    names, period = ("I", "Q", "plunger"), round(awg.sample_rate / drive.frequency())
    gaps = np.floor(WAITS * awg.sample_rate + 0.5).astype(int).tolist()

    def table(delay: int) -> Any:
        late = ddlab.Sequence([ddlab.sequences.Wait(delay / awg.sample_rate), x90])
        rows = [[*enumerate(row.tolist()), (length, 0.0)] for row in late.volts[:, delay:]]
        return TablePT(dict(zip(names, [*rows, [(0, DRIVE), (length, DRIVE)]], strict=True)))

    gates = [table(delay) for delay in range(period)]

    def level(samples: int, volts: float) -> Any:
        return ConstantPT(samples, dict(zip(names, (0.0, 0.0, volts), strict=True)))

    def build() -> list[np.ndarray]:
        before, after = (round(time * awg.sample_rate) for time in (20e-6, 10e-6))
        load, read = level(before, LOAD), level(after, READ)
        shots = [
            SequencePT(
                load,
                gates[before % period],
                *[level(gap, DRIVE)] * (gap > 0),
                gates[(before + length + gap) % period],
                read,
            )
            for gap in gaps
        ]
        program = RepetitionPT(SequencePT(*shots), 1000).create_program()
        leaves = [loop.waveform for loop in program.get_depth_first_iterator() if loop.is_leaf()]
        codes = {}
        for waveform in set(leaves):
            times = np.arange(int(waveform.duration)) + 0.5
            volts = np.array([waveform.get_sampled(name, times) for name in names])
            codes[waveform] = np.rint(volts / awg.volts_per_code).astype(np.int16)
        return [codes[waveform] for waveform in leaves]

    # Each of ddlab's shots also ends on one idle sample.
    ours = drive.pack(ramsey_scan(x90, repeat=1)).render().codes
    if not np.array_equal(ours[:, ours[2] != 0], np.hstack(build())):
        raise AssertionError("qupulse gives other codes")
    return build


def cliffords(target: ddlab.Target, frequency: float) -> Work:
    """Packs 3,000 of them. Each run draws new ones, so that it finds no phase worked out."""
    target = replace(target, coupling=replace(target.coupling, intermediate_frequency=frequency))
    group = ddlab.Sequence(ddlab.cliffords(order=2, max_rabi=10e6)).compiled(target).items
    rng = np.random.default_rng(0)
    return lambda: pack([group[n] for n in rng.integers(len(group), size=3000)], target)


def scans() -> Iterator[Case]:
    station = load_station("spin_qubit")
    drive, x90, shifts = station.q1, station.q1.gate, count(1)

    def deploy() -> object:
        return drive.deploy(ramsey_scan(x90, WAITS + 2.5e-9 * next(shifts)))

    yield Case("deploy 100 waits x 1,000 triggered shots", deploy, limit=0.5, note="new each time")
    with tempfile.TemporaryDirectory() as folder:
        drive.library = folder
        yield Case("deploy and archive them", deploy, limit=0.5)
        drive.library = None
    yield Case(
        "build their program",
        lambda: drive.pack(ramsey_scan(x90)),
        qupulse_scan(drive, x90),
        "qupulse (pulse templates)",
        ratio=3,
        note="equal codes on all three channels",
    )
    drive.play()
    yield Case("their 100,000 readings of a simulated qubit", station.qubit.readings)

    coupling = replace(drive.coupling, intermediate_frequency=80e6)
    other = QubitDrive("q2", awg="awg", channels=[1, 2], coupling=coupling, line=drive.line)
    group = DriveGroup("both", drives=[drive, other])
    weaker = ddlab.design(np.pi / 2, order=2, max_rabi=7e6)  # the two add up
    second, waits = ddlab.compile(weaker, other.target()), np.linspace(0, 2e-6, 50)

    def row(wait: float) -> Sweep:
        first = On("q1", ramsey(x90, wait=wait))
        shots = [shot(Together(first, On("q2", ramsey(second, wait=each)))) for each in waits]
        return Sweep(points=shots, values=waits, name="wait_2")

    group.deploy(ddlab.Sequence(Sweep(row, waits, name="wait_1"), repeat=100))
    group.play()
    yield Case("one qubit's readings of 50 x 50 two-qubit shots x 100", station.qubit.readings)

    arbitrary, simple = (cliffords(x90.target, frequency) for frequency in (83.417e6, 50e6))
    yield Case(
        "pack 3,000 random Cliffords at 83.417 MHz",
        arbitrary,
        simple,
        "the same at 50 MHz",
        ratio=1 / 3,
        limit=2.0,
    )
    other.close()
    group.close()
    station.close_all_registered_instruments()


def cases() -> Iterator[Case]:
    yield from points()
    yield from scans()
