"""A bench for measurement scripts, and the closing of its instruments."""

from qcodes.instrument import Instrument
from qcodes.station import Station

from ddlab_drivers import MockAWG, QubitDrive, SimulatedQubit

LINEAR = {"type": "Linear", "rabi_per_volt": 4e8}
MIXER = {"type": "IQ", "rabi_per_volt": 4e8, "intermediate_frequency": 1e8}
EXCHANGE = {"type": "Exchange", "j0": 1e4, "v0": 0.09}
POLE = {"type": "SinglePole", "rise_time": 1e-9}
SLOW = {"type": "Quasistatic", "t2_star": 2e-6}


def closing_instruments():
    yield
    Instrument.close_all()
    Station.default = None


def bench(coupling=LINEAR, *, line=POLE, noise=None, drive=None, **truth):
    """A station of `awg`, `q1` and `qubit`. The qubit is as the drive believes, but for `truth`."""
    awg = MockAWG("awg", voltage_limit=0.95)
    channels = [1, 2] if coupling["type"] == "IQ" else [1]
    shared = {"awg": awg, "channels": channels, "coupling": coupling, "line": line, "noise": noise}
    truth = {key.removeprefix("true_"): value for key, value in truth.items()}
    qubit = SimulatedQubit("qubit", **shared | truth)
    return Station(awg, QubitDrive("q1", **shared | (drive or {})), qubit)
