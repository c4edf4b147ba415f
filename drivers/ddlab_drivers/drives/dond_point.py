"""What else the present point of a `dond` is going to set."""

import inspect
import traceback
from typing import Any

from qcodes.parameters import ParameterBase


def dond_point(parameter: ParameterBase) -> tuple[object, dict[ParameterBase, Any]]:
    """If `dond` is setting `parameter`: a token for this point, and the values still to be set.

    `dond` has no hook between its last set and its first get, so this reads its loop's variables.
    Should they change, each set deploys on its own, which is slower and just as right.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        module = frame.f_globals.get("__name__", "")
        if frame.f_code.co_name == "dond" and module.startswith("qcodes."):
            try:
                point, now = frame.f_locals["set_events"], frame.f_locals["set_event"]
                later = point[[event is now for event in point].index(True) + 1 :]
                if now.parameter is parameter:
                    return point, {e.parameter: e.new_value for e in later if e.should_set}
            except (AttributeError, LookupError, TypeError, ValueError):
                pass
            break
    return None, {}
