"""A Rabi chevron: the pulse length within one program, and the frequency from one to the next.

python examples/chevron.py [STATION] [--output FOLDER]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qcodes.dataset import (
    LinSweep,
    dond,
    initialise_or_create_database_at,
    load_or_create_experiment,
)
from scipy.optimize import curve_fit

import ddlab
from ddlab.errors import DdlabError, InputError
from ddlab.sequences import Level, Readout, Sweep, WaitForTrigger
from ddlab_drivers import load_station, swept


def shot(gates):
    return [
        WaitForTrigger(),
        Level({"plunger": -0.05}, 20e-6),  # load
        Level({"plunger": 0.1}, during=gates),
        Level({"plunger": 0.02}, during=Readout(10e-6)),
    ]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("station", nargs="?", help="a YAML file or a name; by default a rehearsal")
    parser.add_argument("--output", type=Path, default=Path("ddlab-output"))
    parser.add_argument("--readout", default="qubit_readings", help="a buffer's full name")
    parser.add_argument("--rabi", type=float, default=5e6, help="in Hz")
    parser.add_argument("--points", type=int, default=17, help="along each axis")
    parser.add_argument("--averages", type=int, default=200)
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    initialise_or_create_database_at(args.output / "runs.db")
    load_or_create_experiment("chevron", sample_name="q1")

    station = load_station(args.station or "spin_qubit")
    try:
        drive, source = map(station.get_component, ("q1", args.readout))
    except KeyError:
        raise InputError(
            f"The station {args.station} must have a drive q1 and the parameter {args.readout}. "
            "Name your own with --readout, or use the station spin_qubit."
        ) from None
    drive.library, signal = args.output / "pulses", swept(drive, source)
    if args.station is None:  # the figure to be found: the qubit is at 51.5 MHz, and not at 50 MHz
        station.qubit.detuning(1.5e6)

    def burst(duration):
        pulse = ddlab.textbook.square(2 * np.pi * args.rabi * duration, duration=duration)
        # Uncorrected, since each frequency compiles every pulse again.
        return shot(ddlab.compile(pulse, drive.target(), correct=False))

    durations = np.arange(1, args.points + 1) / (8 * args.rabi)
    scan = Sweep(burst, durations, name="duration", unit="s")
    drive.deploy(ddlab.Sequence(scan, repeat=args.averages), name="chevron")
    centre, reach = drive.frequency(), 2.4 * args.rabi
    outer = LinSweep(drive.frequency, centre - reach, centre + reach, args.points)
    try:
        run, _, _ = dond(outer, signal, measurement_name="chevron")
    finally:
        drive.stop()
    data = run.get_parameter_data()[signal.name]
    grid, means = (data[drive.frequency.full_name], data["duration"]), data[signal.name]

    swing = np.var(means, axis=1)
    guess = [np.average(grid[0][:, 0], weights=swing**2), args.rabi, means.min(), np.ptp(means)]
    best, covariance = curve_fit(chevron, np.reshape(grid, (2, -1)), means.ravel(), guess)
    resonance, error = best[0], np.sqrt(covariance[0, 0])
    summary = f"Resonance at {resonance / 1e6:.3f} +- {error / 1e6:.3f} MHz"
    print(summary)

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    ax = figure.subplots()
    figure.colorbar(ax.pcolormesh(grid[0] / 1e6, grid[1] * 1e9, means), label=signal.label)
    ax.axvline(resonance / 1e6, color="white", linestyle=":")
    ax.set(xlabel="Intermediate frequency (MHz)", ylabel="Pulse length (ns)")
    ax.set_title(summary.replace("+-", "±"))
    figure.savefig(args.output / "chevron.png", dpi=100)
    print(f"Saved {args.output / 'chevron.png'}")
    return resonance, error


def chevron(grid, resonance, rabi, offset, contrast):
    frequency, time = grid
    both = np.hypot(rabi, frequency - resonance)
    return offset + contrast * (rabi / both * np.sin(np.pi * both * time)) ** 2


if __name__ == "__main__":
    try:
        main()
    except (DdlabError, OSError) as error:
        sys.exit(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
