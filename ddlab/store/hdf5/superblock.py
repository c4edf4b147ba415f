"""Open an HDF5 file, even one with the stale checksum that the first release could write.

That release saved the image of a file that was still open. HDF5 before 2.0 clears the superblock's
"open for writing" flag in such an image, and keeps the checksum that it made with the flag set.
Reading the flag as set makes the two agree. HDF5 still checks that checksum, so it finds any other
change to the superblock, and the file on the disk stays as it is.
"""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

_FLAGS_AT = 11
_OPEN_FOR_WRITING = 1
# The signature, superblock version 2, offsets and lengths of 8 bytes, and no flag.
_START = b"\x89HDF\r\n\x1a\n\x02\x08\x08\x00"


class _WithFlagSet(io.FileIO):
    def readinto(self, buffer: Any, /) -> int:
        place = _FLAGS_AT - self.tell()
        count = super().readinto(buffer) or 0
        if 0 <= place < count:
            memoryview(buffer).cast("B")[place] = _OPEN_FOR_WRITING
        return count


@contextlib.contextmanager
def open_for_reading(path: Path) -> Iterator[Any]:
    with contextlib.ExitStack() as stack:
        try:
            # The files never change, and locks fail on many network drives.
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            if "checksum" not in str(error):
                raise
            stream = stack.enter_context(_WithFlagSet(path))
            if stream.read(len(_START)) != _START:
                raise
            file = h5py.File(stream, "r")
        yield stack.enter_context(file)
