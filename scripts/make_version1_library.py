"""Make the library that tests/store/test_format.py must open in every later release.

Once version 1 is released the library is never made again: a new format version gets a library of
its own beside it. This prints the values to pin in the test.
"""

import shutil
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

import ddlab
from ddlab import couplings, lines, noise
from ddlab.sequences import FrameChange, Level, Marker, Wait, WaitForTrigger

FOLDER = Path(__file__).parents[1] / "tests" / "store" / "version1"

AWG = ddlab.AwgSpec(
    sample_rate=1e9,
    bits=14,
    full_scale=0.5,
    granularity=4,
    min_samples=16,
    max_samples=2**20,
    markers=2,
    voltage_limit=0.45,
    name="awg.ch1",
)
SET_UPS = {
    "linear": (
        couplings.Linear(rabi_per_volt=4e8),
        [lines.SinglePole(rise_time=1e-9), lines.HighPass(time_constant=1e-4)],
    ),
    "iq": (
        couplings.IQ(rabi_per_volt=6e8, intermediate_frequency=5e7, gain_ratio=1.02, offset_i=1e-3),
        [lines.Gaussian(rise_time=1e-9), lines.Attenuation(db=3), lines.Delay(time=5e-9)],
    ),
    "exchange": (
        couplings.Exchange(j0=1e5, v0=0.05),
        [lines.Bessel(rise_time=1e-9), lines.Overshoot(time_constant=1e-9, fraction=0.02)],
    ),
    "table": (
        couplings.Table(volts=np.array([-0.5, 0, 0.5]), rabi=np.array([-1.8e8, 0, 2e8])),
        [
            lines.Tabulated(time=np.array([0, 1e-9, 2e-9]), response=np.array([0, 0.8, 1])),
            lines.Droop(time_constant=1e-9, fraction=0.01),
        ],
    ),
}
NOISE = [
    noise.Quasistatic(sigma=1e5, mean=2e4),
    noise.White(density=100.0),
    noise.OneOverF(amplitude=1e4, f_low=1.0, f_high=1e7, exponent=0.9),
    noise.Telegraph(sigma=1e4, tau_min=1e-7, tau_max=1e-5, sources=3),
    noise.Spectrum(frequencies=np.array([1e3, 1e7]), density=np.array([1e4, 1.0])),
    noise.GainError(sigma=1e-3) + noise.Decoherence(t1=1e-4),
]


def main() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    library = ddlab.Library(FOLDER)
    x, y = ddlab.curves.gerono(1.0).points(60)
    drawn = ddlab.Pulse.from_curve(ddlab.curves.from_points(x, y), duration=80e-9)
    library.add(drawn, name="π/2 ../é", noise=NOISE, tags=["drawn", "µ"], notes="two\nlines")
    gates = {}
    for name, (coupling, stages) in SET_UPS.items():
        target = ddlab.Target(awg=AWG, line=lines.Chain(stages), coupling=coupling)
        floor = 1e6 if name == "exchange" else None
        pulse = ddlab.design(np.pi / 2, order=1, duration=40e-9, min_rabi=floor)
        gates[name] = ddlab.compile(pulse, target)
        library.add(gates[name], name=name, noise=NOISE[0])
    ideal = replace(gates["linear"].target, line=lines.Ideal())
    library.add(ddlab.compile(ddlab.design(np.pi, duration=50e-9), ideal), name="linear")
    x90 = gates["iq"]
    shot = [WaitForTrigger(), Level({"I": 0.01}, 20e-9), Wait(30e-9), x90, FrameChange(0.5)]
    shot += [Marker(during=ddlab.Sequence([x90, Wait(10e-9)], repeat=2), lag=2e-9), x90]
    sampled = ddlab.predict(x90, NOISE[3], method="monte_carlo", seed=7, trajectories=200)
    library.add(x90, name="sampled", predictions=sampled)
    record = library.add(ddlab.Sequence(shot, repeat=2), name="sequence")
    library.log_deployment(record, instrument="awg", guid="run-1", settings={"repeats": 2})

    for record in library:
        arrays = (
            [record.gate.codes] if record.gate else [record.pulse.turns] if record.pulse else []
        )
        arrays += (
            [waveform.codes for waveform in record.program.waveforms] if record.program else []
        )
        crc = zlib.crc32(b"".join(array.tobytes() for array in arrays))
        print(f"    {(record.name, record.kind, record.duration, crc, record.infidelity)},")
    for index in FOLDER.rglob(".ddlab-index*"):
        index.unlink()


if __name__ == "__main__":
    main()
