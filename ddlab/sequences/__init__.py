"""What a `ddlab.Sequence` holds besides gates, and the standard experiments."""

from ddlab.compiler.experiments import cpmg, hahn_echo, ramsey, xy8
from ddlab.compiler.packer import pack
from ddlab.compiler.sequence import Level, Marker, Wait, WaitForTrigger
from ddlab.pulses.frame_change import FrameChange

__all__ = [
    "FrameChange",
    "Level",
    "Marker",
    "Wait",
    "WaitForTrigger",
    "cpmg",
    "hahn_echo",
    "pack",
    "ramsey",
    "xy8",
]
