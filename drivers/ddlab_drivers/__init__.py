"""QCoDeS instruments for ddlab. Nothing here has run on physical hardware."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ddlab_drivers import calibrate
    from ddlab_drivers.awg import Awg, Deadline, Setting
    from ddlab_drivers.awg_file import write_awg
    from ddlab_drivers.drive import QubitDrive
    from ddlab_drivers.emulators.server import emulate
    from ddlab_drivers.hdawg import ZurichHdawg
    from ddlab_drivers.keysight import Keysight33xxx
    from ddlab_drivers.mock import MockAWG
    from ddlab_drivers.models import Model
    from ddlab_drivers.provenance import played
    from ddlab_drivers.qblox import QbloxQcm
    from ddlab_drivers.seqx_file import write_seqx
    from ddlab_drivers.simulated_qubit import SimulatedQubit
    from ddlab_drivers.station import load_station
    from ddlab_drivers.station_saving import save_station
    from ddlab_drivers.tektronix_5014 import Tektronix5014
    from ddlab_drivers.tektronix_seqx import TektronixSeqx

__all__ = [
    "Awg",
    "Deadline",
    "Keysight33xxx",
    "MockAWG",
    "Model",
    "QbloxQcm",
    "QubitDrive",
    "Setting",
    "SimulatedQubit",
    "Tektronix5014",
    "TektronixSeqx",
    "ZurichHdawg",
    "calibrate",
    "emulate",
    "load_station",
    "played",
    "save_station",
    "write_awg",
    "write_seqx",
]

# Names load on first use, so that writing a file or running an emulator does not wait for QCoDeS.
_HOMES = {
    "Awg": "awg",
    "Deadline": "awg",
    "Keysight33xxx": "keysight",
    "MockAWG": "mock",
    "Model": "models",
    "QbloxQcm": "qblox",
    "QubitDrive": "drive",
    "Setting": "awg",
    "SimulatedQubit": "simulated_qubit",
    "Tektronix5014": "tektronix_5014",
    "TektronixSeqx": "tektronix_seqx",
    "ZurichHdawg": "hdawg",
    "emulate": "emulators.server",
    "load_station": "station",
    "played": "provenance",
    "save_station": "station_saving",
    "write_awg": "awg_file",
    "write_seqx": "seqx_file",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "calibrate":
            return import_module("ddlab_drivers.calibrate")
        if name not in _HOMES:
            raise AttributeError(f"module 'ddlab_drivers' has no attribute {name!r}")
        return getattr(import_module(f"ddlab_drivers.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
