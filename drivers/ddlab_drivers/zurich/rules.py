"""What an HDAWG allows. One core drives outputs 1 and 2, the next 3 and 4, and so on."""

from collections.abc import Callable

from ddlab.errors import InputError
from ddlab.hardware.awg_spec import AwgSpec
from ddlab_drivers.awg.hooks import Channels
from ddlab_drivers.awg.rules import Rules
from ddlab_drivers.zurich.models import HDAWG_MODELS


class HdawgRules(Rules):
    """A program takes one whole core."""

    models = HDAWG_MODELS

    def narrowed(self, spec: AwgSpec, channels: Channels) -> AwgSpec:
        if len({(channel - 1) // 2 for channel in channels}) > 1:
            raise InputError(
                f"{spec.name} spans two cores of the HDAWG. Use 1 and 2, 3 and 4, or a later pair."
            )
        return spec

    def check_beside(
        self, channels: Channels, loaded: list[Channels], is_on: Callable[[int], bool]
    ) -> None:
        neighbour = neighbour_of(channels[0])
        if neighbour not in channels and (neighbour,) in loaded:
            raise core_is_taken(self.name_of(channels), neighbour)


def neighbour_of(channel: int) -> int:
    """The other output of the same core."""
    return ((channel - 1) ^ 1) + 1


def core_is_taken(name: str, neighbour: int) -> InputError:
    return InputError(
        f"{name} shares its sequencer with ch{neighbour}, which holds another program. "
        "Move one of them to another pair of outputs."
    )
