"""`ddlab check`."""

import io
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ddlab._units import parse_quantity
from ddlab.cli.options import echo_json, json_option
from ddlab.cli.station_options import STATION_HELP, drive_option, opened_player
from ddlab.errors import FitError, InputError

if TYPE_CHECKING:
    from ddlab_drivers import DriveGroup, QubitDrive
    from ddlab_drivers.check import TraceCheck

_KEYWORD = re.compile(r"\b(at|time_unit|voltage_unit|channel|columns|decimal)=(?:'(\w+)')?")


@click.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option("--station", required=True, metavar="FILE", help=STATION_HELP)
@drive_option
@click.option("--volts", default="50mV", show_default=True, help="The pattern's peak at the AWG.")
@click.option("--output", metavar="NAME", help="A level channel to check; or I or Q, with a FILE.")
@click.option("--play", is_flag=True, help="Switch the output on. Disconnect the sample first.")
@click.option("--stop", is_flag=True, help="Halt the pattern and switch the output off.")
@click.option(
    "--at",
    type=click.Choice(["awg", "line"]),
    help="Where the scope was: at the AWG's connector, or after the line.",
)
@click.option("--channel", help="The scope's channel. By default each that holds the pattern.")
@click.option("--columns", nargs=2, help="The time and voltage columns, by heading or number.")
@click.option("--time-unit", help="Such as ns, if the file does not state it.")
@click.option("--voltage-unit", help="Such as mV, if the file does not state it.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if unclear.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draw it in a .png, .pdf or .svg.")
@click.option("--report", type=click.Path(path_type=Path), help="Save the JSON report here.")
@json_option
def check(
    file: Path | None,
    station: str,
    drive_name: str | None,
    volts: str,
    output: str | None,
    play: bool,
    stop: bool,
    plot: Path | None,
    report: Path | None,
    as_json: bool,
    **reading: Any,
) -> int:
    """Check an AWG with a scope, before a sample is connected.

    Without a FILE it says how to set the scope, and with --play it plays a test pattern. With the
    scope's FILE it judges the gain, polarity, offset, clock, gaps and rise time. The exit status
    is 1 if it finds a fault.

    \b
      ddlab check --station lab.yaml --play
      ddlab check --station lab.yaml scope.csv --stop --plot check.png --report check.json
    """
    given = {key: value for key, value in reading.items() if value is not None}
    if play and (stop or file):
        raise click.UsageError("--play starts the pattern. Leave out --stop and the scope's file.")
    if file is None and (given or plot or report):
        flag = next(iter(given), "plot" if plot else "report").replace("_", "-")
        raise click.UsageError(f"--{flag} needs the scope's file.")
    if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("--plot takes a name that ends in .png, .pdf or .svg.")
    if file and report and file.resolve() == report.resolve():
        raise InputError("--report would replace the scope's file. Give it another name.")
    if "columns" in given:
        given["columns"] = [int(c) if c.isdecimal() else c for c in given["columns"]]
    peak = parse_quantity(volts, "V")

    from ddlab_drivers import DriveGroup, QubitDrive

    kinds: tuple[type[QubitDrive | DriveGroup], ...] = (QubitDrive, DriveGroup)
    with opened_player(station, drive_name, kinds) as drive:
        if stop:
            drive.stop()
        if file is None:
            _begin(drive, peak, output, play=play, stop=stop, as_json=as_json)
            return 0
        result = _judged(drive, file, peak, output=output, **given)
    _save(result, plot, report)
    if as_json:
        echo_json(result.report())
    else:
        click.echo(_with_flags(str(result)) + "\nThe output is off." * stop)
    return 0 if result.ok else 1


def _begin(
    drive: "QubitDrive | DriveGroup",
    volts: float,
    output: str | None,
    *,
    play: bool,
    stop: bool,
    as_json: bool,
) -> None:
    from ddlab_drivers import check as bench

    steps = "" if stop else _with_flags(bench.instructions(drive, volts, output=output))
    if play:
        drive.deploy(bench.pattern(drive, volts, output=output), name="check")
        drive.play()
    if as_json:
        echo_json({"playing": play, "instructions": steps})
    elif stop:
        click.echo("The output is off.")
    elif play:
        then = "Then run this command with the scope's file and --stop in place of --play."
        click.echo(f"{steps}\n\nThe pattern is playing, and goes on until --stop.\n{then}")
    else:
        click.echo(f"{steps}\n\nNot started: once the sample is disconnected, add --play.")


def _judged(
    drive: "QubitDrive | DriveGroup", file: Path, volts: float, **options: Any
) -> "TraceCheck":
    from ddlab_drivers.check import trace

    try:
        return trace(drive, file, volts, **options)
    except (InputError, FitError) as error:
        raise type(error)(_with_flags(str(error))) from None


def _with_flags(text: str) -> str:
    return _KEYWORD.sub(lambda m: f"--{m[1].replace('_', '-')} {m[2] or ''}".strip(), text)


def _save(result: "TraceCheck", plot: Path | None, report: Path | None) -> None:
    from ddlab.files.atomic import write_bytes

    if report is not None:
        write_bytes(report, json.dumps(result.report(), indent=2, allow_nan=False).encode())
    if plot is not None:
        from matplotlib.figure import Figure

        image = io.BytesIO()
        result.plot(Figure()).savefig(image, format=plot.suffix[1:].lower(), dpi=110)
        write_bytes(plot, image.getvalue())
