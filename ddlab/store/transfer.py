"""Verify, pack and merge: entries move as they are stored, and are checked on the way."""

from collections.abc import Iterator
from pathlib import Path

from ddlab.errors import InputError, StorageError
from ddlab.store import archive
from ddlab.store.archive import SECTIONS, Section
from ddlab.store.catalogue import PACK_SUFFIXES, Catalogue, Entry, Problem
from ddlab.store.record import Record
from ddlab.store.tree import Tree


def verify(catalogue: Catalogue) -> list[Problem]:
    records, deployments, problems = _contents(catalogue, fresh=True)
    known = {entry.header["id"] for entry in records}
    unreadable = " ".join(problem.message for problem in problems)
    for entry in records + deployments:
        for file in entry.files:
            copy = entry._replace(files=[file])
            try:
                _ = Record._of(copy, catalogue).item if entry.section == "records" else copy.read()
            except StorageError as error:
                problems.append(Problem(Path(file), str(error)))
    orphans = {e.header["record_id"]: e for e in deployments if e.header["record_id"] not in known}
    for record_id, entry in orphans.items():
        if record_id not in unreadable:
            message = (
                f"Record {record_id} ({entry.header['name']!a}) was deployed but its file is "
                "missing. Restore it from a copy."
            )
            problems.append(Problem(Path(entry.files[0]), message))
    return problems


def pack(catalogue: Catalogue, path: Path, chosen: set[str] | None) -> list[Problem]:
    """Returns what was left out."""
    if path.suffix.lower() not in PACK_SUFFIXES or path.is_dir():
        raise InputError(f"A pack is one file whose name ends in .h5; got {path}.")
    records, deployments, problems = _contents(catalogue)
    if chosen is not None:
        records = [entry for entry in records if entry.header["id"] in chosen]
        deployments = [entry for entry in deployments if entry.header["record_id"] in chosen]
    earlier = _held_by(path)

    def check_nothing_is_lost(kept: set[str]) -> None:
        if lost := earlier - kept:
            raise StorageError(
                f"{path} holds {len(lost):,} record(s) or deployment(s) that the new pack would "
                "not. Choose another name, merge it first, or delete it."
            )

    def sound() -> Iterator[tuple[Section, Tree]]:
        kept = set()
        for entry in records + deployments:
            if stored := _read(entry, problems):
                kept.add(stored["id"])
                yield entry.section, stored
        check_nothing_is_lost(kept)  # it may hold the last good copy of something damaged

    check_nothing_is_lost({entry.header["id"] for entry in records + deployments})
    archive.write_many(path, sound())
    return problems


def merge(source: Catalogue, into: Catalogue) -> tuple[list[str], list[Problem]]:
    """Returns the ids that were copied, and what was left out."""
    into.check_writable()
    copied = []
    records, deployments, problems = _contents(source)
    for section, entries in zip(SECTIONS, (records, deployments), strict=True):
        present = into.listing(section).entries
        for entry in entries:
            ours = present.get(entry.header["id"])
            if not (ours and ours.is_intact()) and (stored := _read(entry, problems)):
                copied.append(into.store(section, stored).header["id"])
    return copied, problems


def _contents(
    catalogue: Catalogue, *, fresh: bool = False
) -> tuple[list[Entry], list[Entry], list[Problem]]:
    """The records, the deployments and the unreadable files of a library that must exist."""
    records, deployments = (catalogue.listing(section, fresh=fresh) for section in SECTIONS)
    if not records.entries and not deployments.entries:
        catalogue.check_exists()
    problems = list(dict.fromkeys(records.problems + deployments.problems))
    return list(records.entries.values()), list(deployments.entries.values()), problems


def _read(entry: Entry, problems: list[Problem]) -> Tree | None:
    try:
        return entry.read()
    except StorageError as error:
        problems.append(Problem(Path(entry.files[-1]), str(error)))
        return None


def _held_by(path: Path) -> set[str]:
    if not path.exists():
        return set()
    try:
        headers, errors = archive.read_headers(path)
        if errors:
            raise errors[0]
    except StorageError:
        raise StorageError(
            f"{path} exists and is not a sound pack, so it is left alone. Choose another name, "
            "or delete it."
        ) from None
    return {header["id"] for _, header in headers}
