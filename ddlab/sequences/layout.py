"""Which row of a program each name stands for."""

from collections.abc import Iterable

from ddlab import _checks
from ddlab.errors import InputError
from ddlab.hardware.target import Target, idle_codes

DRIVE_NAMES = ("drive", "I", "Q")


def channel_names(argument: str, given: object) -> list[str]:
    """One name or several."""
    listed = _checks.one_or_several(given)
    return [_checks.instance(f"Each of {argument}", name, str, "a name") for name in listed]


class Channels:
    """The drive's one or two channels, and then those that only hold levels and markers."""

    def __init__(self, target: Target, level_channels: Iterable[str] = ()) -> None:
        further = channel_names("level_channels", level_channels)
        if len({*further, *DRIVE_NAMES}) < len(further) + len(DRIVE_NAMES):
            raise InputError(
                f"level_channels must have different names, other than {', '.join(DRIVE_NAMES)}; "
                f"got {further!a}."
            )
        self.target = target
        self.driving = target.coupling.channels
        self.names = [*(["drive"] if self.driving == 1 else ["I", "Q"]), *further]
        self.idle: list[int] = idle_codes(target).tolist() + [0] * len(further)

    def row(self, name: str) -> int:
        if name not in self.names:
            raise InputError(
                f"The sequence uses the channel {name!a}, but the drive has only "
                f"{', '.join(map(ascii, self.names))}.{_checks.suggestion(name, self.names)} "
                "Further channels are named in level_channels."
            )
        return self.names.index(name)
