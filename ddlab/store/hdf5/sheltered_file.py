"""A file for HDF5 to write to, on which no write ever fails.

HDF5 cannot close a file after a failed write. Under h5py 3.11 it then keeps the file's handle, and
crashes the interpreter at exit. So the error is kept from HDF5, and raised once it has let go.
"""

import io
import os
from pathlib import Path
from typing import Any


class ShelteredFile(io.RawIOBase):
    """From the first error on, writes go to memory. Call `raise_any_error` often, and last."""

    def __init__(self, path: Path) -> None:
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self._position = self._size = 0
        self._file = io.FileIO(path, "w+")

    def raise_any_error(self) -> None:
        if self._error:
            raise self._error

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        start = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        self._position = start + offset
        return self._position

    def write(self, buffer: Any, /) -> int:
        data = rest = memoryview(buffer).cast("B")
        if not self._error:
            try:
                self._file.seek(self._position)
                while rest:  # a disk that is nearly full takes only a part
                    rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._error = error.with_traceback(None)
        if self._error:
            self._unwritten.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def readinto(self, buffer: Any, /) -> int:
        """HDF5 reads back what has left its cache, so it must find what it wrote."""
        into, start = memoryview(buffer).cast("B"), self._position
        into[:] = bytes(len(into))
        try:
            self._file.seek(start)
            self._file.readinto(into)
        except OSError as error:
            self._error = self._error or error.with_traceback(None)
        for place, data in self._unwritten:
            first, end = max(place, start), min(place + len(data), start + len(into))
            if first < end:
                into[first - start : end - start] = data[first - place : end - place]
        self._position += len(into)
        return len(into)

    def truncate(self, size: int | None = None, /) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error.with_traceback(None)
        return self._size

    def close(self) -> None:
        super().close()
        if hasattr(self, "_file"):  # unless it could not be opened
            self._file.close()
