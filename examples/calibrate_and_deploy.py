"""Calibrate a drive from its read-out alone; then compile, deploy and archive a robust pulse.

python examples/calibrate_and_deploy.py [STATION] [--output FOLDER]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qcodes.dataset import dond, initialise_or_create_database_at, load_or_create_experiment

from ddlab.errors import DdlabError, InputError
from ddlab_drivers import calibrate, load_station, played, save_station


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("station", nargs="?", default="uncalibrated", help="a YAML file or a name")
    parser.add_argument("--output", type=Path, default=Path("ddlab-output"))
    parser.add_argument("--readout", default="qubit_population", help="a parameter's full name")
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    initialise_or_create_database_at(args.output / "runs.db")
    load_or_create_experiment("calibration", sample_name="q1")

    station = load_station(args.station)
    try:
        drive, readout = map(station.get_component, ("q1", args.readout))
    except KeyError:
        raise InputError(
            f"The station {args.station} must have a drive q1 and the parameter {args.readout}. "
            "Name your own with --readout, or use the station uncalibrated."
        ) from None
    drive.library = args.output / "pulses"

    print(f"Before: {drive.coupling}")
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    steps = calibrate.rabi, calibrate.ramsey, calibrate.angle
    for step, ax in zip(steps, figure.subplots(1, 3), strict=True):
        result = step(drive, readout)
        result.plot(ax)
        print(result)
    print(f"After: {drive.coupling}")
    figure.savefig(args.output / "calibration.png", dpi=90)
    print(f"Saved {save_station(station, args.output / 'calibrated.yaml')}")

    drive.deploy(angle=np.pi, order=2, name="x180")  # compiled for the new gain, and archived
    drive.play()
    try:
        dataset, _, _ = dond(readout, drive.infidelity, measurement_name="x180")
    finally:
        drive.stop()
    (record,) = played(dataset)
    print(f"Run {dataset.run_id} played {record}, with {record.predictions[0]}")
    return drive.coupling, record


if __name__ == "__main__":
    try:
        main()
    except (DdlabError, OSError) as error:
        sys.exit(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
