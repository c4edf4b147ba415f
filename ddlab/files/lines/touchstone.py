"""A Touchstone file's transmission."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from ddlab._optional import require
from ddlab._value import ComplexArray, FloatArray
from ddlab.errors import InputError
from ddlab.files.tables.text_layout import MAX_ROWS, check_rows
from ddlab.files.text import decode, read_bytes, shown

_NO_DATA = re.compile(r"\n[ \t]*(?=[!#\[\n]|\Z)")
_FEWEST_POINTS = 16
_OPTIONS = ("GHZ", "MHZ", "KHZ", "HZ"), ("S", "Y", "Z"), ("MA", "DB", "RI")  # defaults first


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()) is not None


def read_transmission(path: Path, parameter: str | None) -> tuple[FloatArray, ComplexArray]:
    """Frequencies in Hz, and one S-parameter between 50 Ω ports."""
    name, text = shown(path), decode(read_bytes(path), path)
    check_rows(
        text.count("\n") + 1 - sum(1 for _ in _NO_DATA.finditer(f"\n{text}")), MAX_ROWS, name
    )
    skrf = require("skrf", "scikit-rf")
    text = "\n".join(line.strip() for line in text.split("\n")) + "\n"
    text = _with_ordered_options(text, name)
    stream = io.StringIO(text)
    stream.name = f"line{path.suffix.lower()}"  # scikit-rf counts the ports by the suffix
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what matters is checked below
            file = skrf.io.Touchstone(stream)  # not Network(path), which would try to unpickle it
            frequencies, s = file.get_sparameter_arrays()
            if np.any(file.z0 != 50):
                s = skrf.network.renormalize_s(s, file.z0, 50)
    except Exception as error:
        raise InputError(
            f"{name} is not a valid Touchstone file ({shown(error)}). Check that it is whole, and "
            "that its numbers have decimal points."
        ) from error
    ports = s.shape[-1]
    if ports < 2:
        raise InputError(f"{name} has one port, and a line needs the transmission between two.")
    match = re.fullmatch(r"[Ss]([1-9])([1-9])", str(parameter or "S21" * (ports == 2)))
    if not match or match[1] == match[2] or int(max(match.groups())) > ports:
        raise InputError(
            f"{name} has {ports} ports. Pass the path through it as parameter='S21', which is from "
            "port 1 to port 2."
        )
    transmission = s[:, int(match[1]) - 1, int(match[2]) - 1]
    ordered = frequencies.size and frequencies[0] >= 0 and np.all(np.diff(frequencies) > 0)
    finite = np.isfinite(frequencies).all() and np.isfinite(transmission).all()
    if frequencies.size < _FEWEST_POINTS or not (ordered and finite):
        raise InputError(
            f"{name} needs at least {_FEWEST_POINTS} rows of finite numbers, in order of frequency."
        )
    return frequencies, transmission


def _with_ordered_options(text: str, name: str) -> str:
    """The option line's words may come in any order, and each has a default."""
    match = re.search(r"^#([^!\n]*)", text, re.MULTILINE)
    words = match[1].upper() if match else ""
    ohms = re.search(r"\bR\s*((?:[-+.\d][-+.\dE]*\s*)+)", words)
    others = set((words.replace(ohms[0], " ") if ohms else words).split())
    choices = [[word for word in kind if word in others] for kind in _OPTIONS]
    if "DBM" in others:
        raise InputError(f"{name} is a sweep of power. A line needs a sweep of frequency.")
    if not match or any(len(c) > 1 for c in choices) or sum(map(len, choices)) < len(others):
        raise InputError(
            f"{name} needs an option line that gives the unit of its frequencies and the form of "
            "its numbers (RI, MA or DB), as the analyser wrote it."
        )
    ordered = " ".join((given or kind)[0] for given, kind in zip(choices, _OPTIONS, strict=True))
    line = f"# {ordered} R {ohms[1].strip() if ohms else 50} "
    return text[: match.start()] + line + text[match.end() :]
