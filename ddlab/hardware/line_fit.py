"""What a measured line remembers of its data. It is no part of the line's value."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ddlab._units import format_quantity
from ddlab._value import FloatArray

_ATTRIBUTE = "_fit"


class Overlay(NamedTuple):
    """Data and the line's values for them, against seconds from the edge or against hertz."""

    x: FloatArray
    measured: NDArray[Any]
    fitted: NDArray[Any]


class Origin(NamedTuple):
    """The file, and the keywords with which `load_line` read it."""

    path: Path
    options: Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LineFit:
    """A loaded line against its own data. Print it for a summary.

    Attributes:
        rise_time: From 10 % to 90 % of the edge, in s.
        gain: Volts out for each volt in, before any bias tee has charged.
        delay: In s; None for a scope's trace, which does not show it.
        residual: The largest difference between the data and the line, as a share of the step.
            Both are first averaged over a rise time, and over at least 1 ns.
        noise: How large the data's own noise would make `residual`.
        tails: Each slow stage, in words.
        edge_length: How long the table of the edge lasts, in s. Each gate's window holds it.
        notes: What was assumed or dropped, as sentences.
    """

    rise_time: float
    gain: float
    delay: float | None
    residual: float
    noise: float
    notes: tuple[str, ...]
    tails: tuple[str, ...]
    edge_length: float
    origin: Origin
    step_points: Overlay
    averaged: Overlay
    sweep_points: Overlay | None

    def __str__(self) -> str:
        rows = [
            ("rise time", format_quantity(self.rise_time, "s", 3)),
            ("gain", f"{self.gain:.4g}"),
            ("delay", "not measured" if self.delay is None else format_quantity(self.delay, "s")),
            ("edge lasts", format_quantity(self.edge_length, "s", 3)),
            *(("" if k else "tails", tail) for k, tail in enumerate(self.tails or ["none"])),
            ("residual", f"{percent(self.residual)} of the step (noise: {percent(self.noise)})"),
            *(("note", note) for note in self.notes),
        ]
        return "\n".join(f"{key:12}{value}" for key, value in rows)

    def __repr__(self) -> str:
        return f"LineFit(residual={self.residual:.2g}, noise={self.noise:.2g})"


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %" if abs(share) >= 1e-5 else "0 %"


def fit_of(line: object) -> LineFit | None:
    fit: LineFit | None = vars(line).get(_ATTRIBUTE)
    return fit


def attach(fit: LineFit, line: object) -> None:
    """Outside the line's fields, so that equality, hashes and stored records do not see it."""
    vars(line)[_ATTRIBUTE] = fit
