"""What a Qblox QCM allows."""

from dataclasses import replace

from ddlab.errors import InputError, LimitError
from ddlab.hardware.awg_spec import AwgSpec
from ddlab.packing.program import Program
from ddlab_drivers.awg.hooks import Channels
from ddlab_drivers.awg.rules import Rules
from ddlab_drivers.qblox.models import QCM
from ddlab_drivers.qblox.q1asm import translate

PATHS = ("I", "Q")


class QcmRules(Rules):
    """One sequencer plays a program, and its two paths share one memory."""

    models = (QCM,)

    def narrowed(self, spec: AwgSpec, channels: Channels) -> AwgSpec:
        paths = len(channels)
        if paths > len(PATHS):
            raise InputError(f"{spec.name} is too many: a QCM sequencer has two paths.")
        return replace(
            spec,
            max_samples=spec.max_samples and spec.max_samples // paths,
            max_waveforms=spec.max_waveforms and spec.max_waveforms // paths,
        )

    def check_fits(self, program: Program, channels: Channels) -> None:
        """Counted in the second instruction set, which takes one more for each loop."""
        outputs = tuple(channel - 1 for channel in channels)
        waveforms, _ = translate(program, outputs, trigger_address=1, instruction_set=2)
        samples, model = sum(codes.size for codes in waveforms), self.model
        if samples > (model.max_samples or 0) or len(waveforms) > (model.max_waveforms or 0):
            raise LimitError(
                f"With its marker edges the program needs {samples:,} samples in "
                f"{len(waveforms):,} waveforms, more than a QCM sequencer holds. Shorten it."
            )
