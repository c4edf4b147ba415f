import pytest
import qcodes
from qcodes.dataset import initialise_or_create_database_at, load_or_create_experiment

from support.lab import closing_instruments


@pytest.fixture
def close_instruments():
    yield from closing_instruments()


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    """In a temporary database, which is QCoDeS's current one meanwhile."""
    earlier = qcodes.config.core.db_location
    initialise_or_create_database_at(tmp_path_factory.mktemp("database") / "runs.db")
    experiment = load_or_create_experiment("tests", sample_name="none")
    yield experiment
    experiment.conn.close()
    qcodes.config.core.db_location = earlier
