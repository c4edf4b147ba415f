"""The program of a sequence for those who only look at it, with or without a station."""

from typing import Any, Protocol, runtime_checkable

from ddlab import _checks
from ddlab.errors import InputError
from ddlab.packing.packer import pack
from ddlab.packing.program import Program
from ddlab.sequences.layout import DRIVE_NAMES
from ddlab.sequences.sequence import Sequence, clocked, drives_of, target_of


@runtime_checkable
class Packs(Protocol):
    """A `QubitDrive` or a `DriveGroup`."""

    def pack(self, item: Any) -> Program: ...


def program_of(sequence: Sequence, drive: Packs | None, *, level_channels: bool = True) -> Program:
    """What `drive` would upload, or else the sequence packed for the target of its gates.

    Without a drive each further name is a channel with no line, if `level_channels` allows any.
    """
    if drive is not None:
        _checks.instance("drive", drive, Packs, "a QubitDrive or a DriveGroup")  # type: ignore[type-abstract]
        return drive.pack(sequence)
    named = [name for name in drives_of(sequence) if name]
    if len(named) > 1:
        raise _needs_station(f"is for the drives {', '.join(named)}")
    if (target := target_of(sequence)) is None:
        raise _needs_station("has no compiled gate, so its clock is not known")
    events = clocked(sequence, target.awg.sample_rate).leaves
    used = [name for event in events for name, _ in event.levels]
    used += [mark.channel for event in events for mark in event.marks]
    further = [name for name in dict.fromkeys(used) if name not in (*DRIVE_NAMES, *named)]
    if further and not level_channels:
        raise _needs_station(f"uses the channel {further[0]!a}, whose line is not known")
    if further and any(event.discharge for event in events):
        raise _needs_station("has a Discharge, which depends on the bias tees of its channels")
    return pack(sequence, target, level_channels=further)


def _needs_station(why: str) -> InputError:
    return InputError(
        f"This sequence {why}. Its volts are those of the program that drive.pack(sequence) gives, "
        "for its QubitDrive or DriveGroup."
    )
