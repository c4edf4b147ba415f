"""A shipped station file, used without the vendor's instrument that it would connect to."""

from contextlib import contextmanager
from pathlib import Path

from qcodes.station import Station

CONFIGS = Path(__file__).parents[2] / "station_configs"


@contextmanager
def drive_from(name):
    """The file's `q1` and `awg`. The test has already opened a stand-in under the vendor's name."""
    station = Station(config_file=str(CONFIGS / name), default=False)
    try:
        station.load_instrument("awg")
        yield station.load_instrument("q1")
    finally:
        station.close_all_registered_instruments()
