"""What Tektronix AWGs allow."""

from collections.abc import Callable
from dataclasses import replace

from ddlab.errors import InstrumentError
from ddlab.hardware.awg_spec import AwgSpec
from ddlab.packing.program import Program
from ddlab_drivers.awg.hooks import Channels
from ddlab_drivers.awg.rules import Rules
from ddlab_drivers.tektronix.awg_file import room_for_rests, with_rests
from ddlab_drivers.tektronix.models import AWG5014C, SEQX_MODELS


class SeqxRules(Rules):
    """Of the AWG70000 and the AWG5200."""

    models = SEQX_MODELS
    rests_at_zero = True
    runs_together = True


class Awg5014Rules(Rules):
    """One file holds the whole set-up, and loading it replaces the one sequence table."""

    models = (AWG5014C,)
    rests_at_zero = True
    runs_together = True
    upload_resets = True

    def narrowed(self, spec: AwgSpec, channels: Channels) -> AwgSpec:
        return replace(spec, **room_for_rests(self.model))

    def check_fits(self, program: Program, channels: Channels) -> None:
        with_rests(program, self.model)

    def check_beside(
        self, channels: Channels, loaded: list[Channels], is_on: Callable[[int], bool]
    ) -> None:
        others = [n for n in range(1, self.model.channels + 1) if n not in channels]
        if live := [self.name_of((n,)) for n in others if is_on(n)]:
            raise would_switch_off(" and ".join(live))


def would_switch_off(outputs: str) -> InstrumentError:
    return InstrumentError(
        f"An upload would switch off {outputs}: the AWG5014C resets every output when it loads a "
        "file. Stop or switch that off first."
    )
