"""A robust pi pulse keeps its flat top where a plain one falls off with detuning.

python examples/detuning_sweep.py [STATION] [--output FOLDER]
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

from ddlab.errors import DdlabError, InputError
from ddlab_drivers import load_station


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("station", nargs="?", default="mock", help="a YAML file, or ddlab's own")
    parser.add_argument("--output", type=Path, default=Path("ddlab-output"))
    parser.add_argument("--readout", default="qubit_population", help="a parameter's full name")
    parser.add_argument("--detuning", default="qubit_detuning", help="one that detunes, in Hz")
    parser.add_argument("--points", type=int, default=41)
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    initialise_or_create_database_at(args.output / "runs.db")
    load_or_create_experiment("detuning sweep", sample_name="q1")

    station = load_station(args.station)
    try:
        drive, readout, detuning = map(station.get_component, ("q1", args.readout, args.detuning))
    except KeyError:
        raise InputError(
            f"The station {args.station} must have a drive q1 and the parameters {args.readout} "
            f"and {args.detuning}. Name your own with --readout and --detuning, or use the "
            "station mock."
        ) from None
    drive.library = args.output / "pulses"

    # Both pulses get the same peak, which makes the plain one several times shorter.
    drive.deploy(angle=np.pi, order=2)
    robust = drive.library[drive.record_id()].pulse
    reach = 0.6 * robust.peak_rabi
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    ax, curves = figure.subplots(), {}
    drive.play()
    try:
        for label, order in (("robust, second order", 2), ("plain, same peak", 0)):
            drive.deploy(order=order, duration=None, max_rabi=robust.peak_rabi)
            sweep = LinSweep(detuning, -reach, reach, args.points)
            dataset, _, _ = dond(sweep, readout, measurement_name=label)
            curves[order] = dataset.get_parameter_data()[readout.full_name][readout.full_name]
            ax.plot(sweep.get_setpoints() / 1e6, curves[order], "o-", markersize=3, label=label)
    finally:
        drive.stop()
    ax.set(xlabel="Detuning (MHz)", ylabel=readout.label, title="After one π pulse")
    ax.legend()
    figure.savefig(args.output / "detuning_sweep.png", dpi=100)
    print(f"Saved {args.output / 'detuning_sweep.png'}")
    return curves


if __name__ == "__main__":
    try:
        main()
    except (DdlabError, OSError) as error:
        sys.exit(" ".join([f"error: {error}", *getattr(error, "__notes__", [])]))
