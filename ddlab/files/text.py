"""A user's file as bytes and as text, however it was saved."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from ddlab.errors import FitError, InputError, InputTypeError, LimitError, StorageError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 100_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_path(path: PathLike, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"{name} must be a path, got a {type(path).__name__}.")
    if not str(path).strip() or "\0" in str(path):
        raise InputError(f"{name} must name a file or a folder, got {path!a}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's raises for a name like ~x.csv


def shown(text: object, longest: int = 200) -> str:
    """A user's text in ASCII and on one line, for a message."""
    line = re.sub(r"[\x00-\x1f]", lambda match: repr(match[0])[1:-1], str(text))
    brief = line if len(line) <= longest else f"{line[: longest // 2]}...{line[-longest // 2 :]}"
    return brief.encode("ascii", "backslashreplace").decode()


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before a complaint about its numbers."""
    try:
        yield
    except (InputError, FitError) as error:
        raise type(error)(f"{name}: {error}") from None


def read_bytes(path: Path, *, most: int = MAX_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        if (size := path.stat().st_size) > most:
            raise LimitError(f"{shown(path)} has {size:,} bytes; the limit is {most:,}.")
        with path.open("rb") as file:
            data = file.read(size + 1)
            if len(data) > size:  # a pipe has no size, and a file may still be growing
                data += file.read(most - size)
        if len(data) > most:
            raise LimitError(f"{shown(path)} has more than the limit of {most:,} bytes.")
        return data
    except OSError as error:
        raise StorageError(f"Cannot read {shown(path)}: {shown(error.strerror)}.") from error


def decode(data: bytes, path: Path) -> str:
    """Unicode in any form, or else Windows-1252, with every line ending as a newline."""
    start = data[:400]
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8":
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        else:
            text = "\0"
    if "\0" in text:
        raise InputError(f"{shown(path)} is not a text file, or is damaged. Save it as UTF-8 text.")
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
