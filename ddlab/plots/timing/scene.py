"""What a timing diagram shows, before anything is drawn. Times are whole ticks."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ddlab._units import format_quantity
from ddlab._value import FloatArray

_PREFIXED = ("s", "V", "Hz", "A", "T", "W")


class Lane(NamedTuple):
    name: str
    kind: Literal["drive", "level", "marker"]
    unit: str = ""


class Trace(NamedTuple):
    """Straight lines between points, with `time` from the start of its window."""

    lane: Lane
    time: FloatArray
    values: FloatArray
    quadrature: bool = False


class Note(NamedTuple):
    """A word about a pulse. One that takes no time has a `spike`: 1 or -1, and 0 for a frame."""

    lane: Lane
    start: int
    stop: int
    text: str
    spike: int | None = None


class Bracket(NamedTuple):
    start: int
    stop: int
    label: str
    kind: str


class Gap(NamedTuple):
    """Time that is not drawn. With `repeats` it holds only further passes of what is."""

    start: int
    stop: int
    repeats: bool


@dataclass
class Window:
    """Time that is drawn. All times in it count from `start`.

    Attributes:
        edges: Where something starts or ends.
        busy: The pulses and ramps, which set the scale of time.
    """

    start: int
    stop: int
    traces: list[Trace] = field(default_factory=list)
    edges: set[int] = field(default_factory=set)
    busy: list[tuple[int, int]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    triggers: list[int] = field(default_factory=list)
    readouts: list[tuple[int, int]] = field(default_factory=list)
    discharges: list[int] = field(default_factory=list)


class Scene(NamedTuple):
    """`rate` is in ticks per second, and `length` is that of one pass if it is `endless`."""

    title: str
    rate: float
    length: int
    endless: bool
    lanes: list[Lane]
    windows: list[Window]
    gaps: list[Gap]
    brackets: list[Bracket]


def quantity(value: float, unit: str, digits: int = 4) -> str:
    """As it is printed in a figure: "−2 µs"."""
    if unit in _PREFIXED:
        text = format_quantity(float(value), unit, digits).replace(" u", " µ")
        return text.replace("-", "−")
    number = f"{value:,}" if isinstance(value, int) else f"{value:.5g}"
    return f"{number.replace('-', '−')} {unit}".rstrip()
