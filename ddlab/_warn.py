"""Warnings that point at the user's own line, however deep in ddlab they arise."""

import inspect
import traceback
import warnings

from ddlab.errors import DdlabWarning

_NOT_THE_USERS = ("ddlab", "ddlab_drivers", "contextlib")


def warn_caller(message: str) -> None:
    frames = traceback.walk_stack(inspect.currentframe())
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames)
    level = next((n for n, name in enumerate(packages, start=1) if name not in _NOT_THE_USERS), 1)
    warnings.warn(message, DdlabWarning, stacklevel=level)
