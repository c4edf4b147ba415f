"""What a family of AWGs allows, beyond the figures of its models."""

from collections.abc import Callable
from typing import ClassVar

from ddlab.hardware.awg_spec import AwgSpec
from ddlab.packing.program import Program
from ddlab_drivers.awg.hooks import Channels
from ddlab_drivers.awg.models import Model


class Rules:
    """The rules of an AWG with independent channels. Each family has a subclass.

    They need no instrument, so a driver and a `MockAWG` of the same model obey the same object.

    Attributes:
        models: Those that the rules are for.
        rests_at_zero: Between shots the output drops to 0 V, and does not hold its last sample.
        runs_together: All channels share one clock, and start and halt together.
        upload_resets: An upload switches every output off and removes every other program.
    """

    models: ClassVar[tuple[Model, ...]] = ()
    rests_at_zero: ClassVar[bool] = False
    runs_together: ClassVar[bool] = False
    upload_resets: ClassVar[bool] = False

    def __init__(self, model: Model, name_of: Callable[[Channels], str]) -> None:
        self.model = model
        self.name_of = name_of

    def narrowed(self, spec: AwgSpec, channels: Channels) -> AwgSpec:
        """`spec` less the room that the driver needs. Refuses channels that cannot play as one."""
        return spec

    def check_fits(self, program: Program, channels: Channels) -> None:
        """Refuse a program that is within the spec and still cannot be played."""

    def halted_with(self, channels: Channels) -> Channels:
        """These channels, and those that cannot play on when these are halted."""
        return tuple(range(1, self.model.channels + 1)) if self.runs_together else channels

    def tells_end_of(self, program: Program) -> bool:
        """Whether there is any way to know that this finite program has ended."""
        return True

    def check_beside(
        self, channels: Channels, loaded: list[Channels], is_on: Callable[[int], bool]
    ) -> None:
        """Refuse an upload that would disturb another output, or a program that is `loaded`."""
