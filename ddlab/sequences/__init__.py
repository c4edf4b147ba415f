"""What a `ddlab.Sequence` holds besides gates, and the standard experiments.

The package also lowers a sequence to samples. It may import `compiler` and the layers below it.
"""

from typing import TYPE_CHECKING

from ddlab._lazy import lazy_names

if TYPE_CHECKING:
    from ddlab.packing.packer import pack
    from ddlab.pulses.frame_change import FrameChange
    from ddlab.sequences.containers import Level, Marker, Sweep, Together
    from ddlab.sequences.experiments import cpmg, hahn_echo, ramsey, xy8
    from ddlab.sequences.items import Discharge, Readout, Wait, WaitForTrigger
    from ddlab.sequences.sequence import On

__all__ = [
    "Discharge",
    "FrameChange",
    "Level",
    "Marker",
    "On",
    "Readout",
    "Sweep",
    "Together",
    "Wait",
    "WaitForTrigger",
    "cpmg",
    "hahn_echo",
    "pack",
    "ramsey",
    "xy8",
]

# `pack` lives one layer up, so the names load on first use.
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(__name__)
