"""One AWG output with its own range, limits and line."""

from dataclasses import dataclass

from ddlab._value import Value
from ddlab.hardware.awg_spec import AwgSpec
from ddlab.hardware.lines import Line


@dataclass(frozen=True, eq=False)
class Output(Value):
    """One row of a program.

    Attributes:
        name: What a `Level` or a `Marker` calls it.
        awg: Its full scale and its voltage and slew limits. The clock is the program's.
        line: From the AWG to the sample; None if levels on it are volts at the AWG.
        delay: The samples by which it is played late, so that all outputs arrive together.
    """

    name: str
    awg: AwgSpec
    line: Line | None = None
    delay: int = 0
