"""HDF5 never sees a write fail, and the caller always does."""

import errno
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddlab.store.hdf5 import sheltered_file

WRITES = st.lists(st.tuples(st.integers(0, 40), st.binary(min_size=1, max_size=20)), min_size=1)


@given(writes=WRITES, room=st.integers(0, 70))
def test_it_reads_back_like_a_file_with_room_and_reports_a_full_disk(writes, room):
    class SmallDisk(io.BytesIO):
        def write(self, data):
            if self.tell() >= room:
                raise OSError(errno.ENOSPC, "full")
            return super().write(data[: room - self.tell()])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(io, "FileIO", lambda *_: SmallDisk())
        sheltered, plain = sheltered_file.ShelteredFile("unused"), io.BytesIO()
    with sheltered:
        for place, data in writes:
            for file in (sheltered, plain):
                file.seek(place)
                assert file.write(data) == len(data)
        size = sheltered.seek(0, io.SEEK_END)
        sheltered.seek(1)
        assert sheltered.read(size - 1) == plain.getvalue()[1:]
        if size > room:
            with pytest.raises(OSError, match="full"):
                sheltered.raise_any_error()
        else:
            sheltered.raise_any_error()
