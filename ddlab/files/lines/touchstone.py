"""A Touchstone file's transmission, and the step response that it implies."""

import io
import math
import re
import warnings
from pathlib import Path

import numpy as np

from ddlab._optional import require
from ddlab._units import format_quantity
from ddlab._value import ComplexArray, FloatArray
from ddlab.errors import FitError, InputError
from ddlab.files.tables.text_layout import MAX_ROWS, check_rows
from ddlab.files.text import decode, read_bytes, shown

_NO_DATA = re.compile(r"\n[ \t]*(?=[!#\[\n]|\Z)")
_FEWEST_POINTS = 16
_BINS = 2**15
_OVERSAMPLING = 8
_CROSSOVER = 40  # bins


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
    if not re.search(r"^#\s*[kmg]?hz\s+s\s+(ri|ma|db)\b", text, re.IGNORECASE | re.MULTILINE):
        raise InputError(
            f"{name} needs an option line with its unit and form, such as '# GHz S DB R 50'."
        )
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


def step_of(frequencies: FloatArray, transmission: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Evenly spaced times, and the response to a unit step at time zero."""
    from scipy.interpolate import CubicSpline

    if not transmission.any():
        raise FitError("no clear step: the transmission is zero throughout. Was it measured?")
    top = float(frequencies[-1])
    delay = _delay(frequencies, transmission)
    slow = transmission * np.exp(2j * np.pi * frequencies * delay)
    lowest = np.flatnonzero(frequencies)[0]
    largest = np.abs(slow).max()
    if frequencies[0] > top / 20 or abs(slow[lowest].imag) > 0.15 * largest:
        raise FitError(
            f"the sweep starts at {format_quantity(frequencies[0], 'Hz')}, too high to tell what "
            "the line does to a step. Sweep from lower down, in finer steps."
        )
    # A real response has a mirror image at negative frequencies, which bridges the gap at zero.
    spline = CubicSpline(
        np.append(-frequencies[lowest:][::-1], frequencies),
        np.append(slow[lowest:][::-1].conj(), slow),
    )
    # One grid cannot resolve both the edge and a bias tee, so the lowest band gets its own.
    crossover = _CROSSOVER * top / _BINS
    f = np.linspace(0, top, _BINS + 1)
    roll_off = np.cos(np.pi / 2 * np.clip(2 * f / top - 1, 0, 1)) ** 2
    t, step = _integrated(spline(f) * roll_off * -np.expm1(-((f / crossover) ** 2)), top)
    f = np.linspace(0, 5 * crossover, _BINS + 1)
    step += CubicSpline(*_integrated(spline(f) * np.exp(-((f / crossover) ** 2)), f[-1]))(t)
    known = np.abs(t) < 0.4 / max(np.diff(frequencies).min(), top / _BINS)
    return t[known] + delay, step[known]


def _integrated(spectrum: ComplexArray, top: float) -> tuple[FloatArray, FloatArray]:
    """The running integral of the impulse response, over one period centred on time zero."""
    count = _OVERSAMPLING * _BINS
    harmonics = np.arange(1, spectrum.size)
    wave = np.fft.irfft(np.append(0, spectrum[1:] / (2j * np.pi * harmonics)), count) * count
    step = np.fft.fftshift(wave) + spectrum[0].real * np.arange(count) / count
    return (np.arange(count) - count // 2) / (_OVERSAMPLING * top), step - step[0]


def _delay(frequencies: FloatArray, transmission: ComplexArray) -> float:
    """The group delay, from ever wider steps of the sweep so that the phase never wraps."""
    gaps = np.diff(frequencies)
    turns = transmission[1:] * transmission[:-1].conj()
    delay, widest = 0.0, 1.5 * float(gaps.min())
    even = gaps.max() < widest
    while widest < 4 * gaps.max():
        used = gaps <= widest
        left = turns[used] * np.exp(2j * np.pi * gaps[used] * delay)
        if even:
            lag = -np.angle(left.sum()) / (math.tau * gaps.mean())
            # An even sweep shows the delay only up to whole periods, and a delay is not negative.
            return float(lag + (lag * gaps.mean() < -0.1) / gaps.mean())
        weights = np.abs(left) * gaps[used]
        if weights.any():
            delay -= float(weights @ np.angle(left) / (math.tau * weights @ gaps[used]))
        widest *= 2
    return delay
