"""The detuning and T2* from Ramsey fringes, as one program of triggered shots.

python examples/ramsey.py [STATION] [--output FOLDER]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qcodes.dataset import dond, initialise_or_create_database_at, load_or_create_experiment
from scipy.optimize import curve_fit

import ddlab
from ddlab.errors import DdlabError, InputError
from ddlab.sequences import Level, Readout, Sweep, WaitForTrigger, ramsey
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
    parser.add_argument("--longest", type=float, default=2e-6, help="wait, in seconds")
    parser.add_argument("--points", type=int, default=100)
    parser.add_argument("--averages", type=int, default=1000)
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    initialise_or_create_database_at(args.output / "runs.db")
    load_or_create_experiment("Ramsey", sample_name="q1")

    station = load_station(args.station or "spin_qubit")
    try:
        drive, source = map(station.get_component, ("q1", args.readout))
    except KeyError:
        raise InputError(
            f"The station {args.station} must have a drive q1 and the parameter {args.readout}. "
            "Name your own with --readout, or use the station spin_qubit."
        ) from None
    drive.library, signal = args.output / "pulses", swept(drive, source)
    if args.station is None:  # the figures to be found
        station.qubit.detuning(0.3e6)
        station.qubit.noise = ddlab.noise.Quasistatic(t2_star=0.9e-6)

    # The drive's own pulse is robust, so the qubit precesses in the wait alone. The second pulse
    # turns ahead with the wait, which adds fringes and so gives the detuning its sign.
    drive.deploy(angle=np.pi / 2)
    x90, added = drive.gate, 6 / args.longest

    def fringe(wait):
        return shot(ramsey(x90, wait=wait, phase=-2 * np.pi * added * wait))

    rate = drive.target().awg.sample_rate
    waits = np.rint(np.linspace(0, args.longest, args.points) * rate) / rate
    scan = Sweep(fringe, waits, name="wait", unit="s")
    drive.deploy(ddlab.Sequence(scan, repeat=args.averages), name="Ramsey")
    try:
        run, _, _ = dond(signal, measurement_name="Ramsey")
    finally:
        drive.stop()
    means = run.get_parameter_data()[signal.name][signal.name]

    spectrum = np.abs(np.fft.rfft(means - means.mean(), 10 * args.points))
    frequency = np.fft.rfftfreq(10 * args.points, np.diff(waits).mean())[spectrum.argmax()]
    guess = [frequency, args.longest / 2, means.mean(), means[0] - means.mean()]
    best, covariance = curve_fit(fringes, waits, means, guess)
    errors = np.sqrt(np.diag(covariance))
    detuning, t2_star = (best[0] - added, errors[0]), (abs(best[1]), errors[1])
    summary = (
        f"Detuning {detuning[0] / 1e3:.0f} +- {detuning[1] / 1e3:.0f} kHz, "
        f"T2* {t2_star[0] * 1e9:.0f} +- {t2_star[1] * 1e9:.0f} ns"
    )
    print(summary)

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    ax, fine = figure.subplots(), np.linspace(0, args.longest, 600)
    ax.plot(waits * 1e6, means, "o", fine * 1e6, fringes(fine, *best), markersize=3)
    ax.set(xlabel="Wait (µs)", ylabel=signal.label, title=summary.replace("+-", "±"))
    figure.savefig(args.output / "ramsey.png", dpi=100)
    print(f"Saved {args.output / 'ramsey.png'}")
    return detuning, t2_star


def fringes(wait, frequency, t2_star, offset, contrast):
    envelope = np.exp(-((wait / t2_star) ** 2))
    return offset + contrast * envelope * np.cos(2 * np.pi * frequency * wait)


if __name__ == "__main__":
    try:
        main()
    except (DdlabError, OSError) as error:
        sys.exit(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
