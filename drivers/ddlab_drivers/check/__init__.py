"""A first look at an AWG with a scope: play `pattern`, save the scope's file, and call `trace`.

It finds a wrong gain, polarity, offset, clock or rise time, and gaps in the sequencer's timing.
This package may import every other of the drivers but `calibrate` and `simulation`.
"""

from ddlab_drivers.check.judging import trace
from ddlab_drivers.check.result import Finding, OutputCheck, TraceCheck
from ddlab_drivers.check.scope_setup import instructions
from ddlab_drivers.check.waveform import pattern

__all__ = ["Finding", "OutputCheck", "TraceCheck", "instructions", "pattern", "trace"]
