"""What QCoDeS does not tell an instrument: which run is open, and what else a point will set."""

import logging
import re
import sys
import traceback
import warnings
from functools import cache
from typing import Any

from qcodes.parameters import ParameterBase

from ddlab.errors import DdlabWarning

_LOG = logging.getLogger("qcodes.dataset.measurements")
_EVERYTHING = 1
_ANNOUNCEMENT = re.compile(r"(Starting|Finished) measurement with guid: ([0-9a-f-]{36})")


class _RunWatcher(logging.Filter):
    """Reads the lines that QCoDeS logs at each end of a run, of any dataset and in any thread."""

    def __init__(self) -> None:
        super().__init__()
        self.open: dict[str, None] = {}
        self._own_level = _LOG.level
        _LOG.setLevel(_EVERYTHING)
        _LOG.addFilter(self)

    def filter(self, record: logging.LogRecord) -> bool:
        if match := _ANNOUNCEMENT.match(str(record.msg)):
            if match[1] == "Starting":
                self.open[match[2]] = None
            else:
                self.open.pop(match[2], None)
        if _LOG.level != _EVERYTHING:
            return True  # the user has since chosen a level
        # Pass on only what would have been logged without us.
        inherited = (_LOG.parent or logging.root).getEffectiveLevel()
        return record.levelno >= (self._own_level or inherited)


@cache
def watcher() -> _RunWatcher:
    """It sees the runs that begin after the first call."""
    return _RunWatcher()


def open_runs() -> list[str]:
    """The GUIDs of the runs that this process is writing. One `dond` may write several."""
    if not _LOG.isEnabledFor(logging.INFO):
        warnings.warn(
            f"ddlab cannot tell which run is open, because INFO is disabled for the logger "
            f"{_LOG.name}. Deployments are logged without a GUID; silence its handlers instead.",
            DdlabWarning,
            stacklevel=2,
        )
        return []
    return list(watcher().open)


def dond_point(parameter: ParameterBase) -> tuple[object, dict[ParameterBase, Any]]:
    """If `dond` is setting `parameter`: a token for this point, and the values still to be set.

    `dond` has no hook between its last set and its first get, so this reads its loop's variables.
    Should they be renamed, each set deploys on its own, which is slower and just as right.
    """
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_code.co_name == "dond" and frame.f_globals["__name__"].startswith("qcodes."):
            point, now = frame.f_locals.get("set_events"), frame.f_locals.get("set_event")
            if point is None or getattr(now, "parameter", None) is not parameter:
                break
            later = point[next(n for n, event in enumerate(point) if event is now) + 1 :]
            return point, {event.parameter: event.new_value for event in later if event.should_set}
    return None, {}
