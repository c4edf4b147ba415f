"""Packages that only some files, exports and drivers need."""

from importlib import import_module
from typing import Any

from ddlab.errors import MissingExtraError


def require(module: str, install: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which cannot be imported ({error}). Run: pip install {install}"
        ) from error
