"""Fixtures for measurement scripts: a database in a temp folder, and instruments that close."""

import qcodes
from qcodes.dataset import initialise_or_create_database_at, load_or_create_experiment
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


def temporary_database(folder):
    """The body of a fixture, which gives the experiment."""
    earlier = qcodes.config.core.db_location
    initialise_or_create_database_at(folder / "runs.db")
    experiment = load_or_create_experiment("tests", sample_name="none")
    yield experiment
    experiment.conn.close()
    qcodes.config.core.db_location = earlier


def bench(coupling=LINEAR, *, line=POLE, noise=None, drive=None, **truth):
    """A station of `awg`, `q1` and `qubit`. The qubit is as the drive believes, but for `truth`."""
    awg = MockAWG("awg", voltage_limit=0.95)
    channels = [1, 2] if coupling["type"] == "IQ" else [1]
    shared = {"awg": awg, "channels": channels, "coupling": coupling, "line": line, "noise": noise}
    truth = {key.removeprefix("true_"): value for key, value in truth.items()}
    qubit = SimulatedQubit("qubit", **shared | truth)
    return Station(awg, QubitDrive("q1", **shared | (drive or {})), qubit)
