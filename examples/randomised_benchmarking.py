"""Randomised benchmarking of plain against robust Cliffords. It takes an IQ drive.

python examples/randomised_benchmarking.py [STATION] [--output FOLDER]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment
from scipy.optimize import curve_fit

import ddlab
from ddlab.errors import DdlabError, InputError
from ddlab_drivers import load_station

FLIP = np.array([[0, 1], [1, 0]])


def random_pair(group, length, rng):
    """Random Cliffords and one more, so that they make the identity; and so that they make X."""
    chosen = [group[index] for index in rng.integers(len(group), size=length)]
    so_far = ddlab.Sequence(chosen).unitary
    for goal in (np.eye(2), FLIP):
        last = max(group, key=lambda gate: abs(np.trace(goal @ gate.unitary @ so_far)))
        yield ddlab.Sequence([*chosen, last, ddlab.sequences.Wait(10e-9)])


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("station", nargs="?", default="spin_qubit", help="a YAML file or a name")
    parser.add_argument("--output", type=Path, default=Path("ddlab-output"))
    parser.add_argument("--readout", default="qubit_population", help="a parameter's full name")
    parser.add_argument("--max-rabi", type=float, default=10e6, help="of both sets, in Hz")
    parser.add_argument("--lengths", type=int, nargs="+", default=[1, 10, 30, 60, 100, 200])
    parser.add_argument("--sequences", type=int, default=4, help="for each length")
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    initialise_or_create_database_at(args.output / "runs.db")
    load_or_create_experiment("randomised benchmarking", sample_name="q1")

    station = load_station(args.station)
    try:
        drive, readout = map(station.get_component, ("q1", args.readout))
    except KeyError:
        raise InputError(
            f"The station {args.station} must have a drive q1 and the parameter {args.readout}. "
            "Name your own with --readout, or use the station spin_qubit."
        ) from None
    if not isinstance(drive.coupling, ddlab.couplings.IQ):
        raise InputError(
            f"Cliffords turn about two axes, but the drive of {args.station} has only one. "
            "Use a station with an IQ coupling, such as spin_qubit."
        )
    drive.library = args.output / "pulses"

    measurement = Measurement(name="randomised benchmarking")
    setpoints = ["pulse_order", "length", "sequence", "flipped"]
    for name in setpoints:
        measurement.register_custom_parameter(name)
    measurement.register_parameter(readout, setpoints=setpoints)
    rng, target, contrasts = np.random.default_rng(0), drive.target(), {}
    drive.deploy()
    drive.play()
    try:
        with measurement.run() as saver:
            for order in (0, 2):
                cliffords = ddlab.cliffords(order=order, max_rabi=args.max_rabi)
                # Compiled together, so that each of the five pulses is compiled once.
                group = ddlab.Sequence(cliffords).compiled(target).items
                readings = np.zeros((len(args.lengths), args.sequences, 2))
                for row, number in np.ndindex(readings.shape[:2]):
                    for flipped, sequence in enumerate(random_pair(group, args.lengths[row], rng)):
                        drive.deploy(sequence, name=f"RB order {order}")
                        readings[row, number, flipped] = reading = readout()
                        point = order, args.lengths[row], number, flipped
                        saver.add_result(*zip(setpoints, point, strict=True), (readout, reading))
                # The difference within a pair decays to zero, whatever the read-out's offset.
                contrasts[order] = readings[..., 1] - readings[..., 0]
    finally:
        drive.stop()

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    ax, errors = figure.subplots(), {}
    lengths = np.repeat(args.lengths, args.sequences)
    for order, label in ((0, "plain"), (2, "robust")):
        values = contrasts[order].ravel()
        best, covariance = curve_fit(decay, lengths, values, p0=[values[0], 1e-3])
        errors[label] = best[1], np.sqrt(covariance[1, 1])
        summary = f"{label}: {best[1]:.1e} +- {errors[label][1]:.0e} per Clifford"
        (points,) = ax.plot(lengths, values, ".", label=summary.replace("+-", "±"))
        fine = np.linspace(0, lengths.max(), 200)
        ax.plot(fine, decay(fine, *best), color=points.get_color())
        print(summary)
    ax.set(xlabel="Cliffords", ylabel="Contrast")
    ax.legend()
    figure.savefig(args.output / "randomised_benchmarking.png", dpi=100)
    print(f"Saved {args.output / 'randomised_benchmarking.png'}")
    return errors


def decay(length, contrast, error):
    return contrast * (1 - 2 * error) ** length


if __name__ == "__main__":
    try:
        main()
    except (DdlabError, OSError) as error:
        sys.exit(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
