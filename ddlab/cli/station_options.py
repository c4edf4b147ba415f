"""The options by which a command reaches a QubitDrive."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

import click

from ddlab.errors import InputError

if TYPE_CHECKING:
    from ddlab_drivers import QubitDrive

T = TypeVar("T")

STATION_HELP = "A station YAML file, or the name of one that ships with ddlab, such as mock."
drive_option = click.option(
    "--drive", "drive_name", metavar="NAME", help="The QubitDrive, if the station has several."
)


def check_drive_has_station(station: str | None, name: str | None) -> None:
    if name is not None and station is None:
        raise click.UsageError("--drive picks a drive of a station. Add --station.")


@contextmanager
def opened_drive(station: str, name: str | None = None) -> Iterator["QubitDrive"]:
    """A station's drive. Closing the instruments afterwards leaves their outputs alone."""
    from ddlab_drivers import QubitDrive

    with opened_player(station, name, (QubitDrive,)) as drive:
        yield drive


@contextmanager
def opened_player(station: str, name: str | None, kinds: tuple[type[T], ...]) -> Iterator[T]:
    """The same for any of these kinds of drive."""
    from ddlab import _checks
    from ddlab_drivers import load_station

    loaded = load_station(station)
    try:
        drives = {key: it for key, it in loaded.components.items() if isinstance(it, kinds)}
        if not drives:
            raise InputError(f"The station {station} has no ddlab_drivers.QubitDrive. Add one.")
        if name is None and len(drives) > 1:
            raise InputError(f"Choose a drive with --drive: {', '.join(drives)}.")
        yield drives[_checks.choice("--drive", name or next(iter(drives)), drives)]
    finally:
        for key in reversed(list(loaded.components)):
            loaded.close_and_remove_instrument(key)
