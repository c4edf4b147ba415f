"""Zurich Instruments HDAWG, through zhinst-qcodes."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ddlab import _checks
from ddlab._optional import require
from ddlab.compiler.program import Program
from ddlab.compiler.target import AwgSpec
from ddlab.errors import InputError, InstrumentError, LimitError
from ddlab_drivers.awg import Awg, Channels, Deadline, Setting
from ddlab_drivers.models import models

_HEADER = "// ddlab "
_WORD_BITS = 16
_RESOLUTION = 2**-14  # what the instrument may round away from a gain or an offset
_SEQUENCER_ERROR = 0b1000
# The values of triggers/out/n/source for marker 1 of a core's first and second output.
_MARKER_SOURCES = (4, 6)


@dataclass(frozen=True)
class _Upload:
    header: str
    elf: bytes
    waveforms: Any


class ZurichHdawg(Awg):
    """An HDAWG4 or HDAWG8 with its outputs in groups of two. It has not run on hardware.

    One core drives outputs 1 and 2, the next 3 and 4, and so on. A program takes a whole core.
    It takes the settings of every `Awg`; `instrument` names a `zhinst.qcodes.HDAWG`.

    Args:
        range_per_volt: The instrument's `range` for a `full_scale` of 1 V. The default takes
            `range` as Vpp into 50 Ω, which is the peak into an open circuit.
    """

    _models = models("HDAWG")

    def __init__(self, name: str, *, range_per_volt: float = 2.0, **kwargs: Any) -> None:
        self._toolkit = require("zhinst.toolkit", "zhinst-qcodes")
        super().__init__(name, **kwargs)
        self._range_per_volt = _checks.positive("range_per_volt", range_per_volt)

    def _core(self, channels: Channels) -> Any:
        return self._instrument.awgs[(channels[0] - 1) // 2]

    def _narrowed(self, spec: AwgSpec, channels: Channels) -> AwgSpec:
        if len({(channel - 1) // 2 for channel in channels}) > 1:
            raise InputError(
                f"{spec.name} spans two cores of the HDAWG. Use 1 and 2, 3 and 4, or a later pair."
            )
        return spec

    def _settings(self, spec: AwgSpec, channels: Channels) -> Iterator[Setting]:
        device = self._instrument
        yield Setting("the model", self._model.name, lambda: device.device_type)
        # These two act on every core, so they are the user's to set.
        yield _confirmed(device.system.awg.channelgrouping, 0)
        yield _confirmed(device.system.clocks.sampleclock.freq, self._model.max_rate)
        core = self._core(channels)
        yield _written(core.time, round(np.log2(self._model.max_rate / spec.sample_rate)))
        for channel in channels:
            side, first = (channel - 1) % 2, (channel - 1) // 2 * 2
            connector, output = device.sigouts[channel - 1], core.outputs[side]
            yield _confirmed(connector.offset, 0.0)
            for sine in (first, first + 1):
                yield _confirmed(device.sines[sine].enables[side].value, 0)
            if "precompensation" in connector.submodules:
                yield _confirmed(connector.precompensation.enable, 0)
            write_range = partial(_write_range, connector, output)
            volts = spec.full_scale * self._range_per_volt
            yield Setting(connector.range.zi_node.lower(), volts, connector.range, write_range)
            yield _written(output.gains[side].value, 1.0)
            yield _written(output.modulation.mode, 0)
            yield _written(output.hold, 1)
            if spec.markers:
                yield _written(device.triggers.out[channel - 1].source, _MARKER_SOURCES[side])

    def _encode(self, program: Program, channels: Channels) -> _Upload:
        self._check_neighbour(channels)
        with_markers = program.awg.bits < _WORD_BITS
        waveforms = self._toolkit.Waveforms()
        content = hashlib.sha256()
        for slot, waveform in enumerate(program.waveforms):
            # Both outputs always get a wave, so that each has one known route and one gain.
            words = np.zeros((3, waveform.length), np.int16)
            for row, channel in enumerate(channels):
                side = (channel - 1) % 2
                words[side] = waveform.codes[row] << (_WORD_BITS - program.awg.bits)
                words[2] |= waveform.markers[row] << (2 * side)
            waveforms[slot] = tuple(words[: 2 + with_markers])
            content.update(words.tobytes())
        text = _sequencer_text(program, with_markers)
        content.update(text.encode())
        header = f"{_HEADER}{list(channels)} {content.hexdigest()[:16]}"

        elf, report = self._core(channels).compile_sequencer_program(
            f"{header}\n{text}", samplerate=self._model.max_rate
        )
        if report["messages"]:  # a warning can mean that a waveform was padded
            raise LimitError(f"The HDAWG compiler objects: {report['messages'].strip()}")
        if report["wavemem"]["exceedsFpgaMemory"] or len(elf) > report["maxelfsize"]:
            raise LimitError(
                f"{len(program.waveforms)} waveforms of these lengths overflow the HDAWG's cache, "
                "which would leave gaps between them. Use fewer different waveforms."
            )
        waveforms.validate(elf, allow_missing=False)
        return _Upload(header, elf, waveforms)

    def _check_neighbour(self, channels: Channels) -> None:
        """Refuse to take a core from the other output that it drives."""
        neighbour = ((channels[0] - 1) ^ 1) + 1
        if neighbour in channels:
            return
        core = self._core(channels)
        source = _source(core) if core.ready() else _HEADER
        theirs = source.startswith(f"{_HEADER}[{neighbour}]") or not source.startswith(_HEADER)
        if theirs and (
            (neighbour,) in self._loaded or self._instrument.sigouts[neighbour - 1].on()
        ):
            raise InputError(
                f"{self._name_of(channels)} shares its sequencer with ch{neighbour}, which holds "
                "another program. Move one of them to another pair of outputs."
            )

    def _send(self, payload: _Upload, channels: Channels, deadline: Deadline) -> str:
        core = self._core(channels)
        core.elf.data(payload.elf)
        self._instrument.session.sync()
        deadline.wait_until(lambda: self._holds(payload.header, channels))
        core.write_to_waveform_memory(payload.waveforms)
        self._instrument.session.sync()
        deadline.wait_until(core.ready)
        stored = core.read_from_waveform_memory()
        for slot in payload.waveforms:
            sent = payload.waveforms.get_raw_vector(slot)
            if slot not in stored or not np.array_equal(_words(stored[slot]), sent.view(np.int16)):
                raise InstrumentError(f"The HDAWG did not store waveform {slot} as it was sent.")
        self._check_sequencer(channels)
        return payload.header

    def _check_sequencer(self, channels: Channels) -> None:
        if self._core(channels).sequencer.status() & _SEQUENCER_ERROR:
            raise InstrumentError(
                f"The sequencer of {self._name_of(channels)} reports an error; LabOne shows which."
            )

    def _holds(self, receipt: str, channels: Channels) -> bool:
        core = self._core(channels)
        return bool(core.ready()) and _source(core).startswith(receipt)

    def _discard(self, channels: Channels) -> None:
        self._core(channels).reset(1)
        self._instrument.session.sync()

    def _start(self, channels: Channels) -> None:
        self._halt(channels)
        for channel in channels:
            self._instrument.sigouts[channel - 1].on(1, deep=True)
        core = self._core(channels)
        core.single(1)
        # Not enable_sequencer: it fails if a short program has ended before it reads back.
        core.enable(1, deep=True)
        self._check_sequencer(channels)

    def _halt(self, channels: Channels) -> None:
        self._core(channels).enable(0, deep=True)

    def _is_on(self, channels: Channels) -> bool:
        return all(self._instrument.sigouts[channel - 1].on() for channel in channels)

    def _switch_off(self, channels: Channels) -> None:
        for channel in channels:
            self._instrument.sigouts[channel - 1].on(0, deep=True)


def _sequencer_text(program: Program, with_markers: bool) -> str:
    marker = str(with_markers).lower()
    lines = []
    for slot, waveform in enumerate(program.waveforms):
        for side in "ab":
            lines.append(f"wave {side}{slot} = placeholder({waveform.length}, {marker}, false);")
        lines.append(f"assignWaveIndex(1, a{slot}, 2, b{slot}, {slot});")
    for step in program.steps:
        if step.wait_for_trigger:
            # The sequencer runs ahead of the output, and would take a trigger during a shot.
            lines += ["waitWave();", "waitDigTrigger(1);"]
        play = f"playWave(1, a{step.waveform}, 2, b{step.waveform});"
        lines.append(play if step.repeats == 1 else f"repeat ({step.repeats}) {{ {play} }}")
    return "\n".join(lines) + "\n"


def _source(core: Any) -> str:
    return str(core.sequencer.program())


def _words(waves: tuple[Any, ...]) -> Any:
    """Interleaved words from the toolkit's read-back, which scales the waves to floats."""
    first, second, markers = waves
    rows = [np.rint(np.asarray(wave) * 32767) for wave in (first, second)]
    return np.column_stack(rows if markers is None else [*rows, markers]).ravel()


def _confirmed(node: Any, wanted: float) -> Setting:
    return Setting(node.zi_node.lower(), wanted, node, None, _RESOLUTION)


def _written(node: Any, wanted: float) -> Setting:
    return Setting(node.zi_node.lower(), wanted, node, partial(node, deep=True), _RESOLUTION)


def _write_range(connector: Any, output: Any, volts: float) -> None:
    output.hold(0, deep=True)  # a new range would rescale the level that the last program left
    connector.range(volts, deep=True)
