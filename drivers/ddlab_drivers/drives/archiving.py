"""A drive's deployments in its library."""

from contextlib import suppress
from dataclasses import replace

from ddlab.compiler.gate import Gate
from ddlab.errors import LimitError
from ddlab.hardware.target import Target, target_differences
from ddlab.noise.models import Noise
from ddlab.packing.program import Program
from ddlab.sequences.sequence import Sequence
from ddlab.store.entries import _distinct_parts
from ddlab.store.library import Library
from ddlab.store.record import Record
from ddlab_drivers.drives.deployed import Deployed
from ddlab_drivers.drives.runs import open_runs


def archived(deployed: Deployed, library: Library, noise: Noise | None) -> Deployed:
    """With a record in `library` that holds exactly these codes."""
    # Asked even of the record's own folder, which may have been deleted and begun anew.
    if deployed.record and deployed.record in library:
        return deployed
    notes = [f"Deployed from record {deployed.origin}."] if deployed.origin else []
    if (scale := deployed.amplitude_scale) != 1:
        notes.append(f"At amplitude_scale={scale:g}; judged against the unscaled angle.")
    predictions = []
    if isinstance(deployed.item, Gate) and noise is not None:
        with suppress(LimitError):  # too hard to predict is no reason not to play it
            predictions = deployed.gate_predictions(noise)
    record = library.add(
        deployed.item,
        name=deployed.name,
        predictions=predictions,
        program=deployed.program,
        notes=" ".join(notes),
        reuse=True,
    )
    return replace(deployed, record=record)


def log(deployed: Deployed, library: Library, drive: str) -> None:
    """Note that an archived deployment has gone to its AWG, once for each run that is open."""
    assert deployed.record is not None
    settings = {"drive": drive} | (vars(deployed.pulse) if deployed.pulse else {})
    for guid in open_runs() or [None]:  # type: ignore[list-item]
        library.log_deployment(
            deployed.record, instrument=deployed.target.awg.name, guid=guid, settings=settings
        )


def stored_program(record: Record, target: Target) -> Program | None:
    """A record's own program, if its codes are known to mean the same on `target`.

    Only gates name the line and the coupling that they were made for. An ideal pulse does not.
    """
    program, made_for, item = record.program, record.target, record.item
    if program is None or made_for is None or target_differences(made_for, target):
        return None
    if isinstance(item, Sequence) and not all(
        isinstance(part, Gate) for part in _distinct_parts(item, set())
    ):
        return None
    fits = program.awg == target.awg and program.channels == target.coupling.channels
    return program if fits else None


def has_codes(record: Record, program: Program) -> bool:
    """Whether the record has these very codes, and not just a design or another packing."""
    if record.program is None:
        return record.kind == "gate"
    return record.kind != "pulse" and record.program == program
