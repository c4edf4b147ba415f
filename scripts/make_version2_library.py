"""Make the library that tests/store/test_version2.py must open in every later release.

Once version 2 is released the library is never made again. This prints the values to pin in the
test.
"""

import math
import shutil
import zlib
from pathlib import Path

import numpy as np

import ddlab
from ddlab import couplings, lines, noise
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
    Wait,
    WaitForTrigger,
)
from ddlab.sequences.layout import Drive, Layout

FOLDER = Path(__file__).parents[1] / "tests" / "store" / "version2"

AWG = ddlab.AwgSpec(
    sample_rate=1e9,
    bits=14,
    full_scale=0.5,
    granularity=4,
    min_samples=16,
    markers=2,
    loop_depth=2,
    name="awg",
)
TEE = lines.Chain([lines.Attenuation(db=6), lines.HighPass(time_constant=1e-4)])


def main() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    library = ddlab.Library(FOLDER)
    pulse = ddlab.Pulse.from_samples([1.25e7], sample_rate=5e7)
    targets = [
        ddlab.Target(awg=AWG, coupling=couplings.IQ(rabi_per_volt=2e8, intermediate_frequency=f))
        for f in (5e7, -1e8)
    ]
    first, second = (ddlab.compile(pulse, target, correct=False) for target in targets)

    def shot(depth: float, wait: float) -> list[object]:
        both = Together(On("q1", [first, Wait(wait), first]), On("q2", second))
        return [
            WaitForTrigger(),
            Level({"P1": depth}, during=both, ramp=8e-9),
            Marker(during=Readout(40e-9), channel="P1"),
            Discharge(max_volts=0.1),
        ]

    def row(depth: float) -> Sweep:
        return Sweep(lambda t: shot(depth, t), [0, 20e-9, 40e-9], name="wait", unit="s")

    scan = ddlab.Sequence(Sweep(row, [0.01, 0.02], name="depth", unit="V"), repeat=1000)
    drives = [Drive(name, t, (1, 2)) for name, t in zip(("q1", "q2"), targets, strict=True)]
    library.add(scan, name="map", program=pack_on(scan, Layout(drives, [Output("P1", AWG, TEE)])))
    counted = Sweep(lambda n: [ddlab.Sequence(pulse, repeat=n), Readout(1e-6)], [1, 2], name="n")
    library.add(ddlab.Sequence(counted, repeat=math.inf), name="endless")
    models = [noise.Detunings([-1e5, 1e5]), noise.Spectator(detuning=5e7)]
    library.add(ddlab.textbook.bb1(np.pi, duration=1e-7), name="bb1", noise=models)
    played = library["map"].program.waveforms
    print(zlib.crc32(b"".join(w.codes.tobytes() + w.markers.tobytes() for w in played)))
    print(library["map"].program, [p.infidelity for p in library["bb1"].predictions])
    for index in FOLDER.glob(".ddlab-index*"):
        index.unlink()


if __name__ == "__main__":
    main()
