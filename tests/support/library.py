"""Small items for the library's tests, and ways to damage its files."""

import os
from functools import cache
from pathlib import Path

import numpy as np

import ddlab
from ddlab import couplings, lines

AWG = ddlab.AwgSpec(sample_rate=1.2e9, bits=14, full_scale=1.0, name="awg.ch1")
TARGET = ddlab.Target(
    awg=AWG, line=lines.SinglePole(rise_time=1e-9), coupling=couplings.Linear(rabi_per_volt=4e8)
)
SLOW_NOISE = ddlab.noise.Quasistatic(t2_star=2e-6)


@cache
def pulse(angle=np.pi / 2, order=2, duration=50e-9):
    return ddlab.design(angle, order=order, duration=duration)


@cache
def gate(angle=np.pi / 2, order=2, duration=50e-9):
    return ddlab.compile(pulse(angle, order, duration), TARGET)


def flat(rabi):
    """The quickest thing to store; `rabi` tells one from another."""
    return ddlab.Pulse.from_samples([rabi], sample_rate=1e8)


def file_of(library, record):
    (path,) = library.path.glob(f"*{record.id}.h5")
    return path


def truncate(path: Path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def rot(path: Path, array):
    """Flip one bit of a stored array, and keep the file's size and time, as a failing disk does."""
    status, data = path.stat(), bytearray(path.read_bytes())
    data[data.index(array.tobytes())] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def contents(folder: Path):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
