import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import ddlab
from ddlab import Library
from ddlab.errors import DdlabWarning, InputError, InputTypeError, LimitError
from ddlab.store import grid
from support.library import SLOW_NOISE, TARGET

ANGLES, DURATIONS = [np.pi / 2, np.pi], [40e-9, 60e-9]
GRID = {"angles": ANGLES, "durations": DURATIONS, "name": "grid", "order": 1, "progress": False}


def assert_is_the_grid(records):
    expected = [
        ddlab.design(angle, order=1, duration=time) for angle in ANGLES for time in DURATIONS
    ]
    for record, pulse in zip(records, expected, strict=True):
        assert record.pulse.duration == pulse.duration
        assert record.pulse.samples(50) == pytest.approx(pulse.samples(50), rel=1e-6, abs=1.0)


def test_a_grid_is_designed_compiled_and_predicted(tmp_path, capsys):
    library = Library(tmp_path)
    records = library.build(**GRID | {"progress": True}, target=TARGET, noise=SLOW_NOISE, tags="q1")
    assert_is_the_grid(records)
    assert "4/4" in capsys.readouterr().err
    assert library.find(tag=["grid", "q1"]) == records
    last = library["grid 1 pi 60 ns"]
    assert last.gate == ddlab.compile(last.pulse, TARGET)
    assert last.predictions == (ddlab.predict(last.gate, SLOW_NOISE),)


def test_an_interrupted_build_resumes(tmp_path, monkeypatch):
    made, make = [], grid._make

    def interrupt_the_third(point):
        made.append(point.name)
        if len(made) == 3:
            raise KeyboardInterrupt
        return make(point)

    monkeypatch.setattr(grid, "_make", interrupt_the_third)
    with pytest.raises(KeyboardInterrupt):
        Library(tmp_path).build(**GRID)
    kept = Library(tmp_path).find()
    records = Library(tmp_path).build(**GRID, axis=0.0)
    assert_is_the_grid(records)
    assert (records[:2], len(made), len(Library(tmp_path))) == (kept, 5, 4)
    assert [r.order for r in Library(tmp_path).build(**GRID | {"order": 2})] == [2] * 4


def test_a_point_that_cannot_be_made_spares_the_rest(tmp_path):
    call = GRID | {"durations": [1e-9, 60e-9], "target": TARGET}
    with (
        ThreadPoolExecutor(2) as threads,
        pytest.warns(DdlabWarning, match="2 of 4 points were left out.*'grid 0.5 pi 1 ns'"),
    ):
        records = Library(tmp_path).build(**call, executor=threads)
    assert [record.pulse.duration for record in records] == [60e-9] * 2


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"durations": [50]}, LimitError, "write 50e-9"),
        ({"angles": []}, InputError, "angles needs at least 1"),
        ({"angles": np.arange(1e3), "durations": np.arange(1, 200) * 1e-9}, LimitError, "limit"),
        ({"max_rabbi": 1e7}, InputError, "Did you mean 'max_rabi'"),
        ({"order": 99}, InputError, "order"),
        ({"executor": 4}, InputTypeError, "get_executor"),
    ],
)
def test_a_bad_grid_adds_nothing(tmp_path, change, error, message):
    with pytest.raises(error, match=message):
        Library(tmp_path).build(**GRID | change)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_process_pool_builds_it(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_is_the_grid(Library(tmp_path).build(**GRID, executor=pool))


@pytest.mark.slow
def test_a_dask_cluster_builds_it(tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path / "dask",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        library = Library(tmp_path / "pulses")
        records = library.build(**GRID, target=TARGET, executor=client.get_executor())
    assert_is_the_grid(records)
    assert library[records[0].id].gate == records[0].gate
