"""Which QCoDeS runs are open.

QCoDeS has no way to ask. Each run is the `with` block of a `Runner`, whatever sweep function
opened it, so that context manager is wrapped to note where it begins and ends.
"""

from functools import cache, wraps
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from qcodes.dataset import DataSetProtocol
from qcodes.dataset.measurements import DataSaver, Runner

# Weak, so that a run which was entered and then abandoned drops out by itself.
_open: WeakValueDictionary[str, DataSetProtocol] = WeakValueDictionary()
_guids: WeakKeyDictionary[Runner, str] = WeakKeyDictionary()


@cache
def watch_runs() -> None:
    """Note the runs that begin from now on, in any thread."""
    enter, leave = Runner.__enter__, Runner.__exit__

    @wraps(enter)
    def noting_enter(runner: Runner) -> DataSaver:
        saver = enter(runner)
        _guids[runner] = guid = saver.dataset.guid
        _open[guid] = saver.dataset
        return saver

    @wraps(leave)
    def noting_exit(runner: Runner, *exception: Any) -> None:
        try:
            return leave(runner, *exception)
        finally:
            _open.pop(_guids.get(runner, ""), None)

    Runner.__enter__ = noting_enter  # type: ignore[method-assign]
    Runner.__exit__ = noting_exit  # type: ignore[method-assign]


def open_datasets() -> list[DataSetProtocol]:
    return [dataset for dataset in list(_open.values()) if not dataset.completed]


def open_runs() -> list[str]:
    """The GUIDs of the runs that this process is writing. One `dond` may write several."""
    # Not `dataset.guid`, which asks the database and so works only in the run's own thread.
    return [guid for guid, dataset in list(_open.items()) if not dataset.completed]
