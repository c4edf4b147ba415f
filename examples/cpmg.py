"""The strength of 1/f noise, from the decay of CPMG trains of up to 2,048 pulses.

python examples/cpmg.py [STATION] [--output FOLDER]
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
from ddlab.sequences import Level, Readout, Sweep, WaitForTrigger, cpmg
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
    parser.add_argument("--pulses", type=int, nargs="+", default=[128, 512, 2048])
    parser.add_argument("--rabi", type=float, default=10e6, help="in Hz")
    parser.add_argument("--gaps", type=float, nargs=2, default=[0.5e-6, 12e-6], help="in seconds")
    parser.add_argument("--points", type=int, default=12)
    parser.add_argument("--averages", type=int, default=300)
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    initialise_or_create_database_at(args.output / "runs.db")
    load_or_create_experiment("CPMG", sample_name="q1")

    station = load_station(args.station or "spin_qubit")
    try:
        drive, source = map(station.get_component, ("q1", args.readout))
    except KeyError:
        raise InputError(
            f"The station {args.station} must have a drive q1 and the parameter {args.readout}. "
            "Name your own with --readout, or use the station spin_qubit."
        ) from None
    drive.library, signal = args.output / "pulses", swept(drive, source)
    if args.station is None:  # the figure to be found is this amplitude
        charge = ddlab.noise.OneOverF(amplitude=3e3, f_low=1.0, f_high=1e7)
        station.qubit.noise = ddlab.noise.Quasistatic(t2_star=2e-6) + charge

    x90, x180 = (
        ddlab.compile(ddlab.textbook.square(angle, max_rabi=args.rabi), drive.target())
        for angle in (np.pi / 2, np.pi)
    )

    def trains(pulses):
        def train(gap):
            return shot(cpmg(x90, x180, wait=pulses * gap, pulses=pulses))

        return Sweep(train, gaps, name="gap", unit="s")

    # Where each pass takes whole periods of the carrier, the train is one loop of one pulse.
    tick = 2 / drive.target().awg.sample_rate
    period = 1 / abs(drive.frequency() or 1 / tick)
    spacings = np.rint(np.geomspace(*args.gaps, args.points) / period) * period
    gaps = np.rint((spacings - x180.duration) / tick) * tick
    scan = Sweep(trains, args.pulses, name="pulses")
    drive.deploy(ddlab.Sequence(scan, repeat=args.averages), name="CPMG")
    try:
        run, _, _ = dond(signal, measurement_name="CPMG")
    finally:
        drive.stop()
    data = run.get_parameter_data()[signal.name]
    grid, means = (data["pulses"], data["gap"] + x180.duration), data[signal.name]

    guess = [1 / (4 * np.sqrt(np.median(grid[0])) * np.median(grid[1])), means[-1, -1], 0.4]
    best, covariance = curve_fit(decay, np.reshape(grid, (2, -1)), means.ravel(), guess)
    amplitude, error = abs(best[0]), np.sqrt(covariance[0, 0])
    summary = f"S(f) = ({amplitude:.0f} +- {error:.0f} Hz)^2 / f"
    print(summary)

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    ax, fine = figure.subplots(), np.geomspace(*args.gaps, 200)
    for pulses, spacing, curve in zip(args.pulses, grid[1], means, strict=True):
        (dots,) = ax.semilogx(pulses * spacing * 1e3, curve, ".", label=f"{pulses:,} π pulses")
        ax.plot(pulses * fine * 1e3, decay((pulses, fine), *best), color=dots.get_color())
    ax.set(xlabel="Length of the train (ms)", ylabel=signal.label)
    ax.set_title(summary.replace("+-", "±").replace("^2", "²"))
    ax.legend()
    figure.savefig(args.output / "cpmg.png", dpi=100)
    print(f"Saved {args.output / 'cpmg.png'}")
    return amplitude, error


def decay(grid, amplitude, offset, contrast):
    """A long train of length t passes f = 1 / (2 × spacing) and its odd harmonics k.

    Its coherence is exp(-8 t Σ S(k f) / k²), and the sum of 1 / k³ over odd k is 1.0518.
    """
    pulses, spacing = grid
    density = amplitude**2 * 2 * spacing
    return offset + contrast * np.exp(-8 * pulses * spacing * density * 1.0518)


if __name__ == "__main__":
    try:
        main()
    except (DdlabError, OSError) as error:
        sys.exit(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
