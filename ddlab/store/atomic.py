"""Write a file so that readers find all of it or none of it, whenever the writer dies."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from ddlab.errors import StorageError

_FULL = "Free some space or choose another folder."
_FORBIDDEN = "The folder or the file is read-only, or another program has the file open."
_ADVICE: dict[int | None, str] = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EFBIG: _FULL,
    errno.EACCES: _FORBIDDEN,
    errno.EPERM: _FORBIDDEN,
    errno.EROFS: _FORBIDDEN,
    errno.ENOENT: "Check that its folder exists.",
}


@contextlib.contextmanager
def write_aside(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give an empty file beside `path` to fill and close; then flush it and rename it to `path`.

    After any error `path` is as it was and the other file is gone. An OSError becomes a
    StorageError that names `path`.
    """
    final = Path(path)
    aside = final.parent / f".{secrets.token_hex(8)}.partial"
    try:
        aside.touch(exist_ok=False)
        yield aside
        with aside.open("rb+") as file:  # Windows flushes only what is open for writing
            os.fsync(file.fileno())
        aside.replace(final)
    except BaseException as error:
        with contextlib.suppress(OSError):
            aside.unlink()
        if isinstance(error, OSError) and not isinstance(error, StorageError):
            raise write_error(final, error) from error
        raise
    _flush_folder(final.parent)


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """Make `data` the contents of `path`, or raise StorageError and leave `path` as it was."""
    with write_aside(path) as aside:
        aside.write_bytes(data)


def write_error(path: Path, error: OSError) -> StorageError:
    """What to tell the user when the system refuses to write `path`."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    advice = _ADVICE.get(error.errno, "")
    return StorageError(f"Cannot write {path}: {cause}. Nothing was changed. {advice}".rstrip())


def _flush_folder(folder: Path) -> None:
    """Make the rename outlast a power cut. Windows and some network drives cannot be asked to."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
