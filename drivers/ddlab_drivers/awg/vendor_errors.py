"""The exceptions of vendors' packages, as ddlab's own."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from ddlab.errors import DdlabError, InstrumentError, InstrumentTimeoutError


@contextmanager
def talking(action: str) -> Iterator[None]:
    """Say of whatever goes wrong inside that `action` failed, or timed out."""
    try:
        yield
    except DdlabError:
        raise
    except Exception as error:
        cause = " ".join(str(error.args[0] if error.args else repr(error)).split()).rstrip(".")
        if isinstance(error, OSError) and error.strerror:
            cause = error.strerror
        if isinstance(error, TimeoutError) or (
            isinstance(error, VisaIOError) and error.error_code == StatusCode.error_timeout
        ):
            raise InstrumentTimeoutError(
                f"{action} timed out: {cause}. Check the connection, or raise timeout."
            ) from error
        raise InstrumentError(f"{action} failed: {cause}.") from error
