"""Coherence against time, with no echo and with CPMG trains of robust pi pulses.

python examples/cpmg.py [STATION] [--output FOLDER]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment

from ddlab.errors import DdlabError, InputError
from ddlab.sequences import cpmg, ramsey
from ddlab_drivers import load_station


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("station", nargs="?", default="spin_qubit", help="a YAML file or a name")
    parser.add_argument("--output", type=Path, default=Path("ddlab-output"))
    parser.add_argument("--readout", default="qubit_population", help="a parameter's full name")
    parser.add_argument("--pulses", type=int, nargs="+", default=[0, 2, 8], help="in each train")
    parser.add_argument("--longest", type=float, default=60e-6, help="idle time, in seconds")
    parser.add_argument("--points", type=int, default=16)
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    initialise_or_create_database_at(args.output / "runs.db")
    load_or_create_experiment("CPMG", sample_name="q1")

    station = load_station(args.station)
    try:
        drive, readout = map(station.get_component, ("q1", args.readout))
    except KeyError:
        raise InputError(
            f"The station {args.station} must have a drive q1 and the parameter {args.readout}. "
            "Name your own with --readout, or use the station spin_qubit."
        ) from None
    drive.library = args.output / "pulses"

    # The drive's own pulse at two angles, as gates.
    gates = []
    for angle in (np.pi / 2, np.pi):
        drive.deploy(angle=angle)
        gates.append(drive.library[drive.record_id()].gate)
    x90, x180 = gates

    measurement = Measurement(name="CPMG")
    measurement.register_custom_parameter("pulses", label="Pi pulses")
    measurement.register_custom_parameter("wait", label="Idle time", unit="s")
    measurement.register_parameter(readout, setpoints=["pulses", "wait"])
    waits = np.geomspace(args.longest / 600, args.longest, args.points)
    curves = {count: [] for count in args.pulses}
    drive.play()
    try:
        with measurement.run() as saver:
            for count, curve in curves.items():
                for wait in waits:
                    echoes = cpmg(x90, x180, wait=wait, pulses=count) if count else None
                    drive.deploy(echoes or ramsey(x90, wait=wait), name=f"CPMG {count}")
                    curve.append(readout())
                    saver.add_result(("pulses", count), ("wait", wait), (readout, curve[-1]))
    finally:
        drive.stop()

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    ax = figure.subplots()
    for count, curve in curves.items():
        ax.semilogx(waits * 1e6, curve, "o-", markersize=3, label=f"{count} π pulses")
    ax.set(xlabel="Idle time (µs)", ylabel=readout.label)
    ax.legend()
    figure.savefig(args.output / "cpmg.png", dpi=100)
    print(f"Saved {args.output / 'cpmg.png'}")
    return waits, curves


if __name__ == "__main__":
    try:
        main()
    except (DdlabError, OSError) as error:
        sys.exit(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
