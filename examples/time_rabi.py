"""Rabi oscillations against the length of a square pulse, as one program of triggered shots.

python examples/time_rabi.py [STATION] [--output FOLDER]
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qcodes.dataset import dond, initialise_or_create_database_at, load_or_create_experiment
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
    parser.add_argument("--rabi", type=float, default=10e6, help="as the drive expects, in Hz")
    parser.add_argument("--points", type=int, default=40)
    parser.add_argument("--averages", type=int, default=1000)
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    initialise_or_create_database_at(args.output / "runs.db")
    load_or_create_experiment("time Rabi", sample_name="q1")

    station = load_station(args.station or "spin_qubit")
    try:
        drive, source = map(station.get_component, ("q1", args.readout))
    except KeyError:
        raise InputError(
            f"The station {args.station} must have a drive q1 and the parameter {args.readout}. "
            "Name your own with --readout, or use the station spin_qubit."
        ) from None
    drive.library, signal = args.output / "pulses", swept(drive, source)
    if args.station is None:  # the figure to be found: the qubit is driven 4 % harder than expected
        station.qubit.coupling = replace(station.qubit.coupling, rabi_per_volt=52e6)

    def burst(duration):
        return shot(ddlab.textbook.square(2 * np.pi * args.rabi * duration, duration=duration))

    durations = np.arange(1, args.points + 1) / (10 * args.rabi)
    scan = Sweep(burst, durations, name="duration", unit="s")
    drive.deploy(ddlab.Sequence(scan, repeat=args.averages), name="time Rabi")
    try:
        run, _, _ = dond(signal, measurement_name="time Rabi")
    finally:
        drive.stop()
    means = run.get_parameter_data()[signal.name][signal.name]

    spectrum = np.abs(np.fft.rfft(means - means.mean(), 1000))
    guess = np.fft.rfftfreq(1000, durations[0])[spectrum.argmax()]
    best, covariance = curve_fit(oscillation, durations, means, [guess, means.mean(), -means.std()])
    rabi, error = best[0], np.sqrt(covariance[0, 0])
    summary = f"Rabi frequency {rabi / 1e6:.3f} +- {error / 1e6:.3f} MHz"
    print(f"{summary}, which is {rabi / args.rabi:.4f} times the expected")

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    ax, fine = figure.subplots(), np.linspace(0, durations[-1], 400)
    ax.plot(durations * 1e9, means, "o", fine * 1e9, oscillation(fine, *best), markersize=3)
    ax.set(xlabel="Pulse length (ns)", ylabel=signal.label, title=summary.replace("+-", "±"))
    figure.savefig(args.output / "time_rabi.png", dpi=100)
    print(f"Saved {args.output / 'time_rabi.png'}")
    return rabi, error


def oscillation(time, frequency, offset, contrast):
    return offset + contrast * np.cos(2 * np.pi * frequency * time)


if __name__ == "__main__":
    try:
        main()
    except (DdlabError, OSError) as error:
        sys.exit(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
