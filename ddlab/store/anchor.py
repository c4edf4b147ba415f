"""Notice that a library's folder has gone, so that no second library starts in its place."""

import contextlib
from pathlib import Path

from ddlab.errors import StorageError


class Anchor:
    """What a folder was when it was last seen.

    A lost drive can leave an empty folder at the same path, so existence is not enough. A drive
    that is mounted again can have another identity, so one known file vouches for it as well.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._identity: tuple[int, int] | None = None
        self._known_file: str | None = None

    @property
    def was_seen(self) -> bool:
        return self._identity is not None

    def note(self, record_file: str | None) -> None:
        """Remember the folder and the name of a file in it, unless it is another folder by now."""
        with contextlib.suppress(OSError):
            if self._holds():
                self._identity = self._present_identity()
                self._known_file = record_file or self._known_file

    def check(self) -> None:
        with contextlib.suppress(OSError):
            if self._holds():
                return
        raise StorageError(
            f"The library at {self._folder} is gone: its folder was moved, replaced or deleted, or "
            "its drive is disconnected. Nothing was written. Put it back or reconnect the drive, "
            "or open it again with Library(path)."
        )

    def _holds(self) -> bool:
        if not self.was_seen or self._present_identity() == self._identity:
            return True
        return self._known_file is None or (self._folder / self._known_file).exists()

    def _present_identity(self) -> tuple[int, int]:
        status = self._folder.stat()
        return status.st_dev, status.st_ino
