"""From a user's item or record to a deployment that is ready to upload."""

from typing import Any

from ddlab import _checks
from ddlab._progress import one_task
from ddlab.compiler.compile import compile
from ddlab.compiler.gate import Gate
from ddlab.errors import InputTypeError
from ddlab.packing.packer import pack_on
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.layout import Layout
from ddlab.sequences.recompiling import recompiled
from ddlab.sequences.sequence import Sequence, as_sequence, compiled_for, is_item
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
    return Deployed(
        item=item,
        program=program,
        layout=layout,
        name=name,
        record=record if record and not recompile and has_codes(record, program) else None,
        origin=record.id if record else None,
    )


def compiled(item: Pulse | Gate | Sequence, layout: Layout) -> Gate | Sequence:
    if isinstance(item, Sequence):
        return compiled_for(item, lambda name: layout.drive(name).target, layout.awg.sample_rate)
    return compile(item, layout.drive("").target) if isinstance(item, Pulse) else item
