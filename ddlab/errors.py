"""Everything that ddlab raises. Each error is also the matching built-in one."""

__all__ = [
    "ClippingWarning",
    "DdlabError",
    "DdlabWarning",
    "FitError",
    "InputError",
    "InputTypeError",
    "InstrumentError",
    "InstrumentTimeoutError",
    "LimitError",
    "MissingExtraError",
    "RecordNotFoundError",
    "StorageError",
]


class DdlabError(Exception):
    """The base of all ddlab errors."""


class InputError(DdlabError, ValueError):
    """An argument, a setting or the contents of a file cannot be used."""


class InputTypeError(DdlabError, TypeError):
    """An argument is of the wrong kind."""


class LimitError(InputError):
    """The request is well formed but does not fit a limit of time, voltage or memory."""


class FitError(DdlabError, RuntimeError):
    """Measured data do not determine the quantity that was to be fitted."""


class InstrumentError(DdlabError, RuntimeError):
    """An instrument refused a command, answered wrongly or could not be reached."""


class InstrumentTimeoutError(InstrumentError, TimeoutError):
    """An instrument did not finish by its deadline."""


class StorageError(DdlabError, OSError):
    """A file or a library cannot be read or written."""


class RecordNotFoundError(DdlabError, KeyError):
    """No single record has this name or id."""

    def __str__(self) -> str:
        return Exception.__str__(self)  # KeyError would wrap the message in quotes


class MissingExtraError(DdlabError, ImportError):
    """An optional package is needed and not installed."""


class DdlabWarning(UserWarning):
    """The base of all ddlab warnings."""


class ClippingWarning(DdlabWarning):
    """Samples were cut back to the amplitude or slew limit."""
