"""Compiled items made anew from their designs, for another calibration."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from ddlab.compiler.compile import compile
from ddlab.compiler.gate import Gate
from ddlab.hardware.target import Target
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.sequence import Sequence, rewritten

T = TypeVar("T", bound=Pulse | Gate | Sequence)


def recompiled(item: T, target_for: Callable[[str], Target]) -> T:
    """Each gate for its drive's target. One that was not clipped is not clipped now."""

    @cache
    def anew(gate: Gate, drive: str) -> Gate:
        clip = bool(gate.report.clipped_samples)
        return compile(gate.pulse, target_for(drive), correct=gate.report.corrected, clip=clip)

    def change(part: Any, drive: str) -> Any:
        return anew(part, drive) if isinstance(part, Gate) else part

    result: Any = rewritten(item, change) if isinstance(item, Sequence) else change(item, "")
    return result  # type: ignore[no-any-return]
