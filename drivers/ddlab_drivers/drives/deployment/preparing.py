"""From a user's item or record to a deployment that is ready to upload."""

from typing import Any

from ddlab import _checks
from ddlab._progress import one_task
from ddlab.compiler.compile import compile
from ddlab.compiler.gate import Gate
from ddlab.errors import InputError, InputTypeError
from ddlab.packing.packer import pack_on
from ddlab.packing.program import Program
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.layout import DRIVE_NAMES, Layout
from ddlab.sequences.recompiling import recompiled
from ddlab.sequences.sequence import Sequence, as_sequence, clocked, compiled_for, is_item
from ddlab.store.record import Record
from ddlab_drivers.drives.deployment.archiving import has_codes, stored_program
from ddlab_drivers.drives.deployment.deployed import Deployed


@one_task()
def prepared(given: object, layout: Layout, name: str, *, recompile: bool = False) -> Deployed:
    """Compile and pack an item, as far as it needs that."""
    record = given if isinstance(given, Record) else None
    item: Any = record.item if record else given
    if isinstance(item, list) or (is_item(item) and not isinstance(item, Pulse | Gate)):
        item = as_sequence(item)
    if not isinstance(item, Pulse | Gate | Sequence):
        raise InputTypeError(
            "What is deployed must be a Record, a Pulse, a Gate or a Sequence, got "
            f"{_checks.brief(item)}."
        )
    if _checks.flag("recompile", recompile):
        item = recompiled(item, lambda name: layout.drive(name).target)
    program = stored_program(record, layout) if record and not recompile else None
    if program is None:
        item = compiled(item, layout)
        program = pack_on(as_sequence(item), layout)  # checks each gate's target
        if record and record.program and not recompile and program != record.program:
            _check_levels_mean_the_same(record.program, as_sequence(item), layout)
    return Deployed(
        item=item,
        program=program,
        layout=layout,
        name=name,
        record=record if record and not recompile and has_codes(record, program) else None,
        origin=record.id if record else None,
    )


def _check_levels_mean_the_same(archived: Program, sequence: Sequence, layout: Layout) -> None:
    """A record that has to be packed again must not quietly put other volts on an electrode."""
    events = clocked(sequence, layout.awg.sample_rate).leaves
    lines_then = {output.name: output.line for output in archived.outputs}
    lines_now = {output.name: output.line for output in layout.outputs}
    for name in sorted({name for event in events for name, _ in event.levels} - {*DRIVE_NAMES}):
        was_virtual = bool(lines_then) and name not in lines_then
        if was_virtual or name in layout.virtual_gates:
            cause = f"the virtual gate {name!a} may have changed too"
        elif name in lines_now and lines_now[name] != lines_then.get(name):
            cause = f"the line of {name!a} has changed"
        else:
            continue
        raise InputError(
            f"This record's own codes were made for other channels, ranges, limits or lines, and "
            f"{cause}, so its levels may now mean other voltages. Restore the settings of that "
            "time, or give recompile=True to play it with today's."
        )


def compiled(item: Pulse | Gate | Sequence, layout: Layout) -> Gate | Sequence:
    if isinstance(item, Sequence):
        return compiled_for(item, lambda name: layout.drive(name).target, layout.awg.sample_rate)
    return compile(item, layout.drive("").target) if isinstance(item, Pulse) else item
