"""Calibrations as ordinary QCoDeS runs: `rabi`, then `ramsey`, then `angle`.

Each takes a drive and a read-out parameter, in any units and of either sign. It switches the
drive's outputs on while it measures, and then leaves them and the deployed pulse as they were.
A fit that fails raises `FitError` and changes nothing. Where `drive.shot` has a `Readout` and the
read-out is a buffer, such as `swept(drive, source)`, all the points play as one program.

This package may import every other of the drivers but `simulation`.
"""

from ddlab_drivers.calibrate.routines import angle, rabi, ramsey
from ddlab_drivers.calibrate.run import Calibration

__all__ = ["Calibration", "angle", "rabi", "ramsey"]
